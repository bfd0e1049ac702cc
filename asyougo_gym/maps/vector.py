"""Many copies of `AsYouGoMapEnv`, stepped together as numpy arrays. Each copy is called a path."""

from typing import Any

import numpy as np
from gymnasium.vector import AutoresetMode

from asyougo_gym.arrays import Array, Info, keep_freed_memory
from asyougo_gym.errors import whole_number
from asyougo_gym.maps import rules
from asyougo_gym.maps.arguments import OnMap
from asyougo_gym.maps.problem import MapProblem
from asyougo_gym.maps.walkers import Walkers
from asyougo_gym.scenario import ScenarioLike
from asyougo_gym.stepping.autoreset import Autoresetting

__all__ = ["AsYouGoMapVectorEnv"]

_HOP = {"hop": np.int64, "hop_m": float, "power_mw": float, "outage": float, "forced": np.bool_}


class AsYouGoMapVectorEnv(OnMap, Autoresetting):
    """`num_envs` parallel copies of `AsYouGoMapEnv`.

    After `reset(seed=s)`, path `i` is the single environment after `reset(seed=s + i)`, to
    float32's rounding of each link's margin.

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

    _hop = _HOP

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

    def action_masks(self) -> Array:
        """Which actions each path is allowed: booleans, shape (paths, actions)."""
        return np.asarray(rules.action_mask(np, self._walkers.state))

    def true_observation(self) -> Array:
        """The observations, before any wrapper has changed them."""
        return np.asarray(rules.observe(np, self._walkers.state))

    def _set_up(self, problem: MapProblem, paths: int) -> None:
        super()._set_up(problem, paths)
        self._walkers = Walkers(problem, paths)

    def _start(self, paths: Array, keys: Array) -> None:
        self._walkers.start(paths, keys, self._lands.heights_m(paths, keys))

    def _advance(self, actions: Array) -> tuple[Array, Array, Array, Info]:
        steps_taken = rules.position(self._walkers.state.walker) + 1
        outcome = self._walkers.step(self.problem.check_actions(actions, self.num_envs))
        self.action_carried_out = outcome.action
        hops = {key: getattr(outcome, key) for key in self._hop}
        return outcome.reward, outcome.terminated, steps_taken >= self._max_steps, hops

    def _observe(self, hops: Info, arrived: Array | None = None) -> tuple[Array, Info]:
        observations = self.true_observation()
        masks = self.action_masks().astype(np.int8)
        info = {
            "action_mask": masks,
            "position": rules.position(self._walkers.state.walker),
            **hops,
        }
        for path, view in enumerate(self._views):
            if arrived is None or arrived[path]:
                view.record(observations[path], {key: info[key][path] for key in info})
        return observations, info
