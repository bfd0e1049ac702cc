"""The optimal policy under correlated shadowing, and the choice of optimiser for a scenario.

The standard normal draws behind successive links to one relay form an AR(1) process:

    z' = rho z + sqrt(1 - rho²) noise

So this link says something about the next, and the value of walking on, W, depends on it:

    J(r, z) = min(c(r, z), W(r, z))
    W(r, z) = E[J(r + 1, z') | z] - λ
    λ       = E[J(1, z)]

Here c is the cost of placing at r steps from the last relay, J the differential cost-to-go, and λ
the optimal cost per step, all in mW. `sweep.py` solves this on a grid of z.
"""

from dataclasses import replace

import numpy as np

from asyougo_gym.arrays import Array
from asyougo_gym.errors import NoExactOptimum
from asyougo_gym.physics import channel
from asyougo_gym.problems import Problem
from asyougo_gym.problems.outlook import Outlook
from asyougo_gym.scenario import Scenario
from asyougo_gym.solver.grid import FINE, Grid, share_positive
from asyougo_gym.solver.optimisers.base import Optimiser
from asyougo_gym.solver.quadrature import centres
from asyougo_gym.solver.results import Solution
from asyougo_gym.solver.sweep import backward_sweep

_LEAST_CORRELATION = 1e-9  # below this, links count as independent


def is_correlated(problem: Problem) -> bool:
    """Whether one link can say anything of the next, at any channel parameters of the scenario."""
    scenario = problem.scenario
    if scenario.shadowing_samples_db:
        links_are_random = len(set(scenario.shadowing_samples_db)) > 1
    else:
        links_are_random = scenario.highest("shadowing_db") > 0
    rho = channel.correlation(scenario, scenario.highest("decorrelation_m"))
    has_next_link = problem.max_hop > 1
    return bool(links_are_random and rho > _LEAST_CORRELATION and has_next_link)


def require_flat(scenario: Scenario) -> None:
    """Refuse hills, whose links follow no distribution that the solver knows."""
    if scenario.hills:
        raise NoExactOptimum("on hills")


def optimiser_for(problem: Problem) -> Optimiser:
    """The optimiser for this problem, under the channel model that its scenario describes."""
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
    if problem.steps_back:
        return independent  # that optimiser handles correlation itself
    return CorrelatedOptimiser(independent)


class CorrelatedOptimiser(Optimiser):
    """Solves the equation above, for the problem that `independent` solves without correlation."""

    def __init__(self, independent: Optimiser) -> None:
        super().__init__(independent.problem)
        self.end_chance = independent.end_chance
        self.fewest_relays = independent.fewest_relays
        self._grid = Grid(FINE, channel.correlation(self.problem.scenario))

    def at(self, outage_price: float, relay_price: float) -> Solution:
        """The optimal policy, with the table of W (its `outlook`) in place of thresholds."""
        best = super().at(outage_price, relay_price)
        scenario = self.problem.scenario
        outlook = Outlook(  # for a batch of one channel
            median_db=channel.median_margin_db(scenario)[None],
            std_db=np.array([scenario.shadowing_db]),
            table=self._walk[None],
        )
        return replace(best, thresholds=np.empty(0), outlook=outlook)

    def _reprice(self) -> None:
        super()._reprice()
        lengths = range(1, self.problem.max_hop + 1)
        self._spent = np.array([self._spending(length) for length in lengths])

    def _improve(self, trial: float) -> tuple[Array, Array]:
        """The arrays here have shape (max_hop, cells)."""
        grid = self._grid
        costs = self._tariff.hop_cost(power_mw=self._spent[:, 1], outage=self._spent[:, 2])
        sweep = backward_sweep(costs, grid.carried, trial, self.end_chance)

        # At `max_hop` the walker always places, and W is never read.
        placing = np.ones_like(costs)  # the probability of placing
        self._walk = np.zeros_like(costs)
        for row, walk in enumerate(sweep.walk):
            self._walk[row] = walk
            prefers_walking = share_positive(costs[row] - walk)
            placing[row] -= (1 - self.end_chance) * prefers_walking
        return sweep.values @ grid.weights, grid.hops(self._spent * placing[:, None])

    def _spending(self, length: int) -> Array:
        """What placing spends in each cell: rows of relays (always 1), power in mW and outage."""
        edges = self._grid.pieces(self.links, length, self._changes_db)
        power_mw, outage = self._at_best_level(length, centres(edges))
        return self._grid.means(edges, np.array([np.ones_like(outage), power_mw, outage]))
