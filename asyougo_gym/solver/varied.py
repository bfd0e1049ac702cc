"""The optimum on ground that varies, averaged over its terrains."""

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

# Points along each range, by the number of ranges: for the cost, and for the other figures.
_FINE, _COARSE = (257, 57, 13, 7), (32, 10, 5, 3)
_ONE_BY_ONE = 65, 15, 5, 4  # for the cost, where terrains are not solved as a batch
_DECORRELATION_POINTS = 21  # at least: the cost rises and falls sharply along this one


@functools.lru_cache(maxsize=16)
def solve_varied(scenario: Scenario, kind: type[Problem]) -> Solution:
    """The mean over terrains of each one's optimum."""
    solver, ranges = TerrainSolver(kind(scenario, kind.id)), scenario.vary or {}
    order = (_ONE_BY_ONE if kind.steps_back else _FINE)[len(ranges) - 1]
    orders = [max(order, _DECORRELATION_POINTS * (name == "decorrelation_m")) for name in ranges]
    points, weights = _product(scenario, _with_ends, orders)
    batches = np.array_split(points, 1 + len(points) // 500)  # outlooks are large
    values = np.concatenate([solver.solve(dict(zip(ranges, b.T, strict=True)))[0] for b in batches])
    mean, extremes = weights @ values, (float(values[:, 0].min()), float(values[:, 0].max()))

    prices, plain = (scenario.outage_price, scenario.relay_price), scenario.without_variation()
    points, weights = _product(
        scenario, legendre.leggauss, [_COARSE[len(ranges) - 1]] * len(ranges)
    )
    sites = (plain.replace(**dict(zip(ranges, point, strict=True))) for point in points)
    optimisers = (optimiser_for(kind(site, kind.id)) for site in sites)
    each = [(optimiser.rough() or optimiser).at(*prices) for optimiser in optimisers]
    power_mw, outage, returns, *lengths = weights @ np.array(
        [[best.power_mw, best.outage, best.returns, *best.hop_lengths / best.hop] for best in each]
    )
    hop, cost = float(1 / sum(lengths)), float(mean[0])
    total = each[0].total_cost and cost * each[0].total_cost / each[0].cost
    figures = cost, float(power_mw), float(outage), hop, hop * np.array(lengths), *prices, total
    return Solution(*figures, mean, np.empty(0), cost_range=extremes, returns=float(returns))


def _product(
    scenario: Scenario, rule: Callable[[int], tuple[Array, Array]], orders: list[int]
) -> tuple[Array, Array]:
    """Terrains by row, and their weights, from a rule for integrals from -1 to 1."""
    low, high = np.transpose(list((scenario.vary or {}).values()))
    axes = zip(*map(rule, orders), strict=True)
    points, weights = (np.array(list(itertools.product(*parts))) for parts in axes)
    return np.clip(low + (high - low) * (points + 1) / 2, low, high), (weights / 2).prod(axis=1)


def _with_ends(order: int) -> tuple[Array, Array]:
    """Clenshaw and Curtis's rule, whose points include the ends, where the extremes mostly are."""
    points, moments = chebyshev.chebpts2(order), np.zeros(order)
    moments[::2] = 2 / (1 - np.arange(0, order, 2) ** 2)
    return points, np.linalg.solve(chebyshev.chebvander(points, order - 1).T, moments)
