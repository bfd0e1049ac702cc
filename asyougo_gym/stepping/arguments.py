"""What both environments make of their arguments, and keep of them in their spec."""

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
from asyougo_gym.scenario import Scenario, ScenarioLike
from asyougo_gym.stepping.many_paths import Walkers
from asyougo_gym.stepping.one_path import Walker
from asyougo_gym.stepping.pins import pinned

GroundMaker: TypeAlias = Callable[[Scenario, int, int], Ground]
SET_AT_RESET = (
    'The scenario changes only between episodes: call reset(options={"scenario": ...}), or in '
    'Stable-Baselines3 set_options({"scenario": ...}) and then reset().'
)


class UnknownKeyword(InputError, TypeError):
    """Libraries such as TorchRL try a keyword, and drop it on Python's usual `TypeError`."""


def scenario_from(scenario: ScenarioLike, fields: Mapping[str, Any]) -> Scenario:
    """The scenario with an environment's other keywords on top."""
    for name in fields:
        if name not in Scenario.model_fields:
            refusal = unknown("scenario field", name, Scenario.model_fields)
            raise UnknownKeyword(f"Got an unexpected keyword argument {brief(name)}. {refusal}")
    return Scenario.load(scenario).replace(**fields)


def problem_of(env: Any) -> Problem:
    """The problem of an environment that a wrapper is given."""
    problem = getattr(env.unwrapped, "problem", None)
    if not isinstance(problem, Problem):
        raise InputError(
            "This wrapper needs an AsYouGo environment from gym.make or the native gym.make_vec. "
            "For a sync or async vector, wrap each single environment instead."
        )
    return problem


class Configured:
    """What both environments share: their scenario, the truth, and a `spec` that JSON can hold."""

    problem: Problem
    _walk: Walker | Walkers
    _ground: Ground
    _pins: Mapping[str, Array] = {}
    _spec: EnvSpec | None = None

    @property
    def scenario(self) -> Scenario:
        """The site. Change it with `reset(options={"scenario": ...})`."""
        return self.problem.scenario

    @scenario.setter
    def scenario(self, scenario: ScenarioLike) -> None:
        raise InputError(SET_AT_RESET)

    def true_observation(self) -> Array:
        """The observation as exact measurements would give it. For scoring, not for agents."""
        return self.problem.observe(self._walk, True)

    def true_margin_db(self) -> Array:
        """The margin of the link to the last node, in dB, for each path. For scoring."""
        return np.asarray(-10 * np.log10(self._walk.needed_mw(), dtype=float))

    def _configure(self, options: Info | None, changed: Problem | None, chosen: Array) -> None:
        """Take on a new problem, and the terrain that `options` pin, unless either is refused."""
        pins = self._pins
        if changed or "terrain" in (options or ()):
            asked, scenario = (options or {}).get("terrain", {}), (changed or self.problem).scenario
            if asked and not isinstance(self._ground, Simulated):
                raise InputError("A ground of your own has no terrain to pin. Subclass Simulated.")
            pins = pinned(pins, asked, scenario, chosen)
        if changed:
            self._set_up(changed)
        if pins is not self._pins and isinstance(self._ground, Simulated):
            self._pins = pins
            self._ground._terrains.pins = np.reshape(list(pins.values()), (-1, len(chosen)))

    def _set_up(self, problem: Problem) -> None:
        raise NotImplementedError

    def _asked_for(self, options: Info | None) -> Problem | None:
        """The problem that `reset`'s options name, if it is a new one."""
        if not options:
            return None
        if not isinstance(options, Mapping):
            raise InputError(
                f"options must be one dict, which all paths share, not {brief(options)}."
            )
        fields = {name: options[name] for name in Scenario.model_fields if name in options}
        scenario = Scenario.load(options.get("scenario", self.scenario)).replace(**fields)
        if scenario == self.scenario:
            return None
        old, new = self.problem, type(self.problem)(scenario, self.problem.id)
        if (new.max_hop, new.columns) != (old.max_hop, old.columns):
            raise InputError(
                "reset cannot change max_hop or the number of powers_dbm, which shape the spaces. "
                "Make a new environment instead."
            )
        return new

    @property
    def spec(self) -> EnvSpec | None:
        """How the environment was made, if by `gym.make` or `gym.make_vec`."""
        return self._spec

    @spec.setter
    def spec(self, spec: EnvSpec | None) -> None:
        self._spec = spec and dataclasses.replace(spec, kwargs=_plain(spec.kwargs))


def _plain(value: Any) -> Any:
    if isinstance(value, Scenario | os.PathLike):
        return Scenario.load(value).model_dump(mode="json", exclude_defaults=True)
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, Mapping):
        return {key: _plain(each) for key, each in value.items()}
    if isinstance(value, list | tuple | range):
        return [_plain(each) for each in value]
    return value.value if isinstance(value, enum.Enum) else value
