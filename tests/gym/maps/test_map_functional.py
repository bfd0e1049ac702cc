"""The map's JAX form against the numpy one."""

import gymnasium as gym
import numpy as np
import pytest

pytest.importorskip("jax")

import jax
import jax.numpy as jnp
from flax import serialization
from scipy import stats

from asyougo_gym import InputError, functional

MAP = "AsYouGoMap-v0"
SMALL = {"map_rows": 4, "map_columns": 5, "relay_stock": 2, "step_m": 300}


@pytest.fixture(scope="module")
def made():
    return functional.make(env=MAP, **SMALL)


def keys(count, seed=0):
    return jax.random.split(jax.random.key(seed), count)


def test_fed_the_same_heights_and_shadowing_it_is_the_numpy_form(made):
    env, params = made
    envs = gym.make_vec(MAP, 32, **SMALL)
    observations, _ = envs.reset(seed=0)
    by_pair = [envs.unwrapped._walkers.shadowing_db(np.full(32, pair)) for pair in range(400)]
    given = observations[:, 10:].reshape(32, 4, 5), np.transpose(by_pair).reshape(32, 20, 20)
    actions = np.random.default_rng(0).choice([0, 6] * 8 + list(range(12)), (8, 32))

    def episode(key, heights, shadowing_db, actions):
        own = params.replace(heights=heights, pair_shadowing_db=shadowing_db)

        def step(state, action):
            observation, state, *rest = env.step_env(key, state, action, own)
            return state, (observation, *rest)

        return jax.lax.scan(step, env.reset(key, own)[1], actions)[1]

    *arrays, infos = jax.jit(jax.vmap(episode, out_axes=1))(keys(32), *given, actions.T)
    for step, row in enumerate(actions):
        *expected, info = envs.step(row)
        for ours, theirs in zip(arrays, expected, strict=True):
            assert np.asarray(ours[step]) == pytest.approx(theirs, rel=1e-3, abs=1e-7)
        for key in (key for key in info if not key.startswith("_")):
            assert np.asarray(infos[key][step]) == pytest.approx(info[key], rel=1e-3, abs=1e-7)


def test_its_own_land_and_shadowing_have_the_numpy_forms_distribution():
    fields = SMALL | {"land": "east", "relief": 2}
    env, params = functional.make(env=MAP, **fields)
    _, states = jax.vmap(env.reset)(keys(3000))
    ours = jax.vmap(env.step_env, (None, 0, None, None))(keys(1)[0], states, 0, params)[0]
    envs = gym.make_vec(MAP, 3000, **fields)
    envs.reset(seed=0)
    theirs = envs.step(np.zeros(3000, int))[0]
    for column in 9, 11, 15, 29:  # an outage, and three heights
        assert stats.ks_2samp(ours[:, column], theirs[:, column]).pvalue > 0.001


def test_only_the_episodes_that_end_start_again(made):
    env, params = made
    step = jax.jit(jax.vmap(env.step, (0, 0, None, None)))
    first, states = jax.vmap(env.reset)(keys(2))
    _, ahead, *_ = step(keys(2), states, 0, params)
    states = jax.tree.map(lambda a, b: jnp.stack([a[0], b[1]]), ahead, states)
    for _ in range(7):
        before = states
        observations, states, rewards, terminated, _, info = step(keys(2, 1), states, 0, params)
    assert terminated.tolist() == [True, False] and info["position"].tolist() == [0, 7]
    assert np.array_equal(info["final_observation"][:, 10:], first[:, 10:]) and rewards[0] < 0
    fresh, _ = env.reset(keys(2, 1)[0])
    assert np.asarray(observations[0]) == pytest.approx(np.asarray(fresh), abs=0.01)
    alone = env.step(keys(2, 1)[0], jax.tree.map(lambda field: field[0], before), 0)[0]
    assert np.asarray(alone) == pytest.approx(np.asarray(fresh), abs=0.01)


def test_misuse_is_refused_and_flax_saves_it(made):
    env, params = made
    key = jax.random.key(0)
    _, state = env.reset(key)
    assert np.isnan(env.step_env(key, state, 12)[2])
    with pytest.raises(InputError, match=r"params\.heights must have the shape \(4, 5\)"):
        env.reset(key, params.replace(heights=np.zeros((5, 4))))
    with pytest.raises(InputError, match="does not cover probe_packets"):
        functional.make(env=MAP, probe_packets=9)
    with pytest.raises(InputError, match="map_rows is a field"):
        functional.make("map-grid")
    restored = serialization.from_bytes((state, params), serialization.to_bytes((state, params)))
    assert jax.tree.all(jax.tree.map(np.array_equal, restored, (state, params)))
