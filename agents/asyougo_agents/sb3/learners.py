"""Stable-Baselines3 (SB3) as learners: functions from a budget of steps to a trained model.

Each takes `make_env`, which makes environments and counts their steps; `steps`, the budget; and a
`seed`. SB3 rounds a run up to whole rollouts, so these round it down first.
"""

import math
from typing import Any

import numpy as np
import torch
from sb3_contrib import MaskablePPO
from stable_baselines3 import DQN, PPO
from stable_baselines3.common.utils import LinearSchedule
from stable_baselines3.common.vec_env import VecEnv, VecEnvWrapper, VecNormalize

from asyougo_agents.base import MakeEnv, NotApplicable
from asyougo_agents.sb3.centring import CentreRewards
from asyougo_agents.sb3.maps import FastMapFeatures
from asyougo_agents.sb3.recipes import FadeEntropy, build_model, default_settings
from asyougo_agents.sb3.vec_env import AsYouGoVecEnv
from asyougo_gym.ground import Simulated

_LEAST_ROLLOUTS = 64  # a small budget is spread over fewer environments, to give this many
_LEAST_TRAIL_ROLLOUTS = 128  # with fewer, `ppo` sticks at a fixed spacing
_LEAST_BATCH = 64
_CURRICULUM_SHARE = 0.5  # the most of a budget that is spent with the easier radio

# `ppo_generic`'s one setting for every task.
_GENERIC: dict[str, Any] = {
    "paths": 128,
    "n_steps": 32,
    "batch_size": 1024,
    "n_epochs": 4,
    "gae_lambda": 0.7,
    "ent_coef": 0.3,
    "max_grad_norm": 20,
    "normalize_advantage": False,
}
_GENERIC_RATE = 2e-3  # the first learning rate, which falls linearly to 0
_SYMLOG_SHARE = 0.3  # of a budget, over which the symlog of rewards fades
_SYMLOG_SCALE = 10  # multiplies it, or the largest rewards would swamp it as soon as it fades


def ppo_stock(make_env: MakeEnv, steps: int, seed: int) -> Any:
    """PPO with SB3's defaults, in one environment."""
    model = PPO("MlpPolicy", make_env(), seed=seed, device="cpu")
    return model.learn(_whole_rollouts(steps, model.n_steps))


def dqn_stock(make_env: MakeEnv, steps: int, seed: int) -> Any:
    """DQN with SB3's defaults, in one environment."""
    model: Any = DQN("MlpPolicy", make_env(), seed=seed, device="cpu")
    return model.learn(_whole_rollouts(steps, model.train_freq.frequency))


def ppo_generic(make_env: MakeEnv, steps: int, seed: int) -> Any:
    """Maskable PPO with general tuning. It is told only spaces, observations, rewards and masks.

    Observations are normalised. Rewards start as their symlog, and are centred. The entropy bonus
    starts high, and falls to 0 with the learning rate.
    """
    settings = _GENERIC | _sizes_for(steps, _GENERIC, _LEAST_ROLLOUTS)
    paths = settings.pop("paths")
    steps = _whole_rollouts(steps, paths * settings["n_steps"])
    envs: VecEnv = AsYouGoVecEnv(make_env(num_envs=paths, full_info=False), full_info=False)
    envs = CentreRewards(_FadeSymlog(envs, _SYMLOG_SHARE * steps))
    model = MaskablePPO(
        "MlpPolicy",
        VecNormalize(envs, norm_reward=False),
        learning_rate=LinearSchedule(start=_GENERIC_RATE, end=0.0, end_fraction=1.0),
        policy_kwargs={"activation_fn": torch.nn.ReLU},
        seed=seed,
        device="cpu",
        **settings,
    )
    return model.learn(steps, FadeEntropy())


class _FadeSymlog(VecEnvWrapper):
    """Rewards that start as `sign(r) log(1 + |r|)`, and turn into the true ones over `fade_steps`.

    The symlog keeps a few large costs from drowning the small ones. It must fade, since the best
    policy for it is not the best for the true rewards.
    """

    def __init__(self, venv: VecEnv, fade_steps: float) -> None:
        super().__init__(venv)
        self._fade_steps = fade_steps
        self._steps = 0

    def reset(self) -> Any:
        return self.venv.reset()

    def step_wait(self) -> Any:
        observations, rewards, dones, infos = self.venv.step_wait()
        self._steps += self.num_envs
        share = max(1 - self._steps / self._fade_steps, 0)
        symlog = _SYMLOG_SCALE * np.sign(rewards) * np.log1p(np.abs(rewards))
        return observations, share * symlog + (1 - share) * rewards, dones, infos


def ppo(make_env: MakeEnv, steps: int, seed: int) -> Any:
    """Our tuned PPO, from `make_model`. On a map it is maskable, and has a curriculum.

    It is told the id and the layout of observations, for which its features were made. The
    curriculum shifts the receiver's sensitivity, but the network is given no channel parameter.
    """
    task = make_env().unwrapped.problem
    tags = task.tuning_tags(Simulated)
    algorithm = "maskable-ppo" if "map" in tags else "ppo"
    tuned = default_settings(algorithm, tags, stock=False)
    sizes = _sizes_for(steps, tuned, _LEAST_ROLLOUTS if "map" in tags else _LEAST_TRAIL_ROLLOUTS)
    steps = _whole_rollouts(steps, sizes["paths"] * tuned["n_steps"])
    if "map" in tags:
        sizes["features_class"] = FastMapFeatures
        sizes["curriculum_steps"] = min(tuned["curriculum_steps"], int(_CURRICULUM_SHARE * steps))

    def make_envs(paths: int, **arguments: Any) -> Any:
        return make_env(num_envs=paths, **arguments)

    return build_model(algorithm, task, make_envs, seed, sizes).learn(steps, FadeEntropy())


def _sizes_for(steps: int, settings: dict[str, Any], least_rollouts: int) -> dict[str, Any]:
    """PPO's `paths`, `batch_size` and `n_epochs` for a budget, given those of a long run.

    A policy improves only a little with each rollout. So a short run has smaller ones, from fewer
    parallel environments, and makes twice the passes over each.
    """
    paths, batch, epochs = settings["paths"], settings["batch_size"], settings["n_epochs"]
    while paths > 1 and paths * settings["n_steps"] * least_rollouts > steps:
        paths //= 2
        batch = max(batch // 2, _LEAST_BATCH)
        epochs = 2 * settings["n_epochs"]
    batch = math.gcd(batch, paths * settings["n_steps"])  # so that no minibatch is cut short
    return {"paths": paths, "batch_size": batch, "n_epochs": epochs}


def _whole_rollouts(steps: int, rollout_steps: int) -> int:
    """The most steps within the budget that are a whole number of rollouts."""
    if steps < rollout_steps:
        raise NotApplicable(
            f"One rollout takes {rollout_steps:,} steps, and the budget is {steps}."
        )
    return steps - steps % rollout_steps
