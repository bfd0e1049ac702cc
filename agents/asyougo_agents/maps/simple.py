"""Two rules that a person could follow with a map."""

import numpy as np

from asyougo_agents.maps.base import MapAgent
from asyougo_gym.arrays import Array
from asyougo_gym.maps import rules
from asyougo_gym.maps.links import Place
from asyougo_gym.problems.task import MAP
from asyougo_gym.scenario import ScenarioLike

_LINKS_AT_ONCE = 4000  # which bounds memory


class Even(MapAgent):
    """`even`: goes down the diagonal, and places relay `n` after `n / (stock + 1)` of the moves."""

    def _choose(self, state: rules.State) -> Array:
        grid, walker = self.problem, state.walker
        moves = grid.crossing_steps - 1
        next_relay = grid.relay_stock - state.relays_left + 1
        is_due = rules.position(walker) * (grid.relay_stock + 1) >= next_relay * moves
        north_of_diagonal = walker.row * (grid.columns - 1) < walker.column * (grid.rows - 1)
        return self._action(state, goes_south=north_of_diagonal, places=is_due)


class Farthest(MapAgent):
    """`farthest-N`: greedily takes the longest hop that the map says will work.

    Of the places whose median margin from the last node is `margin_db` or more, it goes to the
    nearest to the source, and places a relay there. If there is none, it takes the strongest.
    """

    def __init__(self, scenario: ScenarioLike, margin_db: float, *, env: str = MAP) -> None:
        super().__init__(scenario, env=env)
        self._margin_db = margin_db
        rows, columns = self.problem.rows, self.problem.columns
        self._places = Place(*np.divmod(np.arange(rows * columns)[:, None], columns))
        self._to_source = np.hypot(rows - 1 - self._places.row, columns - 1 - self._places.column)
        self._known_for: Array = np.empty((0, 0))
        self._known_db: Array = np.empty((0, 0))

    def _choose(self, state: rules.State) -> Array:
        walker = state.walker
        target = self._target(state, state.last_node)
        places = (target.row == walker.row) & (target.column == walker.column)
        places &= state.relays_left > 0
        # The move that follows a relay is already towards the target after it.
        node = Place(*np.where(places, walker, state.last_node))
        target = self._target(state, node)
        return self._action(state, goes_south=target.column == walker.column, places=places)

    def _target(self, state: rules.State, node: Place) -> Place:
        """Where each path's next relay goes, if its last node is at `node`."""
        row, column = self._places  # each has the shape (places, 1)
        is_ahead = (row >= state.walker.row) & (column >= state.walker.column)
        is_ahead &= (row != node.row) | (column != node.column)
        margins_db = np.where(is_ahead, self._margins_db(state.heights, node), -np.inf)
        will_work = margins_db >= self._margin_db
        nearest = np.where(will_work, self._to_source, np.inf).argmin(axis=0)
        chosen = np.where(will_work.any(axis=0), nearest, margins_db.argmax(axis=0))
        return Place(*np.divmod(chosen, self.problem.columns))

    def _margins_db(self, heights: Array, node: Place) -> Array:
        """From each path's `node` to every place, shape (places, paths). It keeps the last."""
        asked_for = np.column_stack([*node, heights.reshape(len(heights), -1)])
        if asked_for.shape != self._known_for.shape:
            self._known_for = np.full(asked_for.shape, np.nan)
            self._known_db = np.empty((len(self._to_source), len(heights)))
        new = np.flatnonzero((asked_for != self._known_for).any(axis=1))
        size = max(_LINKS_AT_ONCE // len(self._to_source), 1)
        for first in range(0, len(new), size):
            some = new[first : first + size]
            start = Place(node.row[None, some], node.column[None, some])
            self._known_db[:, some] = rules.median_margin_db(
                np, self.scenario, heights[some], start, self._places
            )
        self._known_for = asked_for
        return self._known_db
