"""Which part of the solver each problem has."""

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
    """The optimiser, for independent links, of the problem of ours whose rules these are."""
    kind = type(problem)
    for ours in filter(_OPTIMISERS.__contains__, kind.__mro__):
        vouched = kind.optimiser is not Problem.optimiser
        if kind is ours or vouched or _same_rules(problem, ours(problem.scenario)):
            return _OPTIMISERS[ours](problem)
    raise NoExactOptimum(f"on {problem.id}")


def _same_rules(theirs: Problem, ours: Problem) -> bool:
    def rule(problem: Problem, name: str) -> Any:
        value = getattr(problem, name)
        return getattr(value, "__func__", value)

    # One that alters its scenario would alter it again wherever it is rebuilt.
    if type(theirs)(ours.scenario, theirs.id).scenario != ours.scenario:
        return False
    names = [name for name in dir(ours) if name not in ("id", "scenario") and name[0] != "_"]
    return all(np.array_equal(rule(theirs, name), rule(ours, name)) for name in names)
