"""The Gymnasium environment for one walker on a map. `one_walker.py` runs its MDP."""

from collections.abc import Mapping
from typing import Any

import gymnasium as gym
import numpy as np

from asyougo_gym.arrays import Array, Info
from asyougo_gym.maps import land
from asyougo_gym.maps.arguments import OnMap
from asyougo_gym.maps.one_walker import OneWalker
from asyougo_gym.maps.problem import MapProblem
from asyougo_gym.rendering.showing import METADATA
from asyougo_gym.scenario import ScenarioLike
from asyougo_gym.stepping.episodes import OneSeed

__all__ = ["AsYouGoMapEnv"]

_HEIGHTS_AT_ONCE = 10_000  # over the coming episodes: one grid takes nearly as long as a few


class AsYouGoMapEnv(OnMap, gym.Env[Array, Any]):
    """Cross a map from a sink to a source, and link them with a small stock of radio relays.

    **Description.**
    The map is a grid of `map_rows` by `map_columns` places, `step_m` apart, each with a height.
    The walker starts at the sink, (0, 0), and ends at the source, in the opposite corner. At each
    place they measure the link to the last node (the sink or a relay), may place a relay, and move
    one place east or south. The aim is the least total cost, with no discount.

    **Link model.**
    A link is a straight line of `d` metres between two places. Its outage `Q_j` is the probability
    of losing a packet that is sent at the `j`-th of the `M` power levels, `P_j` mW:

        margin_db = reference_gain_db - sensitivity_dbm - 10 * path_loss_exponent * log10(d)
                    - diffraction loss over the land in the way + shadowing
        Q_j       = 1 - exp(-10 ** (-margin_db / 10) / P_j)

    Shadowing is normal, with a standard deviation of `shadowing_db`, and independent for each pair
    of places. That of the links not yet measured is all that is hidden.

    **Observation space.**
    float32 `[row, column, last node's row, its column, relays left, Q_1, ..., Q_M, heights]`. The
    outages are 0 at the sink. Heights are in metres above the sink's, row by row.

    **Action space.**
    `Discrete(2 * (M + 1))`: `south * (M + 1) + level`. Level 0 places nothing, and level `j` places
    a relay that sends at `P_j`. Then the walker goes south if `south` is 1, and otherwise east.

    | Masked | What happens if it is taken |
    | --- | --- |
    | A move off the grid | The other move |
    | A relay at the sink, or with none left | No relay |
    | Level 0 at the source | Full power |
    | South at the source | The same, without a move |

    **Rewards.**
    `-(P_j + outage_price * Q_j + relay_price)` in mW for placing a node, and otherwise 0.

    **Starting state.**
    At the sink, with `relay_stock` relays. The grid is laid on the `land` at a position and heading
    that are drawn from the seed, and its heights are multiplied by `relief`.

    **Episode end.**
    At the source a node must be placed, which is not from the stock, and the episode terminates. So
    it has `map_rows + map_columns - 1` steps.

    **Info.**

    | Key | Value |
    | --- | --- |
    | `action_mask` | int8: 1 for each allowed action |
    | `position` | Steps from the sink |
    | `hop`, `hop_m` | The new hop's length in steps walked, and in level metres; 0 if none |
    | `power_mw`, `outage` | Its `P_j` and `Q_j`; 0 if none |
    | `forced` | Whether the action was masked |

    Args:
        scenario: `map-line`, `map-grid`, `map-large`, a TOML file, a `Scenario`, or a dict of these
            arguments. The default, `forest`, stands for `map-line`.
        render_mode: `rgb_array`, `ansi` or `human`.
        **fields: Scenario fields to override.

    Examples:
        >>> env = gym.make("AsYouGoMap-v0", scenario="map-grid")
        >>> observation, info = env.reset(seed=0)
        >>> observation, reward, terminated, truncated, info = env.step(6)  # south
        >>> observation[:5].tolist(), reward
        ([1.0, 0.0, 0.0, 0.0, 3.0], 0.0)
    """

    metadata = METADATA
    _drawn: Mapping[
        int, tuple[Array, Array]
    ] = {}  # by an episode's key, what its walker starts with

    def __init__(
        self, scenario: ScenarioLike = "forest", render_mode: str | None = None, **fields: Any
    ) -> None:
        if isinstance(scenario, Mapping):  # RLlib passes all the arguments as one dict
            fields = {**scenario, **fields}
            scenario = fields.pop("scenario", "forest")
            render_mode = fields.pop("render_mode", render_mode)
        self.render_mode = render_mode
        self._begin(scenario, fields, paths=1)
        self.observation_space = self.problem.observation_space()
        self.action_space = self.problem.action_space()
        self._seed = OneSeed()

    def reset(self, *, seed: int | None = None, options: Info | None = None) -> tuple[Array, Info]:
        """Start an episode at the sink.

        Args:
            seed: Fixes a sequence of episodes, and starts the first. None starts the next one.
            options: Settings that hold from this episode on. `heights`, in metres by row and
                column, replaces the land, and None frees it again. `scenario`, or any field of
                one, changes the scenario.
        """
        if options:
            self._apply(options, chosen=np.ones(1, bool))
            self._drawn = {}
        super().reset(seed=seed)
        key = int(self._seed.next_key(self, seed))
        if key not in self._drawn:
            # Whoever gives a seed or options may give them again, and never reach the next episode.
            is_alone = options or self._seed.is_first
            self._draw(1 if is_alone else _HEIGHTS_AT_ONCE // self.problem.width)
        return self._observe(self._walker.start(*self._drawn[key]))

    def step(self, action: Any) -> tuple[Array, float, bool, bool, Info]:
        """Perhaps place a relay, then move east or south and measure the link from there."""
        if not self._drawn:
            raise gym.error.ResetNeeded("Call reset() before step().")
        reward, terminated, info = self._walker.step(self.problem.check_action(action))
        self.action_carried_out = self._walker.action
        observation, info = self._observe(info)
        return observation, reward, terminated, False, info

    def action_masks(self) -> Array:
        """Which actions are allowed here: booleans, one for each action."""
        return self._walker.action_mask.astype(bool)

    def true_observation(self) -> Array:
        """The observation, before any wrapper has changed it."""
        return self._walker.observation.copy()

    def render(self) -> Any:
        """An image or a text of the walk so far, as `render_mode` asks."""
        return self._views[0].render() if self._views else None

    def close(self) -> None:
        """Close the window, if there is one."""
        self._close_views()

    def _set_up(self, problem: MapProblem, paths: int) -> None:
        super()._set_up(problem, paths)
        self._walker = OneWalker(problem)

    def _draw(self, episodes: int) -> None:
        """Draw the heights and shadowing keys of this episode and of some that follow it."""
        keys = self._seed.coming_keys(episodes)
        heights = self._lands.heights_m(np.zeros(len(keys), int), keys).reshape(len(keys), -1)
        above_sink = (heights - heights[:, :1]).astype(np.float32)
        drawn = zip(above_sink, land.shadowing_keys(keys)[:, None], strict=True)
        self._drawn = dict(zip(keys.tolist(), drawn, strict=True))

    def _observe(self, info: Info) -> tuple[Array, Info]:
        observation = self._walker.observation.copy()
        for view in self._views:
            view.record(observation, info)
        return observation, info
