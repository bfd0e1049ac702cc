"""Expectations over one link's shadowing, for integrands that jump at known places."""

from collections.abc import Callable

import numpy as np
from scipy.special import ndtr

from asyougo_gym.arrays import Array
from asyougo_gym.physics import channel
from asyougo_gym.scenario import Scenario

REACH = 10.0  # standard deviations
_POINTS, _WEIGHTS = np.polynomial.legendre.leggauss(8)
_BISECTIONS = 30


def live_margins_db(scenario: Scenario, spacing_db: float) -> Array:
    """A grid over the margins at which some level's outage is neither 1 nor negligible."""
    return np.arange(-scenario.powers_dbm[-1] - 20, -scenario.powers_dbm[0] + 60, spacing_db)


def switches(choose: Callable[[Array], Array], grid: Array) -> Array:
    """Where a piecewise constant function changes, by a scan of `grid` and then bisection."""
    chosen = choose(grid)
    cells = np.flatnonzero(chosen[1:] != chosen[:-1])
    low, high = grid[cells], grid[cells + 1]
    for _ in range(_BISECTIONS if len(cells) else 0):
        middle = (low + high) / 2
        same = choose(middle) == chosen[cells]
        low, high = np.where(same, middle, low), np.where(same, high, middle)
    return np.asarray((low + high) / 2)


def bands_of(choose: Callable[[Array], Array], scenario: Scenario) -> tuple[Array, Array]:
    """The margins at which a choice changes, ascending, and the choice on each side."""
    live = live_margins_db(scenario, 0.05)
    grid = np.append(live, live[-1] + np.arange(1, 1000) / 4)
    changes = switches(choose, grid)
    edges = np.concatenate([grid[:1], changes, grid[-1:]])
    return changes, choose((edges[1:] + edges[:-1]) / 2)


class Links:
    """The links of each length, as functions of the normal draw behind their shadowing."""

    def __init__(self, scenario: Scenario, panels: int = 40) -> None:
        self.shadowing = channel.Shadowing(scenario)
        self._median_db = channel.median_margin_db(scenario)
        self._live_db = live_margins_db(scenario, 3)
        self._edges = np.linspace(-REACH, REACH, panels + 1)
        if self.shadowing.discrete:
            self._edges = np.union1d(self._edges, self.shadowing.cuts[1:-1])

    def margin_db(self, length: int, draws: Array) -> Array:
        return np.asarray(self._median_db[length - 1] + self.shadowing.from_normal(draws))

    def least_draw(self, length: int, margin_db: Array) -> Array:
        """The draw from which a link has this margin or more."""
        return self.shadowing.to_normal(margin_db - self._median_db[length - 1])

    def nodes(self, length: int, jumps_db: Array) -> tuple[Array, Array]:
        """Draws and weights that integrate any function of the margin smooth between its jumps."""
        if self.shadowing.discrete:  # the margin is constant on each panel
            return (self._edges[1:] + self._edges[:-1]) / 2, np.diff(ndtr(self._edges))
        jumps = self.least_draw(length, np.concatenate([self._live_db, jumps_db]))
        edges = np.union1d(self._edges, jumps[np.abs(jumps) < REACH])
        half = np.diff(edges)[:, None] / 2
        draws = edges[:-1, None] + half * (1 + _POINTS)
        weights = half * _WEIGHTS * np.exp(-(draws**2) / 2)
        return draws.ravel(), weights.ravel() / weights.sum()
