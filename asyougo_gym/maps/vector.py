"""Many copies of `AsYouGoMapEnv`, stepped together as numpy arrays. Each copy is called a path."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from gymnasium.vector import AutoresetMode

from asyougo_gym.arrays import Array, Info, keep_freed_memory
from asyougo_gym.errors import whole_number
from asyougo_gym.maps import rules
from asyougo_gym.maps.walkers import OnMap, hops_of, no_hops
from asyougo_gym.scenario import ScenarioLike
from asyougo_gym.stepping.autoreset import Autoresetting, with_final, with_masks
from asyougo_gym.stepping.episodes import path_seeds

__all__ = ["AsYouGoMapVectorEnv"]


class AsYouGoMapVectorEnv(OnMap, Autoresetting):
    """`num_envs` parallel copies of `AsYouGoMapEnv`.

    After `reset(seed=s)`, path `i` is exactly the single environment after `reset(seed=s + i)`.

    Args:
        num_envs: How many paths.
        scenario: A built-in name, a TOML file, a dict or a `Scenario`.
        max_episode_steps: The steps after which an episode is cut short, or None.
        autoreset_mode: `NextStep`, `SameStep` or `Disabled`, as for `AsYouGoVectorEnv`.
        render_mode: `rgb_array`, `ansi` or `human`.
        **fields: Scenario fields to override.

    Examples:
        >>> import gymnasium as gym
        >>> gym.make_vec("AsYouGoMap-v0", 64, scenario="map-grid").reset(seed=0)[0].shape
        (64, 154)
    """

    def __init__(
        self,
        num_envs: int = 1,
        scenario: ScenarioLike = "forest",
        max_episode_steps: int | None = None,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        render_mode: str | None = None,
        **fields: Any,
    ) -> None:
        self.num_envs = whole_number("num_envs", num_envs, 1)
        keep_freed_memory()
        self.render_mode = render_mode
        fields.pop("full_info", None)  # tools ask every id for less, and here there is little
        self._begin(scenario, fields, self.num_envs)
        self._prepare(self.problem, max_episode_steps, autoreset_mode)

    def reset(
        self, *, seed: int | Sequence[int | None] | None = None, options: Info | None = None
    ) -> tuple[Array, Info]:
        """Start new episodes, on all paths or on some.

        Args:
            seed: One seed, which path `i` adds `i` to, or a list with one for each path.
            options: `reset_mask` is booleans that pick the paths to reset, if not all. The others
                are as for `AsYouGoMapEnv`. `heights` may also have a grid for each path.
        """
        chosen = self._reset_mask(options)
        seeds = path_seeds(seed, self.num_envs)
        self._apply(options, chosen)
        self._seed_and_restart(seeds, chosen)
        observations, info = self._observe(no_hops(self.num_envs), chosen)
        return observations, with_masks(info, chosen)

    def step(self, actions: Array) -> tuple[Array, Array, Array, Array, Info]:
        """Take `actions`, integers of shape (paths,). All that is returned has that first axis."""
        restarting = self._paths_to_restart()
        steps_taken = rules.position(self._walkers.state.walker) + 1
        outcome = self._walkers.step(self.problem.check_actions(actions, self.num_envs))
        self._taken = outcome.action  # the regret wrappers read this
        rewards, terminated, hops = outcome.reward, outcome.terminated, hops_of(outcome)
        truncated = steps_taken >= self._max_steps

        if restarting is not None:  # these paths spend the step on a reset, so it counts for 0
            self._restart(restarting)
            for array in (rewards, terminated, truncated, *hops.values()):
                array[restarting] = 0
        observations, info = self._observe(hops)

        ended = self.awaiting_reset = terminated | truncated
        if self.autoreset_mode is AutoresetMode.SAME_STEP and ended.any():
            self._restart(ended.nonzero()[0])
            hops = {key: values.copy() for key, values in hops.items()}
            for values in hops.values():
                values[ended] = 0  # a new episode has made no hop
            last_observations, last_info = observations, info
            observations, info = self._observe(hops, ended)
            info = with_final(info, ended, last_observations, last_info)
        else:
            info = with_masks(info)
        return observations, rewards, terminated, truncated, info

    def action_masks(self) -> Array:
        """Which actions each path is allowed: booleans, shape (paths, actions)."""
        return np.asarray(rules.action_mask(np, self._walkers.state))

    def true_observation(self) -> Array:
        """The observations, before any wrapper has changed them."""
        return np.asarray(rules.observe(np, self._walkers.state))

    def render(self) -> tuple[Any, ...] | None:
        """An image or a text for each path, as `render_mode` asks."""
        return tuple(view.render() for view in self._views) or None

    def close_extras(self, **kwargs: Any) -> None:
        """Close any windows. `kwargs` are ignored."""
        self._close_views()

    def _start(self, paths: Array, keys: Array) -> None:
        self._walkers.start(paths, keys)

    def _observe(self, hops: Info, arrived: Array | None = None) -> tuple[Array, Info]:
        observations, info = self.true_observation(), self._walkers.info(hops)
        self._show(observations, info, arrived)
        return observations, info
