"""The JAX form, against the numpy environment and the solver."""

import subprocess
import sys

import gymnasium as gym
import numpy as np
import pytest

pytest.importorskip("jax")

import jax
import jax.numpy as jnp
from flax import serialization

from asyougo_gym import InputError, Scenario, functional
from asyougo_gym.physics import channel
from asyougo_gym.problems import Problem
from asyougo_gym.solver import solve
from asyougo_gym.solver.terrains import TerrainSolver

POWERS_MW = channel.powers_mw(Scenario())


def walk(env, params, policy, paths, steps):
    """Each step's state before, observation, reward and info, by path and step."""

    def one(key):
        def step(carry, key):
            seen, state, reward, _, _, info = env.step(key, carry[1], policy(*carry), params)
            return (seen, state), (carry[1], seen, reward, info)

        keys = jax.random.split(key, steps + 1)
        return jax.lax.scan(step, env.reset(keys[0], params), keys[1:])[1]

    return jax.device_get(jax.jit(jax.vmap(one))(jax.random.split(jax.random.key(0), paths)))


def up_to(limit, seen):
    costs = POWERS_MW + 125 * seen[1:] + 2
    return jnp.where((costs.min() <= limit) | (seen[0] == 5), 1 + costs.argmin(), 0)


def every_second(seen, state):
    return up_to(jnp.where(seen[0] == 2, jnp.inf, 0), seen)


def agrees(samples, expected):
    return abs(samples.mean() - expected) < 3.5 * samples.std() / len(samples) ** 0.5


@pytest.mark.parametrize("full_info", [True, False])
def test_fed_the_same_links_it_is_the_numpy_environment(full_info):
    env, params = functional.make(full_info=full_info, relay_price=3)
    actions = jnp.asarray(np.random.default_rng(0).integers(-9, 6, 200).clip(0))
    states, seen, rewards, infos = jax.tree.map(
        lambda each: each[0], walk(env, params, lambda _, state: actions[state.time], 1, 200)
    )

    class Same(gym.make("AsYouGo-v0").unwrapped.ground):
        def margins_db(self, paths, keys, position, steps):
            rows = np.minimum(position - 1 + np.arange(steps), 199)
            return np.broadcast_to(states.margin_db[rows, None, :, None], (steps, 1, 5, 1))

    peer = gym.make("AsYouGo-v0", ground=Same, relay_price=3)
    peer.reset(seed=0)
    for step, action in enumerate(actions.tolist()[:-1]):
        observation, reward, *_, info = peer.step(action)
        assert seen[step] == pytest.approx(observation, rel=1e-4)
        assert rewards[step] == pytest.approx(reward, rel=1e-4)
        for key in info.keys() - ({"measured", "link_outages"} if not full_info else set()):
            assert infos[key][step] == pytest.approx(info[key], rel=1e-4), key
    assert ("measured" in infos) == full_info and infos["forced"].any()


@pytest.mark.parametrize(
    ("name", "full_info"),
    [
        pytest.param("forest", False, marks=pytest.mark.slow),
        ("correlated", False),
        pytest.param("correlated", True, marks=pytest.mark.slow),
    ],
)
def test_it_pays_the_exact_costs(name, full_info):
    best, made = solve(name), functional.make(name, full_info=full_info)
    margins_db = np.linspace(-40, 90, 2000)
    limits = jnp.asarray(
        [best.outlook.at(np.full(2000, r), margins_db) for r in range(1, 5)]
        if best.outlook
        else best.thresholds[:, None] + 0 * margins_db
    )

    def optimal(seen, state):
        margin_db = state.margin_db[(state.distance - 1) * full_info]
        return up_to(
            jnp.interp(margin_db, margins_db, limits[jnp.minimum(state.distance, 4) - 1]), seen
        )

    for policy, cost in (optimal, best.cost), (every_second, 2.20373):
        assert agrees(-walk(*made, policy, 400, 1000)[2][:, 20:].mean(axis=1), cost)


@pytest.mark.slow
def test_it_pays_each_drawn_terrains_optimum():
    made = functional.make("terrains", full_info=False)
    drawn = {
        name: each[:, 0] for name, each in walk(*made, every_second, 300, 1000)[0].terrain.items()
    }
    values, _ = TerrainSolver(Problem("terrains")).solve(drawn)
    limits = jnp.asarray(values[:, 1:] - values[:, :1])
    exponents = jnp.asarray(drawn["path_loss_exponent"])

    def optimal(seen, state):
        mine = jnp.abs(exponents - state.terrain["path_loss_exponent"]).argmin()
        return up_to(limits[mine, jnp.minimum(state.distance, 4) - 1], seen)

    assert agrees(-walk(*made, optimal, 300, 1000)[2][:, 20:].mean(axis=1) - values[:, 0], 0)
    assert agrees(values[:, 0], solve("terrains").cost)


@pytest.mark.slow_after_first
@pytest.mark.parametrize(
    "fields",
    [
        {"scenario": "changing", "change_every": 20},
        {"probe_packets": 20},
        {"shadowing_samples_db": [-12, 0, 0, 5], "decorrelation_m": 40},
        {"vary": {"reference_gain_db": (-9, 9), "decorrelation_m": (0, 90)}},
    ],
)
def test_other_grounds_have_the_numpy_law(fields):
    def policy(seen, *_):
        return 4 * ((seen[0] > 2) | (seen[3] > 0.02))

    states, _, rewards, _ = walk(*functional.make(**fields), policy, 1500, 60)
    site = gym.make("AsYouGo-v0", **fields).unwrapped.scenario
    envs, theirs = gym.make_vec("AsYouGo-v0", 1500, scenario=site), 0
    seen, _ = envs.reset(seed=0)
    for _ in range(60):
        seen, reward, *_ = envs.step(policy(seen.T))
        theirs += reward
    assert agrees(rewards.sum(axis=1) - theirs, 0)
    if site.change_every:
        assert agrees((np.diff(states.terrain["shadowing_db"]) != 0).mean(axis=1), 1 / 20)


def test_small_outages_keep_their_precision():
    seen, _ = functional.make(shadowing_db=0, reference_gain_db=60)[0].reset(jax.random.key(0))
    exact = channel.level_outages(np.array(60 + 97 - 47 * np.log10(20)), np.array(POWERS_MW, float))
    assert seen.dtype == jnp.float32 and exact.min() < 1e-9
    assert np.array(seen[1:]) == pytest.approx(exact, rel=2e-5, abs=0)


def test_an_episode_ends_as_in_gymnax():
    env, params = functional.make("terrains", max_episode_steps=3)
    states, seen, _, info = walk(env, params, lambda *_: 0, 2, 7)
    assert info["truncated"][0].tolist() == [0, 0, 1, 0, 0, 1, 0] and not info["terminated"].any()
    assert seen[0, :, 0].tolist() == info["position"][0].tolist() == [2, 3, 1, 2, 3, 1, 2]
    assert info["final_observation"][0, :, 0].tolist() == [2, 3, 4, 2, 3, 4, 2]
    assert len(set(states.terrain["shadowing_db"][0].tolist())) == 3
    env, key = functional.make(one_done=True)[0], jax.random.PRNGKey(0)
    seen, state = env.reset(key)
    assert env.observation_space().contains(seen) and env.action_space().n == 6
    assert len(env.step(key, state, env.action_space().sample(key))) == 5
    assert np.isnan([env.step(key, state, action)[2] for action in (-1, 6)]).all()


def test_parameters_can_be_batched():
    (env, params), key = functional.make(shadowing_db=0), jax.random.key(0)
    sites = [
        params.replace(relay_price=p, path_loss_exponent=e) for p, e in ((1.0, 4.0), (5.0, 6.0))
    ]
    batch = jax.tree.map(lambda *each: jnp.array(each), *sites)
    rewards = jax.vmap(lambda site: env.step(key, env.reset(key, site)[1], 4, site)[2])(batch)
    outages = -np.expm1(-(10 ** -((98.7 - 10 * np.array([4, 6]) * np.log10(20)) / 10)))
    assert -np.array(rewards) == pytest.approx(1 + 125 * outages + [1, 5], rel=1e-5)


@pytest.mark.parametrize(
    ("fields", "name"),
    [
        ({"scenario": "hills"}, "hills"),
        ({"env": "AsYouGoStepBack-v0"}, "AsYouGoStepBack-v0"),
        ({"ground": object}, "ground"),
        ({"render_mode": "human"}, "render_mode"),
    ],
)
def test_what_it_does_not_cover_is_refused_by_name(fields, name):
    with pytest.raises(InputError, match=f"does not cover {name}"):
        functional.make(**fields)


def test_nothing_else_imports_jax():
    code = (
        "import sys, asyougo_experiments.cli, asyougo_experiments.leaderboard, asyougo_gym.env\n"
        "assert 'jax' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", code], check=True)


@pytest.mark.parametrize(
    "changes",
    [
        {"path_loss_exponent": jnp.linspace(3, 6, 64)},
        {"shadowing_db": jnp.ones((2, 2))},
        {"decorrelation_m": [5.0]},
        {"relay_price": jnp.ones(2)},
        {"sensitivity_dbm": jnp.ones(5)},
        {"step_m": None},
        {"powers_dbm": 0.0},
        {"powers_dbm": jnp.ones((3, 5))},
        {"shadowing_samples_db": []},
        {"max_steps_in_episode": jnp.ones(2, int)},
        {"shadowing_db": (4, 9), "shadowing_samples_db": [0, 1]},
    ],
)
def test_parameters_of_a_wrong_shape_are_refused(changes):
    (env, params), key = functional.make(full_info=False), jax.random.key(0)
    state = jax.eval_shape(env.reset, key)[1]
    with pytest.raises(InputError, match=next(iter(changes))):
        env.reset(key, params.replace(**changes))
    with pytest.raises(InputError, match=next(iter(changes))):
        jax.eval_shape(env.step, key, state, 0, params.replace(**changes))


def test_replaced_parameters_act_as_the_scenarios_would():
    changes = {"powers_dbm": [0, 10], "relay_price": 3, "probe_packets": 20, "change_every": 2}
    env, params = functional.make(full_info=False)
    replaced = params.replace(path_loss_exponent=[3, 5], **changes)
    made = functional.make(full_info=False, vary={"path_loss_exponent": (3, 5)}, **changes)
    ours, theirs = (walk(*each, lambda *_: 0, 2, 12) for each in ((env, replaced), made))
    assert jax.tree.all(jax.tree.map(np.allclose, ours, theirs))
    assert env.action_space(replaced).n == 3
    assert env.observation_space(replaced).shape == ours[1].shape[2:] == (3,)


def test_a_step_that_does_not_suit_its_state_is_refused():
    (env, params), key = functional.make(full_info=False), jax.random.key(0)
    state = env.reset(key)[1]
    with pytest.raises(InputError, match="shadowing_db cannot change between"):
        env.step(key, state, 0, params.replace(shadowing_db=[3, 5]))


def test_flax_saves_and_restores_states_and_parameters():
    env, params = functional.make("changing", full_info=False)
    state, other = (env.reset(jax.random.key(seed))[1] for seed in (0, 1))
    saved = state, params.replace(relay_price=7.0)
    back = serialization.from_bytes((other, params), serialization.to_bytes(saved))
    assert jax.tree.all(jax.tree.map(np.array_equal, back, saved))
