"""The native vector environment: Gymnasium's vector protocol over `Walkers`."""

import functools
from collections.abc import Sequence
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from asyougo_gym.arrays import Array, Info, keep_freed_memory
from asyougo_gym.errors import InputError, unknown, whole_number
from asyougo_gym.ground import Simulated
from asyougo_gym.problems import AS_YOU_GO, EPISODE_STEPS, Problem
from asyougo_gym.problems.tariff import Tariff
from asyougo_gym.rendering import METADATA, View
from asyougo_gym.scenario import ScenarioLike
from asyougo_gym.stepping.arguments import Configured, GroundMaker, scenario_from
from asyougo_gym.stepping.episodes import Episodes, path_seeds
from asyougo_gym.stepping.many_paths import Walkers
from asyougo_gym.stepping.trails import Trails

__all__ = ["AsYouGoVectorEnv"]

_NEVER = 2**62  # steps
_NO_HOP = {"hop": np.int64, "power_mw": np.float64, "outage": np.float64, "forced": np.bool_}


class AsYouGoVectorEnv(Configured, VectorEnv[Array, Array, Array]):
    """`num_envs` copies of `AsYouGoEnv`. Path `i` under seed `s` is the single one under `s + i`.

    Args:
        num_envs: How many paths.
        scenario: A built-in name, a TOML file, a dict or a `Scenario`.
        max_episode_steps: The steps after which an episode is truncated, or None.
        autoreset_mode: Any of Gymnasium's three.
        render_mode: `rgb_array`, `ansi` or `human`.
        problem: The id, which `gym.make_vec` sets.
        ground: A `Ground` class, for links of your own.
        full_info: False leaves `measured` and `link_outages` out of `info`, which is faster.
        **fields: Scenario fields to override.

    Examples:
        >>> envs = gym.make_vec("AsYouGo-v0", num_envs=1024, autoreset_mode="SameStep")
        >>> observations, info = envs.reset(seed=0)
        >>> observations.shape, info["link_outages"].shape
        ((1024, 6), (1024, 5, 5))
    """

    _walk: Walkers
    _views: Sequence[View] = ()

    def __init__(
        self,
        num_envs: int = 1,
        scenario: ScenarioLike = "forest",
        max_episode_steps: int | None = EPISODE_STEPS,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        render_mode: str | None = None,
        problem: str = AS_YOU_GO,
        ground: GroundMaker = Simulated,
        full_info: bool = True,
        **fields: Any,
    ) -> None:
        self.num_envs = whole_number("num_envs", num_envs, 1)
        keep_freed_memory()
        self.render_mode, self.ground, self._full_info = render_mode, ground, full_info
        self._set_up(Problem(scenario_from(scenario, fields), problem))
        steps = _NEVER if max_episode_steps in (None, -1) else max_episode_steps
        self._max_steps = np.array(min(whole_number("max_episode_steps", steps, 1), _NEVER))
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
        self._episodes: Episodes | None = None
        self._must_place = self._at_end = np.zeros(self.num_envs, dtype=bool)
        self.awaiting_reset = np.zeros(self.num_envs, dtype=bool)

    def reset(
        self, *, seed: int | Sequence[int | None] | None = None, options: Info | None = None
    ) -> tuple[Array, Info]:
        """Start new trails.

        Args:
            seed: One seed, which path `i` adds `i` to, or one for each path.
            options: A `reset_mask` of the paths to start, if not all. A `scenario`, or fields of
                one, for all paths from this episode on. A `terrain`, which pins fields of `vary`
                likewise, to one value or one for each path; None frees them.
        """
        changed = self._asked_for(options)
        chosen, seeds = self._reset_mask(options), path_seeds(seed, self.num_envs)
        if changed and not chosen.all():
            raise InputError("Paths share one scenario. To change it, reset them all.")
        self._configure(options, changed, chosen)
        super().reset(seed=None if seed is None else seeds[0])
        self._episodes = self._episodes or Episodes(self, seeded=seed is not None)
        self._episodes.seed(seeds, chosen)
        self._restart(chosen.nonzero()[0])
        hops: Info = {key: np.zeros(self.num_envs, dtype) for key, dtype in self._hop.items()}
        observations, info = self._observe(hops, chosen)
        return observations, _with_masks(info, chosen)

    def step(self, actions: Array) -> tuple[Array, Array, Array, Array, Info]:
        """On each path walk on, or place a relay, then take one step and measure.

        Args:
            actions: Integers, shape (paths,).

        Returns:
            Observations of shape (paths, width); rewards in minus mW, terminated and truncated,
            each of shape (paths,); and info, whose arrays start with the path axis.
        """
        problem, walkers, idle = self.problem, self._walk, self._idle()
        actions = problem.check_actions(actions, self.num_envs)
        asked, actions = actions, problem.taken(actions, walkers.distance, self._must_place)
        self._taken = actions
        hops = {
            "hop": walkers.distance * actions.astype(bool),
            "power_mw": problem.action_mw.take(actions),
            "outage": walkers.outage(actions),
            "forced": actions != asked,
        }
        if problem.steps_back:
            hops["returned"] = actions > problem.full_power
            hops["hop"] -= hops["returned"]
        rewards = self._reward_unless_out.take(actions)
        rewards -= self._outage_price * hops["outage"]
        terminated, truncated = self._at_end, walkers.position >= self._max_steps
        walkers.move_on(hops["hop"])
        if idle is not None:
            self._restart(idle)
            for array in (rewards, terminated, truncated, *hops.values()):
                array[idle] = 0
        observations, info = self._observe(hops)
        self.awaiting_reset = terminated | truncated
        if self.autoreset_mode is AutoresetMode.SAME_STEP and self.awaiting_reset.any():
            observations, info = self._reset_ended(observations, info)
            return observations, rewards, terminated, truncated, info
        return observations, rewards, terminated, truncated, _with_masks(info)

    def action_masks(self) -> Array:
        """Which actions each path is allowed, as booleans."""
        return self.problem.allowed(self._walk.distance, self._must_place).astype(bool)

    def terrain(self) -> dict[str, Array]:
        """Each path's values underfoot of the fields in `vary`. For scoring, not for agents."""
        if self._episodes is None:
            raise gym.error.ResetNeeded("Call reset() before terrain().")
        return self._walk.terrain()

    def render(self) -> tuple[Any, ...] | None:
        """A frame or a text for each path, as `render_mode` asks."""
        return tuple(view.render() for view in self._views) or None

    def close_extras(self, **kwargs: Any) -> None:
        """Close any windows. `kwargs` are ignored."""
        for view in self._views:
            view.close()

    def _set_up(self, problem: Problem) -> None:
        self._ground = ground = self.ground(problem.scenario, self.num_envs, problem.directions)
        self.close_extras()
        surveys = self._full_info or bool(self.render_mode)  # frames show every measured link
        self.problem = problem
        self._walk = Walkers(problem, trails := Trails(ground, self.num_envs), surveys)
        drawn = range(self.num_envs if self.render_mode else 0)
        self._views = [
            View(problem, str(self.render_mode), functools.partial(trails.land, k)) for k in drawn
        ]
        tariff, power_mw = Tariff.of(problem.scenario), problem.action_mw
        actions = np.arange(len(power_mw))
        self._reward_unless_out = 0.0 - tariff.hop_cost(power_mw, 0 * power_mw, actions > 0)
        self._reward_unless_out -= problem.return_price * (actions > problem.full_power)
        self._hop = _NO_HOP | ({"returned": np.bool_} if problem.steps_back else {})
        self._outage_price, self._max_hop = np.array(tariff.outage_price), np.array(problem.max_hop)

    def _observe(self, hops: Info, chosen: Array | None = None) -> tuple[Array, Info]:
        problem, walkers = self.problem, self._walk
        links = walkers.survey()
        self._at_end = np.zeros(self.num_envs, dtype=bool)
        self._must_place = walkers.distance == self._max_hop
        if (ends := problem.ends_here(walkers)) is not False:
            self._at_end[:] = ends
            self._must_place |= self._at_end
        info = {
            "action_mask": problem.allowed(walkers.distance, self._must_place),
            "position": walkers.position.copy(),
            **(links if self._full_info else {}),
            **hops,
        }
        for path, view in enumerate(self._views):
            if chosen is None or chosen[path]:
                row, terrain = (
                    {k: v[path] for k, v in d.items()} for d in (info | links, self.terrain())
                )
                view.record(row, self._at_end[path], terrain)
        return problem.observe(walkers, False), info

    def _idle(self) -> Array | None:
        """The paths whose episodes ended at the last step, and which spend this one on a reset."""
        if self._episodes is None:
            raise gym.error.ResetNeeded("Call reset() before step().")
        if not np.count_nonzero(self.awaiting_reset):
            return None
        if self.autoreset_mode is AutoresetMode.DISABLED:
            raise gym.error.ResetNeeded(
                "An episode has ended. Call reset(options={'reset_mask': terminated | truncated})."
            )
        return self.awaiting_reset.nonzero()[0]

    def _restart(self, paths: Array) -> None:
        assert self._episodes
        self._walk.start(paths, self._episodes.next_keys(self, paths))
        self.awaiting_reset = self.awaiting_reset.copy()
        self.awaiting_reset[paths] = False

    def _reset_ended(self, last_observations: Array, last_info: Info) -> tuple[Array, Info]:
        """Start the next episodes at once, and move the old ones' last step into `info`."""
        ended = self.awaiting_reset
        self._restart(ended.nonzero()[0])
        observations, info = self._observe(
            {key: last_info[key] * ~ended for key in self._hop}, ended
        )
        final = np.full(self.num_envs, None, dtype=object)
        final[ended] = np.fromiter(last_observations[ended], dtype=object)
        ends = {"final_obs": final, "final_info": _with_masks(last_info, ended)}
        return observations, _with_masks(info) | ends | {f"_{key}": ended.copy() for key in ends}

    def _reset_mask(self, options: Info | None) -> Array:
        everyone = np.ones(self.num_envs, dtype=bool)
        chosen = np.array((options or {}).get("reset_mask", everyone))
        if chosen.dtype != bool or chosen.shape != everyone.shape:
            raise InputError(f"reset_mask must be {self.num_envs} booleans, one for each path.")
        if self._episodes is None and not chosen.all():
            raise gym.error.ResetNeeded("Reset all paths once before using reset_mask.")
        return chosen


@functools.cache
def _mask_keys(*keys: str) -> list[str]:
    return [f"_{key}" for key in keys]


def _with_masks(info: Info, present: Array | None = None) -> Info:
    """Add Gymnasium's `_key` masks, and blank the paths that they leave out."""
    masks = np.empty((len(info), len(info["hop"])), dtype=bool)
    masks.fill(True)
    if present is not None:
        masks &= present
        for values in info.values():
            values[~present] = 0
    info.update(zip(_mask_keys(*info), masks, strict=True))
    return info
