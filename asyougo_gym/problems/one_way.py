"""The paper's problem: an endless trail, with traffic towards the sink."""

from typing import TYPE_CHECKING

from asyougo_gym.problems.base import AS_YOU_GO, Problem

if TYPE_CHECKING:
    from asyougo_gym.solver.optimum import Optimiser


class OneWay(Problem):
    id, one_link = AS_YOU_GO, True

    def optimiser(self) -> "Optimiser":
        from asyougo_gym.solver.one_way import OneWayOptimiser

        return OneWayOptimiser(self)
