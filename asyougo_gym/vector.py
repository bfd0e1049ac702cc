"""The vector environment: many copies of `AsYouGoEnv`, stepped together as numpy arrays.

`env.py` states the MDP. Here a *path* is one of the parallel environments, and arrays start with
the path axis. A *trail* is one episode's random instance, which the *ground* (the channel model)
draws. `Walkers` holds the state of all paths.
"""

import functools
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode

from asyougo_gym.arrays import Array, Info, keep_freed_memory
from asyougo_gym.errors import whole_number
from asyougo_gym.ground import Simulated
from asyougo_gym.ground.hills import with_pinned_file
from asyougo_gym.problems import AS_YOU_GO, EPISODE_STEPS, Problem
from asyougo_gym.problems.tariff import Tariff
from asyougo_gym.rendering import View
from asyougo_gym.scenario import ScenarioLike
from asyougo_gym.stepping.arguments import Configured, GroundMaker, with_keywords
from asyougo_gym.stepping.autoreset import Autoresetting
from asyougo_gym.stepping.many_paths import Walkers
from asyougo_gym.stepping.moves import Move, Moves, PlainRules, Situation, is_ours
from asyougo_gym.stepping.trails import Trails

__all__ = ["AsYouGoVectorEnv"]

_ZERO = np.array(0.0)  # numpy would convert a plain number at every step
# The keys of `info` that describe the last action, with their types. After a reset they are all 0.
_NO_HOP = {"hop": np.int64, "power_mw": np.float64, "outage": np.float64, "forced": np.bool_}


class AsYouGoVectorEnv(Configured, Autoresetting):
    """`num_envs` parallel copies of `AsYouGoEnv`, which are called paths.

    After `reset(seed=s)`, path `i` is exactly the single environment after `reset(seed=s + i)`.

    Args:
        num_envs: How many paths.
        scenario: A built-in name, a TOML file, a dict or a `Scenario`.
        max_episode_steps: The steps after which an episode is truncated, or None.
        autoreset_mode: When a path whose episode has ended starts its next. `NextStep`: at the next
            call of `step`, which ignores its action. `SameStep`: at once, with the last
            observation in `info["final_obs"]`. `Disabled`: when you call `reset`.
        render_mode: `rgb_array`, `ansi` or `human`.
        problem: The environment's id, which `gym.make_vec` sets.
        ground: The channel model: a `Ground` class, for links of your own.
        full_info: False leaves `measured` and `link_outages` out of `info`, which is faster.
        **fields: Scenario fields to override.

    Examples:
        >>> envs = gym.make_vec("AsYouGo-v0", num_envs=1024, autoreset_mode="SameStep")
        >>> observations, info = envs.reset(seed=0)
        >>> observations.shape, info["link_outages"].shape
        ((1024, 6), (1024, 5, 5))
    """

    _walk: Walkers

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
        self.render_mode = render_mode
        self.ground = with_pinned_file(ground)
        self._full_info = full_info
        self._set_up(Problem(Problem.completed(with_keywords(scenario, fields)), problem))
        self._prepare(self.problem, max_episode_steps, autoreset_mode)
        self._at_end = np.zeros(self.num_envs, dtype=bool)  # the trail ends where the path stands
        self._must_place = np.zeros(self.num_envs, dtype=bool)  # walking on is masked there

    def action_masks(self) -> Array:
        """Which actions each path is allowed: booleans, shape (paths, actions)."""
        return self.problem.allowed(self._walk.distance, self._must_place).astype(bool)

    def terrain(self) -> dict[str, Array]:
        """Each path's current channel parameters, of those in `vary`. For scoring, not agents."""
        if self._episodes is None:
            raise gym.error.ResetNeeded("Call reset() before terrain().")
        return self._walk.terrain()

    def _advance(self, actions: Array) -> tuple[Array, Array, Array, Info]:
        """On each path walk on or place a relay, and then move one step."""
        problem = self.problem
        walkers = self._walk

        # The rewards.
        if self._plain_rules:  # only for a user's own subclass of `Problem`
            asked = self._plain_rules.check_actions(actions, self.num_envs)
            moves = self._plain_rules.move(asked, self._must_place)
        else:
            moves = self._move(problem.check_actions(actions, self.num_envs))
        self.action_carried_out = moves.action
        rewards = _ZERO - moves.cost  # unlike -cost, never -0.0
        hops = {
            "hop": moves.hop,
            "power_mw": moves.power_mw,
            "outage": moves.outage,
            "forced": moves.forced,
        }
        if problem.steps_back:
            hops["returned"] = moves.returned

        # The transition.
        terminated = self._at_end  # the walker acted at the trail's end
        truncated = walkers.position >= self._max_steps  # an episode's n-th action is at position n
        walkers.move_on(moves.hop)  # distance' = distance - hop + 1
        return rewards, terminated, truncated, hops

    def _move(self, asked: Array) -> Moves:
        """The hops that the `asked` actions make, and their costs, under a built-in id.

            cost = power_mw + outage_price * outage + relay_price    for a relay
                   + return_price                                    if it went one step back

        Walking on costs 0. `PlainRules.move` gives the same, with more copying.
        """
        problem = self.problem
        walkers = self._walk
        actions = problem.taken(asked, walkers.distance, self._must_place)  # masked ones replaced
        forced = actions != asked
        places_relay = actions.astype(bool)  # actions > 0, but faster
        goes_back = actions > problem.full_power if problem.steps_back else self._nobody

        hop = walkers.distance * places_relay  # np.where(places_relay, distance, 0), but faster
        if problem.steps_back:
            hop -= goes_back  # np.where(goes_back, hop - 1, hop), but faster
        power_mw = problem.action_mw.take(actions)
        outage = walkers.outage(actions)
        cost = self._cost_but_outage.take(actions)
        cost += self._outage_price * outage
        return Move(actions, forced, goes_back, hop, power_mw, outage, cost)

    def _situation(self) -> Situation:
        """What the paths see and may do under a built-in id: `PlainRules.situation`, but faster."""
        problem = self.problem
        walkers = self._walk
        at_end = np.zeros(self.num_envs, dtype=bool)
        must_place = walkers.distance == self._max_hop
        ends_here = problem.ends_here(walkers)
        trail_can_end = ends_here is not False  # an endless one answers False, and not an array
        if trail_can_end:
            at_end[:] = ends_here
            must_place |= at_end
        action_mask = problem.allowed(walkers.distance, must_place)
        observations = problem.observe(walkers, exact=False)
        return Situation(observations, at_end, must_place, action_mask)

    def _observe(self, hops: Info, arrived: Array | None = None) -> tuple[Array, Info]:
        """The observations and `info` where the paths stand. Also notes what is masked there.

        Args:
            hops: The part of `info` that describes the last actions.
            arrived: Booleans for the paths that have just arrived, if not all have.
        """
        links = self._walk.survey()
        situation = self._plain_rules.situation() if self._plain_rules else self._situation()
        self._at_end = situation.at_end
        self._must_place = situation.must_place
        info = {"action_mask": situation.action_mask, "position": self._walk.position.copy()}
        if self._full_info:
            info |= links
        info |= hops
        if self._views:
            self._record_for_rendering(info | links, arrived)
        return situation.observations, info

    def _record_for_rendering(self, info: Info, chosen: Array | None) -> None:
        terrain = self.terrain()
        for path, view in enumerate(self._views):
            if chosen is None or chosen[path]:
                view.record(_of_path(info, path), self._at_end[path], _of_path(terrain, path))

    def _start(self, paths: Array, keys: Array) -> None:
        self._walk.start(paths, keys)

    def _set_up(self, problem: Problem) -> None:
        """Build all that depends on the scenario: at first, and whenever `reset` changes it."""
        self._ground = problem.make_ground(self.ground, self.num_envs)
        self.close_extras()
        self.problem = problem
        trails = Trails(self._ground, self.num_envs)
        measures_every_link = self._full_info or bool(self.render_mode)  # frames show them all
        self._walk = Walkers(problem, trails, measures_every_link)
        self._views = []
        if self.render_mode:
            self._views = [
                View(problem, str(self.render_mode), functools.partial(trails.land, path))
                for path in range(self.num_envs)
            ]
        self._plain_rules = None if is_ours(problem) else PlainRules(problem, self._walk)
        self._hop = dict(_NO_HOP)
        if problem.steps_back:
            self._hop["returned"] = np.bool_
        # For `_move` and `_situation`, which are faster with arrays than with plain numbers.
        self._cost_but_outage = _cost_but_outage(problem)
        self._outage_price = np.array(problem.scenario.outage_price)
        self._max_hop = np.array(problem.max_hop)
        self._nobody = np.zeros(self.num_envs, dtype=bool)


def _cost_but_outage(problem: Problem) -> Array:
    """What each action costs on a perfect link, in mW: its power, its relay and any return."""
    actions = np.arange(problem.action_count)
    places_relay = actions > 0
    goes_back = actions > problem.full_power
    no_outage = np.zeros(problem.action_count)
    cost = Tariff.of(problem.scenario).hop_cost(problem.action_mw, no_outage, relays=places_relay)
    return np.where(goes_back, cost + problem.return_price, cost)


def _of_path(arrays: Info, path: int) -> Info:
    """One path's entry from each array."""
    return {key: values[path] for key, values in arrays.items()}
