"""The exact optimum, and the exact cost of any stationary policy.

Placing relays is an average-cost MDP. `solve` finds its optimal policy by policy iteration, and
`score` evaluates a given policy, both with quadrature in place of simulation. To see how, read
`optimisers/one_way.py` and `sweep.py` first. Constraints are handled in `budgets.py`.

>>> from asyougo_gym import Scenario
>>> best = solve(Scenario())
>>> round(best.cost, 6), round(best.hop, 3)
(1.851092, 2.286)
"""

from typing import Literal, overload

from asyougo_gym.errors import NoExactOptimum
from asyougo_gym.policies.stationary import NotExact
from asyougo_gym.problems import AS_YOU_GO, Problem
from asyougo_gym.scenario import Scenario, ScenarioLike
from asyougo_gym.solver.budgets import InfeasibleBudgets, budget_prices, least_outage
from asyougo_gym.solver.design import choose_max_hop, price_bounds, workable_probability
from asyougo_gym.solver.maps import MapSolution
from asyougo_gym.solver.optimisers.correlated import optimiser_for
from asyougo_gym.solver.results import Score, Solution
from asyougo_gym.solver.scoring import score
from asyougo_gym.solver.varied import solve_varied
from asyougo_gym.tasks import task_for

__all__ = [
    "InfeasibleBudgets",
    "MapSolution",
    "NoExactOptimum",
    "NotExact",
    "Score",
    "Solution",
    "at_optimal_prices",
    "choose_max_hop",
    "least_outage",
    "price_bounds",
    "score",
    "solve",
    "workable_probability",
]


@overload
def solve(  # type: ignore[overload-overlap]
    scenario: ScenarioLike = ..., *, env: Literal["AsYouGoMap-v0"]
) -> MapSolution: ...
@overload
def solve(scenario: ScenarioLike = ..., *, env: str = ...) -> Solution: ...
def solve(scenario: ScenarioLike = "forest", *, env: str = AS_YOU_GO) -> Solution | MapSolution:
    """The optimal policy for exact measurements, at the scenario's prices or within its budgets.

    Prices are cost weights, and budgets are constraints. Let `c(r)` be the random cost of placing
    a relay `r` steps from the last, at the best power. The differential cost-to-go `V` solves
    `V(r) = E min(c(r), V(r + 1) - V(1))`, with `V(max_hop) = E c(max_hop)`. The optimal cost per
    step is `V(1)`.

    Under `AsYouGoMap-v0` each episode has its own optimum, and this gives their mean.

    Args:
        scenario: A `Scenario`, a built-in name, a TOML file or a dict of fields.
        env: The environment's id.

    Raises:
        NoExactOptimum: The problem has none under this channel model.
        InfeasibleBudgets: No policy keeps the budgets.
    """
    return task_for(scenario, env).exact_optimum()  # type: ignore[no-any-return]


def solve_trail(problem: Problem) -> Solution:
    """`solve` on a trail."""
    if problem.scenario.vary:
        return solve_varied(problem.scenario, type(problem))  # type: ignore[arg-type]
    return optimiser_for(problem).at(*budget_prices(problem))


def at_optimal_prices(scenario: ScenarioLike, *, env: str = AS_YOU_GO) -> Scenario:
    """The scenario with any budgets (constraints) turned into prices: their Lagrange multipliers.

    Args:
        scenario: A `Scenario`, a built-in name, a TOML file or a dict of fields.
        env: The environment's id.
    """
    problem = Problem(scenario, env)
    outage_price, relay_price = budget_prices(problem)
    unbudgeted = problem.scenario.without_budgets()
    return unbudgeted.replace(outage_price=outage_price, relay_price=relay_price)
