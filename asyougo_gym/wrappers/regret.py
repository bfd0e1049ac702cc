"""Wrappers that add exact regret to `info`."""

from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import VectorEnv, VectorWrapper

from asyougo_gym.arrays import Array, Info
from asyougo_gym.stepping.arguments import task_of
from asyougo_gym.wrappers.infos import entry
from asyougo_gym.wrappers.pacing import Pace


class _Refereed:
    """Gives a wrapper the referee of its environment's present scenario."""

    _native: Any
    _referee: Any = None

    @property
    def referee(self) -> Any:
        """What charges the regret."""
        if not self._referee or self._referee.problem is not self._native.problem:
            self._referee = self._native.problem.make_referee(self._native)
        return self._referee

    @property
    def optimum(self) -> Any:
        """What `solve` gives for the scenario."""
        return self.referee.optimum

    def _judge(self, env: Any, every_action: bool) -> None:
        self._every_action = every_action
        task_of(env)
        self._native, self._pace = env.unwrapped, Pace(self)
        self._referee = self.referee


class RecordRegret(_Refereed, gym.Wrapper[Any, Any, Any, Any], gym.utils.RecordConstructorArgs):
    """Adds `info["regret"]`: what the action just taken lost against the best one, in mW.

    That is its value, the hop cost or `V(r + 1) - V(1)` for walking on, less the least such value.
    With budgets it is at the optimal prices. The action is the one that the environment took,
    whatever wrappers made of it.

    On a map an action's value is the episode's expected cost from there on. `info["optimum"]` is
    then added too: the optimal expected cost of the whole episode, in mW.

    Args:
        env: An AsYouGo environment.
        every_action: Also add labels for the next action. `info["optimal_action"]` is the lowest
            allowed action with no regret. `info["action_regrets"]`, shape (actions,), is what each
            would be charged. A masked action has the regret of its stand-in.

    Examples:
        >>> env = RecordRegret(gym.make("AsYouGo-v0"))
        >>> _ = env.reset(seed=0)
        >>> env.step(0)[-1]["regret"]  # a relay one step from the sink is never worth its price
        0.0
    """

    def __init__(self, env: gym.Env[Any, Any], every_action: bool = False) -> None:
        gym.utils.RecordConstructorArgs.__init__(self, every_action=every_action)
        super().__init__(env)
        self._judge(env, every_action)

    def reset(self, *, seed: int | None = None, options: Info | None = None) -> tuple[Any, Info]:
        """Start an episode, with no regret."""
        observation, info = self.env.reset(seed=seed, options=options)
        self._pace.reset(info)
        return observation, self._labelled(info) | {"regret": 0.0}

    def step(self, action: Any) -> tuple[Any, Any, bool, bool, Info]:
        """Take the action, and charge it."""
        referee = self.referee
        before = referee.before_one()
        observation, reward, terminated, truncated, info = self.env.step(action)
        moved = self._pace.step(info, terminated, truncated)
        info["regret"] = (
            referee.charge_one(before, self._native.action_carried_out) if moved else 0.0
        )
        return observation, reward, terminated, truncated, self._labelled(info)

    def _labelled(self, info: Info) -> Info:
        for key, values in self.referee.about_episodes().items():
            info[key] = values.item()
        if self._every_action:
            labels = self.referee.labels()
            info["action_regrets"] = labels.action_regrets[0]
            info["optimal_action"] = int(labels.optimal_action[0])
        return info


class VectorRecordRegret(_Refereed, VectorWrapper):
    """`RecordRegret` for the native vector environment. An idle autoreset step has no regret.

    Args:
        env: From `gym.make_vec`.
        every_action: Also add `info["optimal_action"]`, shape (paths,), and
            `info["action_regrets"]`, shape (paths, actions). They go with the observations that
            are returned, so `final_info` has neither.
    """

    def __init__(self, env: VectorEnv[Any, Any, Any], every_action: bool = False) -> None:
        super().__init__(env)
        self._judge(env, every_action)

    def reset(self, *, seed: Any = None, options: Info | None = None) -> tuple[Any, Info]:
        """Start episodes, with no regret."""
        observations, info = self.env.reset(seed=seed, options=options)
        self._pace.reset(info)
        return observations, self._charged(info, np.zeros(self.num_envs))

    def step(self, actions: Any) -> tuple[Any, Any, Any, Any, Info]:
        """Take the actions, and charge them."""
        charge, about_ending = self.referee.before(), self.referee.about_episodes()
        observations, rewards, terminated, truncated, info = self.env.step(actions)
        regret = self._pace.step(info, terminated, truncated) * charge(
            self._native.action_carried_out
        )
        if "final_info" in info:
            ended = info["_final_info"]
            info["final_info"] |= entry("regret", regret * ended, info["final_info"])
            for key, values in about_ending.items():
                info["final_info"] |= entry(key, np.where(ended, values, 0), info["final_info"])
            regret *= ~ended
        return observations, rewards, terminated, truncated, self._charged(info, regret)

    def _charged(self, info: Info, regret: Array) -> Info:
        info = info | entry("regret", regret, info)
        for key, values in self.referee.about_episodes().items():
            info |= entry(key, np.where(info["_hop"], values, 0), info)
        if self._every_action:
            labels, present = self.referee.labels(), info["_hop"]
            charged = present & ~self._native.awaiting_reset
            regrets = np.where(charged[:, None], labels.action_regrets, 0.0)
            info |= entry("action_regrets", regrets, info)
            info |= entry("optimal_action", np.where(present, labels.optimal_action, 0), info)
        return info
