"""The trail ends at a source, which the walker sees only on getting there."""

from asyougo_gym.arrays import Array
from asyougo_gym.problems.base import Problem, Walk


class Finite(Problem):
    id, extras, one_link = "AsYouGoFinite-v0", 1, True

    def observe(self, walk: Walk, exact: bool) -> Array:
        observation = walk.reading(exact)
        observation[..., -1] = walk.at_source()
        return observation

    def ends_here(self, walk: Walk) -> Array:
        return walk.at_source()

    def at_end(self, observations: Array) -> Array:
        return observations[:, -1] > 0
