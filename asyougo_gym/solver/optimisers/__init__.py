"""Each problem's optimiser, and the choice among them. `base.py` has the method that they share."""

from typing import Any

import numpy as np

from asyougo_gym.errors import NoExactOptimum
from asyougo_gym.problems import Problem
from asyougo_gym.problems.explore_forward import ExploreForward
from asyougo_gym.problems.finite import Finite
from asyougo_gym.problems.one_way import OneWay
from asyougo_gym.problems.step_back import StepBack
from asyougo_gym.problems.two_way import TwoWay
from asyougo_gym.solver.optimisers.base import Optimiser
from asyougo_gym.solver.optimisers.explore_forward import ExploreForwardOptimiser
from asyougo_gym.solver.optimisers.finite import FiniteOptimiser
from asyougo_gym.solver.optimisers.one_way import OneWayOptimiser
from asyougo_gym.solver.optimisers.step_back import StepBackOptimiser
from asyougo_gym.solver.optimisers.two_way import TwoWayOptimiser

_OPTIMISERS: dict[type[Problem], type[Optimiser]] = {
    OneWay: OneWayOptimiser,
    TwoWay: TwoWayOptimiser,
    Finite: FiniteOptimiser,
    StepBack: StepBackOptimiser,
    ExploreForward: ExploreForwardOptimiser,
}


def independent(problem: Problem) -> Optimiser:
    """The optimiser, for independent links, of the built-in problem that has these rules.

    A user's subclass gets its parent's optimiser if it leaves the rules alone, or if it vouches
    for that optimiser by overriding `Problem.optimiser`.
    """
    kind = type(problem)
    vouched = kind.optimiser is not Problem.optimiser
    built_in_ancestors = [each for each in kind.__mro__ if each in _OPTIMISERS]
    for built_in in built_in_ancestors:
        if kind is built_in or vouched or _same_rules(problem, built_in(problem.scenario)):
            return _OPTIMISERS[built_in](problem)
    raise NoExactOptimum(f"on {problem.id}")


def _same_rules(theirs: Problem, ours: Problem) -> bool:
    """Whether a user's problem has all the public methods and attributes of a built-in one."""

    def rule(problem: Problem, name: str) -> Any:
        value = getattr(problem, name)
        return getattr(value, "__func__", value)  # for a method, the function that it binds

    # One that alters its scenario would alter it again wherever it is rebuilt.
    rebuilt = type(theirs)(ours.scenario, theirs.id)
    if rebuilt.scenario != ours.scenario:
        return False
    public = [name for name in dir(ours) if not name.startswith("_")]
    rules = [name for name in public if name not in ("id", "scenario")]
    return all(np.array_equal(rule(theirs, name), rule(ours, name)) for name in rules)
