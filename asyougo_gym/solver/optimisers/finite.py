"""The optimal policy on a trail that ends at the source, where the walker must place a last node.

Each location is the source with probability p. In the notation of `one_way.py`,

    V(r) = p E[c(r, z)] + (1 - p) E[min(c(r, z), V(r + 1) - λ)]

Trails laid end to end make an endless one, and their mean length is 1 / p under every policy. So
the policy of least cost per step, λ, also has the least expected total cost, λ / p.
"""

import numpy as np

from asyougo_gym.arrays import Array
from asyougo_gym.problems import Problem
from asyougo_gym.solver.optimisers.one_way import OneWayOptimiser


class FiniteOptimiser(OneWayOptimiser):
    """The threshold rule, except at the source."""

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        self.end_chance = problem.scenario.source_probability
        # A walker who places only when forced to reaches length r if it has not met the source.
        reaches = (1 - self.end_chance) ** np.arange(problem.max_hop)
        self.fewest_relays = 1 / np.sum(reaches)

    def _placed(self, length: int, walk: float) -> Array:
        by_choice = super()._placed(length, walk)
        at_source = super()._placed(length, np.inf)
        return (1 - self.end_chance) * by_choice + self.end_chance * at_source
