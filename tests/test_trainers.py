"""Policies from other trainers get the cost that a plain loop gives."""

import subprocess
import sys

import gymnasium as gym
import numpy as np
import pytest

from asyougo_agents import make_agent
from asyougo_experiments.evaluation import evaluate, trail_seed
from asyougo_gym.solver import score

pytestmark = pytest.mark.slow
PATHS, STEPS = 20, 500


def check(policy, act):
    """`act` is the trainer's own way from one observation to an action."""
    env, costs = gym.make("AsYouGo-v0"), np.zeros(PATHS)
    for path in range(PATHS):
        observation, _ = env.reset(seed=trail_seed(0, path))
        for _ in range(STEPS):
            observation, reward, *_ = env.step(act(observation))
            costs[path] -= reward / STEPS
    walked = evaluate(policy, paths=PATHS, steps=STEPS).samples("cost")[:, -1]
    exact, error = score(policy).cost, costs.std(ddof=1) / PATHS**0.5
    print(f"loop {costs.mean():.4f} ± {error:.4f}, evaluate {walked.mean():.4f}, score {exact:.4f}")
    assert walked == pytest.approx(costs, rel=1e-3)
    assert abs(exact - costs.mean()) < 4 * error + exact * 5 / STEPS
    return exact


@pytest.mark.needs("torch")
def test_a_policy_trained_with_torchrl():
    import torch
    from tensordict import TensorDict
    from tensordict.nn import TensorDictModule
    from torchrl.envs import ExplorationType, GymEnv, set_exploration_type
    from torchrl.modules import MLP, OneHotCategorical, ProbabilisticActor, ValueOperator
    from torchrl.objectives import ClipPPOLoss
    from torchrl.objectives.value import GAE

    torch.manual_seed(0)
    env = GymEnv("AsYouGo-v0")
    env.set_seed(0)
    actor = ProbabilisticActor(
        TensorDictModule(MLP(6, 6, num_cells=[32]), ["observation"], ["logits"]),
        in_keys=["logits"],
        spec=env.action_spec,
        distribution_class=OneHotCategorical,
        return_log_prob=True,
        default_interaction_type=ExplorationType.RANDOM,
    )
    critic = ValueOperator(MLP(6, 1, num_cells=[32]), in_keys=["observation"])
    advantage = GAE(gamma=0.9, lmbda=0.8, value_network=critic)
    loss = ClipPPOLoss(actor, critic, normalize_advantage=True)
    optimiser, untrained = torch.optim.Adam(loss.parameters(), 0.01), score(actor).cost
    for _ in range(12):
        with torch.no_grad():
            steps = advantage(env.rollout(400, actor))
        for _ in range(10):
            losses = loss(steps)
            optimiser.zero_grad()
            (losses["loss_objective"] + losses["loss_critic"]).backward()
            optimiser.step()

    def act(observation):
        with torch.no_grad(), set_exploration_type(ExplorationType.DETERMINISTIC):
            return int(actor(TensorDict(observation=torch.tensor(observation)))["action"].argmax())

    assert check(actor, act) < untrained


@pytest.mark.needs("torch")
def test_a_normalised_model_from_the_zoo(tmp_path):
    from stable_baselines3 import PPO
    from stable_baselines3.common.vec_env import DummyVecEnv, VecNormalize

    (tmp_path / "ppo.yml").write_text(
        "AsYouGo-v0: {policy: MlpPolicy, n_timesteps: 20000, n_envs: 16, normalize: true,\n"
        "  n_steps: 32, batch_size: 256, gamma: 0.9, learning_rate: 0.003}"
    )
    words = "--algo ppo --env AsYouGo-v0 --gym-packages asyougo_gym --seed 0 --eval-freq -1"
    command = [sys.executable, "-m", "rl_zoo3.train", *words.split(), "--conf-file", "ppo.yml"]
    subprocess.run(command, cwd=tmp_path, check=True, capture_output=True)
    path = next(tmp_path.rglob("AsYouGo-v0.zip"))
    model, envs = PPO.load(path), DummyVecEnv([lambda: gym.make("AsYouGo-v0")])
    scale = VecNormalize.load(next(tmp_path.rglob("vecnormalize.pkl")), envs).normalize_obs
    check(make_agent(path), lambda o: int(model.predict(scale(o), deterministic=True)[0]))
