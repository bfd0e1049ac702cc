"""Expectations over a link's shadowing, for the map problem's solver.

Let `c(x)` be the cost of a hop with a margin of `x` dB, at the best power. A link whose median
margin is `m` has `x = m + shadowing_db * z`, where `z` is a standard normal. The solver needs

    saving(m, limit) = E max(limit - c(x), 0)

which is what one expects to save by measuring the link, and placing a node only if its hop costs
less than `limit`. It depends on two numbers, so it is tabulated once and then interpolated.
"""

import functools
import math

import numpy as np

from asyougo_gym.arrays import Array
from asyougo_gym.physics import channel
from asyougo_gym.problems.tariff import Tariff
from asyougo_gym.scenario import Scenario

# With these the optimum is good to about 1 part in 10,000.
_MARGINS_PER_DEVIATION = 60  # the table's rows in one standard deviation of shadowing
_FINEST_DB = 0.05  # between its rows
_LIMITS = 1024  # its columns, which are spaced evenly in the logarithm of the limit
_LEAST_LIMIT = 1e-7  # where they begin, as a share of the range of the costs
_REACH = 6  # standard deviations, beyond which shadowing is ignored
_DEAD_DB = 15  # a link this far short at full power loses every packet
_PERFECT_DB = 80  # and one with this much to spare at the lowest power loses none


class NormalExpectations:
    """For any fading, which a subclass gives in `_outages`. All costs are in mW.

    Args:
        tariff: What a hop costs at each level, given its outage.
        std_db: The standard deviation of a link's margin about its median.
        dead_db: The margin below which the cost no longer changes.
        perfect_db: Likewise, above.
    """

    def __init__(self, tariff: Tariff, std_db: float, dead_db: float, perfect_db: float) -> None:
        self._tariff = tariff
        self._std_db = std_db
        self._least = tariff.powers_mw.min() + tariff.relay_price  # of a perfect link
        self._range = float(tariff.outage_price)  # a dead one costs this much more
        self._is_random = self._std_db > 0 and self._range > 0
        if self._is_random:
            self._tabulate(dead_db, perfect_db)

    def mean_cost(self, median_db: Array) -> Array:
        """`E c(x)`, for links with these median margins."""
        if not self._is_random:
            return self._cost(median_db)
        return np.asarray(np.interp(median_db, self._margins_db, self._mean_costs))

    def saving(self, median_db: Array, limit: Array) -> Array:
        """`E max(limit - c(x), 0)`. The two arrays broadcast against each other."""
        if not self._is_random:
            return np.asarray(np.maximum(limit - self._cost(median_db), 0))
        # Past the cost of a dead link, all of a higher limit is saved.
        above_least = np.maximum(limit - self._least, 0)
        in_range = np.minimum(above_least, self._range)

        # Bilinear interpolation in the table.
        row = (median_db.astype(float) - self._margins_db[0]) / self._spacing_db
        row = row.clip(0, len(self._margins_db) - 1)
        low_row = np.minimum(row.astype(int), len(self._margins_db) - 2)
        column = np.log1p(in_range / (_LEAST_LIMIT * self._range)) / self._log_spacing
        low_column = np.minimum(column.astype(int), _LIMITS - 2)
        across = (in_range - self._limits.take(low_column)) / self._gaps.take(low_column)
        corner = low_row * _LIMITS + low_column
        weaker = self._between(corner, across)
        stronger = self._between(corner + _LIMITS, across)
        return np.asarray(weaker + (row - low_row) * (stronger - weaker) + (above_least - in_range))

    def _between(self, corner: Array, across: Array) -> Array:
        left, right = self._table.take(corner), self._table.take(corner + 1)
        return np.asarray(left + across * (right - left))

    def _cost(self, margin_db: Array) -> Array:
        """`c(x)`."""
        outages = self._outages(margin_db.astype(float).ravel())
        return self._tariff.least_cost(outages).reshape(margin_db.shape)

    def _outages(self, margin_db: Array) -> Array:
        """Of links with these margins, at each level. The shape is (links, levels)."""
        raise NotImplementedError

    def _tabulate(self, dead_db: float, perfect_db: float) -> None:
        """The expectation over `z` is a convolution along the margins with a normal density."""
        from scipy.fft import irfft, next_fast_len, rfft  # stepping an environment needs no scipy

        self._spacing_db = max(self._std_db / _MARGINS_PER_DEVIATION, _FINEST_DB)
        reach = math.ceil(_REACH * self._std_db / self._spacing_db)  # in rows
        weights = np.exp(
            -((np.arange(-reach, reach + 1) * self._spacing_db / self._std_db) ** 2) / 2
        )
        weights /= weights.sum()
        # The margins over which the cost changes, with room for shadowing twice on either side.
        first = math.floor(dead_db / self._spacing_db) - 2 * reach
        last = math.ceil(perfect_db / self._spacing_db) + 2 * reach
        margins_db = self._spacing_db * np.arange(first, last + 1)
        costs = self._cost(margins_db)

        self._log_spacing = math.log1p(1 / _LEAST_LIMIT) / (_LIMITS - 1)
        self._limits = _LEAST_LIMIT * self._range * np.expm1(self._log_spacing * np.arange(_LIMITS))
        self._gaps = np.diff(self._limits)
        savings = np.maximum(self._least + self._limits - costs[:, None], 0)
        size = next_fast_len(len(margins_db), real=True)
        blurred = irfft(rfft(savings, size, axis=0) * rfft(weights, size)[:, None], size, axis=0)
        # Only the rows whose whole window lay within the margins are kept.
        self._margins_db = margins_db[reach:-reach]
        self._table = np.maximum(blurred[2 * reach : len(margins_db)], 0).ravel()
        self._mean_costs = np.convolve(costs, weights, "valid")


class Expectations(NormalExpectations):
    """Under one scenario's radio, cost weights and shadowing, with Rayleigh fading."""

    def __init__(self, scenario: Scenario) -> None:
        dead_db = -scenario.powers_dbm[-1] - _DEAD_DB
        perfect_db = -scenario.powers_dbm[0] + _PERFECT_DB
        super().__init__(Tariff.of(scenario), scenario.shadowing_db, dead_db, perfect_db)

    def _outages(self, margin_db: Array) -> Array:
        return channel.level_outages(margin_db, self._tariff.powers_mw)


def expectations_for(scenario: Scenario) -> Expectations:
    """Shared among all scenarios that differ only in other fields."""
    fields = "powers_dbm", "outage_price", "relay_price", "shadowing_db"
    return _cached(Scenario(**{name: getattr(scenario, name) for name in fields}))


_cached = functools.lru_cache(maxsize=4)(Expectations)
