"""The variants of the relay deployment problem, one to a file, and their Gymnasium ids.

Importing this package registers the built-in ids. `register` adds one of your own.
"""

from typing import Any

import gymnasium

from asyougo_gym.errors import InputError
from asyougo_gym.problems.base import AS_YOU_GO, KINDS, Problem, Walk
from asyougo_gym.problems.explore_forward import ExploreForward
from asyougo_gym.problems.finite import Finite
from asyougo_gym.problems.one_way import OneWay
from asyougo_gym.problems.step_back import StepBack
from asyougo_gym.problems.task import MAP
from asyougo_gym.problems.two_way import TwoWay

__all__ = ["AS_YOU_GO", "Problem", "Walk", "register"]

EPISODE_STEPS = 2000  # the time limit that `gym.make` sets: the length of the paper's runs
TWO_WAY = TwoWay.id
FINITE = Finite.id
STEP_BACK = StepBack.id
EXPLORE_FORWARD = ExploreForward.id


class _Id(str):
    """The id of a user's problem. Unpickling it registers the problem, as in a worker process."""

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
    takes_built_in_id = isinstance(name, str) and name in PROBLEMS and KINDS[name] is not kind
    if not isinstance(name, str) or takes_built_in_id or name == MAP:
        raise InputError(f'Give {kind.__name__} an id of its own, such as id = "Mine-v0".')
    if name not in PROBLEMS:
        kind.id = _enrol(name, kind)
    return kind.id


def _enrol(name: str, kind: type[Problem], carrier: type[str] = _Id) -> str:
    """Register `kind` here and with Gymnasium. Returns its id, as a string of type `carrier`."""
    if name in KINDS:  # a notebook's cell may run again, and a module may be read afresh
        gymnasium.registry.pop(name, None)
    KINDS[name] = kind
    gymnasium.register(
        str(name),
        entry_point=kind.env_class,
        vector_entry_point=kind.vector_class,
        max_episode_steps=EPISODE_STEPS,
        kwargs={"problem": carrier(name)},
    )
    return carrier(name)


# The built-in ids. They are plain strings, since every process that imports this file has them.
PROBLEMS = tuple(
    _enrol(kind.id, kind, carrier=str)
    for kind in (OneWay, TwoWay, Finite, StepBack, ExploreForward)
)
