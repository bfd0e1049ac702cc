"""SB3 models, live and saved, act as they do behind their own wrappers."""

import warnings

import gymnasium as gym
import numpy as np
import pytest

pytest.importorskip("torch")

import torch
from sb3_contrib import ARS, QRDQN, TRPO, MaskablePPO, RecurrentPPO
from stable_baselines3 import DQN, PPO
from stable_baselines3.common.vec_env import DummyVecEnv, SubprocVecEnv, VecFrameStack, VecNormalize

from asyougo_agents import make_agent
from asyougo_experiments.evaluation import evaluate, trail_seed
from asyougo_gym import InputError
from asyougo_gym.solver import NotExact, score

pytestmark = pytest.mark.filterwarnings("error:Normalising")
SHORT = {"n_steps": 16, "batch_size": 16}
SETTINGS = {
    ARS: {"n_delta": 2, "zero_policy": False},
    QRDQN: {"buffer_size": 100},
    RecurrentPPO: SHORT | {"n_epochs": 1, "policy_kwargs": {"lstm_hidden_size": 8}},
}
WRAPPERS = {
    "plain": lambda envs: envs,
    "rewards": lambda envs: VecNormalize(envs, norm_obs=False),
    "normal": VecNormalize,
    "normal, stack": lambda envs: VecFrameStack(VecNormalize(envs), 3),
    "stack, normal": lambda envs: VecNormalize(VecFrameStack(envs, 3)),
}


def trained(algorithm=PPO, wrap=VecNormalize, env="AsYouGo-v0", inner=lambda env: env, seed=0):
    envs = wrap(DummyVecEnv([lambda: inner(gym.make(env, max_episode_steps=100))]))
    model = algorithm(
        "MlpLstmPolicy" if algorithm is RecurrentPPO else "MlpPolicy",
        envs,
        seed=seed,
        **SETTINGS.get(algorithm, SHORT),
    ).learn(32)
    for weights in model.policy.parameters():  # so that every input sways the action
        torch.nn.init.normal_(weights)
    return model


@pytest.mark.slow_after_first
@pytest.mark.parametrize(
    ("algorithm", "wrap"),
    [(PPO, wrap) for wrap in WRAPPERS]
    + [(each, "normal") for each in (ARS, QRDQN, TRPO, RecurrentPPO, MaskablePPO)]
    + [(QRDQN, "plain"), (ARS, "plain")],
)
def test_a_model_costs_what_a_plain_loop_gives(algorithm, wrap, tmp_path):
    env = "AsYouGoFinite-v0"  # whose trails end, so that memory must be cleared
    model, path = trained(algorithm, WRAPPERS[wrap], env), tmp_path / "model.zip"
    model.save(path)
    envs, statistics = model.env, model.get_vec_normalize_env()
    if statistics:
        statistics.save(tmp_path / "vecnormalize.pkl")
        statistics.training = statistics.norm_reward = False
    envs.seed(trail_seed(0, 0))
    observations, state, done, cost = envs.reset(), None, np.ones(1, bool), 0
    for _ in range(90):
        masks = (
            {"action_masks": np.array(envs.env_method("action_masks"))}
            if algorithm is MaskablePPO
            else {}
        )
        actions, state = model.predict(observations, state, done, deterministic=True, **masks)
        observations, reward, done, _ = envs.step(actions)
        cost -= reward[0] / 90
    for given in model, path:
        if algorithm is ARS and statistics and given is path:  # its last observation is stale
            with pytest.warns(UserWarning, match="Normalising"):
                given = make_agent(path, env=env)
        walk = evaluate(given, env=env, paths=2, steps=90)
        assert walk.samples("cost")[0, -1] == pytest.approx(cost, rel=1e-5)
    if algorithm is RecurrentPPO or "stack" in wrap:
        for given in model, make_agent(path, env=env):
            with pytest.raises(NotExact, match="memory"):
                score(given, env=env)


def test_statistics_are_found_named_or_missed(tmp_path, cli):
    model = trained()
    true = score(lambda o: model.predict(model.env.normalize_obs(o), deterministic=True)[0]).cost
    model.save("a+b.zip")
    model.env.save("other.pkl")
    for given in "a+b.zip", PPO.load("a+b.zip"):
        with pytest.raises(InputError, match="VecNormalize"):
            make_agent(given)
    for given in model, make_agent("a+b+other.pkl"), make_agent("a+b", statistics="other.pkl"):
        assert score(given).cost == pytest.approx(true)
    assert "other.pkl" in cli("evaluate", "a+b.zip+other.pkl", "--paths", "2", "--steps", "5").out
    trained(seed=1).env.save("vecnormalize.pkl")
    with pytest.warns(UserWarning, match="another run"):
        make_agent("a+b.zip")
    model.save("run_32_steps.zip")
    model.env.save("run_vecnormalize_32_steps.pkl")
    assert score(make_agent("run_32_steps.zip")).cost == pytest.approx(true)


def test_another_wrapper_is_named_as_the_cause(tmp_path):
    def scaled(env):
        return gym.wrappers.TransformObservation(env, lambda o: o / 7, env.observation_space)

    model = trained(wrap=WRAPPERS["plain"], inner=scaled)
    model.save(tmp_path / "model.zip")
    for given in model, tmp_path / "model.zip":
        with pytest.raises(InputError, match="wrapper"):
            make_agent(given)


class Flipped(gym.Wrapper):
    def step(self, action):
        return self.env.step(5 - action)


def test_wrappers_are_found_in_subprocesses():
    def make():
        return gym.wrappers.TransformAction(gym.make("asyougo_gym:AsYouGo-v0"), abs, None)

    model = PPO("MlpPolicy", SubprocVecEnv([make], "fork"))
    with pytest.raises(InputError, match="wrapper changes"):
        score(model)
    model.env.close()
    with pytest.warns(UserWarning, match="may have a wrapper"):
        score(model)


def test_an_unknown_wrapper_is_only_a_suspicion_and_a_harmless_one_is_none():
    with pytest.warns(UserWarning, match="may have a wrapper"):
        make_agent(trained(inner=Flipped))
    harmless = gym.wrappers.FlattenObservation, lambda env: gym.wrappers.ClipReward(env, -9)
    with warnings.catch_warnings(action="error"):
        for inner in harmless:
            make_agent(trained(inner=inner))


def test_a_plain_file_is_scored_as_the_live_model_and_told_of_statistics_beside_it(tmp_path):
    model = DQN("MlpPolicy", "AsYouGo-v0", buffer_size=100, learning_starts=10, seed=0).learn(20)
    model.save(tmp_path / "raw.zip")
    model.set_env(gym.make("AsYouGo-v0"))  # which forgets the last observation
    model.save(tmp_path / "unknown.zip")
    with warnings.catch_warnings(action="error"):
        assert score(make_agent(tmp_path / "unknown.zip")).cost == score(model).cost
    trained().env.save(tmp_path / "other.pkl")
    with pytest.warns(UserWarning, match="other.pkl is not used"):
        make_agent(tmp_path / "unknown.zip")
    (tmp_path / "other.pkl").rename(tmp_path / "vecnormalize.pkl")
    with pytest.warns(UserWarning, match="last saw raw"):
        assert score(make_agent(tmp_path / "raw.zip")).cost == score(model).cost


def test_a_model_that_never_stepped_uses_the_statistics_beside_it(tmp_path):
    teacher = trained()
    model = PPO("MlpPolicy", teacher.env)
    model.policy.load_state_dict(teacher.policy.state_dict())
    model.save(tmp_path / "clone.zip"), teacher.env.save(tmp_path / "vecnormalize.pkl")
    with pytest.warns(UserWarning, match="Normalising"):
        assert score(make_agent(tmp_path / "clone.zip")).cost == pytest.approx(score(teacher).cost)
