"""Expectations over one link's shadowing, by composite Gauss-Legendre quadrature.

A link's margin is its mean signal at 0 dBm, in dB above the receiver's sensitivity. It is a median
that depends on the length, plus shadowing that is a rising function of a standard normal draw z.
What a policy spends jumps at the margins where its action changes. So this file also finds those
margins, and splits the integral over z at them: quadrature is accurate only on smooth functions.
"""

from collections.abc import Callable

import numpy as np
from scipy.special import ndtr

from asyougo_gym.arrays import Array
from asyougo_gym.physics import channel
from asyougo_gym.scenario import Scenario

REACH = 10.0  # standard deviations that the integral spans, on each side
PANELS = 40  # equal intervals that the span is cut into, by default
_POINTS, _WEIGHTS = np.polynomial.legendre.leggauss(8)  # the rule for one panel, from -1 to 1
_LIVE_PANEL_DB = 3  # panels are at most this wide where the outage changes quickly
_DEAD_DB = 20  # a signal this far below the sensitivity has an outage of 1 - exp(-100)
_CLEAR_DB = 60  # one this far above has an outage of 1e-6

# The search for margins at which a choice changes.
_SCAN_DB = 0.05  # its spacing over the live margins
_STRONG_SCAN_DB = np.arange(1, 1000) / 4  # past them, where a huge outage price still matters
_BISECTIONS = 30  # they narrow a change down to a billionth of the spacing


def centres(edges: Array) -> Array:
    """The middle of each interval between successive edges."""
    return np.asarray((edges[1:] + edges[:-1]) / 2)


def live_margins_db(scenario: Scenario, spacing_db: float) -> Array:
    """A grid over the margins at which some power level's outage is neither 1 nor negligible."""
    weakest_db = -scenario.powers_dbm[-1] - _DEAD_DB
    strongest_db = -scenario.powers_dbm[0] + _CLEAR_DB
    return np.arange(weakest_db, strongest_db, spacing_db)


def switches(choose: Callable[[Array], Array], grid: Array) -> Array:
    """Where a piecewise constant function changes, by a scan of `grid` and then bisection."""
    chosen = choose(grid)
    before_change = np.flatnonzero(chosen[1:] != chosen[:-1])
    low = grid[before_change]
    high = grid[before_change + 1]
    if len(before_change):  # `choose` may be a user's policy, which need not take an empty batch
        for _ in range(_BISECTIONS):
            middle = (low + high) / 2
            change_is_above = choose(middle) == chosen[before_change]
            low = np.where(change_is_above, middle, low)
            high = np.where(change_is_above, high, middle)
    return np.asarray((low + high) / 2)


def bands_of(choose: Callable[[Array], Array], scenario: Scenario) -> tuple[Array, Array]:
    """The n margins at which a choice changes, ascending, and the n + 1 choices around them."""
    live_db = live_margins_db(scenario, _SCAN_DB)
    scan_db = np.append(live_db, live_db[-1] + _STRONG_SCAN_DB)
    changes_db = switches(choose, scan_db)
    edges_db = np.concatenate([scan_db[:1], changes_db, scan_db[-1:]])
    return changes_db, choose(centres(edges_db))


class Links:
    """The links of each length, in steps, as functions of the draw z."""

    def __init__(self, scenario: Scenario, panels: int = PANELS) -> None:
        self.shadowing = channel.Shadowing(scenario)
        self._median_db = channel.median_margin_db(scenario)
        self._live_db = live_margins_db(scenario, _LIVE_PANEL_DB)
        self._edges = np.linspace(-REACH, REACH, panels + 1)
        if self.shadowing.discrete:
            self._edges = np.union1d(self._edges, self.shadowing.cuts[1:-1])

    def margin_db(self, length: int, draws: Array) -> Array:
        """The margin of a link of this length, for each draw."""
        return np.asarray(self._median_db[length - 1] + self.shadowing.from_normal(draws))

    def least_draw(self, length: int, margin_db: Array) -> Array:
        """The draw from which a link of this length has this margin or more."""
        return self.shadowing.to_normal(margin_db - self._median_db[length - 1])

    def nodes(self, length: int, jumps_db: Array) -> tuple[Array, Array]:
        """Draws, ascending, and weights such that E[f(z)] = `weights @ f(draws)`.

        f may be any function of the margin that is smooth except at the margins in `jumps_db`.
        """
        if self.shadowing.discrete:  # the margin is constant on each panel, so one node will do
            return centres(self._edges), np.diff(ndtr(self._edges))
        cuts = self.least_draw(length, np.concatenate([self._live_db, jumps_db]))
        edges = np.union1d(self._edges, cuts[np.abs(cuts) < REACH])
        half_widths = np.diff(edges)[:, None] / 2
        draws = edges[:-1, None] + half_widths * (1 + _POINTS)  # (panels, points)
        weights = half_widths * _WEIGHTS * np.exp(-(draws**2) / 2)
        return draws.ravel(), weights.ravel() / weights.sum()
