"""Rewards measured against the running cost per step."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from stable_baselines3.common.vec_env import VecEnv, VecEnvWrapper

_HEAD_START = 3  # the steps that an episode's first guess at its cost counts for


class CentreRewards(VecEnvWrapper):
    """Subtracts the running cost per step, and measures rewards in `1 / scale` times that cost.

    A discounted learner then need not learn the large constant that all its values share.

    Args:
        venv: Any SB3 vector environment.
        scale: The reward for a step that costs nothing.
        memory: The steps of experience that the running cost is a mean over.
    """

    def __init__(self, venv: VecEnv, scale: float = 1.0, memory: int = 50_000) -> None:
        super().__init__(venv)
        self._scale, self._memory = scale, memory
        self._cost, self._seen = 0.0, 0

    def reset(self) -> Any:
        """Start new trails, and keep the running cost."""
        return self.venv.reset()

    def step_wait(self) -> Any:
        """The step, with each reward as `scale * (reward + cost) / cost`."""
        observations, rewards, dones, infos = self.venv.step_wait()
        self._seen = min(self._seen + self.num_envs, max(self._memory, self.num_envs))
        self._cost += (-float(rewards.sum()) - self._cost * self.num_envs) / self._seen
        centred = (rewards + self._cost) * (self._scale / (abs(self._cost) or 1))
        return observations, centred, dones, infos

    def state_dict(self) -> dict[str, Any]:
        """What it has learned: `centre`, the running cost in mW a step, over `centre_steps`."""
        return {"centre": self._cost, "centre_steps": self._seen}

    def load_state_dict(self, state: Mapping[str, Any]) -> None:
        """Go on from `state`, which holds what `state_dict` gave."""
        self._cost, self._seen = float(state["centre"]), int(state["centre_steps"])


class CentreEachPath(VecEnvWrapper):
    """`CentreRewards` with a running cost for each path, for ground that varies.

    Terrains differ tenfold in cost. On one scale, the noise of the dear ones drowns what the
    others teach. An episode's running cost starts at the mean over all paths.

    Args:
        venv: Any SB3 vector environment.
        scale: The reward for a step that costs nothing.
        memory: The steps of one path that its running cost is a mean over.
    """

    def __init__(self, venv: VecEnv, scale: float = 1.0, memory: int = 40) -> None:
        super().__init__(venv)
        self._scale, self._memory = scale, memory
        self._cost, self._seen = np.zeros((2, self.num_envs))

    def reset(self) -> Any:
        """Start new trails."""
        self._seen[:] = 0
        return self.venv.reset()

    def step_wait(self) -> Any:
        """The step, with each reward as `scale * (reward + cost) / cost`, at the cost before it."""
        observations, rewards, dones, infos = self.venv.step_wait()
        if not self._seen.all():
            self._cost[self._seen == 0] = self._cost.mean() or -rewards.mean() or 1
        excess = -rewards - self._cost
        centred = -self._scale * excess / np.abs(self._cost)
        self._seen = np.minimum(self._seen + 1, self._memory)
        self._cost += excess / (self._seen + _HEAD_START)
        self._seen[dones] = 0
        return observations, centred.astype(np.float32), dones, infos

    def state_dict(self) -> dict[str, Any]:
        """As `CentreRewards.state_dict`, with each value of shape `(num_envs,)`."""
        return {"centre": self._cost.copy(), "centre_steps": self._seen.copy()}

    def load_state_dict(self, state: Mapping[str, Any]) -> None:
        """Go on from `state`, which holds what `state_dict` gave."""
        self._cost, self._seen = np.array(state["centre"]), np.array(state["centre_steps"])
