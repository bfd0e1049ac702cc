"""The variant in which the walker measures every location in reach before it chooses one."""

import numpy as np

from asyougo_gym.arrays import Array
from asyougo_gym.problems.base import AS_YOU_GO, Problem, Walk
from asyougo_gym.problems.tariff import Tariff, Values
from asyougo_gym.scenario import ScenarioLike


class ExploreForward(Problem):
    """The links from the last node to all the next `B = max_hop` locations are known at once.

    With `r` steps from the last node, the observation is
    `[r, the outages at length 1, ..., the outages at length B]`. Actions and rewards are the usual
    ones: the walker still moves one step at a time, to the location that it prefers.
    """

    id = "AsYouGoExploreForward-v0"

    def __init__(self, scenario: ScenarioLike, env: str = AS_YOU_GO) -> None:
        super().__init__(scenario)
        self.width = 1 + self.columns * self.max_hop

    def observe(self, walk: Walk, exact: bool) -> Array:
        outages = walk.links_ahead(exact)
        batch_shape = outages.shape[:-1]  # () for one walker
        observation = np.empty((*batch_shape, self.width), dtype=np.float32)
        observation[..., 0] = walk.distance
        observation[..., 1:] = outages
        return observation

    def links_ahead(self, observations: Array) -> Array:
        """The outages of every link in the observations, shape (paths, max_hop, levels)."""
        return observations[:, 1:].reshape(len(observations), self.max_hop, -1)

    def link(self, observations: Array) -> Array:
        paths = np.arange(len(observations))
        distance = self.distance(observations)
        return np.asarray(self.links_ahead(observations)[paths, distance - 1])

    def walking_cost(self, tariff: Tariff, values: Values, observations: Array) -> Array:
        """The cost of placing at the best later location instead, in mW, shape (paths,).

            min over lengths u > r of  c(u) - (u - r) * V(1)

        `c(u)` is the cost of the hop of length `u` at its best power. `V(1)`, the first of
        `values`, is the average cost per step, which each further step of trail earns back.
        """
        assert isinstance(values, np.ndarray)
        cost_per_step = values[..., :1]
        lengths = np.arange(1, self.max_hop + 1)
        further_steps = lengths - self.distance(observations)[:, None]  # shape (paths, max_hop)
        hop_costs = tariff.least_cost(self.links_ahead(observations))
        net_costs = hop_costs - cost_per_step * further_steps
        is_later = further_steps > 0
        return np.asarray(np.where(is_later, net_costs, np.inf).min(axis=1))
