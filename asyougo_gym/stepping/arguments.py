"""The configuration that the single and the vector environment share.

That is their keyword arguments, the `options` of `reset`, and the `spec` that records them.
"""

import dataclasses
import enum
import os
from collections.abc import Callable, Mapping
from typing import Any, TypeAlias

import numpy as np
from gymnasium.envs.registration import EnvSpec

from asyougo_gym.arrays import Array, Info
from asyougo_gym.errors import InputError, brief, unknown
from asyougo_gym.ground import Ground, Simulated
from asyougo_gym.problems import Problem
from asyougo_gym.problems.task import Task
from asyougo_gym.scenario import BUILT_IN, Scenario, ScenarioLike, as_keywords, spelt_out
from asyougo_gym.stepping.many_paths import Walkers
from asyougo_gym.stepping.one_path import Walker
from asyougo_gym.stepping.pins import pinned

# Builds a channel model from the scenario, the number of parallel environments, and of directions.
GroundMaker: TypeAlias = Callable[[Scenario, int, int], Ground]
SET_AT_RESET = (
    'The scenario changes only between episodes: call reset(options={"scenario": ...}), or in '
    'Stable-Baselines3 set_options({"scenario": ...}) and then reset().'
)


class UnknownKeyword(InputError, TypeError):
    """Also a `TypeError`, since libraries such as TorchRL try a keyword, and drop it on that."""


def with_keywords(scenario: ScenarioLike, fields: Mapping[str, Any]) -> dict[str, Any]:
    """An environment's `scenario` and its remaining keyword arguments, as one dict of keywords."""
    base, earlier = as_keywords(scenario)
    for name in (*earlier, *fields):
        if name not in Scenario.model_fields:
            refusal = unknown("scenario field", name, Scenario.model_fields)
            raise UnknownKeyword(f"Got an unexpected keyword argument {brief(name)}. {refusal}")
    return {"scenario": base, **earlier, **fields}


def require_all(chosen: Array) -> None:
    """Refuse a new scenario for only some of the parallel environments."""
    if not chosen.all():
        raise InputError(
            "The parallel environments share one scenario. To change it, reset them all."
        )


def problem_of(env: Any) -> Problem:
    """The trail problem of an environment that a wrapper is given."""
    task = task_of(env)
    if not isinstance(task, Problem):
        raise InputError(f"This wrapper is for the trail problems, and does not cover {task.id}.")
    return task


def task_of(env: Any) -> Task:
    """The task of an environment that a wrapper is given."""
    problem = getattr(env.unwrapped, "problem", None)
    if not isinstance(problem, Task):
        raise InputError(
            "This wrapper needs an AsYouGo environment from gym.make or the native gym.make_vec. "
            "For a sync or async vector, wrap each single environment instead."
        )
    return problem


class HasScenario:
    """Every environment's base: its scenario, and a `spec` that JSON can hold.

    Attributes:
        action_carried_out: At the last step: the action that was asked for, or its stand-in if it
            was masked. In a vector environment it has the shape (paths,).
    """

    problem: Task
    action_carried_out: Any
    _spec: EnvSpec | None = None

    @property
    def scenario(self) -> Scenario:
        """All the settings. Change them with `reset(options={"scenario": ...})`."""
        return self.problem.scenario

    @scenario.setter
    def scenario(self, scenario: ScenarioLike) -> None:
        raise InputError(SET_AT_RESET)

    @property
    def spec(self) -> EnvSpec | None:
        """How the environment was made, if by `gym.make` or `gym.make_vec`."""
        return self._spec

    @spec.setter
    def spec(self, spec: EnvSpec | None) -> None:
        if spec is not None:
            spec = dataclasses.replace(spec, kwargs=plain(self._lasting(dict(spec.kwargs))))
        self._spec = spec

    def _lasting(self, arguments: Info) -> Info:
        """The arguments that made the environment, in a form that means the same anywhere."""
        given = arguments.get("scenario", "forest")
        base, _ = as_keywords(given)
        if not (isinstance(base, str) and base in BUILT_IN):  # a file may change, or be missing
            spelt = spelt_out(self.scenario)
            is_keywords = isinstance(given, Mapping)
            arguments["scenario"] = {**given, "scenario": spelt} if is_keywords else spelt
        return arguments

    def _scenario_in(self, options: Info) -> Scenario:
        """The scenario that `reset`'s options ask for."""
        if not isinstance(options, Mapping):
            raise InputError(
                "options must be one dict, which all the parallel environments share, "
                f"not {brief(options)}."
            )
        fields = {name: options[name] for name in Scenario.model_fields if name in options}
        return self.problem.completed({"scenario": options.get("scenario", self.scenario)} | fields)


class Configured(HasScenario):
    """The trail environments' base: `reset`'s options, and the true state for scoring."""

    problem: Problem
    ground: GroundMaker
    _walk: Walker | Walkers
    _ground: Ground
    _pins: Mapping[str, Array] = {}  # the channel parameters that `reset` has fixed

    def _lasting(self, arguments: Info) -> Info:
        if "ground" in arguments:
            arguments["ground"] = self.ground  # which has any elevation file pinned
        return super()._lasting(arguments)

    def true_observation(self) -> Array:
        """The observation as exact measurements would give it. For scoring, not for agents."""
        return self.problem.observe(self._walk, True)

    def true_margin_db(self) -> Array:
        """The margin of the link to the last node, for each parallel environment. For scoring.

        A margin is the mean signal when sending at 0 dBm, in dB above the receiver's sensitivity.
        """
        return np.asarray(-10 * np.log10(self._walk.needed_mw(), dtype=float))

    def _apply(self, options: Info | None, chosen: Array) -> None:
        """Apply `reset`'s options. All are checked first, so a refusal changes nothing.

        Args:
            options: As given to `reset`. Its `terrain` fixes (pins) randomised channel parameters.
            chosen: Which of the parallel environments are being reset, as booleans.
        """
        options = options or {}
        changed = self._asked_for(options)
        if changed:
            require_all(chosen)
        pins = self._pins
        if changed or "terrain" in options:  # old pins must also suit a new scenario
            asked = options.get("terrain", {})
            if asked and not isinstance(self._ground, Simulated):
                raise InputError(
                    "A ground (channel model) of your own has no terrain (channel parameters) to "
                    "pin. Subclass Simulated."
                )
            problem = changed or self.problem
            pins = pinned(pins, asked, problem.scenario, chosen)

        if changed:
            self._set_up(changed)
        has_new_pins = pins is not self._pins
        if has_new_pins and isinstance(self._ground, Simulated):
            self._pins = pins
            by_field_and_path = np.reshape(list(pins.values()), (-1, len(chosen)))
            self._ground._terrains.pins = by_field_and_path

    def _set_up(self, problem: Problem) -> None:
        """Build all that depends on the scenario."""
        raise NotImplementedError

    def _asked_for(self, options: Info | None) -> Problem | None:
        """The problem on the scenario that `reset`'s options ask for, or None if it is the same."""
        if not options:
            return None
        scenario = self._scenario_in(options)
        if scenario == self.scenario:
            return None
        old = self.problem
        new = type(old)(scenario, old.id)
        if new.max_hop != old.max_hop or new.columns != old.columns:
            raise InputError(
                "reset cannot change max_hop or the number of powers_dbm, which shape the spaces. "
                "Make a new environment instead."
            )
        return new


def plain(value: Any) -> Any:
    """An argument in the types that JSON can hold, so that `spec.to_json()` works."""
    if isinstance(value, os.PathLike):
        return os.fsdecode(value)
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, Mapping):
        return {key: plain(each) for key, each in value.items()}
    if isinstance(value, list | tuple | range):
        return [plain(each) for each in value]
    return value.value if isinstance(value, enum.Enum) else value
