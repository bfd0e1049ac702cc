"""Diffraction, the map, and trails across it."""

import copy
import math
import tracemalloc
from functools import partial

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import data_equivalence
from scipy.ndimage import map_coordinates
from scipy.special import fresnel

from asyougo_gym import InputError, Scenario, routes
from asyougo_gym.ground import Hills, Simulated
from asyougo_gym.ground.relief import Relief, jacksboro
from asyougo_gym.physics import diffraction, streams
from asyougo_gym.problems import PROBLEMS
from asyougo_gym.solver import NoExactOptimum, NotExact, choose_max_hop, score, solve

HILLS, KEYS = Scenario.load("hills"), streams.seed_keys(range(3000))
STARTS = np.ones(len(KEYS), int)


def edge_db(v):
    return 6.9 + 20 * math.log10(math.hypot(v - 0.1, 1) + v - 0.1) if v > -0.78 else 0


def bullington_db(heights, d, mast, wavelength):
    """As ITU-R P.526 words it, with slopes and a crossing point."""
    tx, rx = heights[0] + mast, heights[-1] + mast
    points = list(zip(np.linspace(0, d, len(heights)), heights, strict=True))[1:-1]
    steepest = max((h - tx) / x for x, h in points)
    if steepest > (rx - tx) / d:
        back = max((h - rx) / (d - x) for x, h in points)
        x = (rx - tx + back * d) / (steepest + back)
        points = [(x, tx + steepest * x)]
    v = max(
        (h - tx - (rx - tx) * x / d) * math.sqrt(2 * d / (wavelength * x * (d - x)))
        for x, h in points
    )
    return edge_db(v) + (1 - math.exp(-edge_db(v) / 6)) * (10 + 0.02 * d / 1000)


@pytest.mark.parametrize(
    ("heights", "expected"),
    [
        ([0, 0, 0, 0, 0], 6.479),
        ([0, 5, 20, 5, 0], 33.650),
        ([0, 12, 3, 15, 4], 34.116),
        ([10, 0, -5, 0, 10], 0),
    ],
)
def test_the_reference_profiles(heights, expected):
    loss = diffraction.loss_db(np.array(heights, float), 600, 2, 0.345)
    assert loss == pytest.approx(expected, abs=1e-3)


@pytest.mark.parametrize("above", [-3, 0, 4, 30])
def test_one_knife_edge_follows_fresnels_integrals(above):
    heights = np.array([0, -500, 10 + above, *[-500] * 5, 0], float)
    v = above * math.sqrt(2 * 800 / (0.345 * 200 * 600))
    sine, cosine = fresnel(v)
    exact = -20 * math.log10(math.hypot(1 - cosine - sine, cosine - sine) / 2)
    assert diffraction.clearance(heights, 800, 10, 0.345) == pytest.approx(v)
    whole = exact + (1 - math.exp(-exact / 6)) * 10.016
    assert diffraction.loss_db(heights, 800, 10, 0.345) == pytest.approx(whole, abs=0.25)


def test_heights_are_scipys_mirrored_splines_along_a_straight_line():
    grid, cell = np.random.default_rng(0).uniform(0, 90, (7, 4)), np.array([50.0, 30.0])
    heights = Relief(grid, cell).heights_m(KEYS[:5], STARTS[:5] - 4, 30, 100)
    row, column, turn = streams.uniform(streams.place(KEYS[:5], 0, [[0], [1], [2]]))
    metres = np.arange(-24, 217)[:, None] * 12.5
    rows, columns = metres * np.cos(math.tau * turn), metres * np.sin(math.tau * turn)
    spots = [6 * row + rows / 50, 3 * column + columns / 30]
    assert heights == pytest.approx(map_coordinates(grid, spots, mode="mirror"), abs=1e-3)


def test_margins_are_the_line_less_each_profiles_loss():
    site = HILLS.replace(mast_m=5, frequency_mhz=433)
    flat, hilly = (
        Simulated(each, 4, 1).margins_db(slice(None), KEYS[:4], STARTS[:4], 12)[..., 0]
        for each in (site.replace(hills=False), site)
    )
    heights = jacksboro().heights_m(KEYS[:4], STARTS[:4] - 1, 12, 150).astype(float)
    for step, path, row in np.ndindex(flat.shape):
        if row <= step:
            profile = heights[8 * (step - row) : 8 * step + 9, path]
            expected = bullington_db(profile, 150 * (row + 1), 5, 299.792458 / 433)
            assert (flat - hilly)[step, path, row] == pytest.approx(expected, abs=0.01)


def test_the_reference_means():
    losses = jacksboro().losses_db(HILLS, KEYS, STARTS, 20).mean(axis=1)
    errors = 4 * losses.std(axis=1) / len(KEYS) ** 0.5 + 0.05
    assert (np.abs(losses.mean(axis=1) - [9.5, 17.3, 21.6, 24.5, 26.8]) < errors).all()
    planned = routes.least_costs(routes.link_costs(HILLS, range(3000), 40))[:, -1] / 40
    assert planned.mean() == pytest.approx(1.407, abs=0.01 + 3 * planned.std() / 3000**0.5)


@pytest.mark.parametrize("env_id", PROBLEMS)
def test_the_vector_is_the_single_one_and_can_be_copied(env_id):
    fields = {"scenario": "hills", "max_episode_steps": 23, "decorrelation_m": 200}
    native, looped = gym.make_vec(env_id, 3, **fields), gym.make_vec(env_id, 3, "sync", **fields)
    assert data_equivalence(native.reset(seed=5), looped.reset(seed=5), exact=True)
    native = copy.deepcopy(native)
    for actions in np.random.default_rng(0).choice([0, 0, 4], (60, 3)):
        assert data_equivalence(native.step(actions), looped.step(actions), exact=True)


def test_memory_does_not_grow_with_the_walk():
    envs, held = gym.make_vec("AsYouGo-v0", 256, scenario="hills", max_episode_steps=-1), []
    envs.reset(seed=0)
    tracemalloc.start()
    for _ in range(3):
        tracemalloc.reset_peak()
        for _ in range(300):
            envs.step(np.zeros(256, int))
        held.append(tracemalloc.get_traced_memory()[1])
    tracemalloc.stop()
    assert held[2] < 1.05 * held[1]


def test_a_users_plane_loses_what_level_ground_does():
    def margins(ground):
        return ground(HILLS, 9, 2).margins_db(slice(None), KEYS[:9], STARTS[:9], 3)

    level = margins(partial(Hills, elevation_m=[[7, 7], [7, 7]], cell_m=30))
    flat = Simulated(HILLS.without_variation(), 9, 2).margins_db(
        slice(None), KEYS[:9], STARTS[:9], 3
    )
    assert (flat - level)[:, :, 3] == pytest.approx(6.479, abs=0.01)
    assert np.array_equal(margins(Hills), margins(Simulated))


@pytest.mark.parametrize(
    ("elevation_m", "cell_m", "words"),
    [
        ([1, 2, 3], 30, "rows and columns"),
        ([[1, 2], [3]], 30, "as a grid"),
        ([[1, 2], [3, -32768]], 30, "1 cell"),
        ([[1, 2], [np.nan, np.inf]], 30, "2 cell"),
        (np.ma.masked_equal([[1, 2], [3, 0]], 0), 30, "masked"),
        (np.eye(2), 1 / 1200, "not degrees"),
        (np.eye(2), None, "cell_m must"),
        (np.eye(2), (1, 2, 3), "1 or 2 numbers"),
        (None, 30, "rows and columns"),
    ],
)
def test_bad_elevations_are_refused(elevation_m, cell_m, words):
    with pytest.raises(InputError, match=words):
        Hills(HILLS, 1, 1, elevation_m=elevation_m, cell_m=cell_m)


@pytest.mark.parametrize("fields", [{}, {"vary": {"shadowing_db": (2, 4)}}, {"relay_budget": 0.9}])
def test_no_figure_of_the_line_is_passed_off_as_the_hills(fields):
    site = HILLS.replace(**fields)
    with pytest.raises(NoExactOptimum, match="on hills"):
        solve(site)
    with pytest.raises(NotExact):
        score(lambda observation: 1, site)
    with pytest.raises(InputError, match="hills"):
        choose_max_hop(site)


def test_other_scenarios_are_written_as_before():
    assert list(Scenario().model_dump())[-1] == "change_every"
    assert Scenario.load(HILLS.replace(mast_m=9).model_dump(mode="json")).mast_m == 9
    assert Scenario.load(HILLS.model_dump()) == HILLS


def test_a_frame_shows_the_land_in_the_way():
    def red_pixels(mast_m):
        env = gym.make("AsYouGo-v0", scenario="hills", mast_m=mast_m, render_mode="rgb_array")
        env.reset(seed=1), env.step(0), env.step(0)
        return (copy.deepcopy(env).render() == (0xE5, 0x73, 0x73)).all(axis=2).sum()

    assert red_pixels(2) > 200 and red_pixels(100) == 0


@pytest.mark.parametrize(
    "huge", [np.broadcast_to(np.int16(5), (10_000, 10_000)), [[5] * 10_000] * 10_000], ids=type
)
def test_an_oversized_map_is_refused_before_it_is_copied(huge):
    tracemalloc.start()
    with pytest.raises(InputError, match="50 million"):
        Hills(HILLS, 1, 1, elevation_m=huge, cell_m=30)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1e6


@pytest.mark.filterwarnings("error")
def test_a_pit_deeper_than_any_land_is_questioned():
    Hills(HILLS, 1, 1, elevation_m=[[-430, -400], [0, 800]], cell_m=30)
    with pytest.warns(UserWarning, match="1 cell.*-999 m.*voids"):
        Hills(HILLS, 1, 1, elevation_m=[[-999, 700], [750, 800]], cell_m=30)
