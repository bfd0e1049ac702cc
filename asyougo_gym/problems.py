"""The deployment problems: how each lays out its observations and actions."""

import operator
from typing import Any

import numpy as np
from gymnasium import spaces

from asyougo_gym import channel
from asyougo_gym.arrays import Array
from asyougo_gym.errors import InputError, brief, unknown
from asyougo_gym.scenario import Scenario, ScenarioLike

AS_YOU_GO = "AsYouGo-v0"
TWO_WAY = "AsYouGoTwoWay-v0"
FINITE = "AsYouGoFinite-v0"
EXPLORE_FORWARD = "AsYouGoExploreForward-v0"
PROBLEMS = (AS_YOU_GO, TWO_WAY, FINITE, EXPLORE_FORWARD)
EPISODE_STEPS = 2000


class Problem:
    """A scenario under one environment id."""

    def __init__(self, scenario: ScenarioLike, env: str = AS_YOU_GO) -> None:
        self.id = env.removeprefix("asyougo_gym:")
        if self.id not in PROBLEMS:
            raise InputError(unknown("environment", env, PROBLEMS))
        self.scenario = Scenario.load(scenario)
        self.two_way = self.id == TWO_WAY
        self.ends = self.id == FINITE
        self.looks_ahead = self.id == EXPLORE_FORWARD

        self.max_hop = self.scenario.max_hop
        self.powers_mw = channel.powers_mw(self.scenario)
        levels, directions = len(self.powers_mw), 1 + self.two_way
        self.columns = directions * levels  # outages that describe one link
        self.width = 1 + self.columns * (self.max_hop if self.looks_ahead else 1) + self.ends
        self.full_power = int(levels**directions)  # the last action

        # By action: the power it spends, and the columns of the outages it pays (-1: none).
        chosen = np.indices((levels,) * directions).reshape(directions, -1)
        self.action_mw = np.append(0.0, self.powers_mw[chosen].sum(axis=0))
        columns = chosen + levels * np.arange(directions)[:, None]
        self.action_columns = np.insert(columns, 0, -1, axis=1)

    def observation_space(self) -> spaces.Box:
        high = np.ones(self.width, dtype=np.float32)
        high[0] = self.max_hop
        return spaces.Box(np.zeros_like(high), high, dtype=np.float32)

    def action_space(self) -> spaces.Space[Any]:
        return spaces.Discrete(self.full_power + 1)

    def distance(self, observations: Array) -> Array:
        """Steps from the last node."""
        return observations[:, 0].astype(np.intp)

    def links_ahead(self, observations: Array) -> Array:
        """Explore-forward's outages, by path, length and level."""
        return observations[:, 1:].reshape(len(observations), self.max_hop, -1)

    def link(self, observations: Array) -> Array:
        """The outages of the link from here to the last node."""
        if self.looks_ahead:
            here = np.arange(len(observations)), self.distance(observations) - 1
            return np.asarray(self.links_ahead(observations)[here])
        return observations[:, 1 : 1 + self.columns]

    def must_place(self, observations: Array) -> Array:
        must: Array = observations[:, 0] >= self.max_hop
        if self.ends:
            must |= observations[:, -1] > 0
        return must

    def action_masks(self, must_place: Array) -> Array:
        masks = np.empty((self.full_power + 1, len(must_place)), dtype=bool)
        masks.fill(True)
        np.logical_not(must_place, out=masks[0])
        return masks.view(np.int8).T

    def carried_out(self, actions: Array, must_place: Array) -> Array:
        """The actions that take effect: a masked walk becomes a relay at full power."""
        return np.where(must_place & (actions == 0), self.full_power, actions)

    def paid_outage(self, link: Array, actions: Array) -> Array:
        """The outage that each action takes on, given each path's link."""
        paths = np.arange(len(link))
        paid = link[paths, self.action_columns[:, actions]].sum(axis=0, dtype=np.float64)
        return np.asarray(paid * (actions > 0))

    def check_action(self, action: Any) -> int:
        """One action as an int, or an error that names the valid range."""
        try:
            number = operator.index(action)
        except TypeError:
            number = -1
        if not 0 <= number <= self.full_power:
            raise self._invalid(action)
        return number

    def check_actions(self, actions: Any, paths: int) -> Array:
        """One action for each path as an array, or an error."""
        try:
            array = np.asarray(actions)
        except ValueError:
            raise self._invalid(actions) from None
        if array.shape != (paths,):
            raise InputError(
                f"Expected {paths} actions, one for each observation, but got shape {array.shape}."
            )
        if array.dtype.kind not in "iub":
            raise self._invalid(array.tolist()[0])
        array = array.astype(np.int64, copy=False)
        unsigned = array.view(np.uint64)  # negatives become huge, so one pass finds both faults
        worst = unsigned.argmax()
        if unsigned.item(worst) > self.full_power:
            raise self._invalid(array.item(worst))
        return array

    def _invalid(self, action: object) -> InputError:
        return InputError(
            f"Invalid action {brief(action)}: give an integer from 0 to {self.full_power} "
            "(0 walks on, the others place a relay)."
        )
