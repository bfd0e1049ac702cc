"""What every vector environment does alike: its spaces, its seeds and Gymnasium's autoreset.

A *path* is one of the parallel environments.
"""

import functools
from collections.abc import Mapping, Sequence
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from asyougo_gym.arrays import Array, Info
from asyougo_gym.errors import InputError, unknown, whole_number
from asyougo_gym.problems.task import Task
from asyougo_gym.rendering.showing import METADATA
from asyougo_gym.stepping.episodes import Episodes, path_seeds

_NEVER = 2**62  # steps: a time limit that no run reaches, and that fits in an int64
_NO_TIME_LIMIT = (None, -1)  # how Gymnasium's `max_episode_steps` says so


class Autoresetting(VectorEnv[Array, Array, Array]):
    """A vector environment's base. A subclass writes the four methods that are left empty here.

    Attributes:
        awaiting_reset: Whether each path's episode has ended, and its next has yet to start.
    """

    _hop: Mapping[str, Any]  # the keys of `info` that describe the last action, with their types
    _views: Sequence[Any] = ()
    _episodes: Episodes | None = None  # None until the first reset

    def reset(
        self, *, seed: int | Sequence[int | None] | None = None, options: Info | None = None
    ) -> tuple[Array, Info]:
        """Start new episodes, on all paths or on some.

        Args:
            seed: One seed, which path `i` adds `i` to, or a list with one for each path.
            options: `reset_mask` is booleans that pick the paths to reset, if not all. The others
                are the single environment's. All paths share one scenario, but `terrain` may have
                a value for each path, and `heights` a grid for each.
        """
        chosen = self._reset_mask(options)
        seeds = path_seeds(seed, self.num_envs)
        self._apply(options, chosen)
        super().reset(seed=seeds[0] if seeds else None)
        if self._episodes is None:
            self._episodes = Episodes(self, seeded=bool(seeds))
        self._episodes.seed(seeds, chosen)
        self._restart(np.flatnonzero(chosen))

        no_hops = {key: np.zeros(self.num_envs, dtype) for key, dtype in self._hop.items()}
        observations, info = self._observe(no_hops, chosen)
        return observations, with_masks(info, chosen)

    def step(self, actions: Array) -> tuple[Array, Array, Array, Array, Info]:
        """Take an action on each path, and start new episodes as `autoreset_mode` says.

        Args:
            actions: Integers, shape (paths,).

        Returns:
            Observations of shape (paths, width); rewards (minus the cost in mW), terminated and
            truncated, each of shape (paths,); and info, whose arrays start with the path axis.
        """
        restarting = self._paths_to_restart()
        rewards, terminated, truncated, hops = self._advance(actions)
        if restarting is not None:  # these paths spend the step on a reset, so it counts for 0
            self._restart(restarting)
            for array in (rewards, terminated, truncated, *hops.values()):
                array[restarting] = 0
        observations, info = self._observe(hops)

        ended = self.awaiting_reset = terminated | truncated
        if self.autoreset_mode is AutoresetMode.SAME_STEP and ended.any():
            observations, info = self._reset_ended(observations, info)
        else:
            info = with_masks(info)
        return observations, rewards, terminated, truncated, info

    def render(self) -> tuple[Any, ...] | None:
        """An image or a text for each path, as `render_mode` asks."""
        return tuple(view.render() for view in self._views) or None

    def close_extras(self, **kwargs: Any) -> None:
        """Close any windows. `kwargs` are ignored."""
        for view in self._views:
            view.close()

    def _apply(self, options: Info | None, chosen: Array) -> None:
        """Apply `reset`'s options to the paths that the booleans `chosen` pick."""
        raise NotImplementedError

    def _start(self, paths: Array, keys: Array) -> None:
        """Put the paths with these indices at the start of the episodes that `keys` name."""
        raise NotImplementedError

    def _advance(self, actions: Array) -> tuple[Array, Array, Array, Info]:
        """Act on every path. Gives the rewards, terminated, truncated, and the `_hop` of `info`."""
        raise NotImplementedError

    def _observe(self, hops: Info, arrived: Array | None = None) -> tuple[Array, Info]:
        """The observations and `info`, where all paths have just `arrived`, or only those."""
        raise NotImplementedError

    def _prepare(
        self, task: Task, max_episode_steps: int | None, autoreset_mode: AutoresetMode | str
    ) -> None:
        self._max_steps = np.array(_time_limit(max_episode_steps))
        self.autoreset_mode = _autoreset_mode(autoreset_mode)
        self.metadata = {**METADATA, "autoreset_mode": self.autoreset_mode}
        self.single_observation_space = task.observation_space()
        self.single_action_space = task.action_space()
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        self.action_space = batch_space(self.single_action_space, self.num_envs)
        self.awaiting_reset = np.zeros(self.num_envs, dtype=bool)

    def _reset_mask(self, options: Info | None) -> Array:
        """Which paths `reset` is to start, as booleans of shape (paths,)."""
        everyone = np.ones(self.num_envs, dtype=bool)
        asked = options.get("reset_mask", everyone) if isinstance(options, Mapping) else everyone
        chosen = np.array(asked)
        if chosen.dtype != bool or chosen.shape != everyone.shape:
            raise InputError(
                f"reset_mask must be {self.num_envs} booleans, one for each parallel environment."
            )
        if self._episodes is None and not chosen.all():
            raise gym.error.ResetNeeded(
                "Reset all the parallel environments once before using reset_mask."
            )
        return chosen

    def _paths_to_restart(self) -> Array | None:
        """The indices of the paths whose episodes ended at the last step, or None if none did."""
        if self._episodes is None:
            raise gym.error.ResetNeeded("Call reset() before step().")
        if not np.count_nonzero(self.awaiting_reset):  # faster than any()
            return None
        if self.autoreset_mode is AutoresetMode.DISABLED:
            raise gym.error.ResetNeeded(
                "An episode has ended. Call reset(options={'reset_mask': terminated | truncated})."
            )
        return self.awaiting_reset.nonzero()[0]

    def _restart(self, paths: Array) -> None:
        """Put the paths with these indices at the start of their next trails."""
        assert self._episodes
        self._start(paths, self._episodes.next_keys(self, paths))
        self.awaiting_reset = self.awaiting_reset.copy()  # a caller may still hold the old array
        self.awaiting_reset[paths] = False

    def _reset_ended(self, last_observations: Array, last_info: Info) -> tuple[Array, Info]:
        """Same-step autoreset: start the next episodes, and put the old ones' ends in `info`."""
        ended = self.awaiting_reset
        ended_paths = ended.nonzero()[0]
        self._restart(ended_paths)
        hops = {key: last_info[key].copy() for key in self._hop}
        for values in hops.values():
            values[ended_paths] = 0  # a new episode has made no hop
        observations, info = self._observe(hops, ended)
        # Gymnasium's form: an array of objects, with an observation or None for each path.
        final_observations = np.full(len(ended), None, dtype=object)
        final_observations[ended] = np.fromiter(last_observations[ended], dtype=object)
        return observations, with_masks(info) | {
            "final_obs": final_observations,
            "final_info": with_masks(last_info, ended),
            "_final_obs": ended.copy(),
            "_final_info": ended.copy(),
        }


@functools.cache  # saves building the same strings at every step
def _mask_keys(*keys: str) -> list[str]:
    return [f"_{key}" for key in keys]


def with_masks(info: Info, present: Array | None = None) -> Info:
    """Add to `info`, in place, Gymnasium's `info["_key"]`: which paths have a value for `key`.

    All paths do, unless the booleans `present` say otherwise. The others' values are set to 0.
    """
    paths = len(info["hop"])
    masks = np.empty((len(info), paths), dtype=bool)
    masks.fill(True)  # np.ones, but faster
    if present is not None:
        masks &= present
        for values in info.values():
            values[~present] = 0
    info.update(zip(_mask_keys(*info), masks, strict=True))
    return info


def _time_limit(max_episode_steps: int | None) -> int:
    """The steps after which an episode is truncated."""
    if max_episode_steps in _NO_TIME_LIMIT:
        return _NEVER
    return min(whole_number("max_episode_steps", max_episode_steps, 1), _NEVER)


def _autoreset_mode(asked: AutoresetMode | str) -> AutoresetMode:
    try:
        return AutoresetMode(asked)
    except ValueError:
        modes = [mode.value for mode in AutoresetMode]
        raise InputError(unknown("autoreset_mode", asked, modes)) from None
