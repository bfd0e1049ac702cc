"""Charges regret on the map. It answers the regret wrappers as `solver.referee.Referee` does."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from asyougo_gym.arrays import Array
from asyougo_gym.maps import rules
from asyougo_gym.maps.problem import MapProblem
from asyougo_gym.solver.maps import MapSolution, mean_optimum
from asyougo_gym.solver.maps.planner import MapPlanner, best_actions, regrets
from asyougo_gym.solver.referee import Labels


class MapReferee:
    """Judges one unwrapped environment, single or vector. Regrets are in mW."""

    def __init__(self, env: Any) -> None:
        self._env = env
        self.problem: MapProblem = env.problem
        self._planner = MapPlanner(self.problem)

    @functools.cached_property
    def optimum(self) -> MapSolution:
        """What `solve` gives for the scenario."""
        return mean_optimum(self.problem)

    def about_episodes(self) -> dict[str, Array]:
        """What `info` tells of each path's present episode."""
        return {"optimum": self._planner.optimum(self._state())}

    def before(self) -> Callable[[Array], Array]:
        """Call it before a step, for the regret of the action that each path then takes."""
        by_action = regrets(self._action_values(self._state()))
        return lambda actions: by_action[np.arange(len(by_action)), actions]

    before_one = before

    def charge_one(self, before: Callable[[Array], Array], action: int) -> float:
        """The regret of a single environment's action."""
        return float(before(np.array([action]))[0])

    def labels(self) -> Labels:
        """The regret of each action if it were taken now, and which to take."""
        state = self._state()
        values = self._action_values(state)
        return Labels(regrets(values), best_actions(values, rules.action_mask(np, state)))

    def _action_values(self, state: rules.State) -> Array:
        values = self._planner.action_values(state)
        values[rules.has_ended(state)] = 0
        return values

    def _state(self) -> rules.State:
        return self.problem.state(np.atleast_2d(self._env.true_observation()))
