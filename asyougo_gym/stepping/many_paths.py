"""Many walkers, each on its own trail, stepped as arrays."""

import numpy as np

from asyougo_gym.arrays import Array, Info, put_rows
from asyougo_gym.physics.radio import Radio
from asyougo_gym.problems import Problem
from asyougo_gym.stepping.trails import Trails

_ONE = np.array(1)


class Walkers:
    """The `Walk` of the vector environment. After `start` or `move_on`, call `survey` first."""

    def __init__(self, problem: Problem, trails: Trails, full_info: bool) -> None:
        self._problem, self._trails, self._radio = problem, trails, Radio(problem.scenario)
        self._full_info, self._lengths = full_info, np.arange(1, problem.max_hop + 1)
        paths, links = len(trails.keys), problem.columns * (1 + problem.steps_back)
        width = 1 + links + problem.extras
        self.position = trails.position
        self.distance = np.ones(paths, dtype=np.int64)
        self._nodes = np.zeros((paths, problem.max_hop), dtype=bool)
        # The link to the last node, laid out as a reading. Walking on pays the 0 that is first.
        self._true = self._seen = np.zeros((paths, width), dtype=np.float32)
        self._link, self._row_start = np.s_[:, 1 : 1 + problem.columns], np.arange(paths) * width
        self._paid = list((1 + problem.action_columns) * (np.arange(problem.action_count) > 0))
        self._ahead: list[Array] = []
        self._behind = np.s_[:, 1 + problem.columns : 1 + links]
        self._before = np.ones((2, *self._true[self._behind].shape), np.float32)  # seen, and true

    def start(self, paths: Array, keys: Array) -> None:
        """Put these paths one step from the sink, on the trails that `keys` name."""
        self._trails.start(paths, keys)
        self.distance[paths], self._nodes[paths] = 1, self._lengths == 1

    def move_on(self, hop: Array) -> None:
        """Take one step, after hops of these lengths. 0 leaves no node."""
        self.distance -= hop
        if self._problem.steps_back:
            trails, length = self._trails, np.maximum(self.distance, 1)
            true = self._radio.outages(trails.link_needed_mw(length))
            self._before[:] = self._radio.measure(trails.keys, self.position, length, true), true
        self._trails.advance()
        self.distance += _ONE
        if self._full_info:
            flat = self._nodes.reshape(-1)  # one long shift is faster than many short ones
            flat[1:] = flat[:-1]
            self._nodes[:, 0] = self.distance == _ONE
            if self._problem.steps_back:
                flat[self._trails.before_row + self.distance] = True

    def outage(self, actions: Array) -> Array:
        """The true outage that each action takes on here."""
        first = actions if len(self._paid) == 1 else self._paid[0].take(actions)
        outage: Array = self._true.take(first + self._row_start).astype(float)
        for columns in self._paid[1:]:
            outage += self._true.take(columns.take(actions) + self._row_start)
        return outage

    def survey(self) -> Info:
        """Measure. With `full_info`, returns `measured` and `link_outages` for every length."""
        self._sources: Array | None = None
        self._looked_ahead = False
        if self._problem.steps_back:
            self._before[:, self.distance == 1] = 1
            self._true[self._behind] = self._before[1]
        if self._full_info:
            return {"measured": self._nodes.copy(), "link_outages": self._every_link()}
        trails, radio = self._trails, self._radio
        by_column = radio.outages_by_column(trails.link_needed_mw(self.distance))
        for column in range(len(by_column)):  # faster than numpy's transposing copy
            self._true[:, 1 + column] = by_column[column]
        if radio.packets:
            self._keep_seen(radio.measure(trails.keys, self.position, self.distance, by_column.T))
        return {}

    def reading(self, exact: bool) -> Array:
        reading = (self._true if exact else self._seen).copy()
        reading[:, 0] = self.distance
        return reading

    def links_ahead(self, exact: bool) -> Array:
        if not self._looked_ahead:
            self._look_ahead((self.distance == 1).nonzero()[0])
            self._looked_ahead = True
        return self._ahead[0 if exact else -1]

    def at_source(self) -> Array:
        if self._sources is None:
            self._sources = self._trails.ground.is_source(self._trails.keys, self.position)
        return self._sources

    def terrain(self) -> dict[str, Array]:
        return self._trails.terrain()

    def needed_mw(self) -> Array:
        """Of the link to the last node."""
        return self._trails.link_needed_mw(self.distance)[:, 0]

    def true_links(self) -> Array:
        """The true outages of every link back from here, by path, length and column."""
        return self._radio.outages(self._trails.needed_mw(1)[0])

    def _every_link(self) -> Array:
        trails, radio, last = self._trails, self._radio, self._trails.before_row + self.distance
        # An unmeasured link needs no power, which makes its outages 0.
        outages = radio.outages(trails.needed_mw(1)[0] * self._nodes[..., None])
        by_link = outages.reshape(-1, self._problem.columns)
        put_rows(self._true[self._link], by_link.take(last, axis=0))
        if radio.packets:
            links = np.flatnonzero(self._nodes)
            paths, rows = np.divmod(links, self._problem.max_hop)
            where = trails.keys.take(paths), self.position.take(paths), rows + 1
            by_link[links] = radio.measure(*where, by_link.take(links, axis=0))
            self._keep_seen(by_link.take(last, axis=0))
        return outages

    def _keep_seen(self, seen: Array) -> None:
        self._seen = np.zeros_like(self._true)
        put_rows(self._seen[self._link], seen)
        self._seen[self._behind] = self._before[0]

    def _look_ahead(self, paths: Array) -> None:
        """Measure from the nodes that these paths have just left."""
        trails, radio, rows = self._trails, self._radio, self._lengths - 1
        shape = len(self.distance), len(rows) * self._problem.columns
        self._ahead = self._ahead or list(np.empty((2 if radio.packets else 1, *shape), np.float32))
        index = (rows * (shape[0] * len(rows) + 1)) + (paths * len(rows))[:, None]  # a diagonal
        ahead = trails.needed_mw(len(rows))
        true = radio.outages(ahead.reshape(-1, ahead.shape[-1]).take(index, axis=0))
        self._ahead[0][paths] = true.reshape(-1, shape[1])
        if radio.packets:
            links = trails.keys[paths, None], self.position[paths, None] + rows, self._lengths
            self._ahead[1][paths] = radio.measure(*links, true).reshape(-1, shape[1])
