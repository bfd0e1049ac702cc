"""What the agents of the map problem share."""

import numpy as np

from asyougo_agents.base import BatchAgent
from asyougo_gym.arrays import Array, Info
from asyougo_gym.maps import rules
from asyougo_gym.maps.problem import MapProblem
from asyougo_gym.problems.task import MAP
from asyougo_gym.scenario import ScenarioLike


class MapAgent(BatchAgent[MapProblem]):
    """A subclass writes `_choose`, from a batch of states to actions of shape (paths,)."""

    stationary = True
    environments = (MAP,)

    def __init__(self, scenario: ScenarioLike = "forest", *, env: str = MAP) -> None:
        super().__init__(scenario, env=env)

    def _act(self, observations: Array, info: Info) -> Array:
        return self._choose(self.problem.state(observations.astype(np.float32, copy=False)))

    def _choose(self, state: rules.State) -> Array:
        raise NotImplementedError

    def _action(self, state: rules.State, goes_south: Array, places: Array) -> Array:
        """The allowed action that comes nearest to these wishes, at the cheapest power."""
        level = self._tariff.best_action(state.outages)
        at_source = rules.position(state.walker) == self.problem.crossing_steps - 1
        level = np.where(places | at_source, level, 0)
        south_offset = self.problem.action_count // 2
        wished = np.where(goes_south, south_offset + level, level)
        return np.asarray(rules.carried_out(np, state, wished))
