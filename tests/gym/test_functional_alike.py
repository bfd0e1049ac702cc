"""What the JAX form of a trail does, that of a map does too."""

import copy

import gymnasium as gym
import numpy as np
import pytest

jax = pytest.importorskip("jax")

import jax.numpy as jnp  # noqa: E402

from asyougo_gym import InputError, functional  # noqa: E402

FIELDS = {"AsYouGo-v0": {}, "AsYouGoMap-v0": {"map_columns": 8}}
pytestmark = pytest.mark.parametrize("env_id", FIELDS)


def make(env_id, **more):
    return functional.make(env=env_id, **FIELDS[env_id] | more)


def walk(env, params, key, steps=7, action=0):
    """All that `step` returns but the state, by step, for two walkers."""

    def one(key):
        def step(state, key):
            observation, state, *rest = env.step(key, state, action, params)
            return state, (observation, *rest)

        return jax.lax.scan(step, env.reset(key, params)[1], jax.random.split(key, steps))[1]

    return jax.vmap(one)(jax.random.split(key, 2))


@pytest.mark.parametrize("how", ["make", "params"])
def test_a_time_limit_truncates_and_resets_as_in_the_numpy_form(env_id, how):
    env, params = make(env_id, **{"max_episode_steps": 3} if how == "make" else {})
    if how == "params":
        params = params.replace(max_steps_in_episode=3)
    _, _, terminated, truncated, info = walk(env, params, jax.random.key(0))
    peer = gym.make_vec(env_id, max_episode_steps=3, autoreset_mode="SameStep", **FIELDS[env_id])
    peer.reset(seed=0)
    steps = [peer.step([0]) for _ in range(7)]
    assert truncated[0].tolist() == [step[3][0] for step in steps] == [0, 0, 1, 0, 0, 1, 0]
    assert info["position"][0].tolist() == [step[4]["position"][0] for step in steps]
    assert not terminated.any() and np.array_equal(info["truncated"], truncated)


def test_one_done_tells_of_a_truncation_and_a_wrong_limit_is_refused(env_id):
    env, params = make(env_id, max_episode_steps=3, one_done=True, full_info=False)
    assert walk(env, params, jax.random.key(0))[2][0].tolist() == [0, 0, 1, 0, 0, 1, 0]
    with pytest.raises(InputError, match="max_episode_steps"):
        make(env_id, max_episode_steps=0)


@pytest.mark.parametrize("kind", ["rbg", "unsafe_rbg", "legacy", "legacy rbg", "no legacy"])
def test_every_kind_of_key_works(env_id, kind):
    env, params = make(env_id, max_episode_steps=3)
    default = "rbg" if kind == "legacy rbg" else "threefry2x32"
    with (
        jax.default_prng_impl(default),
        jax.legacy_prng_key("error" if kind == "no legacy" else "allow"),
    ):
        if kind.startswith("legacy"):
            key = jax.random.PRNGKey(0)
        else:
            key = jax.random.key(0, impl=None if kind == "no legacy" else kind)
        observations = np.asarray(walk(env, params, key, steps=6)[0])
    outages = observations[:, [0, 3], 1 if env_id == "AsYouGo-v0" else 5]
    assert np.isfinite(observations).all() and len(np.unique(outages)) == 4


def test_the_64_bit_mode_changes_no_type(env_id):
    def types():
        env, params = make(env_id)
        key = jax.random.key(0)
        started = jax.eval_shape(env.reset, key, params)
        stepped = jax.eval_shape(env.step, key, started[1], 1, params)
        return jax.tree.map(lambda each: each.dtype.name, (started, stepped))

    usual = types()
    with jax.enable_x64(True):
        assert types() == usual


def test_replaced_power_levels_act_as_the_scenarios_would(env_id):
    env, params = make(env_id)
    replaced = params.replace(powers_dbm=[0, 10], relay_price=3)
    made = make(env_id, powers_dbm=[0, 10], relay_price=3)
    ours, theirs = (walk(*each, jax.random.key(0), action=2) for each in ((env, replaced), made))
    assert jax.tree.all(jax.tree.map(np.allclose, ours, theirs)) and ours[1].min() < -13
    peer = gym.make(env_id, powers_dbm=[0, 10], **FIELDS[env_id])
    assert env.action_space(replaced).n == peer.action_space.n
    assert np.array_equal(env.observation_space(replaced).high, peer.observation_space.high)
    state = env.reset(jax.random.key(0), replaced)[1]
    assert np.isnan(env.step(jax.random.key(0), state, peer.action_space.n, replaced)[2])


def test_parameters_can_be_mapped_over_inside_a_map_over_keys(env_id):
    env, params = make(env_id, max_episode_steps=3)
    key = jax.random.key(0)

    def rewards(price):
        return walk(env, params.replace(relay_price=price), key, action=4)[1]

    cheap, costly = np.asarray(jax.vmap(rewards)(jnp.array([1.0, 5.0])))
    assert (cheap - costly) == pytest.approx(4 * (cheap < 0), abs=1e-3) and cheap.any()


def test_methods_can_be_rebound_and_misuse_is_refused(env_id):
    env, keys = make(env_id)[0], jax.random.split(jax.random.key(0), 4)
    many = copy.deepcopy(env)
    many.reset = jax.vmap(many.reset)
    observation, state = env.reset(keys[3])
    assert np.allclose(many.reset(keys)[0][3], observation, rtol=1e-4, atol=0.01)
    with pytest.raises(InputError, match="vmap"):
        env.step(keys[0], state, jnp.zeros(4, int))
    with pytest.raises(InputError, match="must be an integer"):
        env.step(keys[0], state, 1.5)
