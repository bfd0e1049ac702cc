"""The deployment problems, one to a file."""

import gymnasium

from asyougo_gym.problems.base import AS_YOU_GO, KINDS, Problem, Walk
from asyougo_gym.problems.explore_forward import ExploreForward
from asyougo_gym.problems.finite import Finite
from asyougo_gym.problems.one_way import OneWay
from asyougo_gym.problems.two_way import TwoWay

__all__ = ["AS_YOU_GO", "Problem", "Walk", "register"]

EPISODE_STEPS = 2000
TWO_WAY, FINITE, EXPLORE_FORWARD = TwoWay.id, Finite.id, ExploreForward.id


def register(kind: type[Problem]) -> str:
    """Make a problem known to `gym.make`, `gym.make_vec` and `evaluate`, and return its id.

    Args:
        kind: A subclass of `Problem` with an `id` of its own.
    """
    KINDS[kind.id] = kind
    gymnasium.register(
        kind.id,
        entry_point="asyougo_gym.env:AsYouGoEnv",
        vector_entry_point="asyougo_gym.vector:AsYouGoVectorEnv",
        max_episode_steps=EPISODE_STEPS,
        kwargs={"problem": kind.id},
    )
    return kind.id


PROBLEMS = tuple(map(register, (OneWay, TwoWay, Finite, ExploreForward)))
