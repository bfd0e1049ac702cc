"""Traffic goes both ways. A hop sets a power for each direction, and pays for both."""

from typing import TYPE_CHECKING

from asyougo_gym.problems.base import Problem

if TYPE_CHECKING:
    from asyougo_gym.solver.optimum import Optimiser


class TwoWay(Problem):
    id, directions = "AsYouGoTwoWay-v0", 2

    def optimiser(self) -> "Optimiser":
        from asyougo_gym.solver.two_way import TwoWayOptimiser

        return TwoWayOptimiser(self)
