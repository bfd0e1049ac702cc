"""Wrappers that add exact regret, or constraint costs, to `info`."""

from typing import TYPE_CHECKING, Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import VectorEnv, VectorWrapper

from asyougo_gym.arguments import problem_of
from asyougo_gym.arrays import Array, Info
from asyougo_gym.errors import InputError
from asyougo_gym.pacing import Pace
from asyougo_gym.summary_wrappers import SummariseLinks, VectorSummariseLinks

if TYPE_CHECKING:
    from asyougo_gym.referee import Referee
    from asyougo_gym.solver import Solution

__all__ = [
    "RecordCosts",
    "RecordRegret",
    "SummariseLinks",
    "VectorRecordCosts",
    "VectorRecordRegret",
    "VectorSummariseLinks",
]


class _Refereed:
    """Gives a wrapper the referee of its environment's present scenario."""

    _native: Any
    _referee: "Referee | None" = None

    @property
    def referee(self) -> "Referee":
        """What charges the regret."""
        if not self._referee or self._referee.problem is not self._native.problem:
            from asyougo_gym.referee import Referee  # only these wrappers need scipy

            self._referee = Referee(self._native)
        return self._referee

    @property
    def optimum(self) -> "Solution":
        """What `solve` gives for the scenario."""
        return self.referee.optimum

    def _judge(self, env: Any) -> None:
        problem_of(env)
        self._native, self._pace = env.unwrapped, Pace(self)
        self._referee = self.referee


class RecordRegret(_Refereed, gym.Wrapper[Any, Any, Any, Any], gym.utils.RecordConstructorArgs):
    """Adds `info["regret"]`: what the action just taken lost against the best one, in mW.

    That is its value, the hop cost or `V(r + 1) - V(1)` for walking on, less the least such value.
    With budgets it is at the optimal prices. The action is the one that the environment took,
    whatever wrappers made of it.

    Args:
        env: An AsYouGo environment.

    Examples:
        >>> env = RecordRegret(gym.make("AsYouGo-v0"))
        >>> _ = env.reset(seed=0)
        >>> env.step(0)[-1]["regret"]  # a relay one step from the sink is never worth its price
        0.0
    """

    def __init__(self, env: gym.Env[Any, Any]) -> None:
        gym.utils.RecordConstructorArgs.__init__(self)
        super().__init__(env)
        self._judge(env)

    def reset(self, *, seed: int | None = None, options: Info | None = None) -> tuple[Any, Info]:
        """Start an episode, with no regret."""
        observation, info = self.env.reset(seed=seed, options=options)
        self._pace.reset(info)
        return observation, info | {"regret": 0.0}

    def step(self, action: Any) -> tuple[Any, Any, bool, bool, Info]:
        """Take the action, and charge it."""
        referee = self.referee
        before = referee.before_one()
        observation, reward, terminated, truncated, info = self.env.step(action)
        moved = self._pace.step(info, terminated or truncated)
        info["regret"] = referee.charge_one(before, self._native._taken) if moved else 0.0
        return observation, reward, terminated, truncated, info


class VectorRecordRegret(_Refereed, VectorWrapper):
    """`RecordRegret` for the native vector environment. An idle autoreset step has no regret.

    Args:
        env: From `gym.make_vec`.
    """

    def __init__(self, env: VectorEnv[Any, Any, Any]) -> None:
        super().__init__(env)
        self._judge(env)

    def reset(self, *, seed: Any = None, options: Info | None = None) -> tuple[Any, Info]:
        """Start episodes, with no regret."""
        observations, info = self.env.reset(seed=seed, options=options)
        self._pace.reset(info)
        return observations, info | _entry("regret", np.zeros(self.num_envs), info)

    def step(self, actions: Any) -> tuple[Any, Any, Any, Any, Info]:
        """Take the actions, and charge them."""
        charge = self.referee.before()
        observations, rewards, terminated, truncated, info = self.env.step(actions)
        regret = self._pace.step(info, terminated | truncated) * charge(self._native._taken)
        if "final_info" in info:
            ended = info["_final_info"]
            info["final_info"] |= _entry("regret", regret * ended, info["final_info"])
            regret *= ~ended
        return observations, rewards, terminated, truncated, info | _entry("regret", regret, info)


class RecordCosts(gym.Wrapper[Any, Any, Any, Any], gym.utils.RecordConstructorArgs):
    """Poses the budgeted problem as constrained RL expects it.

    The reward becomes minus the power in mW. `info["costs"]` is `[outage, relays]` for the step,
    and `info["cost"]` is the one of them that `constraint` names.

    Args:
        env: An AsYouGo environment.
        constraint: `outage` or `relays`.
    """

    def __init__(self, env: gym.Env[Any, Any], constraint: str = "outage") -> None:
        gym.utils.RecordConstructorArgs.__init__(self, constraint=constraint)
        super().__init__(env)
        self._column, self._pace = _cost_column(constraint), Pace(self)

    def reset(self, *, seed: int | None = None, options: Info | None = None) -> tuple[Any, Info]:
        """Start an episode, with no costs."""
        observation, info = self.env.reset(seed=seed, options=options)
        self._pace.reset(info)
        return observation, self._with_costs(info)

    def step(self, action: Any) -> tuple[Any, Any, bool, bool, Info]:
        """Take the action, and give its power and costs apart."""
        observation, _, terminated, truncated, info = self.env.step(action)
        self._pace.step(info, terminated or truncated)
        return observation, 0.0 - info["power_mw"], terminated, truncated, self._with_costs(info)

    def _with_costs(self, info: Info) -> Info:
        costs = _costs(info)
        return info | {"costs": costs, "cost": costs.item(self._column)}


class VectorRecordCosts(VectorWrapper):
    """`RecordCosts` for a vector environment. `costs` has the shape (paths, 2).

    Args:
        env: From `gym.make_vec`.
        constraint: `outage` or `relays`.
    """

    def __init__(self, env: VectorEnv[Any, Any, Any], constraint: str = "outage") -> None:
        super().__init__(env)
        self._column, self._pace = _cost_column(constraint), Pace(self)

    def reset(self, *, seed: Any = None, options: Info | None = None) -> tuple[Any, Info]:
        """Start episodes, with no costs."""
        observations, info = self.env.reset(seed=seed, options=options)
        self._pace.reset(info)
        return observations, self._with_costs(info)

    def step(self, actions: Any) -> tuple[Any, Any, Any, Any, Info]:
        """Take the actions, and give their power and costs apart."""
        observations, _, terminated, truncated, info = self.env.step(actions)
        self._pace.step(info, terminated | truncated)
        rewards = 0.0 - of_last_action(info, "power_mw")
        if "final_info" in info:
            info["final_info"] = self._with_costs(info["final_info"])
        return observations, rewards, terminated, truncated, self._with_costs(info)

    def _with_costs(self, info: Info) -> Info:
        costs = _costs(info)
        chosen = costs[:, self._column].copy()
        return info | _entry("costs", costs, info) | _entry("cost", chosen, info)


def of_last_action(info: Info, key: str) -> Array:
    """A vector's `info[key]` for the action just taken, wherever same-step autoreset put it."""
    return np.asarray(info[key] + info["final_info"][key] if "final_info" in info else info[key])


def _entry(key: str, values: Array, info: Info) -> Info:
    return {key: values, f"_{key}": info["_hop"].copy()}


def _costs(info: Info) -> Array:
    return np.stack([info["outage"], info["hop"] > 0], axis=-1)


def _cost_column(constraint: str) -> int:
    if constraint not in ("outage", "relays"):
        raise InputError(f"constraint must be 'outage' or 'relays', not {constraint!r}.")
    return int(constraint == "relays")
