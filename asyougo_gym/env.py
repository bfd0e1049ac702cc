"""The single environment."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import gymnasium as gym
import numpy as np

from asyougo_gym.arrays import Array, Info
from asyougo_gym.ground import Simulated
from asyougo_gym.physics import streams
from asyougo_gym.problems import AS_YOU_GO, Problem
from asyougo_gym.problems.tariff import Tariff
from asyougo_gym.rendering import METADATA, View
from asyougo_gym.scenario import ScenarioLike
from asyougo_gym.stepping.arguments import Configured, GroundMaker, scenario_from
from asyougo_gym.stepping.episodes import OWN_GENERATOR
from asyougo_gym.stepping.moves import Move, OneMove, PlainRules, is_ours
from asyougo_gym.stepping.one_path import Walker
from asyougo_gym.stepping.trails import Trails, trail_keys

__all__ = ["AsYouGoEnv"]

_KEYS_AT_ONCE = 64  # episodes can be short
_WALK_ON: OneMove = Move(
    action=0, forced=False, returned=False, hop=0, power_mw=0.0, outage=0.0, cost=0.0
)


class AsYouGoEnv(Configured, gym.Env[Array, Any]):
    """Build a chain of radio relays while walking away from a sink, at least cost per step.

    **Description.**
    At each step the walker measures the link back to the last node, then walks on or places a
    relay and sets its power. The model is that of arXiv:1709.01566. Below, `M` is the number of
    power levels and `r` the number of steps from the last node.

    **Action space.**
    `Discrete(M + 1)`: 0 walks on, `j` places a relay at the `j`-th lowest power. At
    `r = max_hop` action 0 is masked; if it is taken, a relay goes in at full power.

    **Observation space.**
    float32 `[r, outage at level 1, ..., outage at level M]`.

    **Rewards.**
    `-(power in mW + outage_price * outage + relay_price)` for a relay, 0 for walking on.

    **Starting state.**
    One step from the sink. A seed names the trail, which no action changes.

    **Episode end.**
    Never terminates. `gym.make` truncates after 2,000 steps.

    Args:
        scenario: A built-in name, a TOML file, a `Scenario`, or a dict of these arguments.
        render_mode: `rgb_array`, `ansi` or `human`.
        problem: The id, which `gym.make` sets. `docs/environments.md` gives the others, and `info`.
        ground: A `Ground` class, for links of your own.
        **fields: Scenario fields to override.

    Examples:
        >>> env = gym.make("AsYouGo-v0", relay_price=3)
        >>> observation, info = env.reset(seed=0)
        >>> observation, reward, terminated, truncated, info = env.step(5)
        >>> info["hop"], info["position"], round(reward, 1)
        (1, 2, -6.2)
    """

    metadata = METADATA
    _walk: Walker
    _view: View | None = None

    def __init__(
        self,
        scenario: ScenarioLike = "forest",
        render_mode: str | None = None,
        problem: str = AS_YOU_GO,
        ground: GroundMaker = Simulated,
        **fields: Any,
    ) -> None:
        if isinstance(scenario, Mapping):  # RLlib passes all the arguments as one dict
            fields = {**scenario, **fields}
            scenario, problem = fields.pop("scenario", "forest"), fields.pop("problem", problem)
            render_mode = fields.pop("render_mode", render_mode)
        self.render_mode, self.ground = render_mode, ground
        self._set_up(Problem(scenario_from(scenario, fields), problem))
        self.observation_space = self.problem.observation_space()
        self.action_space = self.problem.action_space()
        self._seed_key: Array | None = None
        self._episode = 0
        self._must_place = self._at_end = False

    def reset(self, *, seed: int | None = None, options: Info | None = None) -> tuple[Array, Info]:
        """Start the seed's first trail, or with no seed the next trail.

        Args:
            seed: Names the trails.
            options: A `scenario`, or fields of one, to use from this episode on. A `terrain`,
                which pins fields of `vary` likewise, or None to free them. Other keys are ignored.
        """
        if options:
            self._configure(options, self._asked_for(options), np.ones(1, bool))
        super().reset(seed=seed)
        self._episode += 1
        if self.np_random_seed == OWN_GENERATOR:
            seed = int(self.np_random.integers(2**63))
        if seed is not None or self._seed_key is None:
            seed = self.np_random_seed if seed is None else seed
            self._seed_key, self._episode = streams.seed_keys([seed]), 0
        if not (turn := self._episode % _KEYS_AT_ONCE):
            self._keys = trail_keys(self._seed_key, self._episode + np.arange(_KEYS_AT_ONCE))
        self._walk.start(self._keys[turn])
        return self._observe(_WALK_ON)

    def step(self, action: Any) -> tuple[Array, float, bool, bool, Info]:
        """Walk on, or place a relay, then take one step and measure.

        Args:
            action: 0 to walk on, or the power level from 1.

        Returns:
            The observation, the reward in minus mW, terminated, truncated and info.
        """
        if not self._walk.position:
            raise gym.error.ResetNeeded("Call reset() before step().")
        if self._plain_rules:
            move = self._plain_rules.move_one(action, self._must_place)
        else:
            move = self._move(action)
        self._taken = move.action
        reward = 0.0 - move.cost  # unlike -cost, never -0.0
        terminated = self._at_end

        self._walk.move_on(move.hop)
        observation, info = self._observe(move)
        return observation, reward, terminated, False, info

    def action_masks(self) -> Array:
        """Which actions are allowed here, as booleans."""
        return self._action_mask.astype(bool)

    def terrain(self) -> dict[str, float]:
        """The values underfoot of the fields in `vary`. For scoring, not for agents."""
        if not self._walk.position:
            raise gym.error.ResetNeeded("Call reset() before terrain().")
        return self._walk.terrain()

    def render(self) -> Any:
        """A frame or a text, as `render_mode` asks."""
        return self._view.render() if self._view else None

    def close(self) -> None:
        """Close the window, if there is one."""
        if self._view:
            self._view.close()

    def _set_up(self, problem: Problem) -> None:
        self._ground = self.ground(problem.scenario, 1, problem.directions)
        trails = Trails(self._ground, 1)
        self.close()
        self.problem, self._walk = problem, Walker(problem, trails)
        self._view = (
            View(problem, mode, partial(trails.land, 0)) if (mode := self.render_mode) else None
        )
        self._tariff = Tariff.of(problem.scenario)
        self._plain_rules = None if is_ours(problem) else PlainRules(problem, self._walk)
        self._action_mask = np.ones(problem.action_count, dtype=np.int8)
        if is_ours(problem):
            # A step looks these up in plain lists, since numpy is slow at so few numbers.
            self._action_mw: list[float] = problem.action_mw.tolist()
            self._action_masks = _every_mask(problem)

    def _move(self, action: Any) -> OneMove:
        """What an action comes to under a built-in id: `PlainRules.move`, without numpy."""
        if type(action) is not int or not 0 <= action < len(self._action_mw):
            action = self.problem.check_action(action)
        if action == 0 and not self._must_place:
            return _WALK_ON

        distance, full_power = self._walk.distance, self.problem.full_power
        if action == 0:  # walking on is masked, so a relay goes in at full power
            taken = full_power
        elif action > full_power and distance == 1:  # going back is masked, so it goes in here
            taken = action - full_power
        else:
            taken = action
        forced = taken != action
        returned = taken > full_power

        hop = distance - 1 if returned else distance
        power_mw, outage = self._action_mw[taken], self._walk.outage(taken)
        cost = self._tariff.hop_cost(power_mw, outage)
        if returned:
            cost += self.problem.return_price
        return Move(taken, forced, returned, hop, power_mw, outage, cost)

    def _observe(self, last_move: OneMove) -> tuple[Array, Info]:
        """Measure at a new location, and note what may be done there."""
        problem, walker = self.problem, self._walk
        if self._plain_rules:
            situation = self._plain_rules.situation()
            self._at_end = bool(situation.at_end[0])
            self._must_place = bool(situation.must_place[0])
            self._action_mask = situation.action_mask[0]
            observation = situation.observations[0]
        else:
            self._at_end = bool(problem.ends_here(walker))
            self._must_place = self._at_end or walker.distance == problem.max_hop
            self._action_mask = self._action_masks[self._must_place][walker.distance]
            observation = problem.observe(walker, False)
        measured, link_outages = walker.survey()
        info = {
            "action_mask": self._action_mask.copy(),
            "position": walker.position,
            "measured": measured,
            "link_outages": link_outages,
            "hop": last_move.hop,
            "power_mw": last_move.power_mw,
            "outage": last_move.outage,
            "forced": last_move.forced,
        }
        if problem.steps_back:
            info["returned"] = last_move.returned
        if self._view:
            self._view.record(info, self._at_end, walker.terrain())
        return observation, info


def _every_mask(problem: Problem) -> dict[bool, list[Array]]:
    """The action masks, by whether a relay must be placed, and then by distance from 0."""
    distances = np.arange(problem.max_hop + 1)
    return {
        must_place: list(problem.allowed(distances, np.full(len(distances), must_place)))
        for must_place in (False, True)
    }
