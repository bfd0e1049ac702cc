"""The state of the vector map environment, on which it runs the rules."""

import numpy as np

from asyougo_gym.arrays import Array
from asyougo_gym.maps import land, rules
from asyougo_gym.maps.problem import MapProblem


class Walkers:
    """The state of a batch of parallel environments ("paths").

    Attributes:
        state: With a leading path axis. Its arrays are never given to the user.
    """

    def __init__(self, problem: MapProblem, paths: int) -> None:
        self._site = problem.scenario
        self._shadowing_keys = np.zeros(paths, np.uint64)
        self.state = rules.start(np, self._site, np.zeros((paths, problem.rows, problem.columns)))

    def start(self, paths: Array, keys: Array, heights: Array) -> None:
        """Put the paths with these indices at the sink of the episodes that `keys` name."""
        self._shadowing_keys[paths] = land.shadowing_keys(keys)
        started = rules.start(np, self._site, heights)
        for array, rows in zip(_arrays(self.state), _arrays(started), strict=True):
            array[paths] = rows

    def step(self, actions: Array) -> rules.Outcome:
        """Take one valid action on each path."""
        self.state, outcome = rules.step(np, self._site, self.state, actions, self.shadowing_db)
        return outcome

    def shadowing_db(self, pair_numbers: Array) -> Array:
        """The shadowing of one pair of places on each path."""
        return land.shadowing_db(self._site, self._shadowing_keys, pair_numbers)


def _arrays(state: rules.State) -> list[Array]:
    return [*state.walker, *state.last_node, state.relays_left, state.outages, state.heights]
