"""The learner for the explore-forward problem."""

import numpy as np

from asyougo_agents.paper import ThresholdAgent
from asyougo_gym.arrays import Array, Info
from asyougo_gym.problems import EXPLORE_FORWARD
from asyougo_gym.scenario import ScenarioLike


class ExploreForwardLearning(ThresholdAgent):
    """Places at the length `u` with the least `c(u) - λu`, where λ is its cost per step so far."""

    environments = (EXPLORE_FORWARD,)

    def __init__(self, scenario: ScenarioLike = "forest", *, env: str = EXPLORE_FORWARD) -> None:
        super().__init__(scenario, env=env)
        self._start_from(self.scenario.without_budgets())

    def _forget(self) -> None:
        super()._forget()
        self._cost, self._steps = self._per_path(0.0), self._per_path(0)

    def _act(self, observations: Array, info: Info) -> Array:
        actions = self._decide(observations)
        placed = actions > 0
        self._cost += placed * self._tariff.least_cost(self.problem.link(observations))
        self._steps += placed * self.problem.distance(observations)
        so_far = self._cost / np.maximum(self._steps, 1)
        self.values = np.where(placed[:, None], so_far[:, None], self.values)
        return actions
