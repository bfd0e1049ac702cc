"""The walker measures every location within reach of the last node before choosing one."""

import numpy as np

from asyougo_gym.arrays import Array
from asyougo_gym.problems.base import AS_YOU_GO, Problem, Walk
from asyougo_gym.problems.tariff import Tariff, Values
from asyougo_gym.scenario import ScenarioLike


class ExploreForward(Problem):
    id = "AsYouGoExploreForward-v0"

    def __init__(self, scenario: ScenarioLike, env: str = AS_YOU_GO) -> None:
        super().__init__(scenario)
        self.width = 1 + self.columns * self.max_hop

    def observe(self, walk: Walk, exact: bool) -> Array:
        ahead = walk.links_ahead(exact)
        observation = np.empty((*ahead.shape[:-1], self.width), dtype=np.float32)
        observation[..., 0], observation[..., 1:] = walk.distance, ahead
        return observation

    def links_ahead(self, observations: Array) -> Array:
        """The outages, by path, length and level."""
        return observations[:, 1:].reshape(len(observations), self.max_hop, -1)

    def link(self, observations: Array) -> Array:
        here = np.arange(len(observations)), self.distance(observations) - 1
        return np.asarray(self.links_ahead(observations)[here])

    def walking_cost(self, tariff: Tariff, values: Values, observations: Array) -> Array:
        """The best later link, less the credit V(1) for each further step."""
        assert isinstance(values, np.ndarray)
        further = np.arange(1, self.max_hop + 1) - self.distance(observations)[:, None]
        later = tariff.least_cost(self.links_ahead(observations)) - values[..., :1] * further
        return np.asarray(np.where(further > 0, later, np.inf).min(axis=1))
