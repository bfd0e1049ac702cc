"""Every action's regret, and terrain that is pinned for each path."""

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec

from asyougo_gym import InputError, Scenario
from asyougo_gym.physics import channel
from asyougo_gym.problems import PROBLEMS, STEP_BACK
from asyougo_gym.solver import solve
from asyougo_gym.wrappers import RecordRegret, VectorRecordRegret

CASES = [(env_id, "forest") for env_id in PROBLEMS]
CASES += [("AsYouGo-v0", name) for name in ("correlated", "changing", {"probe_packets": 9})]
CASES += [(STEP_BACK, "changing"), ("AsYouGo-v0", {"outage_budget": 0.01})]


def by_the_equations(observation, values):
    distance, *outages = observation.tolist()
    powers = channel.powers_mw(Scenario())
    placing = [power + 125 * outage + 2 for power, outage in zip(powers, outages, strict=True)]
    worth = [values[int(distance)] - values[0] if distance < 5 else placing[-1], *placing]
    return np.subtract(worth, min(worth))


def test_they_are_those_of_a_plain_loop():
    env = gym.make(EnvSpec.from_json(RecordRegret(gym.make("AsYouGo-v0"), True).spec.to_json()))
    values, (observation, info) = solve().values, env.reset(seed=0)
    for action in np.random.default_rng(0).integers(-9, 6, 200).clip(0):
        assert info["action_regrets"] == pytest.approx(by_the_equations(observation, values))
        observation, *_, info = env.step(action)
    assert "action_regrets" not in RecordRegret(gym.make("AsYouGo-v0")).reset()[1]


@pytest.mark.parametrize(("env_id", "scenario"), CASES)
def test_the_next_regret_is_the_entry_of_the_action_taken(env_id, scenario):
    fields, dice = {"scenario": scenario, "max_episode_steps": 15}, np.random.default_rng(0)
    single = RecordRegret(gym.make(env_id, **fields), every_action=True)
    vectors = [
        gym.make_vec(env_id, 3, autoreset_mode=m, **fields) for m in ("NextStep", "SameStep")
    ]
    for env in single, *(VectorRecordRegret(each, every_action=True) for each in vectors):
        _, info = env.reset(seed=1)
        for _ in range(40):
            table = np.atleast_2d(info["action_regrets"])
            actions = dice.integers(-8, table.shape[1], len(table)).clip(0)
            *_, ended, cut, info = env.step(actions[0] if env is single else actions)
            charged = info["regret"] + info.get("final_info", {}).get("regret", 0)
            assert charged == pytest.approx(table[np.arange(len(table)), actions], abs=1e-12)
            assert np.isfinite(table).all() and not table.min(axis=1).any()
            if env is single and (ended or cut):
                _, info = env.reset()


def lowest_allowed_without_regret(info):
    pairs = zip(info["action_mask"], info["action_regrets"], strict=True)
    return next(action for action, (allowed, lost) in enumerate(pairs) if allowed and not lost)


@pytest.mark.parametrize(("env_id", "scenario"), CASES)
def test_the_label_is_the_lowest_allowed_action_with_no_regret(env_id, scenario):
    env = RecordRegret(gym.make(env_id, scenario=scenario), every_action=True)
    _, info = env.reset(seed=1)
    for follows in np.random.default_rng(0).random(150) < 0.3:
        assert info["optimal_action"] == lowest_allowed_without_regret(info)
        *_, ended, _, info = env.step(info["optimal_action"] if follows else 0)
        assert not follows or (info["regret"] == 0 and not info["forced"])
        if ended:
            _, info = env.reset()


def test_the_label_is_not_the_masked_walk_that_ties_with_it():
    env = RecordRegret(gym.make("AsYouGo-v0", max_hop=1, powers_dbm=[0]), every_action=True)
    _, info = env.reset(seed=0)
    assert info["action_regrets"].tolist() == [0, 0] and info["optimal_action"] == 1


@pytest.mark.parametrize("env_id", PROBLEMS)
@pytest.mark.parametrize("mode", ["NextStep", "SameStep", "Disabled"])
def test_vector_labels_are_the_single_ones_through_resets(env_id, mode):
    ours = gym.make_vec(env_id, 4, autoreset_mode=mode, max_episode_steps=9)
    ours, labelled = VectorRecordRegret(ours, True), [lambda env: RecordRegret(env, True)]
    theirs = gym.make_vec(
        env_id, 4, "sync", {"autoreset_mode": mode}, labelled, max_episode_steps=9
    )

    def agree(mine, other):
        for key in "optimal_action", "_optimal_action":
            np.testing.assert_array_equal(mine[-1][key], other[-1][key], strict=True)

    agree(ours.reset(seed=0), theirs.reset(seed=0))
    for actions in np.random.default_rng(0).choice([0, 0, 0, 2], (40, 4)):
        agree(step := ours.step(actions), theirs.step(actions))
        if mode == "Disabled" and (ended := step[2] | step[3]).any():
            agree(*(envs.reset(options={"reset_mask": ended}) for envs in (ours, theirs)))


def test_a_pinned_path_is_that_terrains_own_trail_with_its_regret():
    exponents, site = [3.6, 5.4, None], Scenario.load("changing").replace(change_every=4)
    envs = VectorRecordRegret(
        gym.make_vec("AsYouGo-v0", 3, scenario=site, max_episode_steps=9), True
    )
    pins = {"path_loss_exponent": exponents, "shadowing_db": 5}
    plain = [
        RecordRegret(gym.make("AsYouGo-v0", path_loss_exponent=e, shadowing_db=5), True)
        for e in exponents[:2]
    ]
    seen, info = envs.reset(seed=4, options={"terrain": pins})
    theirs, free = [env.reset(seed=4 + path) for path, env in enumerate(plain)], set()
    for _ in range(8):
        for path, (observation, *_, labels) in enumerate(theirs):
            assert seen[path] == pytest.approx(observation, rel=1e-4)
            assert info["action_regrets"][path] == pytest.approx(
                labels["action_regrets"], rel=1e-3, abs=1e-3
            )
        seen, *_, info = envs.step([0, 0, 0])
        theirs = [env.step(0) for env in plain]
    for _ in range(30):  # through resets
        envs.step([0, 0, 0])
        assert envs.unwrapped.terrain()["path_loss_exponent"][:2].tolist() == exponents[:2]
        free.add(envs.unwrapped.terrain()["path_loss_exponent"][2])
    assert len(free) > 4


def test_pins_last_until_they_are_freed():
    env, fresh = (gym.make("AsYouGo-v0", scenario="terrains").unwrapped for _ in range(2))
    fresh.reset(seed=0)

    def after(**options):
        env.reset(seed=0, options=options)
        return list(env.terrain().values())

    exponent, spread = fresh.terrain().values()
    assert after(terrain={"shadowing_db": 9}) == after() == after(relay_price=1) == [exponent, 9]
    assert after(terrain={"path_loss_exponent": np.float32(4)}) == [4, 9]
    assert after(terrain={"shadowing_db": None}) == [4, spread]
    assert after(terrain=None) == after() == [exponent, spread]
    assert after(terrain={"shadowing_db": 9}) and after(scenario="forest") == []


def test_a_partial_reset_pins_only_its_paths():
    envs = gym.make_vec("AsYouGo-v0", 2, scenario="terrains")
    envs.reset(seed=0, options={"terrain": {"shadowing_db": 6}})
    envs.reset(options={"terrain": {"shadowing_db": [7, 8]}, "reset_mask": np.array([False, True])})
    assert envs.terrain()["shadowing_db"].tolist() == [6, 8]
    envs.reset()
    assert envs.terrain()["shadowing_db"].tolist() == [6, 8]


@pytest.mark.needs("torch")
def test_stable_baselines_pins_by_path():
    from asyougo_agents.sb3 import AsYouGoVecEnv

    envs = AsYouGoVecEnv(2, scenario="terrains")
    envs.set_options([{"terrain": {"shadowing_db": value}} for value in (5, 9)])
    envs.reset()
    assert [each["shadowing_db"] for each in envs.env_method("terrain")] == [5, 9]


@pytest.mark.parametrize(
    ("terrain", "words"),
    [
        ({"decorrelation_m": 5}, "range in vary"),
        ({"shadowing_db": 11}, "from 4 to 10"),
        ({"shadowing_db": [5, 6, 7]}, "list of 2"),
        ({"shadowing_db": np.nan}, "a number or None"),
        ({"shadowing_db": "5"}, "a number or None"),
        ([5], "dict of fields"),
    ],
)
def test_a_bad_pin_is_refused_and_changes_nothing(terrain, words):
    envs = gym.make_vec("AsYouGo-v0", 2, scenario="terrains")
    first, _ = envs.reset(seed=0)
    with pytest.raises(InputError, match=words):
        envs.reset(options={"terrain": terrain, "relay_price": 9})
    assert np.array_equal(envs.reset(seed=0)[0], first) and envs.scenario.relay_price == 2
