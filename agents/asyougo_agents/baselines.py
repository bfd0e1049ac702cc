"""Agents that ignore the measurements when they choose where to place."""

import numpy as np

from asyougo_agents.base import BatchAgent, Dice, NotApplicable
from asyougo_gym.arrays import Array, Info
from asyougo_gym.errors import whole_number
from asyougo_gym.problems import AS_YOU_GO
from asyougo_gym.scenario import ScenarioLike


class FixedSpacing(BatchAgent):
    """Places a relay every `spacing` steps, at the best power for the link it finds there.

    Args:
        scenario: A `Scenario`, a built-in name, a TOML file or a dict of fields.
        spacing: In steps, up to `max_hop`.
        env: The environment's id.
    """

    stationary = True

    def __init__(self, scenario: ScenarioLike, spacing: int, *, env: str = AS_YOU_GO) -> None:
        super().__init__(scenario, env=env)
        self.spacing = whole_number("spacing", spacing, 1)
        if self.spacing > self.problem.max_hop:
            raise NotApplicable(
                f"A spacing of {spacing} is past max_hop. Use 1 to {self.problem.max_hop}."
            )

    def _act(self, observations: Array, info: Info) -> Array:
        due = (observations[:, 0] >= self.spacing) | self.problem.must_place(observations)
        return np.where(due, self._tariff.best_action(self.problem.link(observations)), 0)


class RandomAgent(BatchAgent):
    """Takes each allowed action with equal chance.

    Args:
        scenario: A `Scenario`, a built-in name, a TOML file or a dict of fields.
        env: The environment's id.
    """

    def __init__(self, scenario: ScenarioLike = "forest", *, env: str = AS_YOU_GO) -> None:
        super().__init__(scenario, env=env)
        self.reset()

    def _forget(self) -> None:
        self._dice = Dice(self._seed, self._num_paths)

    def _act(self, observations: Array, info: Info) -> Array:
        return self._dice.allowed_action(self.problem, observations)
