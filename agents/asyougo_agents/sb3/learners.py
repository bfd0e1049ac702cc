"""Stable-Baselines3 (SB3) as learners: functions from a budget of steps to a trained model.

Each takes `make_env`, which makes environments and counts their steps; `steps`, the budget; and a
`seed`. SB3 rounds a run up to whole rollouts, so these round it down first.
"""

from collections.abc import Callable
from typing import Any

from stable_baselines3 import DQN, PPO

from asyougo_agents.base import NotApplicable

MakeEnv = Callable[..., Any]


def ppo_stock(make_env: MakeEnv, steps: int, seed: int) -> PPO:
    """PPO with SB3's defaults, in one environment."""
    model = PPO("MlpPolicy", make_env(), seed=seed, device="cpu")
    return model.learn(_whole_rollouts(steps, model.n_steps))


def dqn_stock(make_env: MakeEnv, steps: int, seed: int) -> DQN:
    """DQN with SB3's defaults, in one environment."""
    model = DQN("MlpPolicy", make_env(), seed=seed, device="cpu")
    return model.learn(_whole_rollouts(steps, model.train_freq.frequency))


def _whole_rollouts(steps: int, rollout_steps: int) -> int:
    """The most steps within the budget that are a whole number of rollouts."""
    if steps < rollout_steps:
        raise NotApplicable(
            f"One rollout takes {rollout_steps:,} steps, and the budget is {steps}."
        )
    return steps - steps % rollout_steps
