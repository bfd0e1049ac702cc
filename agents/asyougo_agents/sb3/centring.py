"""Reward centring: wrappers that measure each reward against the running cost per step.

With a discount near 1, every value holds the same large constant, `-cost / (1 - discount)`. Taking
the mean out of the rewards removes it, and leaves the small differences that decide actions.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
from stable_baselines3.common.vec_env import VecEnv, VecEnvWrapper

_HEAD_START = 3  # a prior's weight: the steps that an episode's initial running cost counts for


class CentreRewards(VecEnvWrapper):
    """Reward centring, with one running mean of the cost per step for all environments.

        centred reward = scale * (reward + cost) / cost

    A discounted learner then need not learn the large constant that all its values share.

    Args:
        venv: Any SB3 vector environment.
        scale: The reward for a step that costs nothing.
        memory: The steps of experience that the running cost is a mean over.
    """

    def __init__(self, venv: VecEnv, scale: float = 1.0, memory: int = 50_000) -> None:
        super().__init__(venv)
        self._scale = scale
        self._memory = memory
        self._cost = 0.0  # the running cost per step, in mW
        self._seen = 0  # the steps that it is a mean over

    def reset(self) -> Any:
        """Start new episodes, and keep the running cost."""
        return self.venv.reset()

    def step_wait(self) -> Any:
        """The step, with each reward as `scale * (reward + cost) / cost`."""
        observations, rewards, dones, infos = self.venv.step_wait()
        # A plain mean at first, and an exponential moving average once `memory` steps are seen.
        most_steps = max(self._memory, self.num_envs)
        self._seen = min(self._seen + self.num_envs, most_steps)
        total_cost = -float(rewards.sum())
        self._cost += (total_cost - self._cost * self.num_envs) / self._seen
        unit = abs(self._cost) or 1  # the cost is 0 until a relay has been placed
        centred = (rewards + self._cost) * (self._scale / unit)
        return observations, centred, dones, infos

    def state_dict(self) -> dict[str, Any]:
        """What it has learned: `centre`, the running cost in mW a step, over `centre_steps`."""
        return {"centre": self._cost, "centre_steps": self._seen}

    def load_state_dict(self, state: Mapping[str, Any]) -> None:
        """Go on from `state`, which holds what `state_dict` gave."""
        self._cost = float(state["centre"])
        self._seen = int(state["centre_steps"])


class CentreEachPath(VecEnvWrapper):
    """`CentreRewards` with a running cost for each parallel environment, or path.

    It is for channel parameters that are randomised for each episode, where costs differ tenfold.
    On one scale, the noise of the costly episodes drowns what the others teach. An episode's
    running cost starts at the mean over all paths.

    Args:
        venv: Any SB3 vector environment.
        scale: The reward for a step that costs nothing.
        memory: The steps of one path that its running cost is a mean over.
    """

    def __init__(self, venv: VecEnv, scale: float = 1.0, memory: int = 40) -> None:
        super().__init__(venv)
        self._scale = scale
        self._memory = memory
        self._cost = np.zeros(self.num_envs)  # the running cost per step, in mW
        self._seen = np.zeros(self.num_envs)  # the steps that it is a mean over

    def reset(self) -> Any:
        """Start new episodes."""
        self._seen[:] = 0
        return self.venv.reset()

    def step_wait(self) -> Any:
        """The step, with each reward as `scale * (reward + cost) / cost`, at the cost before it."""
        observations, rewards, dones, infos = self.venv.step_wait()
        starting = self._seen == 0
        if starting.any():
            # At the very first step there is no running cost yet, and every reward may be 0 too.
            self._cost[starting] = self._cost.mean() or -rewards.mean() or 1
        excess = -rewards - self._cost  # this step's cost, above the running one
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
        self._cost = np.array(state["centre"])
        self._seen = np.array(state["centre_steps"])
