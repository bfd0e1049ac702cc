"""The single map environment, in plain Python, against the vector one, which runs `rules.step`."""

import copy
import pickle
import tracemalloc

import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given, settings, strategies as st

import asyougo_gym  # noqa: F401

MAP = "AsYouGoMap-v0"
SHAPES = [(1, 2), (2, 1), (1, 300), (70, 1), (32, 32), (3, 40)]
shapes = st.sampled_from(SHAPES) | st.tuples(st.integers(1, 7), st.integers(2, 7))
radios = st.fixed_dictionaries(
    {},
    optional={
        "path_loss_exponent": st.floats(1.5, 5),
        "reference_gain_db": st.floats(-60, 10) | st.sampled_from([-1000, 1000]),
        "shadowing_db": st.floats(0, 12),
        "step_m": st.floats(5, 600),
        "mast_m": st.floats(0, 60),
        "frequency_mhz": st.floats(100, 6000),
        "outage_price": st.floats(0, 1000),
        "relay_price": st.floats(0, 10),
        "relief": st.floats(0, 3),
        "land": st.sampled_from(["west", "east"]),
    },
)
powers = st.lists(st.integers(-30, 30), min_size=1, max_size=7, unique=True)
# Heights of 1,000 m in float32 leave a margin good to about 0.01 dB, which is 0.23% of an outage.
ROUNDING = 0.0025


def assert_alike(single, vector):
    *ours, info = single
    *theirs, infos = vector
    assert list(info) == [key for key in infos if not key.startswith("_")]
    pairs = [*zip(ours, theirs, strict=True), *((info[key], infos[key]) for key in info)]
    for one, (other,) in pairs:
        assert np.asarray(one).dtype == other.dtype and isinstance(one, np.ndarray) == (
            other.ndim > 0
        )
        assert np.allclose(one, other, rtol=ROUNDING if other.dtype.kind == "f" else 0, atol=1e-30)


@settings(max_examples=60)
@given(shapes, st.integers(0, 32), powers, radios, st.integers(0, 2**70), st.data())
def test_it_is_the_vector_form_step_for_step(shape, stock, powers_dbm, radio, seed, data):
    fields = {"map_rows": shape[0], "map_columns": shape[1], "relay_stock": stock}
    fields |= {"powers_dbm": powers_dbm} | radio
    env = gym.make(MAP, **fields)
    envs = gym.make_vec(MAP, 1, autoreset_mode="Disabled", **fields)
    random, count = np.random.default_rng(seed), env.action_space.n
    heights = random.normal(500, data.draw(st.sampled_from([0, 3, 100])), shape)
    some_options = st.sampled_from([None, None, {"heights": heights}, {"heights": None}]) | radios
    for episode in range(3):
        options = data.draw(some_options)
        given_seed = seed if episode == 0 else data.draw(st.sampled_from([None, None, seed, 5]))
        first = env.reset(seed=given_seed, options=options)
        firsts = envs.reset(seed=given_seed, options=options)
        assert_alike(first, firsts)
        assert np.array_equal(first[0], firsts[0][0])
        steps = sum(shape) - 1
        copied_at, placing = random.integers(steps), random.choice([0.02, 0.3, 1])
        for step in range(steps):
            if step == copied_at:
                env = pickle.loads(pickle.dumps(env)) if episode else copy.deepcopy(env)
            places = random.random() < placing  # masked actions are among these
            action = int(random.integers(count) if places else random.choice([0, count // 2]))
            stepped = env.step(action)
            assert_alike(stepped, envs.step([action]))
            assert env.unwrapped.action_carried_out == envs.action_carried_out[0]
            assert np.array_equal(env.unwrapped.action_masks(), envs.action_masks()[0])
            assert np.array_equal(env.unwrapped.true_observation(), stepped[0])


@pytest.mark.parametrize("scenario", ["map-line", "map-large"])
def test_episodes_that_are_drawn_ahead_are_the_vector_forms(scenario):
    env, envs = gym.make(MAP, scenario=scenario), gym.make_vec(MAP, 1, scenario=scenario)
    env.reset(seed=3), envs.reset(seed=3)
    for episode in range(140):
        options = {"relief": 2} if episode == 70 else None
        assert np.array_equal(env.reset(options=options)[0], envs.reset(options=options)[0][0])
        assert_alike(env.step(0), envs.step([0]))


def test_what_it_returns_is_the_users_to_keep_or_write_on():
    env, twin = gym.make(MAP), gym.make(MAP)
    twin.reset(seed=0)
    observation, info = env.reset(seed=0)
    for _ in range(3):
        observation[:], info["action_mask"][:] = 7, 7
        observation, *_, info = env.step(3)
        expected, *_, expected_info = twin.step(3)
        assert np.array_equal(observation, expected) and info["action_mask"].max() == 1
    kept = expected.copy()
    twin.step(0), twin.reset()
    assert np.array_equal(expected, kept) and expected_info["position"] == 3


def test_the_largest_grid_keeps_under_50_mb():
    env = gym.make(MAP, map_rows=32, map_columns=32, relay_stock=0)
    env.reset(seed=0)
    tracemalloc.start()
    for down in range(32):  # these routes meet every shape of link
        env.reset()
        for action in [6] * down + [0] * 31:
            env.step(action)
    kept, _ = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert kept < 50e6
