"""Simple rules to compare with."""

import numpy as np

from asyougo_agents.base import BatchAgent, Dice, NotApplicable
from asyougo_gym.arrays import Array, Info
from asyougo_gym.errors import whole_number
from asyougo_gym.physics import channel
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


class Breadcrumb(BatchAgent):
    """The practitioners' rule: place once the signal at full power is under `margin_db` to spare.

    The relay takes the best power. Where the walker may go back, it goes one step back.
    """

    stationary = True

    def __init__(self, scenario: ScenarioLike, margin_db: float, *, env: str = AS_YOU_GO) -> None:
        super().__init__(scenario, env=env)
        self._least_db = margin_db - self.scenario.powers_dbm[-1]

    def _act(self, observations: Array, info: Info) -> Array:
        problem, link = self.problem, self.problem.link(observations)
        each_way = link.reshape(-1, len(problem.powers_mw))
        margin_db = channel.link_margin_db(each_way, problem.powers_mw).reshape(len(link), -1)
        weak = margin_db.min(axis=1) < self._least_db
        actions = self._tariff.best_action(link) * (weak | problem.must_place(observations))
        if not problem.steps_back:
            return np.asarray(actions)
        back = problem.full_power + self._tariff.best_action(problem.link_before(observations))
        return np.where(weak & (problem.distance(observations) > 1), back, actions)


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
        if "action_mask" in info:  # a user's problem may mask by more than the observation shows
            return self._dice.pick(np.atleast_2d(info["action_mask"]))
        return self._dice.allowed_action(self.problem, observations)
