"""The optimal policy at given prices.

A trial cost per step fixes a policy. That policy's true cost is the next trial: this is Newton's
method on the optimality equation, and it ends in a handful of rounds.
"""

import math

import numpy as np
from scipy.special import ndtr

from asyougo_gym import channel
from asyougo_gym.arrays import Array
from asyougo_gym.problems import Problem
from asyougo_gym.rule import Tariff, thresholds
from asyougo_gym.solver.quadrature import Links, live_margins_db, switches
from asyougo_gym.solver.results import Solution, long_run, reached

_MOST_ROUNDS = 200
_TWO_WAY_PANELS = 500
_AHEAD_PANELS = 25_000  # shared among all lengths


def best_levels(problem: Problem, tariff: Tariff) -> tuple[Array, Array]:
    """The margins at which the best level changes, ascending, and the level on each side."""

    def level(margin_db: Array) -> Array:
        return tariff.best_action(channel.level_outages(margin_db, tariff.powers_mw)) - 1

    live = live_margins_db(problem.scenario, 0.05)
    grid = np.append(live, live[-1] + np.arange(1, 1000) / 4)
    changes = switches(level, grid)
    edges = np.concatenate([grid[:1], changes, grid[-1:]])
    return changes, level((edges[1:] + edges[:-1]) / 2)


class Optimiser:
    """Solves one problem at any prices, starting from the last answer."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        panels = _TWO_WAY_PANELS if problem.two_way else 40
        if problem.looks_ahead:
            panels = _AHEAD_PANELS // problem.max_hop
        self.links = Links(problem.scenario, panels)
        self._tariff = Tariff(problem.powers_mw, None, None)
        self._trial = 0.0

    def at(self, outage_price: float, relay_price: float) -> Solution:
        stale = outage_price != self._tariff.outage_price
        self._tariff = tariff = Tariff(self._problem.powers_mw, outage_price, relay_price)
        if stale:
            self._changes_db, self._levels = best_levels(self._problem, tariff)
        improve = self._choose_ahead if self._problem.looks_ahead else self._sweep
        for done in range(_MOST_ROUNDS):
            values, hops = improve(self._trial)
            figures = long_run(self._problem, tariff, hops)
            settled = done and figures.cost >= self._trial * (1 - 1e-12)
            self._trial = figures.cost
            if settled:
                break
        values[0] = figures.cost
        return Solution(**vars(figures), values=values, thresholds=thresholds(values)[:-1])

    def _sweep(self, trial: float) -> tuple[Array, Array]:
        """V(r) = E min(c(r), V(r+1) - V(1)), backwards from the longest hop."""
        problem = self._problem
        values, placing = np.empty(problem.max_hop), np.empty((problem.max_hop, 3))
        walk = math.inf
        for length in range(problem.max_hop, 0, -1):
            placed = self._placed(length, walk)
            if problem.ends:  # at the source the walker places whatever it costs
                source = problem.scenario.source_probability
                placed = (1 - source) * placed + source * self._placed(length, math.inf)
            chance, power_mw, outage = placing[length - 1] = placed
            walking = (1 - chance) * walk if length < problem.max_hop else 0
            values[length - 1] = self._tariff.hop_cost(power_mw, outage, chance) + walking
            walk = values[length - 1] - trial
        return values, placing * reached(placing[:, 0])[:, None]

    def _placed(self, length: int, walk: float) -> Array:
        """E[1, power, outage; the hop costs at most `walk`]."""
        tariff, links = self._tariff, self.links
        allowance = walk - tariff.relay_price
        shares = [allowance / 2, allowance - tariff.powers_mw[0]]
        jumps_db = tariff.weakest_margin_db(shares if self._problem.two_way else [allowance])
        draws, weights, power_mw, outage = self._at_best_power(length, jumps_db)
        if not self._problem.two_way:
            weights = weights * (draws >= links.least_draw(length, jumps_db))
            return np.array([weights.sum(), weights @ power_mw, weights @ outage])
        # Given the forward link, the chance that the reverse one fits in what is left.
        left = allowance - tariff.hop_cost(power_mw, outage, 0)
        least = links.least_draw(length, tariff.weakest_margin_db(left))
        shared = self._problem.scenario.two_way_correlation
        weights = weights * ndtr((shared * draws - least) / max(math.sqrt(1 - shared**2), 1e-12))
        # By symmetry the reverse direction spends as much as the forward one.
        return np.array([weights.sum(), 2 * weights @ power_mw, 2 * weights @ outage])

    def _choose_ahead(self, trial: float) -> tuple[Array, Array]:
        """Explore-forward: take the length u with the least c(u) - trial * u."""
        lengths = range(1, self._problem.max_hop + 1)
        nodes = [self._at_best_power(length, np.empty(0)) for length in lengths]
        length = np.repeat(lengths, [len(draws) for draws, *_ in nodes])
        # Take links cheapest first: each wins with its share of what its length has left.
        hazard = np.concatenate([weights / np.cumsum(weights) for _, weights, *_ in nodes])
        _, _, power_mw, outage = np.concatenate(nodes, axis=1)
        net = self._tariff.hop_cost(power_mw, outage) - trial * length
        # Cost falls as the draw rises; make rounding respect that, since the shares rely on it.
        for part in np.split(net, np.flatnonzero(np.diff(length)) + 1):
            np.minimum.accumulate(part, out=part)
        order = len(net) - 1 - np.argsort(net[::-1], kind="stable")
        wins = np.empty(len(net))
        wins[order] = hazard[order] * reached(hazard[order])
        hops = [np.bincount(length - 1, wins * spent) for spent in (1, power_mw, outage)]
        return np.array([trial]), np.transpose(hops)

    def _at_best_power(self, length: int, jumps_db: Array) -> tuple[Array, Array, Array, Array]:
        draws, weights = self.links.nodes(length, np.concatenate([self._changes_db, jumps_db]))
        margin_db = self.links.margin_db(length, draws)
        power_mw = self._tariff.powers_mw[self._levels[self._changes_db.searchsorted(margin_db)]]
        return draws, weights, power_mw, channel.outage(channel.needed_mw(margin_db), power_mw)
