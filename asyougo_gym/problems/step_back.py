"""The variant in which the walker may go back one step, at a cost, and place a relay there."""

from asyougo_gym.problems.base import AS_YOU_GO, Problem
from asyougo_gym.scenario import ScenarioLike


class StepBack(Problem):
    """Each power level has two actions: to place here, and to place one step back.

    With `M` power levels and `r` steps from the last node, the observation is
    `[r, M outages from here, M outages from one step back]`. At `r = 1` the last `M` are all 1.
    Actions 1 to `M` place here. Actions `M + 1` to `2M` place one step back, cost `return_price`
    more, lead to `r = 2`, and are masked at `r = 1`.
    """

    id = "AsYouGoStepBack-v0"
    steps_back = 1

    def __init__(self, scenario: ScenarioLike, env: str = AS_YOU_GO) -> None:
        super().__init__(scenario)
        self.return_price = self.scenario.return_price
