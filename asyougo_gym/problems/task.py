"""`Task`: all that agents, wrappers and tools need to know of an environment id.

Trails (`Problem`) and maps (`MapProblem`) are its two kinds. `tasks.task_for` chooses between them,
and the rest of the code calls these methods. Those that take `observations` take a batch of shape
(paths, width), where a path is one of the parallel environments.
"""

import math
import operator
import pkgutil
from typing import Any, ClassVar

import numpy as np
from gymnasium import spaces
from typing_extensions import TypeVar

from asyougo_gym.arrays import Array
from asyougo_gym.errors import InputError, brief
from asyougo_gym.scenario import Scenario, ScenarioLike, load_over

MAP = "AsYouGoMap-v0"


class Task:
    """An environment id with a scenario.

    Attributes:
        env_class: The single environment, as `module:Class`.
        vector_class: The vector environment, likewise.
        referee_class: What charges regret in them, likewise. It is built from an environment.
        solver_function: What `solve` calls with the task, as `module:function`.
        kind_name: Its kind in a message, such as `trails`.
        default_scenario: The built-in scenario that it takes where none is given.
        first_position: `info["position"]` after a reset.
        idle_last_steps: 1 if the action that terminates an episode leaves that as it is, or 0.
        shaping_fields: In words, the scenario fields that shape the spaces.
        crossing_steps: The steps of every episode, where it crosses a map. Otherwise None. Tools
            call `rollout_steps` instead.
        powers_mw: The power levels, ascending, shape (levels,).
        width: How many numbers an observation has.
        steps_back: 0, or 1 if the walker may go back one step to place a relay.
        return_price: What going back costs, in mW.
    """

    id: ClassVar[str]
    env_class: ClassVar[str]
    vector_class: ClassVar[str]
    referee_class: ClassVar[str]
    solver_function: ClassVar[str]
    kind_name: ClassVar[str]
    default_scenario = "forest"
    first_position: ClassVar[int]
    idle_last_steps = 0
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
        return load_over(cls.default_scenario, scenario)

    def rollout_steps(self, asked: int) -> int:
        """How long a rollout of an evaluation or a data set is, where `asked` steps were asked."""
        return asked

    def trial_observations(self, count: int, seed: int = 0) -> Array:
        """`count` observations to try a user's policy on: by default, those of a random policy."""
        generator, steps = np.random.default_rng(seed), self.rollout_steps(count)
        envs = self.make_vector(math.ceil(count / steps) + 1)
        observations, _ = envs.reset(seed=int(generator.integers(2**62)) << 128)  # no test's seed
        seen = []
        for _ in range(steps):
            seen.append(observations)
            masks = envs.action_masks()
            actions = np.where(masks, generator.random(masks.shape), -1).argmax(axis=1)
            observations, *_ = envs.step(actions)
        return generator.permutation(np.concatenate(seen))[:count]

    def make_ground(self, ground: Any, paths: int = 1) -> Any:
        """Build the channel model `ground`, a `Ground` class, for so many `paths`."""
        raise InputError(f"{self.id} takes no ground. Give its scenario land=FILE instead.")

    def tuning_tags(self, ground: Any) -> list[str]:
        """What a learner is up against on this `ground`, as names of tables of tuned settings."""
        return []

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
        return pkgutil.resolve_name(self.env_class)(scenario=self.scenario, problem=self.id)

    def make_vector(self, paths: int, **arguments: Any) -> Any:
        """A vector environment of so many `paths`, given its other keyword `arguments`."""
        make = pkgutil.resolve_name(self.vector_class)
        return make(num_envs=paths, **{"scenario": self.scenario, "problem": self.id} | arguments)

    def make_referee(self, env: Any) -> Any:
        """What charges regret in the unwrapped environment `env`, single or vector."""
        return pkgutil.resolve_name(self.referee_class)(env)

    def exact_optimum(self) -> Any:
        """What `solve` gives."""
        return pkgutil.resolve_name(self.solver_function)(self)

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


TaskT = TypeVar("TaskT", bound=Task, default=Task)
