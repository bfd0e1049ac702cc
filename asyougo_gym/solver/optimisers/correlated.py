"""The optimum under correlated shadowing: V(r, z) = min(c(r, z), E[V(r+1, z') | z] - V(1))."""

from dataclasses import replace

import numpy as np

from asyougo_gym.arrays import Array
from asyougo_gym.errors import NoExactOptimum
from asyougo_gym.physics import channel
from asyougo_gym.problems import Problem
from asyougo_gym.problems.outlook import Outlook
from asyougo_gym.scenario import Scenario
from asyougo_gym.solver.grid import FINE, Grid
from asyougo_gym.solver.optimisers.base import Optimiser
from asyougo_gym.solver.results import Solution


def is_correlated(problem: Problem) -> bool:
    """Whether one link can say anything of the next, on any of the scenario's terrains."""
    scenario = problem.scenario
    values = len(set(scenario.shadowing_samples_db or ()))
    spread = values > 1 if values else scenario.highest("shadowing_db") > 0
    rho = channel.correlation(scenario, scenario.highest("decorrelation_m"))
    return bool(spread and rho > 1e-9 and problem.max_hop > 1)


def require_flat(scenario: Scenario) -> None:
    """Refuse hills, whose links follow no law that the solver knows."""
    if scenario.hills:
        raise NoExactOptimum("on hills")


def optimiser_for(problem: Problem) -> Optimiser:
    """The problem's part of the solver, on the ground that its scenario describes."""
    require_flat(problem.scenario)
    independent = problem.optimiser()
    if not is_correlated(problem):
        return independent
    if not (problem.one_link or problem.steps_back):
        raise NoExactOptimum(f"on {problem.id} with decorrelation_m")
    if independent.links.shadowing.discrete:
        raise NoExactOptimum(
            "with both decorrelation_m and shadowing_samples_db, as a sample hides the draw that "
            "persists; drop one of them to solve"
        )
    return independent if problem.steps_back else CorrelatedOptimiser(independent)


class CorrelatedOptimiser(Optimiser):
    def __init__(self, independent: Optimiser) -> None:
        super().__init__(independent.problem)
        self.end_chance, self.fewest_relays = independent.end_chance, independent.fewest_relays
        self._grid = Grid(FINE, channel.correlation(self.problem.scenario))

    def at(self, outage_price: float, relay_price: float) -> Solution:
        best, scenario = super().at(outage_price, relay_price), self.problem.scenario
        line = channel.median_margin_db(scenario)[None], np.array([scenario.shadowing_db])
        return replace(best, thresholds=np.empty(0), outlook=Outlook(*line, self._walk[None]))

    def _reprice(self) -> None:
        super()._reprice()
        self._spent = np.array([self._spending(row + 1) for row in range(self.problem.max_hop)])

    def _improve(self, trial: float) -> tuple[Array, Array]:
        grid, max_hop = self._grid, self.problem.max_hop
        value = self._tariff.hop_cost(self._spent[:, 1], self._spent[:, 2])
        placing, self._walk = np.ones_like(value), np.zeros_like(value)
        for row in reversed(range(max_hop - 1)):
            self._walk[row] = grid.carried(value[row + 1]) - trial
            saving = value[row] - self._walk[row]
            # The share of a cell in which walking is better, with the saving linear across it.
            walks = np.clip(0.5 + saving / (np.abs(np.gradient(saving)) + 1e-100), 0, 1)
            placing[row] -= (1 - self.end_chance) * walks
            value[row] -= (1 - self.end_chance) * np.maximum(saving, 0)
        return value @ grid.weights, grid.hops(self._spent * placing[:, None])

    def _spending(self, length: int) -> Array:
        """1, power and outage at the best level, by cell."""
        edges = self._grid.pieces(self.links, length, self._changes_db)
        power_mw, outage = self._at_best_level(length, (edges[1:] + edges[:-1]) / 2)
        return self._grid.means(edges, np.array([np.ones_like(outage), power_mw, outage]))
