"""Many walkers, each on its own trail, stepped as arrays."""

import numpy as np

from asyougo_gym.arrays import Array, Info, put_rows
from asyougo_gym.problems import Problem
from asyougo_gym.radio import Radio
from asyougo_gym.trail import Trails


class Walkers:
    """The `Walk` of the vector environment. After `start` or `move_on`, call `survey` first."""

    def __init__(self, problem: Problem, trails: Trails, full_info: bool) -> None:
        self._full_info = full_info
        self._trails, self._radio, paths = trails, Radio(problem.scenario), len(trails.keys)
        self._problem, self._lengths = problem, np.arange(1, problem.max_hop + 1)
        self._first_column = np.arange(paths) * problem.columns
        self._paid = list(problem.action_columns)
        self.position = trails.position
        self.distance = np.ones(paths, dtype=np.int64)
        self._nodes = np.zeros((paths, problem.max_hop), dtype=bool)
        self._ahead = np.empty(0)

    def start(self, paths: Array, keys: Array) -> None:
        """Put these paths one step from the sink, on the trails that `keys` name."""
        self._trails.start(paths, keys)
        self.distance[paths], self._nodes[paths] = 1, self._lengths == 1

    def move_on(self, leaving_node: Array) -> None:
        """Take one step."""
        self._trails.advance()
        self.distance *= ~leaving_node
        self.distance += 1
        if self._full_info:
            flat = self._nodes.reshape(-1)  # one long shift is faster than many short ones
            flat[1:] = flat[:-1]
            self._nodes[:, 0] = leaving_node

    def outage(self, actions: Array) -> Array:
        """The true outages of hops placed here."""
        outage = self._true.take(self._paid[0].take(actions) + self._first_column).astype(float)
        for columns in self._paid[1:]:
            outage += self._true.take(columns.take(actions) + self._first_column)
        return np.asarray(outage)

    def survey(self) -> Info:
        """Measure. With `full_info`, returns `measured` and `link_outages` for every length."""
        trails, radio = self._trails, self._radio
        self._sources: Array | None = None
        self._looked_ahead = False
        if not self._full_info:
            self._true = radio.outages(trails.link_needed_mw(self.distance))
            self._seen = radio.measure(trails.keys, self.position, self.distance, self._true)
            return {}
        last = trails.before_row + self.distance
        # An unmeasured link needs no power, which makes its outages 0.
        outages = radio.outages(trails.needed_mw(1)[0] * self._nodes[..., None])
        by_link = outages.reshape(-1, self._problem.columns)
        self._true = self._seen = by_link.take(last, axis=0)
        if radio.packets:
            links = np.flatnonzero(self._nodes)
            paths, rows = np.divmod(links, self._problem.max_hop)
            where = trails.keys.take(paths), self.position.take(paths), rows + 1
            by_link[links] = radio.measure(*where, by_link.take(links, axis=0))
            self._seen = by_link.take(last, axis=0)
        return {"measured": self._nodes.copy(), "link_outages": outages}

    def reading(self, exact: bool) -> Array:
        paths, columns = self._true.shape
        reading = np.zeros((paths, 1 + columns + self._problem.extras), dtype=np.float32)
        reading[:, 0] = self.distance
        put_rows(reading[:, 1 : 1 + columns], self._true if exact else self._seen)
        return reading

    def links_ahead(self, exact: bool) -> Array:
        if not self._ahead.size:
            self._ahead = np.empty((2, *self._nodes.shape, self._problem.columns), np.float32)
        if not self._looked_ahead:
            trails, rows, paths = (
                self._trails,
                self._lengths - 1,
                np.flatnonzero(self.distance == 1),
            )
            true = self._radio.outages(trails.needed_mw(len(rows))[rows, paths[:, None], rows])
            links = trails.keys[paths, None], self.position[paths, None] + rows, self._lengths
            self._ahead[0, paths], self._ahead[1, paths] = true, self._radio.measure(*links, true)
            self._looked_ahead = True
        return np.asarray(self._ahead[0 if exact else 1].reshape(len(self.distance), -1))

    def at_source(self) -> Array:
        if self._sources is None:
            self._sources = self._trails.ground.is_source(self._trails.keys, self.position)
        return self._sources

    def terrain(self) -> dict[str, Array]:
        return self._trails.terrain()

    def needed_mw(self) -> Array:
        """Of the link to the last node."""
        return self._trails.link_needed_mw(self.distance)[:, 0]
