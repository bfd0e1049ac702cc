"""The finite trail's optimum: at the source, the walker places whatever it costs."""

import numpy as np

from asyougo_gym.arrays import Array
from asyougo_gym.problems import Problem
from asyougo_gym.solver.optimisers.one_way import OneWayOptimiser


class FiniteOptimiser(OneWayOptimiser):
    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        self.end_chance = source = problem.scenario.source_probability
        self.fewest_relays = 1 / np.sum((1 - source) ** np.arange(problem.max_hop))

    def _placed(self, length: int, walk: float) -> Array:
        free, forced = super()._placed(length, walk), super()._placed(length, np.inf)
        return (1 - self.end_chance) * free + self.end_chance * forced
