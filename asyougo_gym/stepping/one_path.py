"""The state of the single environment: where one walker stands, and its links' outages.

No action changes a link, and numpy is slow at a few numbers. So the outages for the coming
locations are worked out together, in tables, and a step only looks them up.

A *true* outage is the probability that a packet is lost. A *seen* one is what the walker measures:
the same, unless the scenario has `probe_packets`, when it is the share of those that were lost.
"""

from dataclasses import dataclass

import numpy as np

from asyougo_gym.arrays import Array, put_rows
from asyougo_gym.physics.radio import Radio
from asyougo_gym.problems import Problem
from asyougo_gym.stepping.trails import Trails

_LEAST_ROWS = 40  # locations in a table: with fewer, numpy's cost for each call dominates
_MOST_OUTAGES = 32_768  # numbers in a table, which bounds its memory and overrules the least
_MOST_PATTERNS = 256  # kept by `_Unpacked`, since a long `max_hop` allows 2 ** max_hop of them


@dataclass(slots=True)
class _NodePattern:
    """Which locations within reach hold a node. Entry `k - 1` is for `k` steps back.

    Attributes:
        has_node: Booleans, shape (max_hop,).
        ones_at_nodes: The same as 1.0 or 0.0, repeated to the shape (max_hop, columns).
    """

    has_node: Array
    ones_at_nodes: Array


class _Unpacked(dict[int, _NodePattern]):
    """A cache from `Walker`'s bit set of nodes to the same thing as arrays."""

    def __init__(self, max_hop: int, columns: int) -> None:
        self._max_hop = max_hop
        self._columns = columns

    def __missing__(self, nodes: int) -> _NodePattern:
        if len(self) > _MOST_PATTERNS:
            self.clear()
        # [nodes >> k & 1 for k in range(max_hop)], but faster.
        as_bytes = np.frombuffer(nodes.to_bytes(self._max_hop // 8 + 1, "little"), dtype=np.uint8)
        bits = np.unpackbits(as_bytes, count=self._max_hop, bitorder="little")
        ones_at_nodes = bits.astype(np.float32)[:, None].repeat(self._columns, axis=1)
        self[nodes] = _NodePattern(bits.view(bool), ones_at_nodes)
        return self[nodes]


class Walker:
    """One walker. It implements `Walk`, which describes the methods that a problem calls.

    The tables `_true` and `_seen` have the shape (rows, max_hop, columns). Entry `[row, k - 1]` is
    the link from that row's location to `k` steps back, with a column for each direction and power
    level. The walker stands at row `_row`, and `_trails` stays at row 0 until the table is used up.

    Attributes:
        position: Steps from the sink, or 0 before `start`.
        distance: Steps from the last node.
    """

    def __init__(self, problem: Problem, trails: Trails) -> None:
        self.position = 0
        self.distance = 0
        self._trails = trails
        self._radio = Radio(problem.scenario)
        self._max_hop = problem.max_hop
        self._columns = problem.columns
        self._steps_back = problem.steps_back
        self._lengths = np.arange(1, problem.max_hop + 1)
        self._reading_width = 1 + problem.columns * (1 + problem.steps_back) + problem.extras
        self._paid_columns: list[list[int]] = problem.action_columns.T.tolist()  # by action
        self._unpacked = _Unpacked(problem.max_hop, problem.columns)
        self._in_reach = (1 << problem.max_hop) - 1  # a 1 for each of the lowest `max_hop` bits
        self._row = 0
        self._rows = 0
        # Two more tables, which only some problems ask for.
        self._ahead: Array | None = None
        self._sources: Array | None = None

    def start(self, key: Array) -> None:
        """Stand one step from the sink, on the trail (the random instance) that `key` names."""
        self._trails.advance(self._row + 1)  # so that it knows how long the last episode was
        self._trails.start(slice(None), key)
        self.position = 1
        self.distance = 1
        # A bit set, for speed: bit k - 1 is set if a node stands k steps back. This is the sink.
        self._nodes = 1
        self._tabulate()

    def move_on(self, hop: int) -> None:
        """Place a relay `hop` steps after the last node, or none if `hop` is 0. Then step on."""
        past_node = self.distance - hop  # 0 if the relay is here, and 1 if it is one step back
        self.position += 1
        self.distance = past_node + 1
        older_nodes = self._nodes << 1  # each is one step further back
        last_node = 1 << past_node
        self._nodes = (older_nodes | last_node) & self._in_reach
        if self._steps_back:  # keep the link from the location just left, unless it has the node
            self._seen_before = self._seen[self._row, past_node - 1]
            self._true_before = self._true[self._row, past_node - 1]
        self._row += 1
        if self._row == self._rows:
            self._trails.advance(self._rows)
            self._tabulate()

    def outage(self, action: int) -> float:
        """The true outage of the hop that a placing action makes, summed over its directions."""
        outage = 0.0
        if self._steps_back:  # the link may be the one from a step back, which a reading has too
            reading = self.reading(exact=True)
            for column in self._paid_columns[action]:
                outage += reading.item(1 + column)
        else:
            for column in self._paid_columns[action]:
                outage += self._true.item(self._row, self.distance - 1, column)
        return outage

    def survey(self) -> tuple[Array, Array]:
        """Measure the links to every node in reach.

        Returns:
            `info["measured"]`, which says at which lengths a node stands, and
            `info["link_outages"]`, the seen outages of those links, with 0 in the other rows.
        """
        nodes = self._unpacked[self._nodes]
        # np.where(has_node[:, None], seen, 0), but faster.
        link_outages = self._seen[self._row] * nodes.ones_at_nodes
        return nodes.has_node.copy(), link_outages

    def reading(self, exact: bool) -> Array:
        """`[distance, the link's outages]`, and any more that `Walk.reading` lists."""
        reading: Array = self._readings[self._row * self._max_hop + self.distance].copy()
        if exact and self._radio.packets:
            reading[1 : 1 + self._columns] = self._true[self._row, self.distance - 1]
        if self._steps_back:
            link_before = slice(1 + self._columns, 1 + 2 * self._columns)
            if self.distance == 1:  # the last node stands there, so there is no such link
                reading[link_before] = 1
            else:
                reading[link_before] = self._true_before if exact else self._seen_before
        return reading

    def links_ahead(self, exact: bool) -> Array:
        """The outages from the last node to each location in reach: (max_hop * columns,)."""
        if self.distance == 1:  # a new node. Its links are kept until the next.
            if self._ahead is None:
                self._ahead = self._tabulate_ahead()
            self._true_and_seen_ahead: Array = self._ahead[self._row]
        outages: Array = self._true_and_seen_ahead[0 if exact else 1]
        return outages

    def at_source(self) -> Array:
        """Whether a finite trail ends here."""
        if self._sources is None:
            positions = self._trails.position + np.arange(self._rows)
            self._sources = self._trails.ground.is_source(self._trails.keys, positions)
        is_source: Array = self._sources[self._row]
        return is_source

    def terrain(self) -> dict[str, float]:
        """The current values of the randomised channel parameters."""
        return {name: value.item() for name, value in self._trails.terrain(self._row).items()}

    def needed_mw(self) -> Array:
        """The power at which the link to the last node has a margin of 0 dB, shape (1,)."""
        forward = 0  # the direction towards the sink
        return self._trails.needed_mw(self._rows)[self._row, :, self.distance - 1, forward]

    def _tabulate(self) -> None:
        """Make the tables for the coming locations, starting with this one."""
        most_rows = max(1, _MOST_OUTAGES // (self._max_hop * self._columns))
        self._rows = min(max(self._trails.stride(), _LEAST_ROWS), most_rows)
        self._row = 0
        needed = self._trails.needed_mw(self._rows)[:, 0]  # the only path
        self._true, self._seen = self._measure(needed, np.arange(self._rows)[:, None])

        # A finished reading for each link, at `row * max_hop + length`, which leaves entry 0
        # unused. One index is faster than two.
        self._readings = np.zeros((1 + self._rows * self._max_hop, self._reading_width), np.float32)
        by_row_and_length = self._readings[1:].reshape(self._rows, self._max_hop, -1)
        by_row_and_length[..., 0] = self._lengths
        put_rows(by_row_and_length[..., 1 : 1 + self._columns], self._seen)
        self._ahead = None
        self._sources = None

    def _tabulate_ahead(self) -> Array:
        """For a node one step behind each row, the outages of its links to the locations ahead.

        Returns:
            Shape (rows, 2, max_hop * columns), with the true outages first and the seen second.
        """
        # That node's link of length k is measured k - 1 rows later.
        measured_at = np.arange(self._rows)[:, None] + self._lengths - 1  # shape (rows, max_hop)
        every_link = self._trails.needed_mw(self._rows + self._max_hop - 1)[:, 0]
        true, seen = self._measure(every_link[measured_at, self._lengths - 1], measured_at)
        return np.stack([true, seen], axis=1).reshape(self._rows, 2, -1)

    def _measure(self, needed: Array, rows: Array) -> tuple[Array, Array]:
        """The true and the seen outages of links of every length, measured at these rows."""
        positions = self._trails.position + rows
        true = self._radio.outages(needed)
        seen = self._radio.measure(self._trails.keys, positions, self._lengths, true)
        return true, seen
