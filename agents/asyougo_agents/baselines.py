"""Baselines that do not learn: fixed spacing, a threshold on signal strength, and random actions.

Action 0 walks on, and each other one places a relay at some power. The cheapest power for a link
is the one with the least `power + outage_price * outage`. Arrays have a row for each path, which is
one of the parallel environments.
"""

import numpy as np

from asyougo_agents.base import BatchAgent, Dice, NotApplicable
from asyougo_gym.arrays import Array, Info
from asyougo_gym.errors import whole_number
from asyougo_gym.physics import channel
from asyougo_gym.problems import AS_YOU_GO, Problem
from asyougo_gym.scenario import ScenarioLike


class FixedSpacing(BatchAgent[Problem]):
    """Places a relay every `spacing` steps, at the cheapest power for the link it finds there.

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
        distance = observations[:, 0]  # steps from the last node
        places = (distance >= self.spacing) | self.problem.must_place(observations)
        place_here = self._tariff.best_action(self.problem.link(observations))
        return np.where(places, place_here, 0)


class Breadcrumb(BatchAgent[Problem]):
    """The practitioners' rule: place a relay as soon as the link to the last node is weak.

    A link is weak if its mean signal at full power is less than `margin_db` above the receiver's
    sensitivity. The relay takes the cheapest power. Where the walker may go back, it places the
    relay one step back, before the link became weak.
    """

    stationary = True

    def __init__(self, scenario: ScenarioLike, margin_db: float, *, env: str = AS_YOU_GO) -> None:
        super().__init__(scenario, env=env)
        # `channel` states margins for a transmit power of 0 dBm, so take the full power off.
        full_power_dbm = self.scenario.powers_dbm[-1]
        self._least_margin_db = margin_db - full_power_dbm

    def _act(self, observations: Array, info: Info) -> Array:
        problem = self.problem
        link = problem.link(observations)
        weak = self._margin_db(link) < self._least_margin_db
        places = weak | problem.must_place(observations)
        actions = np.where(places, self._tariff.best_action(link), 0)
        if not problem.steps_back:
            return actions

        goes_back = weak & (problem.distance(observations) > 1)
        link_before = problem.link_before(observations)
        place_one_step_back = problem.full_power + self._tariff.best_action(link_before)
        return np.where(goes_back, place_one_step_back, actions)

    def _margin_db(self, link: Array) -> Array:
        """Each path's margin, inferred from its outages. Of two directions, the weaker counts."""
        powers_mw = self.problem.powers_mw
        outages = link.reshape(-1, len(powers_mw))  # (paths * directions, levels)
        margins_db = channel.link_margin_db(outages, powers_mw).reshape(len(link), -1)
        return np.asarray(margins_db.min(axis=1))


class RandomAgent(BatchAgent):
    """Takes each allowed action with equal probability.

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
        return self._dice.pick(self.problem.masks_for(observations))
