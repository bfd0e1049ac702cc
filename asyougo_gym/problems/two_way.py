"""Traffic goes both ways. A hop sets a power for each direction, and pays for both."""

from asyougo_gym.problems.base import Problem


class TwoWay(Problem):
    id, directions = "AsYouGoTwoWay-v0", 2
