"""The walker may go back one step, for a price, and place there."""

from asyougo_gym.problems.base import AS_YOU_GO, Problem
from asyougo_gym.scenario import ScenarioLike


class StepBack(Problem):
    id, steps_back = "AsYouGoStepBack-v0", 1

    def __init__(self, scenario: ScenarioLike, env: str = AS_YOU_GO) -> None:
        super().__init__(scenario)
        self.return_price = self.scenario.return_price
