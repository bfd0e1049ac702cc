"""Wrappers that give a policy memory."""

from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import VectorEnv, VectorWrapper
from gymnasium.vector.utils import batch_space

from asyougo_gym.arrays import Array, Info
from asyougo_gym.errors import InputError
from asyougo_gym.policies.summaries import Summaries, summarised_space
from asyougo_gym.stepping.arguments import problem_of
from asyougo_gym.wrappers.pacing import Pace

__all__ = ["SummariseLinks", "VectorSummariseLinks"]

_NOT_PLAIN = (
    "Summaries go after the plain observation. Apply this wrapper once, inside any wrapper that "
    "changes observations."
)


class SummariseLinks(gym.Wrapper[Any, Any, Any, Any], gym.utils.RecordConstructorArgs):
    """Adds 16 numbers from -1 to 1 to the observation, which sum up the episode's links so far.

    A link of `r` steps with a margin of `m` dB at full power counts as
    `y = m + 45 log10(r) - 45`. Nothing of the scenario's channel is used. Four spans each keep
    a weighted count `n`, mean and spread of `y`, and mean of `log10(r)`:

    - the whole episode;
    - the stretch since `y` last shifted, as Page's CUSUM test finds it, with a slack of half
      a spread and a threshold of 7 spreads;
    - two fading spans, in which a link keeps 0.9 or 0.6 of its weight at each step.

    The numbers are `(n - 10) / (n + 10)` for each span, then `tanh(mean / 25)`,
    `tanh(ln(spread / 7))` and `tanh(mean log10(r) - 0.4)`. They level off, so what is learned on
    short episodes carries to long ones. With two-way traffic they describe the first direction.

    Args:
        env: An AsYouGo environment whose observations no other wrapper has changed.

    >>> SummariseLinks(gym.make("AsYouGo-v0", scenario="terrains")).reset(seed=0)[0].shape
    (22,)
    """

    def __init__(self, env: gym.Env[Any, Any]) -> None:
        gym.utils.RecordConstructorArgs.__init__(self)
        super().__init__(env)
        self.observation_space, self._pace = _space(env, env.observation_space), Pace(self)

    def reset(self, *, seed: int | None = None, options: Info | None = None) -> tuple[Any, Info]:
        """Start an episode with an empty memory. The arguments are the environment's."""
        observation, info = self.env.reset(seed=seed, options=options)
        self._pace.reset(info)
        self._summaries = Summaries(problem_of(self), 1)
        return self._observe(observation, info), info

    def step(self, action: Any) -> tuple[Any, Any, bool, bool, Info]:
        """Take the environment's step, and remember its links."""
        observation, reward, terminated, truncated, info = self.env.step(action)
        self._pace.step(info, terminated, truncated)
        return self._observe(observation, info), reward, terminated, truncated, info

    def _observe(self, observation: Array, info: Info) -> Array:
        _check_plain(self, observation)
        self._summaries.add(info, np.array([info["position"] == 1]))
        return np.asarray(self._summaries.after(observation[None])[0])


class VectorSummariseLinks(VectorWrapper):
    """`SummariseLinks` for the native vector environment, in any autoreset mode.

    Args:
        env: From `gym.make_vec`, without `full_info=False`.
    """

    def __init__(self, env: VectorEnv[Any, Any, Any]) -> None:
        super().__init__(env)
        self.single_observation_space = _space(env, env.single_observation_space)
        self._pace = Pace(self)
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)

    def reset(self, *, seed: Any = None, options: Info | None = None) -> tuple[Any, Info]:
        """Clear the memory of the paths that start. The arguments are the environment's."""
        observations, info = self.env.reset(seed=seed, options=options)
        self._pace.reset(info)
        chosen = info["_position"]
        if chosen.all():
            self._summaries = Summaries(problem_of(self), self.num_envs)
        self._summaries.add(info, chosen, chosen)
        return self._summaries.after(observations), info

    def step(self, actions: Any) -> tuple[Any, Any, Any, Any, Info]:
        """Take the environment's step, and remember its links. `final_obs` has summaries too."""
        observations, rewards, terminated, truncated, info = self.env.step(actions)
        self._pace.step(info, terminated, truncated)
        _check_plain(self, observations)
        if "final_obs" in info:
            ended, last = info["_final_obs"], observations.copy()
            last[ended] = np.stack(info["final_obs"][ended])
            self._summaries.add(info["final_info"], np.zeros_like(ended), ended)
            info["final_obs"][ended] = np.fromiter(self._summaries.after(last)[ended], object)
        self._summaries.add(info, info["position"] == 1)
        return self._summaries.after(observations), rewards, terminated, truncated, info


def _space(env: Any, space: gym.Space[Any]) -> gym.spaces.Box:
    plain = problem_of(env).observation_space()
    if space != plain:
        raise InputError(_NOT_PLAIN)
    return summarised_space(plain)


def _check_plain(wrapper: Any, observations: Array) -> None:
    native = wrapper.unwrapped
    if wrapper.env is not native and not np.array_equal(
        observations, native.problem.observe(native._walk, False)
    ):
        raise InputError(_NOT_PLAIN)
