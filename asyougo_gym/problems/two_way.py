"""The variant in which traffic goes both towards the sink and away from it."""

from asyougo_gym.problems.base import Problem


class TwoWay(Problem):
    """A hop sets a power for each direction, and pays both powers, both outages and one relay.

    With `M` power levels and `r` steps from the last node, the observation is
    `[r, M forward outages, M reverse outages]`. Action `1 + M * i + j` places a relay with forward
    level `i` and reverse level `j`, both counted from 0.
    """

    id = "AsYouGoTwoWay-v0"
    directions = 2
