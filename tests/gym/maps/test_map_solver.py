"""The map's optimum, against reference values, a search of every chain, and plain quadrature."""

import functools
import itertools
import math

import gymnasium as gym
import numpy as np
import pytest
from scipy import integrate, stats
from scipy.interpolate import RegularGridInterpolator

from asyougo_gym import Scenario
from asyougo_gym.maps.problem import MapProblem
from asyougo_gym.solver import solve
from asyougo_gym.solver.maps.expectations import Expectations
from asyougo_gym.solver.maps.induction import median_margins_db, pairs_of, solve_maps
from asyougo_gym.wrappers import RecordRegret, VectorRecordRegret

MAP = "AsYouGoMap-v0"
LINE = np.array([[0, 12, 30, 18, 5, 9, 40, 22, 0]])
GRID = np.array([[0, 10, 25, 10], [15, 40, 30, 5], [5, 20, 60, 20], [0, 5, 25, 10]])
POWERS_MW = 10 ** (np.array([-18, -7, -4, 0, 5]) / 10)


def site(heights, **fields):
    shape = {"map_rows": len(heights), "map_columns": len(heights[0])}
    return Scenario.load("map-grid").replace(**shape | fields)


def first_info(heights, **fields):
    env = RecordRegret(gym.make(MAP, scenario=site(heights, **fields)), every_action=True)
    return env.reset(seed=0, options={"heights": heights})[1]


def plain_margin_db(heights, start, end):
    """ITU-R P.526's Bullington construction, point by point."""
    land = RegularGridInterpolator([np.arange(size) for size in heights.shape], heights)
    profile = land(np.linspace(start, end, 33))
    d, wavelength = 300 * math.dist(start, end), 299.792458 / 868
    x = np.linspace(0, d, 33)[1:-1]
    near, far, ground = profile[0] + 2, profile[-1] + 2, profile[1:-1]
    slope = max((ground - near) / x)
    if slope >= (far - near) / d:
        other = max((ground - far) / (d - x))
        x = (far - near + other * d) / (slope + other)
        ground = near + slope * x
    h = ground - (near + (far - near) * x / d)
    v = np.max(h * np.sqrt(2 * d / (wavelength * x * (d - x))))
    edge = 6.9 + 20 * math.log10(math.hypot(v - 0.1, 1) + v - 0.1) if v > -0.78 else 0
    loss = edge + (1 - math.exp(-edge / 6)) * (10 + 0.02 * d / 1000)
    return -31.2 + 137 - 27 * math.log10(d) - loss


def hop_cost(margin_db, outage_price=125):
    return min(POWERS_MW - outage_price * np.expm1(-(10 ** (-margin_db / 10)) / POWERS_MW)) + 2


@pytest.mark.parametrize(
    ("heights", "places", "expected"),
    [
        (LINE, [1, 2, 3, 8], [35.091, 30.790, -5.231, -24.634]),
        (GRID, [1, 5, 6, 15], [35.091, 34.854, 1.486, -19.189]),
    ],
)
def test_the_reference_margins(heights, places, expected):
    margins_db = median_margins_db(MapProblem(site(heights)), heights[None])[:, 0]
    assert margins_db[pairs_of(*heights.shape).index[0, places]] == pytest.approx(
        expected, abs=2e-3
    )


@pytest.mark.parametrize(
    ("heights", "shadowing_db", "expected"),
    [
        (LINE, 6, [126.898, 106.336, 12.698, 12.062]),
        (GRID, 6, [125.672, 43.326, 7.621, 7.621]),
        (LINE, 0, [127.016, 126.111, 11.125, 11.122]),
        (GRID, 0, [127.016, 32.239, 7.213, 7.213]),
    ],
)
def test_the_reference_optima(heights, shadowing_db, expected):
    infos = [first_info(heights, shadowing_db=shadowing_db, relay_stock=k) for k in range(4)]
    assert [info["optimum"] for info in infos] == pytest.approx(expected, rel=2e-4)


@pytest.mark.slow_after_first
@pytest.mark.parametrize(
    ("name", "mean", "error"),
    [("map-line", 21.7, 0.2), ("map-grid", 14.0, 0.2), ("map-large", 19.8, 0.3)],
)
def test_the_reference_means(name, mean, error):
    best = solve(Scenario.load(name).replace(land="east"), env=MAP)
    assert best.cost == pytest.approx(mean, abs=error + 3 * best.standard_error)


@pytest.mark.parametrize("seed", range(4))
def test_without_shadowing_it_equals_a_search_of_every_route_and_placement(seed):
    heights = np.random.default_rng(seed).normal(0, 30, (3, 3))
    cost = functools.cache(lambda start, end: hop_cost(plain_margin_db(heights, start, end)))
    for stock in range(4):
        chains = []
        for moves in set(itertools.permutations([(0, 1), (0, 1), (1, 0), (1, 0)])):
            *between, source = map(tuple, np.cumsum(moves, axis=0))
            for count in range(stock + 1):
                for relays in itertools.combinations(between, count):
                    nodes = (0, 0), *relays, source
                    chains.append(sum(itertools.starmap(cost, itertools.pairwise(nodes))))
        optimum = first_info(heights, shadowing_db=0, relay_stock=stock)["optimum"]
        assert optimum == pytest.approx(min(chains), rel=1e-4)


@pytest.mark.parametrize(("std_db", "price"), [(6, 125), (0.7, 125), (15, 1e5), (3, 0.5)])
def test_the_table_equals_quadrature(std_db, price):
    expect = Expectations(Scenario(shadowing_db=std_db, outage_price=price))
    draws = np.linspace(-8, 8, 4001)
    for median_db in -150, -11, 2.3, 17, 41, 190:
        costs = np.array([hop_cost(median_db + std_db * z, price) for z in draws])
        for limit in -1, 2.1, 3.3, 40, 2 * price + 3:
            exact = integrate.trapezoid(np.minimum(costs, limit) * stats.norm.pdf(draws), draws)
            ours = limit - expect.saving(np.array([median_db]), np.array([limit]))
            assert ours == pytest.approx(exact, rel=5e-4)


def test_more_stock_never_costs_more_and_measuring_never_hurts():
    problem = MapProblem(Scenario.load("map-grid").replace(map_rows=6, relay_stock=7))
    heights = problem.state(problem.make_vector(40).reset(seed=0)[0]).heights
    values = solve_maps(problem, heights)
    assert np.diff(values, axis=2).max() < 1e-4
    assert (values < solve_maps(problem, heights, measures=False) * (1 + 1e-4)).all()
    assert np.array_equal(values[7], solve_maps(problem, heights[7:8])[0])


def test_labels_are_the_lowest_allowed_best_and_are_what_is_charged():
    envs = VectorRecordRegret(gym.make_vec(MAP, 50, scenario="map-grid"), every_action=True)
    _, info = envs.reset(seed=0)
    dice, ties = np.random.default_rng(0), 0
    for _ in range(23):
        regrets, best = info["action_regrets"], info["optimal_action"]
        free = (regrets == 0) & (info["action_mask"] == 1)
        assert free.any(axis=1).all() and np.array_equal(best, free.argmax(axis=1))
        ties += np.count_nonzero(free.sum(axis=1) > 1)
        actions = np.where(dice.random(50) < 0.1, dice.integers(12, size=50), best)
        *_, info = envs.step(actions)
        assert np.array_equal(info["regret"], regrets[np.arange(50), actions])
    assert ties > 0.1 * 23 * 50 and not info["action_regrets"].any()
