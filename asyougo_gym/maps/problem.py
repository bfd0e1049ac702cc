"""`MapProblem`: the scenario, spaces and masks of `AsYouGoMap-v0`, for agents and tools."""

import numpy as np
from gymnasium import spaces

from asyougo_gym.arrays import Array
from asyougo_gym.errors import InputError
from asyougo_gym.maps import rules
from asyougo_gym.physics import channel
from asyougo_gym.problems.task import MAP, Task
from asyougo_gym.scenario import BUILT_IN, MAP_FIELDS, Scenario, ScenarioLike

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
    first_position = 0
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
        """`map-line` for the forest. Any other scenario takes the map fields that it lacks."""
        site = Scenario.load(scenario)
        if site == Scenario():
            return Scenario.load("map-line")
        lacking = [name for name in MAP_FIELDS if getattr(site, name) is None]
        return site.replace(**{name: BUILT_IN["map-line"][name] for name in lacking})

    @property
    def action_count(self) -> int:
        return 2 * (len(self.powers_mw) + 1)

    @property
    def numbers_per_path(self) -> int:
        """The solver's values: one for each stock and each pair of places that can be linked."""
        pairs = (self.rows * (self.rows + 1) // 2) * (self.columns * (self.columns + 1) // 2)
        return pairs * (self.relay_stock + 1)

    def observation_space(self) -> spaces.Box:
        place = [self.rows - 1, self.columns - 1]
        counts = np.maximum([*place, *place, self.relay_stock], 1)  # a Box must have some width
        outages = np.ones(len(self.powers_mw))
        heights = np.full(self.rows * self.columns, _HEIGHT_BOUND_M)
        low = np.concatenate([np.zeros_like(counts), np.zeros_like(outages), -heights])
        high = np.concatenate([counts, outages, heights])
        return spaces.Box(low.astype(np.float32), high.astype(np.float32), dtype=np.float32)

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
