"""The episodic variant: the trail ends at a source of data, which is seen only on getting there."""

from asyougo_gym.arrays import Array
from asyougo_gym.problems.base import Problem, Walk


class Finite(Problem):
    """Each location is the source with probability `source_probability`.

    A node must be placed there, and the episode then terminates. With `r` steps from the last node,
    the observation is `[r, the outage at each power level, 1 at the source and else 0]`.
    """

    id = "AsYouGoFinite-v0"
    extras = 1  # the flag for the source
    one_link = True

    def observe(self, walk: Walk, exact: bool) -> Array:
        observation = walk.reading(exact)
        observation[..., -1] = walk.at_source()
        return observation

    def ends_here(self, walk: Walk) -> Array:
        return walk.at_source()

    def at_end(self, observations: Array) -> Array:
        return observations[:, -1] > 0
