"""`make_env`: what it counts, how it seeds, and what it refuses."""

import copy
import os
import pickle
from concurrent.futures import ThreadPoolExecutor

import cloudpickle
import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env

from asyougo_experiments.leaderboard.running.experience import Experience, OverBudget
from asyougo_gym import InputError
from asyougo_gym.problems import PROBLEMS
from asyougo_gym.tasks import task_for

MAP = "AsYouGoMap-v0"
SHORT = {"map_columns": 4}  # four steps to an episode
both = pytest.mark.parametrize("num_envs", [None, 3])


def begin(budget=1000, seed=0, env=MAP):
    experience = Experience(task_for(SHORT if env == MAP else {}, env), budget, seed, {"east"})
    return experience, experience.maker()


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("env_id", [*PROBLEMS, MAP])
def test_it_is_an_ordinary_environment_that_tells_no_secret(env_id):
    _, make_env = begin(env=env_id)
    env, plain = make_env(), gym.make(env_id, **SHORT if env_id == MAP else {})
    check_env(env.unwrapped, skip_render_check=True)
    assert env.spec.max_episode_steps == plain.spec.max_episode_steps
    assert env.observation_space == plain.observation_space
    assert env.reset()[1].keys() == plain.reset()[1].keys()
    assert env.step(0)[-1].keys() == plain.step(0)[-1].keys()


@pytest.mark.parametrize(("mode", "moves"), [("NextStep", 8), ("SameStep", 10)])
def test_a_vector_step_counts_for_each_environment_that_moved(mode, moves):
    experience, make_env = begin(budget=3 * moves)
    envs = make_env(num_envs=3, autoreset_mode=mode)
    envs.reset()
    for _ in range(10):  # in next-step mode, the fifth and the tenth only reset
        envs.step(np.zeros(3, int))
    assert experience.steps == 3 * moves
    with pytest.raises(OverBudget, match=f"step {3 * moves + 3} of a budget of {3 * moves}"):
        envs.step(np.zeros(3, int))


def test_every_way_to_step_is_counted_once():
    experience, make_env = begin(env="AsYouGo-v0")
    first = make_env()
    singles = [first, make_env().unwrapped, gym.make(first.spec), *(make_env() for _ in range(5))]

    def walk(env):
        env.reset()
        for _ in range(100):
            env.step(0)

    with ThreadPoolExecutor(4) as threads:
        list(threads.map(walk, singles))
    for envs in gym.vector.SyncVectorEnv([make_env] * 2), make_env(5, vectorization_mode="sync"):
        envs.reset()
        envs.step(np.zeros(envs.num_envs, int))
    with pytest.raises(InputError, match="Invalid action"):
        first.step(99)
    assert experience.steps == 800 + 2 + 5


@pytest.mark.needs("torch")
def test_sb3s_vector_environments_are_counted():
    from stable_baselines3.common.env_util import make_vec_env

    from asyougo_agents.sb3 import AsYouGoVecEnv

    experience, make_env = begin()
    for envs in make_vec_env(make_env, 4, seed=0), AsYouGoVecEnv(make_env(num_envs=4)):
        envs.reset()
        for _ in range(10):
            envs.step(np.zeros(4, int))
    assert experience.steps == 80


def test_a_refusal_stands_though_it_is_caught_and_nothing_steps_after_the_end():
    experience, make_env = begin(budget=1)
    env = make_env()
    env.reset(), env.step(0)
    experience.check()
    for refused in lambda: env.step(0), experience.end:
        with pytest.raises(OverBudget, match="Shorten its rollouts"):
            refused()
    experience, make_env = begin()
    env = make_env()
    env.reset(), experience.end()
    with pytest.raises(InputError, match="may not step"):
        env.step(0)


def episodes(make_env, num_envs, seed, own_generator=False):
    """The heights of three episodes in each of two environments, and an action from each."""
    seen = []
    for env in make_env(num_envs), make_env(num_envs):
        if own_generator:
            env.np_random = np.random.default_rng(len(seen))
        starts = env.reset(seed=seed), env.reset(), env.reset()
        seen += [tuple(row) for first, _ in starts for row in np.atleast_2d(first)]
    return seen, [np.ravel(env.action_space.sample()).tolist() for _ in range(20)]


@both
@pytest.mark.parametrize(("seed", "own_generator"), [(None, False), (0, False), (None, True)])
def test_the_runs_seed_is_in_every_episode(num_envs, seed, own_generator):
    first, again, other = (
        episodes(begin(seed=s)[1], num_envs, seed, own_generator) for s in (0, 0, 1)
    )
    assert first == again and not set(first[0]) & set(other[0])
    assert len(set(first[0])) == len(first[0]) / (1 if seed is None else 2)
    tested = gym.make_vec(MAP, 8, **SHORT)
    for test_seed in 0, 2**96:
        assert not set(first[0]) & set(map(tuple, tested.reset(seed=test_seed)[0]))


def test_a_vectors_paths_are_single_environments_with_the_next_seeds():
    _, make_env = begin()
    singles = [make_env().reset(seed=seed)[0] for seed in (7, 8, 9)]
    assert np.array_equal(make_env(3).reset(seed=7)[0], singles)


@both
@pytest.mark.parametrize("duplicate", [copy.deepcopy, pickle.dumps, cloudpickle.dumps])
def test_a_copy_is_refused(num_envs, duplicate):
    _, make_env = begin()
    env = make_env(num_envs)
    for refused in (
        lambda: duplicate(env),
        lambda: copy.copy(env.unwrapped),
        lambda: cloudpickle.dumps(make_env),
    ):
        with pytest.raises(InputError, match=r"cannot be copied.*num_envs"):
            refused()


@pytest.mark.skipif(not hasattr(os, "fork"), reason="there is no fork here")
@pytest.mark.filterwarnings("ignore::pytest.PytestUnraisableExceptionWarning", "ignore:.*fork")
def test_a_step_in_a_forked_process_is_refused_there_and_known_here():
    experience, make_env = begin()
    env = make_env()
    env.reset()
    if not (child := os.fork()):
        try:
            env.step(0)
        except InputError:
            os._exit(7)
        os._exit(0)
    assert os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]) == 7
    with pytest.raises(InputError, match=r"another process.*num_envs"):
        experience.end()


@both
@pytest.mark.parametrize("asked", [{"land": "east"}, {"scenario": {"land": "east"} | SHORT}])
@pytest.mark.parametrize("door", ["make", "reset"])
def test_the_tests_land_is_refused(num_envs, asked, door):
    experience, make_env = begin()
    with pytest.raises(InputError, match="kept for the test"):
        make_env(num_envs, **asked) if door == "make" else make_env(num_envs).reset(options=asked)
    with pytest.raises(InputError, match="Leave `land` out"):
        experience.end()


@both
def test_what_a_curriculum_changes_is_noted(num_envs):
    experience, make_env = begin()
    env = make_env(num_envs, relay_price=2, max_episode_steps=3)
    env.reset(options={"land": "west", "heights": None})
    assert not experience.changed
    make_env(num_envs, relief=2)
    env.reset(options={"sensitivity_dbm": -150, "heights": np.zeros(4)})
    assert experience.changed == {"relief", "sensitivity_dbm", "heights"}
