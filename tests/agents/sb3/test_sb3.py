"""The environments and our adapters, with the real Stable-Baselines3."""

from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest

pytest.importorskip("torch")

import torch
from sb3_contrib import MaskablePPO
from sb3_contrib.common.maskable.evaluation import evaluate_policy
from stable_baselines3 import A2C, DQN, PPO
from stable_baselines3.common.callbacks import ConvertCallback
from stable_baselines3.common.env_checker import check_env
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.vec_env import SubprocVecEnv, VecMonitor

from asyougo_agents import Pretrained, pretrained
from asyougo_agents.sb3 import AsYouGoVecEnv, FadeEntropy, as_policy, make_model, network
from asyougo_gym import InputError, Scenario
from asyougo_gym.problems import PROBLEMS
from asyougo_gym.solver import score, solve
from asyougo_gym.wrappers import RecordRegret

SAMPLES = Path(__file__).parents[2] / "samples"
every_id = pytest.mark.parametrize("env_id", PROBLEMS)


def observations(count=5000):
    """None of these is within float32 rounding of a tie, which processors may break either way."""
    envs = gym.make_vec("AsYouGo-v0", count // 5)
    return np.concatenate(
        [envs.reset(seed=0)[0], *(envs.step([0] * (count // 5))[0] for _ in range(4))]
    )


@every_id
@pytest.mark.filterwarnings("error")
def test_sb3s_checker_has_nothing_to_say(env_id):
    check_env(gym.make(env_id))


@every_id
def test_stock_ppo_trains(env_id):
    model = PPO("MlpPolicy", gym.make(env_id), n_steps=128, seed=0)
    before = model.policy.parameters_to_vector()
    after = model.learn(256).policy.parameters_to_vector()
    assert np.isfinite(after).all() and not np.array_equal(before, after)


def test_an_id_is_enough():
    assert A2C("MlpPolicy", "AsYouGo-v0").learn(20).num_timesteps == 20
    assert DQN("MlpPolicy", make_vec_env("AsYouGo-v0", 2)).learn(200).num_timesteps == 200


def test_masks_pass_wrappers_spawned_processes_and_evaluation():
    envs = make_vec_env(
        "asyougo_gym:AsYouGo-v0",
        env_kwargs={"max_hop": 1, "max_episode_steps": 60},
        wrapper_class=RecordRegret,
        vec_env_cls=SubprocVecEnv,
        vec_env_kwargs={"start_method": "spawn"},
    )
    forced = []

    def note(step, _):
        forced.extend(info["forced"] for info in step["infos"])
        return True

    try:
        model = MaskablePPO("MlpPolicy", envs, n_steps=64, seed=0).learn(64, note)
        evaluate_policy(model, envs, 1, deterministic=False, callback=note)
    finally:
        envs.close()
    assert len(forced) == 124 and not any(forced)


@every_id
def test_the_adapter_equals_sb3s_own_vector(env_id):
    arguments = {"max_episode_steps": 20}
    ours = VecMonitor(AsYouGoVecEnv(3, env=env_id, **arguments), None, AsYouGoVecEnv.EPISODE_KEYS)
    theirs = make_vec_env(env_id, 3, env_kwargs=arguments)
    ours.seed(5), theirs.seed(5)
    assert np.array_equal(ours.reset(), theirs.reset())
    episodes = 0
    for actions in np.random.default_rng(0).choice([0, 0, 2], (70, 3)):
        (*mine, infos), (*expected, their_infos) = ours.step(actions), theirs.step(actions)
        assert all(map(np.array_equal, mine, expected))
        assert np.array_equal(ours.env_method("action_masks"), theirs.env_method("action_masks"))
        for info, same, done in zip(infos, their_infos, mine[2], strict=True):
            keys = "hop", "outage", *["terminal_observation", "TimeLimit.truncated"] * int(done)
            assert all(np.array_equal(info[key], same[key]) for key in keys)
            if done:
                episodes += 1
                per_step = -same["episode"]["r"] / same["episode"]["l"]
                assert info["episode"]["cost_per_step"] == pytest.approx(per_step, rel=1e-5)
    assert episodes >= 9


@pytest.mark.parametrize("name", pretrained.NAMES)
def test_shipped_weights_act_as_in_torch(name):
    agent, model = Pretrained("forest", name), make_model(name)
    for layer, (weight, bias) in zip(
        network.acting_layers(model.policy), agent.layers, strict=True
    ):
        layer.load_state_dict({"weight": torch.tensor(weight), "bias": torch.tensor(bias)})
    assert np.array_equal(agent.act(observations()), as_policy(model)(observations()))


@pytest.mark.parametrize(("name", "gap"), [("ppo", 0.01), ("a2c", 0.015), ("dqn", 0.05)])
def test_shipped_weights_are_near_the_optimum(name, gap):
    agent = Pretrained("forest", name)
    assert score(agent.act).cost == pytest.approx(agent.about["cost"], rel=1e-4)
    assert 1 < agent.about["cost"] / solve().cost < 1 + gap


def test_overrides_act_like_the_settings_file():
    model = make_model("ppo", learning_rate=1e-3, layers=[8])
    assert [model.lr_schedule(left) for left in (1, 0.5, 0)] == pytest.approx([1e-3, 5e-4, 0])
    assert network.acting_layers(model.policy)[0].out_features == 8
    assert make_model("ppo", learning_rate=lambda left: 0.1).lr_schedule(0) == 0.1


def test_a_stored_model_opens_whole():
    assert score(as_policy(SAMPLES / "model-1.zip")).cost == pytest.approx(2.48766, rel=1e-4)


@pytest.mark.parametrize("fields", [{"max_hop": 4}, {"powers_dbm": [0, 5]}])
def test_a_model_for_other_spaces_is_refused(fields):
    with pytest.raises(InputError, match="trained for other spaces"):
        as_policy(SAMPLES / "model-1.zip", Scenario(**fields))
    with pytest.raises(InputError, match="asyougo train ppo"):
        Pretrained(Scenario(**fields), "ppo")


def test_the_adapter_answers_for_each_path():
    ours, theirs = AsYouGoVecEnv(3), make_vec_env("AsYouGo-v0", 3)
    for envs in ours, theirs:
        envs.seed(5), envs.reset(), envs.step(np.array([0, 1, 0]))
    for name in "action_space", "observation_space", "scenario":
        assert ours.get_attr(name, [0, 2]) == theirs.get_attr(name, [0, 2])
    assert ours.env_method("get_wrapper_attr", "scenario") == [Scenario()] * 3
    for keywords in {}, {"seed": 9}:
        (mine,), (same,) = (e.env_method("reset", indices=1, **keywords) for e in (ours, theirs))
        assert np.array_equal(mine[0], same[0]) and mine[1]["position"] == 1
        assert np.array_equal(*(envs.step(np.zeros(3, int))[0] for envs in (ours, theirs)))
    assert np.array_equal(*(envs.get_attr("true_observation")[2]() for envs in (ours, theirs)))
    assert ours.env_method("close") == [None] * 3 and not ours.has_attr("nothing")


def test_fading_leaves_the_models_setting_alone():
    model, seen = make_model("a2c", paths=2), []

    def interrupt(*_):
        if model.num_timesteps > 50:
            raise KeyboardInterrupt
        return True

    with pytest.raises(KeyboardInterrupt):
        model.learn(64, [FadeEntropy(), ConvertCallback(interrupt)])
    model.learn(
        64, [FadeEntropy(), ConvertCallback(lambda *_: seen.append(model.ent_coef) or True)]
    )
    assert seen == pytest.approx(0.4 * (1 - np.arange(1, 33) / 32)) and model.ent_coef == 0.4


def test_stock_ppo_trains_on_drawn_terrain():
    model = PPO("MlpPolicy", gym.make("AsYouGo-v0", scenario="terrains"), n_steps=128, seed=0)
    before = model.policy.parameters_to_vector()
    after = model.learn(256).policy.parameters_to_vector()
    assert np.isfinite(after).all() and not np.array_equal(before, after)


def test_the_adapter_takes_a_new_scenario_as_an_option():
    envs = AsYouGoVecEnv(2)
    envs.set_options({"scenario": "correlated"})
    envs.reset()
    assert envs.get_attr("scenario") == [Scenario(decorrelation_m=60)] * 2
