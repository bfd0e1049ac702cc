"""The deployment problems, one to a file."""

from typing import Any

import gymnasium

from asyougo_gym.errors import InputError
from asyougo_gym.problems.base import AS_YOU_GO, KINDS, Problem, Walk
from asyougo_gym.problems.explore_forward import ExploreForward
from asyougo_gym.problems.finite import Finite
from asyougo_gym.problems.one_way import OneWay
from asyougo_gym.problems.step_back import StepBack
from asyougo_gym.problems.two_way import TwoWay

__all__ = ["AS_YOU_GO", "Problem", "Walk", "register"]

EPISODE_STEPS = 2000
TWO_WAY, FINITE, STEP_BACK, EXPLORE_FORWARD = TwoWay.id, Finite.id, StepBack.id, ExploreForward.id


class _Id(str):
    """An id that takes its problem along when it is pickled, and registers it on arrival."""

    def __reduce__(self) -> tuple[Any, ...]:
        return _enrol, (str(self), KINDS[self])

    def __deepcopy__(self, memo: Any) -> str:
        return self


def register(kind: type[Problem]) -> str:
    """Make a problem known to `gym.make`, `gym.make_vec` and `evaluate`, and return its id.

    Args:
        kind: A subclass of `Problem` with an `id` of its own.
    """
    name = getattr(kind, "id", None)
    if not isinstance(name, str) or (name in PROBLEMS and KINDS[name] is not kind):
        raise InputError(f'Give {kind.__name__} an id of its own, such as id = "Mine-v0".')
    if name not in PROBLEMS:
        kind.id = _enrol(name, kind)
    return kind.id


def _enrol(name: str, kind: type[Problem], carrier: type[str] = _Id) -> str:
    if name in KINDS:  # a notebook's cell may run again, and a module may be read afresh
        gymnasium.registry.pop(name, None)
    KINDS[name] = kind
    gymnasium.register(
        str(name),
        entry_point="asyougo_gym.env:AsYouGoEnv",
        vector_entry_point="asyougo_gym.vector:AsYouGoVectorEnv",
        max_episode_steps=EPISODE_STEPS,
        kwargs={"problem": carrier(name)},
    )
    return carrier(name)


PROBLEMS = tuple(
    _enrol(kind.id, kind, str) for kind in (OneWay, TwoWay, Finite, StepBack, ExploreForward)
)
