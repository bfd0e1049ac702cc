"""`Task`: the little that agents, wrappers and tools know of an environment id.

The line problems (`Problem`) and the map problem (`MapProblem`) are its two kinds. Methods that
take `observations` take a batch of shape (paths, width), where a path is one of the parallel
environments.
"""

import operator
from typing import Any, ClassVar

import numpy as np
from gymnasium import spaces
from gymnasium.envs.registration import load_env_creator

from asyougo_gym.arrays import Array
from asyougo_gym.errors import InputError, brief
from asyougo_gym.scenario import Scenario, ScenarioLike

MAP = "AsYouGoMap-v0"


class Task:
    """An environment id with a scenario.

    Attributes:
        env_class: The single environment, as `module:Class`.
        vector_class: The vector environment, likewise.
        first_position: `info["position"]` after a reset.
        shaping_fields: In words, the scenario fields that shape the spaces.
        crossing_steps: The steps of every episode, where it crosses a map. Otherwise None.
        powers_mw: The power levels, ascending, shape (levels,).
        width: How many numbers an observation has.
        steps_back: 0, or 1 if the walker may go back one step to place a relay.
        return_price: What going back costs, in mW.
    """

    id: ClassVar[str]
    env_class: ClassVar[str]
    vector_class: ClassVar[str]
    first_position: ClassVar[int]
    shaping_fields: ClassVar[str]
    crossing_steps: int | None = None
    scenario: Scenario
    powers_mw: Array
    width: int
    steps_back = 0
    return_price = 0.0

    @classmethod
    def completed(cls, scenario: ScenarioLike) -> Scenario:
        """The `Scenario` that a name, file or dict of keywords stands for under this id.

        Every function that takes a `scenario` and an id comes here, so that they all agree.
        """
        return Scenario.load(scenario)

    @property
    def action_count(self) -> int:
        """How many actions there are."""
        raise NotImplementedError

    @property
    def numbers_per_path(self) -> int:
        """Roughly how many numbers the largest array of one rollout has, to bound memory."""
        raise NotImplementedError

    def observation_space(self) -> spaces.Box:
        """Of one environment."""
        raise NotImplementedError

    def action_space(self) -> spaces.Space[Any]:
        """Of one environment."""
        return spaces.Discrete(self.action_count)

    def has_spaces_of(self, other: "Task") -> bool:
        """Whether an agent that was built for `other` can read these observations, and act."""
        same_observations = self.observation_space() == other.observation_space()
        return same_observations and self.action_count == other.action_count

    def link(self, observations: Array) -> Array:
        """The outages in `observations` of the link to the last node, a row for each path."""
        raise NotImplementedError

    def masks_for(self, observations: Array) -> Array:
        """The actions that `observations` allow: booleans of shape (paths, actions)."""
        raise NotImplementedError

    def could_give(self, observations: Array) -> bool:
        """Whether these look like the environment's own `observations`, and not rescaled ones."""
        raise NotImplementedError

    def make_env(self) -> Any:
        """A single environment, with no wrapper."""
        return load_env_creator(self.env_class)(scenario=self.scenario, problem=self.id)

    def make_vector(self, paths: int, **arguments: Any) -> Any:
        """A vector environment of so many `paths`, given its other keyword `arguments`."""
        make = load_env_creator(self.vector_class)
        return make(num_envs=paths, **{"scenario": self.scenario, "problem": self.id} | arguments)

    def check_action(self, action: Any) -> int:
        """One `action` as an int. Raises `InputError`, naming the valid range, if it is invalid."""
        try:
            number = operator.index(action)
        except TypeError:
            raise self._invalid(action) from None
        if not 0 <= number < self.action_count:
            raise self._invalid(action)
        return number

    def check_actions(self, actions: Any, paths: int) -> Array:
        """The `actions` as int64, one for each of the `paths`. Raises `InputError` if invalid."""
        try:
            array = np.asarray(actions)
        except ValueError:
            raise self._invalid(actions) from None
        if array.shape != (paths,):
            raise InputError(
                f"Expected {paths} actions, one for each observation, but got shape {array.shape}."
            )
        is_whole = array.dtype.kind in "iub"  # signed, unsigned or boolean
        if not is_whole:
            raise self._invalid(array.tolist()[0])
        array = array.astype(np.int64, copy=False)
        # Checks 0 <= action < action_count in one pass: read as unsigned, a negative is huge.
        unsigned = array.view(np.uint64)
        worst = unsigned.argmax()
        if unsigned.item(worst) >= self.action_count:
            raise self._invalid(array.item(worst))
        return array

    def _invalid(self, action: object) -> InputError:
        return InputError(
            f"Invalid action {brief(action)}: give an integer from 0 to {self.action_count - 1} "
            f"({self._action_help()})."
        )

    def _action_help(self) -> str:
        return "0 walks on, the others place a relay"
