import subprocess
import sys
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest

pytest.importorskip("torch")

import torch
from stable_baselines3 import PPO
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.vec_env import VecFrameStack, VecNormalize

from asyougo_agents import Pretrained, make_agent, pretrained
from asyougo_agents.base import NotApplicable
from asyougo_agents.sb3 import (
    AsYouGoVecEnv,
    CentreEachPath,
    LearnPrices,
    ModelAgent,
    make_model,
    network,
)
from asyougo_experiments.cases import BUDGETS
from asyougo_experiments.evaluation import evaluate
from asyougo_gym import InputError, Scenario
from asyougo_gym.solver import budgets, score, solve
from asyougo_gym.wrappers.summaries import SummariseLinks

SAMPLES = Path(__file__).parents[2] / "samples"
GUESS = Scenario.load("terrains").without_variation()


def scrambled(model):
    """An untrained policy hardly reads its inputs. This one does."""
    for weights in model.policy.parameters():
        torch.nn.init.normal_(weights, std=0.5, generator=torch.Generator().manual_seed(0))
    return model


def test_the_adapter_with_memory_equals_sb3s_own_vector():
    arguments = {"scenario": "changing", "max_episode_steps": 7}
    ours = AsYouGoVecEnv(3, full_info=False, memory=True, **arguments)
    theirs = make_vec_env("AsYouGo-v0", 3, wrapper_class=SummariseLinks, env_kwargs=arguments)
    ours.seed(5), theirs.seed(5)
    assert ours.get_attr("observation_space") == theirs.get_attr("observation_space")
    assert ours.reset() == pytest.approx(theirs.reset(), abs=1e-5)
    for actions in np.random.default_rng(0).choice([0, 0, 2], (14, 3)):
        (mine, *_, infos), (expected, *_, same) = ours.step(actions), theirs.step(actions)
        assert mine == pytest.approx(expected, abs=1e-5)
    last = "terminal_observation"
    assert infos[2][last] == pytest.approx(same[2][last], abs=1e-5)


@pytest.mark.parametrize(
    ("algorithm", "scenario", "options", "width"),
    [
        ("ppo", "forest", {}, 6),
        ("ppo", "forest", {"memory": True}, 22),
        ("ppo", "terrains", {"memory": False}, 6),
        ("ppo", "terrains", {"stock": True}, 6),
        ("recurrent-ppo", "terrains", {}, 6),
        *[(name, "changing", {}, 22) for name in ("ppo", "maskable-ppo", "a2c", "dqn")],
    ],
)
def test_memory_is_given_where_the_ground_varies(algorithm, scenario, options, width):
    model = make_model(algorithm, scenario, **options)
    assert model.observation_space.shape == (width,)
    assert isinstance(model.env, CentreEachPath) == (
        scenario != "forest" and "stock" not in options
    )


@pytest.mark.parametrize("around", [lambda envs: envs, VecNormalize, lambda e: VecFrameStack(e, 3)])
def test_a_saved_model_acts_as_it_does_behind_its_wrappers(around, tmp_path):
    arguments = {"scenario": "changing", "max_episode_steps": 15}
    envs = around(make_vec_env("AsYouGo-v0", wrapper_class=SummariseLinks, env_kwargs=arguments))
    model = scrambled(PPO("MlpPolicy", envs, n_steps=64, n_epochs=1, seed=0).learn(64))
    model.save(tmp_path / "model.zip")
    if around is VecNormalize:
        envs.training = False
        envs.save(tmp_path / "vecnormalize.pkl")
    agent, env = make_agent(tmp_path / "model.zip", GUESS), gym.make("AsYouGo-v0", **arguments)
    envs.seed(3), agent.reset()
    wrapped, plain, taken = envs.reset(), env.reset(seed=3), set()
    for _ in range(60):
        action = agent.act(*plain)
        assert action == model.predict(wrapped, deterministic=True)[0][0]
        taken.add(action)
        wrapped, (observation, _, _, ended, info) = envs.step([action])[0], env.step(action)
        plain = env.reset() if ended else (observation, info)
    assert len(taken) > 1


def test_memory_is_not_scored_as_if_it_were_stationary():
    model = make_model("ppo", "terrains")
    for policy in model, ModelAgent("forest", model), make_agent("ppo-terrains"):
        with pytest.raises(InputError, match="memory"):
            score(policy)
    with pytest.raises(InputError, match="act\\(observation, info\\)"):
        make_agent("ppo-terrains").act(gym.make("AsYouGo-v0").reset(seed=0)[0])


def test_weights_with_memory_act_as_in_torch(tmp_path, monkeypatch):
    model = scrambled(make_model("ppo", "terrains"))
    (tmp_path / "ppo-terrains.safetensors").write_bytes(network.export(model, steps=0))
    monkeypatch.setattr(pretrained, "WEIGHTS", tmp_path)
    ours, theirs = (evaluate(a, "changing", paths=5, steps=30) for a in ("ppo-terrains", model))
    assert np.array_equal(ours.totals["cost"], theirs.totals["cost"])


@pytest.mark.slow_after_first
@pytest.mark.parametrize(("ground", "share"), [("terrains", 1 / 2), ("changing", 1 / 4)])
def test_ppo_terrains_beats_the_papers_learner(ground, share):
    ours, theirs = (
        evaluate(name, ground, belief=GUESS, paths=100, steps=1000).at("regret").mean
        for name in ("ppo-terrains", "learning")
    )
    assert ours < share * theirs


def test_ppo_terrains_needs_no_torch():
    code = (
        "import sys, gymnasium, asyougo_agents as a;"
        "a.make_agent('ppo-terrains').act(*gymnasium.make('AsYouGo-v0').reset(seed=0));"
        "assert 'torch' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", code], check=True)


def test_ppo_lagrangian_keeps_the_papers_budgets():
    world = Scenario(**BUDGETS)
    exact = score(Pretrained(world, "ppo-lagrangian"), world)
    assert exact.outage == pytest.approx(world.outage_budget, rel=0.03)
    assert 1 / exact.hop == pytest.approx(world.relay_budget, rel=0.03)
    assert exact.power_mw == pytest.approx(solve(world).power_mw, rel=0.05)


def test_prices_come_from_costs_alone(monkeypatch):
    monkeypatch.setattr(budgets, "_search", None)
    worlds = Scenario(**BUDGETS), Scenario(**BUDGETS, outage_price=1, relay_price=50)
    small = {"paths": 8, "batch_size": 128}
    one, other = (make_model("ppo-lagrangian", w, **small).learn(256).env.prices for w in worlds)
    assert np.array_equal(one, other) and one[0] > 3 * 125 and one[1] > 3 * 2


@pytest.mark.parametrize(("spacing", "rises"), [(1, True), (4, False)])
def test_a_price_follows_its_budget(spacing, rises):
    envs = LearnPrices(AsYouGoVecEnv(64, relay_budget=0.5, full_info=False))
    start, observations = envs.prices[1], envs.reset()
    for _ in range(100):
        placed, prices = observations[:, 0] == spacing, envs.prices
        observations, rewards, *_ = envs.step(5 * placed)
        assert rewards == pytest.approx(-(10**0.5 + prices[1]) * placed)
    assert envs.prices[0] == 0
    assert envs.prices[1] > 1.1 * start if rises else envs.prices[1] < start / 1.1


def test_a_lagrangian_needs_a_budget():
    with pytest.raises(NotApplicable, match="outage_budget"):
        make_model("ppo-lagrangian")


def test_stored_weights_with_memory_open_whole(tmp_path, monkeypatch):
    sample = (SAMPLES / "weights-2.safetensors").read_bytes()
    (tmp_path / "ppo-terrains.safetensors").write_bytes(sample)
    monkeypatch.setattr(pretrained, "WEIGHTS", tmp_path)
    agent = Pretrained("forest", "ppo-terrains")
    assert agent.about["format"] == 2
    walks = evaluate(agent, "changing", paths=20, steps=100)
    assert walks.at("cost").mean == pytest.approx(1.7587, rel=0.01)


def test_each_path_is_centred_on_its_own_cost():
    arguments = {"scenario": "terrains", "max_episode_steps": 30, "full_info": False}
    plain = AsYouGoVecEnv(3, **arguments)
    centred = CentreEachPath(AsYouGoVecEnv(3, **arguments), scale=2, memory=10)
    plain.seed(0), centred.seed(0), plain.reset(), centred.reset()
    running = None
    for step, actions in enumerate(np.random.default_rng(0).choice([0, 2, 4], (70, 3))):
        costs, rewards = -plain.step(actions)[1].astype(float), centred.step(actions)[1]
        if step % 30 == 0:
            running = [np.mean(running or costs)] * 3
        for path, cost in enumerate(costs):
            assert rewards[path] == pytest.approx(2 * (1 - cost / running[path]), abs=1e-4)
            running[path] += (cost - running[path]) / (min(step % 30 + 1, 10) + 3)


def test_centring_is_finite_while_no_path_has_paid():
    envs = CentreEachPath(AsYouGoVecEnv(2, max_hop=200))
    envs.reset()
    assert np.isfinite([envs.step(np.zeros(2, int))[1] for _ in range(210)]).all()
