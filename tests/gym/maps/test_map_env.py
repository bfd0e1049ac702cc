"""The map environment's rules, and what other libraries expect of it."""

import copy
import pickle
import subprocess
import sys

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec
from gymnasium.utils.env_checker import check_env, data_equivalence
from gymnasium.vector import AutoresetMode
from matplotlib.cbook import get_sample_data
from scipy import ndimage, stats

from asyougo_gym import InputError, Scenario
from asyougo_gym.maps import rules
from asyougo_gym.physics import channel, streams
from asyougo_gym.problems import PROBLEMS
from asyougo_gym.wrappers import (
    RecordCosts,
    RecordRegret,
    SummariseLinks,
    VectorRecordCosts,
    VectorRecordRegret,
)

MAP = "AsYouGoMap-v0"
SMALL = {"map_rows": 3, "map_columns": 4, "relay_stock": 2, "step_m": 300}
POWERS_MW = 10 ** (np.array([-18, -7, -4, 0, 5]) / 10)
both = pytest.mark.parametrize("make", [gym.make, gym.make_vec])


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("fields", [{}, SMALL, {"map_columns": 2, "relay_stock": 0}])
def test_the_checkers_have_nothing_to_say(fields):
    check_env(gym.make(MAP, **fields).unwrapped, skip_render_check=bool(fields))
    pytest.importorskip("stable_baselines3.common.env_checker").check_env(gym.make(MAP, **fields))


@pytest.mark.parametrize("shape", [(3, 4), (1, 5), (4, 1)])
def test_every_action_follows_a_plain_loop_of_the_rules(shape):
    rows, columns = shape
    env = gym.make(MAP, **SMALL | {"map_rows": rows, "map_columns": columns})
    dice = np.random.default_rng(0)
    for episode in range(40):
        observation, info = env.reset(seed=episode)
        here, last, left = (0, 0), (0, 0), 2
        assert not observation[:4].any() and not observation[5:11].any()
        for position in range(rows + columns - 1):
            at_source = here == (rows - 1, columns - 1)
            moves = [here[1] < columns - 1 or at_source, here[0] < rows - 1]
            may_place = at_source or (left > 0 and position > 0)
            mask = [move and ok for move in moves for ok in [not at_source] + [may_place] * 5]
            assert info["action_mask"].tolist() == mask and info["position"] == position

            action = int(dice.choice([0, 6, *range(12)]))
            south, level = divmod(action, 6)
            south = south if moves[south] else 1 - south
            level = (level or 5) if at_source else (level if may_place else 0)
            power, outage = (POWERS_MW[level - 1], observation[4 + level]) if level else (0, 0)
            observation, reward, terminated, truncated, info = env.step(action)
            assert reward == pytest.approx(-(power + 125 * outage + 2) if level else 0)
            assert (terminated, truncated, info["forced"]) == (at_source, False, not mask[action])
            gap = np.subtract(here, last) if level else np.zeros(2)
            told = [info[key] for key in ("hop", "hop_m", "power_mw", "outage")]
            assert told == pytest.approx([gap.sum(), 300 * np.hypot(*gap), power, outage])
            if level:
                last, left = here, left - (not at_source)
            if not at_source:
                here = (here[0] + south, here[1] + 1 - south)
            assert observation[:5].tolist() == [*here, *last, left]
            assert observation in env.observation_space
        assert not observation[5:10].any()
        assert env.step(3)[1:3] == (0, True)


def shadowing_db(envs, observations):
    problem = envs.unwrapped.problem
    state = problem.state(observations)
    median_db = rules.median_margin_db(np, problem.scenario, state.heights, *state[1::-1])
    return channel.margin_db_at(state.outages[:, 0].astype(float), POWERS_MW[0]) - median_db


def test_shadowing_is_normal_belongs_to_its_pair_and_no_action_changes_it():
    envs, draws = gym.make_vec(MAP, 4000, **SMALL, relief=0, sensitivity_dbm=-160), []
    for route in [0, 6], [6, 0], [0, 0], [0, 7]:
        envs.reset(seed=0)
        observations = [envs.step(np.full(4000, action))[0] for action in route][-1]
        draws.append(shadowing_db(envs, observations))
    assert np.array_equal(draws[0], draws[1])
    assert stats.kstest(draws[0] / 6, "norm").pvalue > 0.001
    assert np.abs(np.corrcoef(draws[1:])[np.triu_indices(3, 1)]).max() < 4 / 4000**0.5


@pytest.mark.parametrize(("land", "half"), [("west", np.s_[:201]), ("east", np.s_[202:])])
def test_the_grid_is_laid_on_its_half_of_the_map_as_scipy_would(land, half):
    elevation = np.load(get_sample_data("jacksboro_fault_dem.npz", False))["elevation"][:, half]
    key = streams.branch(streams.seed_keys([7]), 0)
    *start, turn = streams.uniform(streams.place(key, 0, [0, 1, 2]))
    cos, sin = np.cos(2 * np.pi * turn), np.sin(2 * np.pi * turn)
    south, east = np.indices((20, 20)).reshape(2, -1) * 900
    rows = start[0] * (elevation.shape[0] - 1) + (east * cos + south * sin) / 92.6
    columns = start[1] * (elevation.shape[1] - 1) + (east * sin - south * cos) / 74.4
    heights = ndimage.map_coordinates(elevation.astype(float), [rows, columns], mode="mirror")
    env = gym.make(MAP, scenario="map-large", land=land, relief=2, step_m=900)
    assert env.reset(seed=7)[0][10:] == pytest.approx(2 * (heights - heights[0]), abs=0.01)


def alike(ours, theirs):
    """Of the same types and shapes, and equal but for float32's rounding of the margins."""
    if isinstance(ours, dict):
        return ours.keys() == theirs.keys() and all(alike(ours[k], theirs[k]) for k in ours)
    if isinstance(ours, tuple) or (ours is not None and ours.dtype.kind == "O"):
        return all(alike(*pair) for pair in zip(ours, theirs, strict=True))
    if ours is None or ours.dtype.kind != "f":
        return data_equivalence(ours, theirs, exact=True)
    same_kind = (ours.dtype, ours.shape) == (theirs.dtype, theirs.shape)
    return same_kind and np.allclose(ours, theirs, rtol=1e-4, atol=1e-5)


@pytest.mark.parametrize("mode", AutoresetMode)
@pytest.mark.parametrize("limit", [None, 4])
def test_the_vector_form_and_its_wrappers_equal_single_environments(mode, limit):
    def single():
        env = gym.make(MAP, **SMALL, max_episode_steps=limit)
        return RecordCosts(RecordRegret(env))

    native = gym.make_vec(MAP, 3, **SMALL, autoreset_mode=mode, max_episode_steps=limit)
    sides = (
        VectorRecordCosts(VectorRecordRegret(native)),
        gym.vector.SyncVectorEnv([single] * 3, autoreset_mode=mode),
    )
    assert data_equivalence(*(envs.reset(seed=5) for envs in sides), exact=True)
    for actions in np.random.default_rng(0).integers(12, size=(20, 3)):
        ours, theirs = (envs.step(actions) for envs in sides)
        assert alike(ours, theirs)
        if mode is AutoresetMode.DISABLED and (ours[2] | ours[3]).any():
            restarts = (envs.reset(options={"reset_mask": ours[2] | ours[3]}) for envs in sides)
            assert data_equivalence(*restarts, exact=True)


def test_given_heights_last_until_they_are_freed():
    envs, grids = gym.make_vec(MAP, 2, **SMALL, relief=3), np.arange(24.0).reshape(2, 3, 4) ** 2
    drawn = envs.reset(seed=0)[0][:, 10:]
    above_sink = (grids - grids[:, :1, :1]).reshape(2, 12)
    assert np.array_equal(envs.reset(options={"heights": grids})[0][:, 10:], above_sink)
    grids[:] = 0
    assert np.array_equal(envs.reset(options={"relay_price": 3})[0][:, 10:], above_sink)
    first = {"heights": None, "reset_mask": np.array([True, False])}
    envs.reset(options=first)
    assert np.array_equal(envs.reset(seed=0)[0][:, 10:], [drawn[0], above_sink[1]])
    assert gym.make(MAP, map_columns=3).reset(options={"heights": [5, 7, 4]})[0][-1] == -1


@both
@pytest.mark.parametrize(
    ("options", "said"),
    [
        ({"heights": np.zeros((4, 3))}, r"shape \(3, 4\)"),
        ({"heights": np.full((3, 4), -32768)}, "voids"),
        ({"heights": [["a"]]}, "grid of numbers"),
        ({"relay_stock": 1}, "shape the spaces"),
        ({"map_rows": 4, "map_columns": 3}, "shape the spaces"),
        ({"terrain": {"shadowing_db": 3}}, "no terrain"),
    ],
)
def test_bad_options_change_nothing(make, options, said):
    env = make(MAP, **SMALL)
    first = env.reset(seed=0)
    with pytest.raises(InputError, match=said):
        env.reset(options={"relay_price": 9} | options)
    assert data_equivalence(env.reset(seed=0), first) and env.unwrapped.scenario.relay_price == 2


@both
@pytest.mark.parametrize(
    ("fields", "said"),
    [
        ({"decorrelation_m": 60}, "decorrelation_m"),
        ({"scenario": "terrains"}, "vary"),
        ({"shadowing_samples_db": [1]}, "shadowing_samples_db"),
        ({"probe_packets": 9}, "probe_packets"),
        ({"outage_budget": 0}, "outage_budget"),
        ({"relay_budget": 1}, "relay_budget"),
        ({"scenario": "hills"}, "hills"),
        ({"map_columns": 1}, "two places"),
        ({"map_rows": 33, "map_columns": 32}, "limit of 1,024 places"),
        ({"relay_stock": 33}, "from 0 to 32"),
        ({"land": "north"}, "north"),
        ({"ground": object}, "takes no ground"),
    ],
)
def test_what_it_does_not_cover_is_refused_by_name(make, fields, said):
    with pytest.raises(InputError, match=said):
        make(MAP, **fields)


@pytest.mark.parametrize("env_id", PROBLEMS)
def test_map_fields_are_refused_elsewhere(env_id):
    for name, value in {"relay_stock": 0, "land": "west", "relief": 1, "map_rows": 1}.items():
        with pytest.raises(InputError, match=f"{name} is a field of {MAP}"):
            gym.make(env_id, **{name: value})


def test_summaries_are_refused():
    with pytest.raises(InputError, match="does not cover"):
        SummariseLinks(gym.make(MAP))


def test_scenarios_are_completed_from_the_line_and_released_ones_are_written_as_before(tmp_path):
    line = Scenario.load("map-line")
    assert gym.make(MAP, relay_price=3).unwrapped.scenario == line.replace(relay_price=3)
    telosb = gym.make(MAP, scenario="forest-telosb").unwrapped.scenario
    assert (telosb.step_m, telosb.map_columns, telosb.relay_stock) == (20, 41, 5)
    assert not {"land", "relief", "relay_stock", "map_rows"} & Scenario().model_dump().keys()
    (tmp_path / "site.toml").write_text('land = "a\u2013b\u00a0c.tif"\nrelief\u00a0= 2', "utf-8")
    assert Scenario.load(tmp_path / "site.toml").land == str(tmp_path / "a\u2013b\u00a0c.tif")


@both
def test_copies_and_specs_go_on_alike(make):
    env = make(MAP, scenario=Scenario.load("map-grid"), land="east")
    env.reset(seed=1)
    twins = [copy.deepcopy(env), pickle.loads(pickle.dumps(env))]
    twins.append(make(EnvSpec.from_json(env.spec.to_json())))
    twins[-1].reset(seed=1)
    action = env.action_space.sample()
    expected = env.step(action), env.reset()
    assert all(data_equivalence((twin.step(action), twin.reset()), expected) for twin in twins)


def test_stepping_solves_nothing_and_loads_no_torch():
    code = f"""
import sys, gymnasium as gym
env = gym.make("asyougo_gym:{MAP}")
env.reset(), env.step(0)
assert not {{"torch", "jax", "rasterio", "asyougo_gym.solver"}} & set(sys.modules)"""
    subprocess.run([sys.executable, "-c", code], check=True)
