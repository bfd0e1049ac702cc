"""The native vector environment: Gymnasium's vector protocol over `Walkers`."""

from collections.abc import Sequence
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from asyougo_gym import streams
from asyougo_gym.arguments import PlainSpec, scenario_from
from asyougo_gym.arrays import Array, Info
from asyougo_gym.errors import InputError, unknown, whole_number
from asyougo_gym.problems import AS_YOU_GO, EPISODE_STEPS, Problem
from asyougo_gym.rendering import METADATA, Sketch
from asyougo_gym.rule import Tariff
from asyougo_gym.scenario import ScenarioLike
from asyougo_gym.trail import trail_keys
from asyougo_gym.walkers import Walkers

__all__ = ["AsYouGoVectorEnv"]

_NO_HOP = {"hop": np.int64, "power_mw": np.float64, "outage": np.float64, "forced": np.bool_}
_MASK_KEYS = [
    f"_{key}" for key in ("action_mask", "position", "measured", "link_outages", *_NO_HOP)
]


class AsYouGoVectorEnv(PlainSpec, VectorEnv[Array, Array, Array]):
    """`num_envs` copies of `AsYouGoEnv`. Path `i` under seed `s` is the single one under `s + i`.

    >>> envs = gym.make_vec("AsYouGo-v0", num_envs=1024, autoreset_mode="SameStep")
    >>> observations, info = envs.reset(seed=0)
    >>> observations.shape, info["link_outages"].shape
    ((1024, 6), (1024, 5, 5))
    """

    def __init__(
        self,
        num_envs: int = 1,
        scenario: ScenarioLike = "forest",
        max_episode_steps: int | None = EPISODE_STEPS,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        render_mode: str | None = None,
        problem: str = AS_YOU_GO,
        **fields: Any,
    ) -> None:
        self.num_envs = whole_number("num_envs", num_envs, 1)
        self.scenario = scenario_from(scenario, fields)
        self.problem = Problem(self.scenario, problem)
        self._max_steps = 2**62
        if max_episode_steps not in (None, -1):
            self._max_steps = whole_number("max_episode_steps", max_episode_steps, 1)
        try:
            self.autoreset_mode = AutoresetMode(autoreset_mode)
        except ValueError:
            modes = [mode.value for mode in AutoresetMode]
            raise InputError(unknown("autoreset_mode", autoreset_mode, modes)) from None
        self.metadata = {**METADATA, "autoreset_mode": self.autoreset_mode}
        self.single_observation_space = self.problem.observation_space()
        self.single_action_space = self.problem.action_space()
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        self.action_space = batch_space(self.single_action_space, self.num_envs)
        self.render_mode = render_mode
        drawn = range(self.num_envs if render_mode else 0)
        self._sketches = [Sketch(self.problem, str(render_mode)) for _ in drawn]
        self._tariff = Tariff.of(self.scenario)
        self._walkers = Walkers(self.problem, self.num_envs)
        self._seed_keys: Array | None = None
        self._episodes = np.zeros(self.num_envs, dtype=np.int64)
        self.awaiting_reset = np.zeros(self.num_envs, dtype=bool)

    def reset(
        self, *, seed: int | Sequence[int | None] | None = None, options: Info | None = None
    ) -> tuple[Array, Info]:
        chosen = self._reset_mask(options)
        seeds = self._seeds(seed)
        super().reset(seed=None if seed is None else seeds[0])
        if seed is None and self._seed_keys is None and self.np_random_seed != -1:
            seeds = self._seeds(self.np_random_seed)
        if self._seed_keys is None:
            self._seed_keys = np.zeros(self.num_envs, dtype=np.uint64)
            if self.np_random_seed != -1:
                self._seed_keys = self.np_random.integers(2**64, size=self.num_envs, dtype="u8")
        given = {path: s for path, s in enumerate(seeds) if s is not None and chosen[path]}
        self._seed_keys[list(given)] = streams.seed_keys(list(given.values()))
        self._episodes[list(given)] = -1
        self._restart(chosen)
        observations, info = self._walkers.observe()
        info |= {key: np.zeros(self.num_envs, dtype) for key, dtype in _NO_HOP.items()}
        self._record(info, chosen)
        return observations, _with_masks(info, chosen)

    def step(self, actions: Array) -> tuple[Array, Array, Array, Array, Info]:
        if self._seed_keys is None:
            raise gym.error.ResetNeeded("Call reset() before step().")
        actions = self.problem.check_actions(actions, self.num_envs)
        idle = self.awaiting_reset.copy() if np.count_nonzero(self.awaiting_reset) else None
        if idle is not None and self.autoreset_mode is AutoresetMode.DISABLED:
            raise gym.error.ResetNeeded(
                "An episode has ended. Call reset(options={'reset_mask': terminated | truncated})."
            )
        walkers = self._walkers
        terminated = walkers.at_source.copy()
        truncated = walkers.position >= self._max_steps
        hops = walkers.advance(actions)
        if idle is not None:
            self._restart(idle)
            for array in (terminated, truncated, *hops.values()):
                array[idle] = 0
        relays = (hops["hop"] > 0).astype(np.float64)
        rewards = 0.0 - self._tariff.hop_cost(hops["power_mw"], hops["outage"], relays)
        observations, info = walkers.observe()
        info |= hops
        self._record(info)
        self.awaiting_reset = terminated | truncated
        if self.autoreset_mode is AutoresetMode.SAME_STEP and self.awaiting_reset.any():
            observations, info = self._reset_ended(observations, info)
            return observations, rewards, terminated, truncated, info
        return observations, rewards, terminated, truncated, _with_masks(info)

    def action_masks(self) -> Array:
        """Which actions each path is allowed, as booleans."""
        return self.problem.action_masks(self._walkers.must_place).astype(bool, order="C")

    def true_observation(self) -> Array:
        """The observations as exact measurements would give them. For scoring, not for agents."""
        return self._walkers.true_observation()

    def render(self) -> tuple[Any, ...] | None:
        return tuple(sketch.render() for sketch in self._sketches) or None

    def close_extras(self, **kwargs: Any) -> None:
        for sketch in self._sketches:
            sketch.close()

    def _restart(self, chosen: Array) -> None:
        assert self._seed_keys is not None
        paths = np.flatnonzero(chosen)
        self._episodes[paths] += 1
        if self.np_random_seed == -1:  # the caller gave a generator
            drawn = paths[self._episodes[paths] > 0]
            self._seed_keys[drawn] = self.np_random.integers(2**64, size=len(drawn), dtype="u8")
            self._episodes[drawn] = 0
        self._walkers.start(paths, trail_keys(self._seed_keys[paths], self._episodes[paths]))
        self.awaiting_reset = self.awaiting_reset & ~chosen

    def _reset_ended(self, last_observations: Array, last_info: Info) -> tuple[Array, Info]:
        """Start the next episodes at once, and move the old ones' last step into `info`."""
        ended = self.awaiting_reset
        self._restart(ended)
        observations, info = self._walkers.observe()
        info |= {key: last_info[key] * ~ended for key in _NO_HOP}
        self._record(info, ended)
        final = np.full(self.num_envs, None, dtype=object)
        final[ended] = np.fromiter(last_observations[ended], dtype=object)
        ends = {"final_obs": final, "final_info": _with_masks(last_info, ended)}
        return observations, _with_masks(info) | ends | {f"_{key}": ended.copy() for key in ends}

    def _record(self, info: Info, chosen: Array | None = None) -> None:
        for path, sketch in enumerate(self._sketches):
            if chosen is None or chosen[path]:
                row = {key: values[path] for key, values in info.items()}
                sketch.record(row, self._walkers.at_source[path])

    def _seeds(self, seed: Any) -> Sequence[int | None]:
        if seed is None:
            return []
        if np.ndim(seed) == 0:
            first = whole_number("seed", seed, 0)
            return range(first, first + self.num_envs)
        if len(seed) != self.num_envs:
            raise InputError(f"Give one seed or a list of {self.num_envs}, not {len(seed)}.")
        return [None if each is None else whole_number("seed", each, 0) for each in seed]

    def _reset_mask(self, options: Info | None) -> Array:
        everyone = np.ones(self.num_envs, dtype=bool)
        chosen = np.array((options or {}).get("reset_mask", everyone))
        if chosen.dtype != bool or chosen.shape != everyone.shape:
            raise InputError(f"reset_mask must be {self.num_envs} booleans, one for each path.")
        if self._seed_keys is None and not chosen.all():
            raise gym.error.ResetNeeded("Reset all paths once before using reset_mask.")
        return chosen


def _with_masks(info: Info, present: Array | None = None) -> Info:
    """Add Gymnasium's `_key` masks, and blank the paths that they leave out."""
    masks = np.empty((len(info), len(info["hop"])), dtype=bool)
    masks.fill(True)
    if present is not None:
        masks &= present
        for values in info.values():
            values[~present] = 0
    info.update(zip(_MASK_KEYS, masks, strict=False))
    return info
