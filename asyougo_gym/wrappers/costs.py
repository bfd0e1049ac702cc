"""Wrappers that pose budgets as constraints."""

from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import VectorEnv, VectorWrapper

from asyougo_gym.arrays import Array, Info
from asyougo_gym.errors import InputError
from asyougo_gym.wrappers.infos import entry, of_last_action
from asyougo_gym.wrappers.pacing import Pace


class RecordCosts(gym.Wrapper[Any, Any, Any, Any], gym.utils.RecordConstructorArgs):
    """Poses the budgeted problem as constrained RL expects it.

    The reward becomes minus what no budget covers: the power in mW, and `return_price` if the
    walker went back. `info["costs"]` is `[outage, relays]` for the step, and `info["cost"]` is the
    one of them that `constraint` names. So on every id, the environment's own reward is
    `reward - costs @ [outage_price, relay_price]`.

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
        self._pace.step(info, terminated, truncated)
        reward = 0.0 - info["power_mw"]
        if info.get("returned"):
            reward -= self.get_wrapper_attr("problem").return_price
        return observation, reward, terminated, truncated, self._with_costs(info)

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
        self._pace.step(info, terminated, truncated)
        rewards = 0.0 - of_last_action(info, "power_mw")
        if "returned" in info and (returned := of_last_action(info, "returned")).any():
            rewards -= np.where(returned, _return_prices(self.unwrapped), 0.0)
        if "final_info" in info:
            info["final_info"] = self._with_costs(info["final_info"])
        return observations, rewards, terminated, truncated, self._with_costs(info)

    def _with_costs(self, info: Info) -> Info:
        costs = _costs(info)
        chosen = costs[:, self._column].copy()
        return info | entry("costs", costs, info) | entry("cost", chosen, info)


def _return_prices(envs: Any) -> Array:
    """In mW: one for the native environment, or one for each that Gymnasium's own holds."""
    problems = [envs.problem] if hasattr(envs, "problem") else envs.get_attr("problem")
    return np.array([problem.return_price for problem in problems])


def _costs(info: Info) -> Array:
    # `info` counts the relays itself where one step can place two, at a planned trail's end.
    return np.stack([info["outage"], info.get("relays", info["hop"] > 0)], axis=-1)


def _cost_column(constraint: str) -> int:
    if constraint not in ("outage", "relays"):
        raise InputError(f"constraint must be 'outage' or 'relays', not {constraint!r}.")
    return int(constraint == "relays")
