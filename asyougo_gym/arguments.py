"""What both environments make of their arguments, and keep of them in their spec."""

import dataclasses
import enum
import os
from collections.abc import Callable, Mapping
from typing import Any, TypeAlias

import numpy as np
from gymnasium.envs.registration import EnvSpec

from asyougo_gym.errors import InputError, brief, unknown
from asyougo_gym.ground import Ground
from asyougo_gym.scenario import Scenario, ScenarioLike

GroundMaker: TypeAlias = Callable[[Scenario, int, int], Ground]


class UnknownKeyword(InputError, TypeError):
    """Libraries such as TorchRL try a keyword, and drop it on Python's usual `TypeError`."""


def scenario_from(scenario: ScenarioLike, fields: Mapping[str, Any]) -> Scenario:
    """The scenario with an environment's other keywords on top."""
    for name in fields:
        if name not in Scenario.model_fields:
            refusal = unknown("scenario field", name, Scenario.model_fields)
            raise UnknownKeyword(f"Got an unexpected keyword argument {brief(name)}. {refusal}")
    return Scenario.load(scenario).replace(**fields)


class PlainSpec:
    """Keeps the keywords in `spec` as plain data, so that `spec.to_json()` works."""

    _spec: EnvSpec | None = None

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
