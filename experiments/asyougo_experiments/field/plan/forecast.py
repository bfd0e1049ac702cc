"""From a link's margin to its signal, its delivery and its chance of failing the check.

    outage   = 1 - exp(-10^(-(full power + margin + shadowing) / 10))
    delivery = 1 - outage^(1 + retries), averaged over the shadowing

A margin here is a median signal when sending at 0 dBm, in dB above the sensitivity. The last axis
of an array of them has one for each copy of the map, and results average over those too.
"""

import math
from collections.abc import Callable

import numpy as np
from scipy import special

from asyougo_gym import Scenario
from asyougo_gym.arrays import Array
from asyougo_gym.physics import channel
from asyougo_gym.solver.quadrature import live_margins_db

CHECK_PACKETS = 100  # that are sent over a hop to check it, with no retries
CHECK_DELIVERY = 0.99  # a hop passes if it would deliver so much, or the chain's target if higher
LEAST_DELIVERY = 1e-30  # of a hopeless link, so that it has a logarithm
_REACH = 8  # standard deviations, beyond which shadowing is ignored
_DRAWS = 641  # of the shadowing in that range, which is 40 to a standard deviation
_ROWS = 4000  # margins in a table, which is 10 or more to a dB
_QUANTILES = 1000  # of the shadowing, for the signal's own


class Forecast:
    """What a radio makes of margins. A margin is NaN over unknown land, where a link is dead.

    Attributes:
        may_lose: The most of `CHECK_PACKETS` that a hop may lose, and pass the check.
    """

    def __init__(self, scenario: Scenario, retries: int, target: float) -> None:
        self.scenario = scenario
        most_outage = (1 - max(CHECK_DELIVERY, target)) ** (1 / (1 + retries))
        # Rounded first, so that 0.9999999 packets count as 1.
        self.may_lose = math.floor(round(CHECK_PACKETS * most_outage, 6))

        outages = np.linspace(0, 1, 2001)
        too_many_lost = special.bdtrc(self.may_lose, CHECK_PACKETS, outages)  # a binomial's tail
        self._margins_db, (deliveries, self._failures) = _over_the_shadowing(
            scenario,
            lambda outage: [1 - outage ** (1 + retries), np.interp(outage, outages, too_many_lost)],
        )
        self._deliveries = deliveries.clip(LEAST_DELIVERY, 1)

        shares = (np.arange(_QUANTILES) + 0.5) / _QUANTILES
        self._shadowing_db = scenario.shadowing_db * special.ndtri(shares)
        if scenario.shadowing_samples_db:
            self._shadowing_db = np.quantile(scenario.shadowing_samples_db, shares, method="hazen")

    def delivery(self, margins_db: Array) -> Array:
        """The expected share of packets that cross each link."""
        mean = np.interp(margins_db, self._margins_db, self._deliveries).mean(axis=-1)
        return np.where(np.isnan(mean), LEAST_DELIVERY, mean)

    def failure(self, margins_db: Array) -> Array:
        """The probability that each link fails the check."""
        mean = np.interp(margins_db, self._margins_db, self._failures).mean(axis=-1)
        return np.where(np.isnan(mean), 1, mean)

    def signal_dbm(self, margins_db: Array) -> list[float] | list[None]:
        """One link's mean signal at full power: its median, and its 5% and 95% points."""
        if np.isnan(margins_db).any():
            return [None] * 3
        at_no_margin_dbm = self.scenario.sensitivity_dbm + self.scenario.powers_dbm[-1]
        signals_dbm = at_no_margin_dbm + margins_db[:, None] + self._shadowing_db
        return list(np.quantile(signals_dbm, [0.5, 0.05, 0.95], method="hazen").tolist())


def _over_the_shadowing(
    scenario: Scenario, of_outage: Callable[[Array], list[Array]]
) -> tuple[Array, Array]:
    """Margins, ascending, and at each the means of some functions of the outage at full power."""
    if scenario.shadowing_samples_db:
        shadowing_db, weights = np.unique(scenario.shadowing_samples_db, return_counts=True)
    else:
        draws = np.linspace(-_REACH, _REACH, _DRAWS)
        shadowing_db, weights = scenario.shadowing_db * draws, np.exp(-(draws**2) / 2)
    live_db = live_margins_db(scenario, 1)
    margins_db = np.linspace(live_db[0] - shadowing_db[-1], live_db[-1] - shadowing_db[0], _ROWS)
    full_mw = channel.powers_mw(scenario)[-1]

    means = np.zeros(1)  # takes the functions' shape, (functions, margins), at the first sum
    for shadow_db, weight in zip(shadowing_db, weights / weights.sum(), strict=True):
        outage = channel.outage(channel.needed_mw(margins_db + shadow_db), full_mw)
        means = means + weight * np.array(of_outage(outage))
    return margins_db, means
