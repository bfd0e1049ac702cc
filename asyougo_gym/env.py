"""The single environment."""

import functools
from collections.abc import Mapping
from typing import Any

import gymnasium as gym
import numpy as np

from asyougo_gym import streams
from asyougo_gym.arguments import PlainSpec, scenario_from
from asyougo_gym.arrays import Array, Info
from asyougo_gym.problems import AS_YOU_GO, Problem
from asyougo_gym.rendering import METADATA, Sketch
from asyougo_gym.rule import Tariff
from asyougo_gym.scenario import ScenarioLike
from asyougo_gym.trail import Ground, trail_keys

__all__ = ["AsYouGoEnv"]

_FIRST_BLOCK = 64  # locations; short, because many episodes are
_BLOCK_OUTAGES = 32_768


@functools.lru_cache(maxsize=256)
def _measured(nodes: int, max_hop: int, columns: int) -> tuple[Array, Array]:
    """Bit `r - 1` of `nodes` as booleans, and as rows of 0 or 1 to multiply outages by."""
    packed = np.frombuffer(nodes.to_bytes(max_hop // 8 + 1, "little"), dtype=np.uint8)
    bits = np.unpackbits(packed, count=max_hop, bitorder="little")
    return bits.view(bool), bits.astype(np.float32)[:, None].repeat(columns, axis=1)


class AsYouGoEnv(PlainSpec, gym.Env[Array, Any]):
    """Build a chain of radio relays while walking away from a sink, at least cost per step.

    ## Description
    At each step the walker measures the link back to the last node, then walks on or places a
    relay and sets its power. The model is that of arXiv:1709.01566. Below, `M` is the number of
    power levels and `r` the number of steps from the last node.

    ## Action space
    `Discrete(M + 1)`: 0 walks on, `j` places a relay at the `j`-th lowest power. At
    `r = max_hop` action 0 is masked; if it is taken, a relay goes in at full power.

    ## Observation space
    float32 `[r, outage at level 1, ..., outage at level M]`.

    ## Rewards
    `-(power in mW + outage_price * outage + relay_price)` for a relay, 0 for walking on.

    ## Starting state
    One step from the sink. A seed names the trail, which no action changes.

    ## Episode end
    Never terminates. `gym.make` truncates after 2,000 steps.

    ## Arguments
    `scenario` is a built-in name, a TOML file or a `Scenario`; other keywords override its
    fields. `problem` is set by the id; `docs/environments.md` gives the other ids and `info`.

    >>> env = gym.make("AsYouGo-v0", relay_price=3)
    >>> observation, info = env.reset(seed=0)
    >>> observation, reward, terminated, truncated, info = env.step(5)
    >>> info["hop"], info["position"], round(reward, 1)
    (1, 2, -6.2)
    """

    metadata = METADATA

    # The block of trail ahead, by row and link length. See `_draw_block`.
    _row: int
    _last_row: int
    _true: Array
    _seen: Array
    _links_ahead: list[Array]
    _observations: Array
    _sources: list[bool]

    def __init__(
        self,
        scenario: ScenarioLike = "forest",
        render_mode: str | None = None,
        problem: str = AS_YOU_GO,
        **fields: Any,
    ) -> None:
        if isinstance(scenario, Mapping):  # RLlib passes all the arguments as one dict
            fields = {**scenario, **fields}
            scenario, problem = fields.pop("scenario", "forest"), fields.pop("problem", problem)
            render_mode = fields.pop("render_mode", render_mode)
        self.scenario = scenario_from(scenario, fields)
        self.problem = Problem(self.scenario, problem)
        self.observation_space = self.problem.observation_space()
        self.action_space = self.problem.action_space()
        self.render_mode = render_mode
        self._sketch = Sketch(self.problem, render_mode) if render_mode else None
        self._ground = Ground(self.problem)
        self._tariff = Tariff.of(self.scenario)
        # Plain lists: indexing them is several times faster than indexing arrays.
        self._action_mw: list[float] = self.problem.action_mw.tolist()
        self._action_columns: list[list[int]] = self.problem.action_columns.T.tolist()
        self._masks = [row.copy() for row in self.problem.action_masks(np.array([False, True]))]
        self._in_reach = (1 << self.problem.max_hop) - 1  # a mask for `_nodes`, one bit a step
        self._seed_key: Array | None = None
        self._episode = 0
        self._distance = 0  # 0 until the first reset
        self._must_place = False

    def reset(self, *, seed: int | None = None, options: Info | None = None) -> tuple[Array, Info]:
        super().reset(seed=seed)
        self._episode += 1
        if self.np_random_seed == -1:  # the caller gave a generator
            seed = int(self.np_random.integers(2**63))
        if seed is not None or self._seed_key is None:
            seed = self.np_random_seed if seed is None else seed
            self._seed_key, self._episode = streams.seed_keys([seed]), 0
        self._key = trail_keys(self._seed_key, self._episode)
        self._position = self._nodes = 0
        self._draw_block(_FIRST_BLOCK)
        return self._move_on(1, 0, 0.0, 0.0, False)

    def step(self, action: Any) -> tuple[Array, float, bool, bool, Info]:
        if type(action) is not int or not 0 <= action <= self.problem.full_power:
            action = self.problem.check_action(action)
        distance, terminated = self._distance, False
        if not distance:
            raise gym.error.ResetNeeded("Call reset() before step().")
        forced = self._must_place and not action
        if forced:
            action = self.problem.full_power
        if action:
            row, outage, power_mw = self._row, 0.0, self._action_mw[action]
            for column in self._action_columns[action]:
                outage += self._true.item(row, distance - 1, column)
            reward = -self._tariff.hop_cost(power_mw, outage)
            terminated = self._sources[row]
            observation, info = self._move_on(1, distance, power_mw, outage, forced)
        else:
            reward = 0.0
            observation, info = self._move_on(distance + 1, 0, 0.0, 0.0, False)
        return observation, reward, terminated, False, info

    def action_masks(self) -> Array:
        """Which actions are allowed here, as booleans."""
        return np.array(self._masks[self._must_place], dtype=bool)

    def true_observation(self) -> Array:
        """The observation as exact measurements would give it. For scoring, not for agents."""
        here = self._row, self._distance - 1
        seen = self._observations[here]
        true = self._ahead[0].ravel() if self.problem.looks_ahead else self._true[here]
        return np.concatenate([seen[:1], true, seen[1 + self.problem.columns :]])

    def render(self) -> Any:
        return self._sketch.render() if self._sketch else None

    def close(self) -> None:
        if self._sketch:
            self._sketch.close()

    def _move_on(
        self, distance: int, hop: int, power_mw: float, outage: float, forced: bool
    ) -> tuple[Array, Info]:
        """Leave a node here if `distance` is 1, take one step, and measure."""
        problem = self.problem
        if self._row == self._last_row:
            self._draw_block(2 * len(self._sources))
        self._row = row = self._row + 1
        self._position += 1
        self._distance = distance
        self._must_place = must_place = distance == problem.max_hop or self._sources[row]
        self._nodes = nodes = (self._nodes << 1 | (distance == 1)) & self._in_reach
        measured, measured_rows = _measured(nodes, problem.max_hop, problem.columns)
        observation = self._observations[row, distance - 1].copy()
        if problem.looks_ahead:
            if distance == 1:
                self._ahead = [links[row] for links in self._links_ahead]
            observation = np.concatenate([observation[:1], self._ahead[1].ravel()])
        info = {
            "action_mask": self._masks[must_place].copy(),
            "position": self._position,
            "measured": measured.copy(),
            "link_outages": self._seen[row] * measured_rows,
            "hop": hop,
            "power_mw": power_mw,
            "outage": outage,
            "forced": forced,
        }
        if self._sketch:
            self._sketch.record(info, self._sources[row])
        return observation, info

    def _draw_block(self, size: int) -> None:
        """Draw the next stretch of trail at once, one row for each location."""
        problem = self.problem
        max_hop, columns = problem.max_hop, problem.columns
        size = max(1, min(size, _BLOCK_OUTAGES // (max_hop * columns)))
        self._row, self._last_row = -1, size - 1
        positions = self._position + np.arange(1, size + 1)[:, None]
        lengths = np.arange(1, max_hop + 1)
        self._true, self._seen = self._survey(positions, lengths)
        if problem.looks_ahead:
            self._links_ahead = self._survey(positions - 1 + lengths, lengths)
        self._observations = np.empty((size, max_hop, 1 + columns + problem.ends), np.float32)
        self._observations[..., 0] = lengths
        for column in range(columns):  # faster than at once, where the inner loop is short
            self._observations[..., 1 + column] = self._seen[..., column]
        self._sources = [False] * size
        if problem.ends:
            sources = self._ground.is_source(self._key, positions)
            self._observations[..., -1] = sources
            self._sources = sources.ravel().tolist()

    def _survey(self, positions: Array, lengths: Array) -> list[Array]:
        """True and measured outages, by row, length and level."""
        true, seen = self._ground.survey(self._key, positions, lengths)
        # Only what is measured is read in bulk, so only that is worth putting in order.
        return [true.transpose(1, 2, 0), np.ascontiguousarray(seen.transpose(1, 2, 0))]
