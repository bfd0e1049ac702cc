"""The optimal policy at given prices.

A trial cost per step fixes a policy. That policy's true cost is the next trial: this is Newton's
method on the optimality equation, and it ends in a handful of rounds.
"""

import numpy as np

from asyougo_gym.arrays import Array
from asyougo_gym.physics import channel
from asyougo_gym.problems import Problem
from asyougo_gym.problems.tariff import Tariff, thresholds
from asyougo_gym.solver.quadrature import Links, bands_of
from asyougo_gym.solver.results import Score, Solution

_MOST_ROUNDS = 200


def best_levels(problem: Problem, tariff: Tariff) -> tuple[Array, Array]:
    """The margins at which the best level changes, ascending, and the level on each side."""

    def level(margin_db: Array) -> Array:
        return tariff.best_action(channel.level_outages(margin_db, tariff.powers_mw)) - 1

    return bands_of(level, problem.scenario)


class Optimiser:
    """A problem's part of the solver. It solves at any prices, starting from the last answer."""

    def __init__(self, problem: Problem, panels: int = 40) -> None:
        self.problem, self.links = problem, Links(problem.scenario, panels)
        self.end_chance = 0.0  # that the trail ends at a location
        self.fewest_relays = 1 / problem.max_hop  # per step
        self._tariff = Tariff(problem.powers_mw, np.nan, np.nan)
        self._trial = 0.0

    def at(self, outage_price: float, relay_price: float) -> Solution:
        stale = outage_price != self._tariff.outage_price
        self._tariff = Tariff(self.problem.powers_mw, outage_price, relay_price)
        if stale:
            self._reprice()
        for done in range(_MOST_ROUNDS):
            values, hops = self._improve(self._trial)
            figures = self.long_run(outage_price, relay_price, hops)
            settled = done and figures.cost >= self._trial * (1 - 1e-12)
            self._trial = figures.cost
            if settled:
                break
        values[0] = figures.cost
        return Solution(**vars(figures), values=values, thresholds=thresholds(values)[:-1])

    def rough(self) -> "Optimiser | None":
        """A much faster twin that is good to about 1%, if this one is too slow to search with."""
        return None

    def long_run(self, outage_price: float, relay_price: float, hops: Array) -> Score:
        """Figures per step. Row `r - 1` of `hops` is E[1, power, outage; the hop has length r]."""
        hop = float(hops[:, 0] @ np.arange(1, len(hops) + 1) / hops[:, 0].sum())
        relays, power_mw, outage = (hops.sum(axis=0) / hop).tolist()
        prices = float(outage_price), float(relay_price)
        cost = Tariff(self.problem.powers_mw, *prices).hop_cost(power_mw, outage, relays)
        total = cost / self.end_chance if self.end_chance else None
        return Score(cost, power_mw, outage, hop, hops[:, 0], *prices, total)

    def _reprice(self) -> None:
        """Work out what depends on the outage price alone."""
        self._changes_db, self._levels = best_levels(self.problem, self._tariff)

    def _improve(self, trial: float) -> tuple[Array, Array]:
        """V, and the `hops` for `long_run`, of the best policy if a step were worth `trial`."""
        raise NotImplementedError

    def _at_best_power(self, length: int, jumps_db: Array) -> tuple[Array, Array, Array, Array]:
        draws, weights = self.links.nodes(length, np.concatenate([self._changes_db, jumps_db]))
        return draws, weights, *self._at_best_level(length, draws)

    def _at_best_level(self, length: int, draws: Array) -> tuple[Array, Array]:
        margin_db = self.links.margin_db(length, draws)
        power_mw = self._tariff.powers_mw[self._levels[self._changes_db.searchsorted(margin_db)]]
        return power_mw, channel.outage(channel.needed_mw(margin_db), power_mw)
