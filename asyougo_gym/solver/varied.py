"""The mean optimum of a scenario whose channel parameters are randomised, with `vary`.

Each parameter is uniform on its range, and one set of them is a terrain. The mean over terrains of
each one's optimum is taken by tensor-product quadrature. The cost gets a fine rule, since
`TerrainSolver` finds it quickly. Power, outage and hop lengths need a whole solution for each
terrain, so they get a coarse one.
"""

import functools
import itertools
from collections.abc import Callable

import numpy as np
from numpy.polynomial import chebyshev, legendre

from asyougo_gym.arrays import Array
from asyougo_gym.problems import Problem
from asyougo_gym.scenario import Scenario
from asyougo_gym.solver.optimisers.correlated import optimiser_for
from asyougo_gym.solver.results import Solution
from asyougo_gym.solver.terrains import TerrainSolver

# Quadrature points along each range, by the number of ranges.
_FINE = {1: 257, 2: 57, 3: 13, 4: 7}  # for the cost
_ONE_BY_ONE = {1: 65, 2: 15, 3: 5, 4: 4}  # for the cost, where terrains are not solved as a batch
_COARSE = {1: 32, 2: 10, 3: 5, 4: 3}  # for the other metrics
_DECORRELATION_POINTS = 21  # at least: the cost rises and falls sharply along this range
_TERRAINS_AT_ONCE = 500  # each comes back with a large table


@functools.lru_cache(maxsize=16)
def solve_varied(scenario: Scenario, kind: type[Problem]) -> Solution:
    """The mean over terrains of each one's optimum."""
    values, weights = _values_by_terrain(scenario, kind)
    mean_values = weights @ values
    costs = values[:, 0]  # V(1) is the cost per step
    cost = float(mean_values[0])

    solutions, weights = _solutions_by_terrain(scenario, kind)
    # Means per step can be averaged, but means per hop cannot. So count hops per step.
    hops_by_length = weights @ np.array([best.hop_lengths / best.hop for best in solutions])
    mean_length = float(1 / hops_by_length.sum())

    total_cost = None
    first = solutions[0]
    if first.total_cost is not None:
        steps_in_a_trail = first.total_cost / first.cost  # the same on every terrain
        total_cost = cost * steps_in_a_trail

    return Solution(
        cost=cost,
        power_mw=float(weights @ [best.power_mw for best in solutions]),
        outage=float(weights @ [best.outage for best in solutions]),
        hop=mean_length,
        hop_lengths=mean_length * hops_by_length,
        outage_price=scenario.outage_price,
        relay_price=scenario.relay_price,
        total_cost=total_cost,
        returns=float(weights @ [best.returns for best in solutions]),
        values=mean_values,
        thresholds=np.empty(0),
        cost_range=(float(costs.min()), float(costs.max())),
    )


def _values_by_terrain(scenario: Scenario, kind: type[Problem]) -> tuple[Array, Array]:
    """On the fine rule: the differential cost-to-go, shape (terrains, max_hop), and the weights."""
    solver = TerrainSolver(kind(scenario, kind.id))
    names = list(scenario.vary or {})
    order = _ONE_BY_ONE[len(names)] if kind.steps_back else _FINE[len(names)]
    orders = [
        max(order, _DECORRELATION_POINTS) if name == "decorrelation_m" else order for name in names
    ]
    terrains, weights = _product(scenario, _with_ends, orders)
    values = []
    for batch in np.array_split(terrains, 1 + len(terrains) // _TERRAINS_AT_ONCE):
        batch_values, _outlook = solver.solve(dict(zip(names, batch.T, strict=True)))
        values.append(batch_values)
    return np.concatenate(values), weights


def _solutions_by_terrain(scenario: Scenario, kind: type[Problem]) -> tuple[list[Solution], Array]:
    """On the coarse rule, Gauss-Legendre: each terrain's optimal policy, and the weights."""
    names = list(scenario.vary or {})
    terrains, weights = _product(scenario, legendre.leggauss, [_COARSE[len(names)]] * len(names))
    fixed = scenario.without_variation()
    solutions = []
    for terrain in terrains:
        site = fixed.replace(**dict(zip(names, terrain, strict=True)))
        optimiser = optimiser_for(kind(site, kind.id))
        fastest = optimiser.rough() or optimiser
        solutions.append(fastest.at(scenario.outage_price, scenario.relay_price))
    return solutions, weights


def _product(
    scenario: Scenario, rule: Callable[[int], tuple[Array, Array]], orders: list[int]
) -> tuple[Array, Array]:
    """A tensor-product rule: terrains, shape (terrains, ranges), and weights that sum to 1.

    Args:
        scenario: Its `vary` gives the ranges.
        rule: Maps a number of points to the points and weights for an integral from -1 to 1.
        orders: The number of points along each range.
    """
    points_by_range, weights_by_range = zip(*(rule(order) for order in orders), strict=True)
    points = np.array(list(itertools.product(*points_by_range)))
    weights = np.array(list(itertools.product(*weights_by_range)))
    low, high = np.transpose(list((scenario.vary or {}).values()))
    terrains = np.clip(low + (high - low) * (points + 1) / 2, low, high)  # in spite of rounding
    return terrains, (weights / 2).prod(axis=1)


def _with_ends(order: int) -> tuple[Array, Array]:
    """Clenshaw-Curtis quadrature, whose points include the ends, where the extremes mostly are.

    Its weights are those that integrate the first `order` Chebyshev polynomials exactly.
    """
    points = chebyshev.chebpts2(order)
    integrals = np.zeros(order)  # from -1 to 1: 2 / (1 - k²) for even degrees k, and 0 for odd
    integrals[::2] = 2 / (1 - np.arange(0, order, 2) ** 2)
    polynomials_at_points = chebyshev.chebvander(points, order - 1).T
    return points, np.linalg.solve(polynomials_at_points, integrals)
