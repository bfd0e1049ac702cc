"""The state of the vector environment: where many walkers stand, and their links' outages.

A *path* is one of the parallel environments, and arrays start with the path axis. A link has a
*column* for each direction and power level. A *true* outage is the probability that a packet is
lost. A *seen* one is what the walker measures: the same, unless the scenario has `probe_packets`,
when it is the share of those that were lost.

For speed, `array[paths, index]` is written throughout as `take` with an index into the flat array.
"""

import numpy as np

from asyougo_gym.arrays import Array, Info, put_rows
from asyougo_gym.physics.radio import Radio
from asyougo_gym.problems import Problem
from asyougo_gym.stepping.trails import Trails

_ONE = np.array(1)  # numpy would convert a plain number at every step


class Walkers:
    """A batch of walkers. It implements `Walk`, which describes the methods that a problem calls.

    After `start` or `move_on`, call `survey` before asking about any link.

    Args:
        problem: The rules.
        trails: The links that lie ahead of each path.
        full_info: Whether to measure the links to all nodes in reach, or only that to the last.

    Attributes:
        position: Steps from the sink, shape (paths,).
        distance: Steps from the last node, shape (paths,).
    """

    def __init__(self, problem: Problem, trails: Trails, full_info: bool) -> None:
        paths = len(trails.keys)
        columns = problem.columns
        self._problem = problem
        self._trails = trails
        self._radio = Radio(problem.scenario)
        self._full_info = full_info
        self._lengths = np.arange(1, problem.max_hop + 1)
        self.position = trails.position  # the same array, which `trails` moves on
        self.distance = np.ones(paths, dtype=np.int64)
        # Entry [path, k - 1] is true if a node stands k steps back.
        self._nodes = np.zeros((paths, problem.max_hop), dtype=bool)

        # Each path's outages, laid out as a reading with 0 in place of the distance:
        # [0, the link to the last node, that link from one step back if allowed, extras].
        link_columns = columns * (1 + problem.steps_back)
        width = 1 + link_columns + problem.extras
        self._true = np.zeros((paths, width), dtype=np.float32)
        self._seen = self._true  # one array, unless probe packets are counted
        self._link = np.s_[:, 1 : 1 + columns]
        self._link_before = np.s_[:, 1 + columns : 1 + link_columns]
        self._row_start = np.arange(paths) * width
        # By direction and action, the entry of a row that is paid. Walking on pays the leading 0.
        places_relay = np.arange(problem.action_count) > 0
        self._paid_entries = list(np.where(places_relay, 1 + problem.action_columns, 0))

        # Only where the walker may go back: the link to the last node from the location before.
        self._true_before = np.ones((paths, link_columns - columns), np.float32)
        self._seen_before = self._true_before.copy()
        # Only for `links_ahead`, which makes them when it is first called.
        self._true_ahead = np.empty(0, np.float32)
        self._seen_ahead = self._true_ahead

    def start(self, paths: Array, keys: Array) -> None:
        """Put these paths one step from the sink, on the trails (instances) that `keys` name."""
        self._trails.start(paths, keys)
        self.distance[paths] = 1
        self._nodes[paths] = self._lengths == 1  # the sink alone

    def move_on(self, hop: Array) -> None:
        """On each path, place a relay `hop` steps after the last node (none if 0), and step on."""
        self.distance -= hop  # now 0 where the relay is here, and 1 where it is one step back
        if self._problem.steps_back:
            self._keep_link_before()
        self._trails.advance()
        self.distance += _ONE
        if self._full_info:
            # Every node is one step further back: nodes[:, 1:] = nodes[:, :-1]. One long shift is
            # faster, and what it carries over from the path before is overwritten next.
            flat_nodes = self._nodes.reshape(-1)
            flat_nodes[1:] = flat_nodes[:-1]
            self._nodes[:, 0] = self.distance == _ONE
            if self._problem.steps_back:  # a new relay may be two steps back
                flat_nodes[self._trails.before_row + self.distance] = True

    def outage(self, actions: Array) -> Array:
        """The true outage of each action's hop, summed over directions, or 0 for walking on."""
        is_one_way = len(self._paid_entries) == 1
        # With one direction, action j pays entry j, which saves a look-up.
        forward = actions if is_one_way else self._paid_entries[0].take(actions)
        outage: Array = self._true.take(self._row_start + forward).astype(float)
        for reverse in self._paid_entries[1:]:
            outage += self._true.take(self._row_start + reverse.take(actions))
        return outage

    def survey(self) -> Info:
        """Measure from where the walkers stand.

        Returns:
            With `full_info`, the `measured` and `link_outages` of `info`. Without, nothing.
        """
        self._sources: Array | None = None  # `at_source` and `links_ahead` work on demand
        self._looked_ahead = False
        if self._problem.steps_back:
            no_link_before = self.distance == 1  # the last node stands there
            self._true_before[no_link_before] = 1
            if self._radio.packets:
                self._seen_before[no_link_before] = 1
            self._true[self._link_before] = self._true_before
        if self._full_info:
            return {"measured": self._nodes.copy(), "link_outages": self._measure_every_link()}
        self._measure_last_link()
        return {}

    def reading(self, exact: bool) -> Array:
        """By path, `[distance, the link's outages]` and any more that `Walk.reading` lists."""
        reading = (self._true if exact else self._seen).copy()
        reading[:, 0] = self.distance
        return reading

    def links_ahead(self, exact: bool) -> Array:
        """The outages from the last node to each location in reach: (paths, max_hop * columns)."""
        if not self._looked_ahead:
            paths_with_new_node = (self.distance == 1).nonzero()[0]
            self._look_ahead(paths_with_new_node)
            self._looked_ahead = True
        return self._true_ahead if exact else self._seen_ahead

    def at_source(self) -> Array:
        """Whether a finite trail ends here, for each path."""
        if self._sources is None:
            self._sources = self._trails.ground.is_source(self._trails.keys, self.position)
        return self._sources

    def terrain(self) -> dict[str, Array]:
        """The current values of the randomised channel parameters, each of shape (paths,)."""
        return self._trails.terrain()

    def needed_mw(self) -> Array:
        """The power at which the link to the last node has a margin of 0 dB, shape (paths,)."""
        forward = 0  # the direction towards the sink
        return self._trails.link_needed_mw(self.distance)[:, forward]

    def true_links(self) -> Array:
        """The true outages of every link back from here, shape (paths, max_hop, columns)."""
        return self._radio.outages(self._trails.needed_mw(1)[0])

    def _measure_last_link(self) -> None:
        """Fill in `_true` and `_seen`, without working out any other link."""
        trails = self._trails
        radio = self._radio
        by_column = radio.outages_by_column(trails.link_needed_mw(self.distance))
        for column in range(len(by_column)):  # self._true[self._link] = by_column.T, but faster
            self._true[:, 1 + column] = by_column[column]
        if radio.packets:
            self._keep_seen(radio.measure(trails.keys, self.position, self.distance, by_column.T))

    def _measure_every_link(self) -> Array:
        """Fill in `_true` and `_seen`, and return the seen outages of the links to all nodes.

        Their shape is (paths, max_hop, columns), with 0 for the lengths at which no node stands.
        """
        trails = self._trails
        radio = self._radio
        # np.where(nodes, needed, 0), but faster. A link that needs no power has outages of 0.
        needed = trails.needed_mw(1)[0] * self._nodes[..., None]
        outages = radio.outages(needed)
        by_link = outages.reshape(-1, self._problem.columns)  # a view, so writes reach `outages`
        to_last_node = trails.before_row + self.distance
        put_rows(self._true[self._link], by_link.take(to_last_node, axis=0))
        if radio.packets:
            links = np.flatnonzero(self._nodes)
            paths, length_index = np.divmod(links, self._problem.max_hop)
            by_link[links] = radio.measure(
                trails.keys.take(paths),
                self.position.take(paths),
                length_index + 1,
                by_link.take(links, axis=0),
            )
            self._keep_seen(by_link.take(to_last_node, axis=0))
        return outages

    def _keep_seen(self, seen: Array) -> None:
        """Store the outages that probe packets gave for the link to the last node."""
        self._seen = np.zeros_like(self._true)
        put_rows(self._seen[self._link], seen)
        self._seen[self._link_before] = self._seen_before

    def _keep_link_before(self) -> None:
        """Before stepping on, store the link from here to the last node, for going back."""
        length = np.maximum(self.distance, 1)  # where that node is here, `survey` overwrites it
        true = self._radio.outages(self._trails.link_needed_mw(length))
        self._true_before[:] = true
        self._seen_before[:] = self._radio.measure(self._trails.keys, self.position, length, true)

    def _look_ahead(self, paths: Array) -> None:
        """For these paths, measure every link ahead of the node that they have just left."""
        trails = self._trails
        radio = self._radio
        path_count = len(self.distance)
        max_hop = self._problem.max_hop
        width = max_hop * self._problem.columns
        if not self._true_ahead.size:
            self._true_ahead = np.empty((path_count, width), np.float32)
            self._seen_ahead = self._true_ahead.copy() if radio.packets else self._true_ahead

        # That node's link of length k + 1 is measured k steps from here: it is ahead[k, path, k].
        ahead = trails.needed_mw(max_hop)  # shape (max_hop, paths, max_hop, directions)
        k = self._lengths - 1
        flat_index = k * (path_count * max_hop + 1) + (paths * max_hop)[:, None]
        true = radio.outages(ahead.reshape(-1, ahead.shape[-1]).take(flat_index, axis=0))
        self._true_ahead[paths] = true.reshape(-1, width)
        if radio.packets:
            positions = self.position[paths, None] + k
            seen = radio.measure(trails.keys[paths, None], positions, self._lengths, true)
            self._seen_ahead[paths] = seen.reshape(-1, width)
