import copy
import pickle
import subprocess
import sys

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec
from gymnasium.utils.env_checker import check_env, data_equivalence

from asyougo_gym import InputError
from asyougo_gym.problems import PROBLEMS

every_id = pytest.mark.parametrize("env_id", PROBLEMS)


def walk(env, actions):
    steps = []
    for action in actions:
        steps.append(env.step(action))
        if steps[-1][2] or steps[-1][3]:
            steps.append(env.reset())
    return steps


def some_actions(count, seed=0):
    return np.random.default_rng(seed).choice([0, 0, 0, 1, 4], count)


@every_id
@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("fields", [{}, {"max_hop": 1, "powers_dbm": [0], "probe_packets": 10}])
def test_gymnasiums_checker_has_nothing_to_say(env_id, fields):
    check_env(gym.make(env_id, **fields).unwrapped)


def test_a_walk_follows_the_interface():
    env = gym.make("AsYouGo-v0", max_episode_steps=400)
    observation, first = env.reset(seed=3)
    powers_mw, nodes = 10 ** (np.array([-18, -7, -4, 0, 5]) / 10), [0]
    assert (first["position"], observation[0], first["hop"]) == (1, 1, 0)
    for position, action in enumerate(some_actions(400), 1):
        forced = position - nodes[-1] == 5 and action == 0
        level, before = 5 if forced else action, observation
        observation, reward, terminated, truncated, info = env.step(action)
        assert (terminated, truncated, info["forced"]) == (False, position == 400, forced)
        assert info["hop"] == (position - nodes[-1] if level else 0)
        if level:
            nodes.append(position)
            assert (info["power_mw"], info["outage"]) == (powers_mw[level - 1], before[level])
        assert reward == pytest.approx(-(info["power_mw"] + 125 * info["outage"] + 2) * (level > 0))
        distance = position + 1 - nodes[-1]
        assert (info["position"], observation[0]) == (position + 1, distance)
        assert info["measured"].tolist() == [position + 1 - r in nodes for r in range(1, 6)]
        assert np.array_equal(info["link_outages"].any(axis=1), info["measured"])
        assert np.array_equal(info["link_outages"][distance - 1], observation[1:])
        assert info["action_mask"].tolist() == [distance < 5, 1, 1, 1, 1, 1]
        assert np.array_equal(env.unwrapped.action_masks(), info["action_mask"])
        for key, value in info.items():
            assert type(value) is type(first[key])
            assert np.asarray(value).dtype == np.asarray(first[key]).dtype
    kinds = [first[key].dtype for key in ("action_mask", "measured", "link_outages")]
    assert kinds == [np.int8, bool, np.float32]


@every_id
def test_a_seed_names_a_trail_and_global_generators_are_left_alone(env_id):
    walks = []
    for global_seed in 1, 2:
        np.random.seed(global_seed)  # noqa: NPY002
        env = gym.make(env_id, max_episode_steps=50)
        walks.append([env.reset(seed=7), *walk(env, some_actions(200))])
        assert np.random.random() == np.random.RandomState(global_seed).random()  # noqa: NPY002
    assert data_equivalence(*walks, exact=True)


def test_unseeded_environments_differ():
    assert not np.array_equal(*(gym.make("AsYouGo-v0").reset()[0] for _ in range(2)))


@pytest.mark.parametrize("probe_packets", [None, 30])
def test_two_policies_walk_the_same_ground(probe_packets):
    dense, sparse = (gym.make("AsYouGo-v0", probe_packets=probe_packets) for _ in range(2))
    dense.reset(seed=5), sparse.reset(seed=5)
    walk(dense, [1] * 17)  # the next episode does not depend on the length of this one
    dense.reset(), sparse.reset()
    for action in some_actions(300):
        every, some = dense.step(1)[-1], sparse.step(action)[-1]
        shared = some["measured"]
        assert np.array_equal(every["link_outages"][shared], some["link_outages"][shared])


@every_id
@pytest.mark.parametrize("clone", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
def test_a_copy_continues_like_the_original(env_id, clone):
    env = gym.make(env_id, probe_packets=40, max_episode_steps=150, render_mode="ansi")
    env.reset(seed=1)
    walk(env, some_actions(37))
    twin = clone(env)
    assert data_equivalence(walk(env, some_actions(300)), walk(twin, some_actions(300)), exact=True)


@every_id
@pytest.mark.parametrize(
    "fields",
    [
        {"shadowing_db": 100},
        {"path_loss_exponent": 100, "powers_dbm": [-100, 100]},
        {"reference_gain_db": 1000, "powers_dbm": [-100, 100], "probe_packets": 10**9},
        {"shadowing_db": 0, "outage_price": 0, "relay_price": 0},
        {"max_hop": 200, "powers_dbm": range(64)},
    ],
)
def test_extreme_links_stay_in_the_space(env_id, fields):
    env = gym.make(env_id, **fields)
    env.reset(seed=0)
    with np.errstate(over="raise", invalid="raise", divide="raise"):
        for observation, *_ in walk(env, [0, 0, 0, 0, 0, 1] * 5):
            assert observation in env.observation_space and observation.dtype == np.float32


@pytest.mark.parametrize("action", [-1, 6, 1.5, "1", None, np.array([1, 2]), np.array(1.0)])
def test_a_bad_action_changes_nothing(action):
    env, twin = gym.make("AsYouGo-v0"), gym.make("AsYouGo-v0")
    env.reset(seed=0), twin.reset(seed=0)
    with pytest.raises(InputError, match="from 0 to 5"):
        env.step(action)
    assert data_equivalence(env.step(np.array(2)), twin.step(2), exact=True)


@every_id
def test_results_belong_to_the_caller(env_id):
    kept, scribbled = gym.make(env_id), gym.make(env_id)
    kept.reset(seed=0), scribbled.reset(seed=0)
    history, copies = [], []
    for action in some_actions(100):
        history.append(kept.step(action))
        step = scribbled.step(action)
        copies.append(copy.deepcopy(step))
        for value in (step[0], *step[-1].values(), scribbled.unwrapped.action_masks()):
            if isinstance(value, np.ndarray):
                value.fill(1)
    assert data_equivalence(history, copies, exact=True)


@every_id
def test_the_spec_survives_json_and_options_are_ignored(env_id):
    env = gym.make(env_id, scenario="forest-telosb", relay_price=3, powers_dbm=[5, 0])
    again = gym.make(EnvSpec.from_json(env.spec.to_json()))
    assert again.unwrapped.scenario == env.unwrapped.scenario
    assert (again.unwrapped.scenario.outage_price, again.spec.max_episode_steps) == (125, 2000)
    assert data_equivalence(env.reset(seed=0), again.reset(seed=0, options={"unheard": "of"}))


def test_a_misspelt_keyword_is_corrected():
    with pytest.raises(InputError, match="Did you mean 'relay_price'"):
        gym.make("AsYouGo-v0", relay_prize=3)


def test_stepping_needs_no_import_and_loads_no_heavy_library(tmp_path):
    (tmp_path / "agents").mkdir()  # a user's own package of that name
    (tmp_path / "agents" / "__init__.py").write_text("MINE = True")
    script = """
import sys, gymnasium as gym
for env in (gym.make("asyougo_gym:AsYouGo-v0", render_mode="rgb_array", probe_packets=9),
            gym.make_vec("AsYouGo-v0", 2, shadowing_samples_db=[1, 2])):
    env.reset(), env.step(env.action_space.sample())
assert not {"torch", "scipy", "matplotlib", "pandas"} & set(sys.modules)
import asyougo_agents, agents
assert agents.MINE and "torch" not in sys.modules
"""
    subprocess.run([sys.executable, "-c", script], check=True, cwd=tmp_path)
