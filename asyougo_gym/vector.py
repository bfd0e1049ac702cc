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
from asyougo_gym.stepping.moves import Move, Moves, PlainRules, Situation, is_ours
from asyougo_gym.stepping.trails import Trails

__all__ = ["AsYouGoVectorEnv"]

_NEVER = 2**62  # steps
_ZERO = np.array(0.0)  # numpy would convert a plain number at every step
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
        if self._plain_rules:
            asked = self._plain_rules.check_actions(actions, self.num_envs)
            moves = self._plain_rules.move(asked, self._must_place)
        else:
            moves = self._move(problem.check_actions(actions, self.num_envs))
        self._taken = moves.action
        hops = {
            "hop": moves.hop,
            "power_mw": moves.power_mw,
            "outage": moves.outage,
            "forced": moves.forced,
        }
        if problem.steps_back:
            hops["returned"] = moves.returned
        rewards = _ZERO - moves.cost  # unlike -cost, never -0.0
        terminated, truncated = self._at_end, walkers.position >= self._max_steps

        walkers.move_on(moves.hop)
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
        self._plain_rules = None if is_ours(problem) else PlainRules(problem, self._walk)
        self._hop = _NO_HOP | ({"returned": np.bool_} if problem.steps_back else {})
        # For `_move` and `_situation`, which are faster with arrays than with plain numbers.
        self._cost_but_outage = _cost_but_outage(problem)
        self._outage_price = np.array(problem.scenario.outage_price)
        self._max_hop = np.array(problem.max_hop)
        self._nobody = np.zeros(self.num_envs, dtype=bool)

    def _move(self, asked: Array) -> Moves:
        """What the actions come to under a built-in id: `PlainRules.move`, with fewer copies."""
        problem, walkers = self.problem, self._walk
        actions = problem.taken(asked, walkers.distance, self._must_place)
        forced = actions != asked
        placed = actions.astype(bool)
        returned = actions > problem.full_power if problem.steps_back else self._nobody

        hop = walkers.distance * placed  # np.where(placed, distance, 0), but faster
        if problem.steps_back:
            hop -= returned  # a step shorter where the walker went back
        power_mw, outage = problem.action_mw.take(actions), walkers.outage(actions)
        cost = self._cost_but_outage.take(actions)
        cost += self._outage_price * outage
        return Move(actions, forced, returned, hop, power_mw, outage, cost)

    def _situation(self) -> Situation:
        """What the paths see and may do under a built-in id: `PlainRules.situation`, faster."""
        problem, walkers = self.problem, self._walk
        at_end = np.zeros(self.num_envs, dtype=bool)
        must_place = walkers.distance == self._max_hop
        ends = problem.ends_here(walkers)
        if ends is not False:
            at_end[:] = ends
            must_place |= at_end
        action_mask = problem.allowed(walkers.distance, must_place)
        return Situation(problem.observe(walkers, False), at_end, must_place, action_mask)

    def _observe(self, hops: Info, chosen: Array | None = None) -> tuple[Array, Info]:
        walkers = self._walk
        links = walkers.survey()
        situation = self._plain_rules.situation() if self._plain_rules else self._situation()
        self._at_end, self._must_place = situation.at_end, situation.must_place
        info = {
            "action_mask": situation.action_mask,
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
        return situation.observations, info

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


def _cost_but_outage(problem: Problem) -> Array:
    """What each action costs on a perfect link, in mW: its power, its relay and any return."""
    actions = np.arange(problem.action_count)
    no_outage = np.zeros(problem.action_count)
    cost = Tariff.of(problem.scenario).hop_cost(problem.action_mw, no_outage, relays=actions > 0)
    return np.where(actions > problem.full_power, cost + problem.return_price, cost)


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
