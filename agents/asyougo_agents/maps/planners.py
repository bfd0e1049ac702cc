"""The agents that solve the map by backward induction (`asyougo_gym.solver.maps.induction`)."""

import numpy as np

from asyougo_agents.maps.base import MapAgent
from asyougo_gym.arrays import Array
from asyougo_gym.maps import rules
from asyougo_gym.problems.task import MAP
from asyougo_gym.scenario import ScenarioLike
from asyougo_gym.solver.maps.planner import TIE_MW, MapPlanner, best_actions


class MapOptimal(MapAgent):
    """`optimal`: takes the action with the least expected cost to go."""

    def __init__(self, scenario: ScenarioLike = "forest", *, env: str = MAP) -> None:
        super().__init__(scenario, env=env)
        self._planner = MapPlanner(self.problem)

    def _choose(self, state: rules.State) -> Array:
        return best_actions(self._planner.action_values(state), rules.action_mask(np, state))


class MapOnly(MapAgent):
    """`map-only`: follows the chain of least expected cost, and measures only to set power."""

    def __init__(self, scenario: ScenarioLike = "forest", *, env: str = MAP) -> None:
        super().__init__(scenario, env=env)
        self._planner = MapPlanner(self.problem, measures=False)

    def _choose(self, state: rules.State) -> Array:
        values = self._planner.action_values(state)
        south_offset = self.problem.action_count // 2
        walking = np.minimum(values[:, 0], values[:, south_offset])
        # The plan has a node here only if that makes its value less than that of walking on.
        places = self._planner.value(state) < walking - TIE_MW
        level = np.where(places, 1, 0)  # every power leads to the same next state
        paths = np.arange(len(values))
        goes_south = values[paths, south_offset + level] < values[paths, level] - TIE_MW
        return self._action(state, goes_south, places)
