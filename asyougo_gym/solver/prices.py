"""Whether a problem has an exact optimum, and the prices at which its costs are counted.

A price is a cost weight, a tariff holds the prices, and a ground is a channel model.
"""

from typing import Any

from asyougo_gym.errors import NoExactOptimum
from asyougo_gym.ground import Simulated
from asyougo_gym.problems import Problem
from asyougo_gym.problems.tariff import Tariff
from asyougo_gym.solver import Solution, solve
from asyougo_gym.solver.optimisers.correlated import optimiser_for
from asyougo_gym.solver.terrains import TerrainSolver


def require_simulated(ground: Any) -> None:
    """Refuse any channel model but the scenario's own, the only one that the solver knows."""
    if ground is not Simulated:
        raise NoExactOptimum("on a ground of your own (a custom channel model)")


def require_optimum(problem: Problem) -> None:
    """Raise `NoExactOptimum` if the problem has none. This is far quicker than solving it."""
    if problem.scenario.vary:
        TerrainSolver(problem)
    else:
        optimiser_for(problem)


def optimum_of(problem: Problem, ground: Any) -> tuple[Solution | None, str]:
    """The exact optimum and an empty string, or else None and the reason that there is none."""
    try:
        require_simulated(ground)
        return solve(problem.scenario, env=problem.id), ""
    except NoExactOptimum as error:
        return None, str(error)


def tariff_for(problem: Problem, ground: Any = Simulated) -> Tariff:
    """The prices of every reported cost and regret.

    With budgets (constraints) they are the Lagrange multipliers. Without budgets, or without an
    exact optimum, they are the scenario's own.
    """
    if problem.scenario.has_budget:
        optimum, _ = optimum_of(problem, ground)
        if optimum:
            return optimum.tariff(problem)
    return Tariff.of(problem.scenario)
