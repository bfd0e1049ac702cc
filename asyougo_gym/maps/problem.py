"""`MapProblem`: the scenario, spaces and masks of `AsYouGoMap-v0`, for agents and tools."""

import warnings
from typing import Any

import numpy as np
from gymnasium import spaces

from asyougo_gym.arrays import Array
from asyougo_gym.errors import InputError
from asyougo_gym.maps import rules
from asyougo_gym.physics import channel
from asyougo_gym.problems.task import MAP, Task
from asyougo_gym.scenario import (
    BUILT_IN,
    MAP_FIELDS,
    Scenario,
    ScenarioLike,
)

__all__ = ["MapProblem"]

# What the map does not model. Each must be left at its default.
_NOT_COVERED = (
    "decorrelation_m",
    "vary",
    "shadowing_samples_db",
    "probe_packets",
    "outage_budget",
    "relay_budget",
    "hills",
)
_RADIO = "path_loss_exponent", "reference_gain_db", "sensitivity_dbm"
_HEIGHT_BOUND_M = 200_000  # of the observation space: more than any land at the greatest relief


class MapProblem(Task):
    """One scenario of the map problem.

    Attributes:
        rows: Of the grid.
        columns: Of the grid.
        relay_stock: The relays that an episode starts with.
        land: `west`, `east` or the path of an elevation file.
        relief: What multiplies the land's heights.
    """

    id = MAP
    env_class = "asyougo_gym.maps.env:AsYouGoMapEnv"
    vector_class = "asyougo_gym.maps.vector:AsYouGoMapVectorEnv"
    referee_class = "asyougo_gym.solver.maps.referee:MapReferee"
    solver_function = "asyougo_gym.solver.maps:mean_optimum"
    kind_name = "maps"
    default_scenario = "map-line"
    first_position = 0
    idle_last_steps = 1  # the node at the source is placed without a move
    shaping_fields = "map_rows, map_columns, relay_stock or the number of powers_dbm"
    crossing_steps: int

    def __init__(self, scenario: ScenarioLike, env: str = MAP) -> None:
        self.scenario = site = self.completed(scenario)
        for name in _NOT_COVERED:
            if getattr(site, name) != Scenario.model_fields[name].default:
                raise InputError(
                    f"{MAP} does not cover {name}. Leave it out, or start from the scenario "
                    "map-line, map-grid or map-large."
                )
        self.rows = int(site.map_rows or 0)
        self.columns = int(site.map_columns or 0)
        if self.rows * self.columns < 2:
            raise InputError("The sink and the source need two places. Raise map_columns.")
        self.relay_stock = int(site.relay_stock or 0)
        self.land = str(site.land)
        self.relief = float(site.relief or 0)
        self.powers_mw = channel.powers_mw(site)
        self.width = rules.COUNTS + len(self.powers_mw) + self.rows * self.columns
        self.crossing_steps = self.rows + self.columns - 1

    @classmethod
    def completed(cls, scenario: ScenarioLike) -> Scenario:
        """The scenario with every field spelt out, and its land's file by an absolute path.

        The default, which spells out no field, is `map-line`. Any other name, file or `Scenario`
        takes only the grid, the stock and the land that it lacks from there.
        """
        site = super().completed(scenario)
        if site.model_fields_set.isdisjoint(_RADIO):
            warnings.warn(
                f"This scenario gives none of {', '.join(_RADIO)}, so it has the forest's radio, "
                "which reaches about 100 m. Give them, or start from map-line and add keywords.",
                stacklevel=2,
            )
        lacking = [name for name in MAP_FIELDS if getattr(site, name) is None]
        site = site.replace(**{name: BUILT_IN[cls.default_scenario][name] for name in lacking})
        return site.model_copy(update=vars(site)).with_land_in(".")  # which spells out every field

    def rollout_steps(self, asked: int) -> int:
        """One whole episode, whatever was asked."""
        return self.crossing_steps

    def tuning_tags(self, ground: Any) -> list[str]:
        return ["map"]

    @property
    def action_count(self) -> int:
        return 2 * (len(self.powers_mw) + 1)

    @property
    def numbers_per_path(self) -> int:
        """The solver's values: one for each stock and each pair of places that can be linked."""
        pairs = (self.rows * (self.rows + 1) // 2) * (self.columns * (self.columns + 1) // 2)
        return pairs * (self.relay_stock + 1)

    def observation_space(self) -> spaces.Box:
        low, high = self.bounds(np, self.relay_stock, len(self.powers_mw))
        return spaces.Box(low, high, dtype=np.float32)

    def bounds(self, xp: Any, relay_stock: Any, levels: int) -> tuple[Any, Any]:
        """The least and the greatest observation, as float32 arrays of the library `xp`."""
        place = [self.rows - 1, self.columns - 1]
        counts = xp.asarray([*place, *place, relay_stock]).clip(1)  # a Box must have some width
        outages = xp.ones(levels)
        heights = xp.full(self.rows * self.columns, _HEIGHT_BOUND_M)
        low = xp.concatenate([xp.zeros_like(counts), xp.zeros_like(outages), -heights])
        high = xp.concatenate([counts, outages, heights])
        return low.astype(xp.float32), high.astype(xp.float32)

    def state(self, observations: Array) -> rules.State:
        """What observations of shape (paths, width) show."""
        return rules.read(observations, self.rows, self.columns)

    def link(self, observations: Array) -> Array:
        return np.asarray(self.state(observations).outages)

    def masks_for(self, observations: Array) -> Array:
        return np.asarray(rules.action_mask(np, self.state(observations)))

    def could_give(self, observations: Array) -> bool:
        counts, outages = observations[:, : rules.COUNTS], self.link(observations)
        are_counts = (counts >= 0) & (counts == np.round(counts))
        return bool(are_counts.all() and outages.min() >= 0 and outages.max() <= 1)

    def _action_help(self) -> str:
        return f"{len(self.powers_mw) + 1} for south, plus a power level or 0 to place nothing"
