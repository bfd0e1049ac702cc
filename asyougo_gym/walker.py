"""One walker. A stretch of trail is tabulated at once, so that a step only looks things up."""

import functools

import numpy as np

from asyougo_gym.arrays import Array, put_rows
from asyougo_gym.problems import Problem
from asyougo_gym.radio import Radio
from asyougo_gym.trail import Trails

_LEAST_ROWS, _MOST_OUTAGES = 40, 16_384  # of a table


@functools.lru_cache(maxsize=256)
def _unpack(nodes: int, max_hop: int, columns: int) -> tuple[Array, Array]:
    """Bit `r - 1` of `nodes` as booleans, and as rows of 0 or 1 to multiply outages by."""
    bits = np.array([nodes >> row & 1 for row in range(max_hop)], dtype=bool)
    return bits, bits.astype(np.float32)[:, None].repeat(columns, axis=1)


class Walker:
    """The `Walk` of the single environment. Tables run by row, length and column."""

    def __init__(self, problem: Problem, trails: Trails) -> None:
        self._trails, self._radio = trails, Radio(problem.scenario)
        self._shape = problem.max_hop, problem.columns
        self._lengths, self._extras = np.arange(1, problem.max_hop + 1), problem.extras
        self._in_reach = (1 << problem.max_hop) - 1
        self._paid: list[list[int]] = problem.action_columns.T.tolist()
        self.position = self.distance = self._row = self._rows = 0
        self._ahead: Array | None = None
        self._sources: Array | None = None

    def start(self, key: Array) -> None:
        """Stand one step from the sink, on the trail that `key` names."""
        self._trails.advance(self._row + 1)
        self._trails.start(slice(None), key)
        self.position = self.distance = 1
        self._nodes = 1  # bit r - 1 is set if one stands r steps back
        self._tabulate()

    def move_on(self, leaving_node: bool) -> None:
        """Take one step."""
        self.position += 1
        self.distance = 1 if leaving_node else self.distance + 1
        self._nodes = (self._nodes << 1 | leaving_node) & self._in_reach
        self._row += 1
        if self._row == self._rows:
            self._trails.advance(self._rows)
            self._tabulate()

    def outage(self, action: int) -> float:
        """The true outage of a hop placed here."""
        outage = 0.0
        for column in self._paid[action]:
            outage += self._true.item(self._row, self.distance - 1, column)
        return outage

    def survey(self) -> tuple[Array, Array]:
        """Which lengths have a node at their end, and those links' measured outages."""
        measured, rows = _unpack(self._nodes, *self._shape)
        return measured.copy(), self._seen[self._row] * rows

    def reading(self, exact: bool) -> Array:
        reading: Array = self._readings[self._row, self.distance - 1].copy()
        if exact and self._radio.packets:
            reading[1 : 1 + self._shape[1]] = self._true[self._row, self.distance - 1]
        return reading

    def links_ahead(self, exact: bool) -> Array:
        if self.distance == 1:
            if self._ahead is None:
                rows = np.arange(self._rows)[:, None] + self._lengths - 1
                needed = self._trails.needed_mw(rows[-1, -1] + 1)[rows, 0, self._lengths - 1]
                self._ahead = np.stack(self._measure(needed, rows), axis=1)
            self._from_node: Array = self._ahead[self._row].reshape(2, -1)
        return self._from_node[0 if exact else 1]  # type: ignore[no-any-return]

    def at_source(self) -> Array:
        if self._sources is None:
            positions = self._trails.position + np.arange(self._rows)
            self._sources = self._trails.ground.is_source(self._trails.keys, positions)
        return self._sources[self._row]  # type: ignore[no-any-return]

    def terrain(self) -> dict[str, float]:
        return {name: value.item() for name, value in self._trails.terrain(self._row).items()}

    def needed_mw(self) -> Array:
        """Of the link to the last node."""
        return self._trails.needed_mw(self._rows)[self._row, :, self.distance - 1, 0]

    def _tabulate(self) -> None:
        max_hop, columns = self._shape
        most = max(1, _MOST_OUTAGES // (max_hop * columns))
        self._row, self._rows = 0, min(max(self._trails.stride(), _LEAST_ROWS), most)
        needed = self._trails.needed_mw(self._rows)[:, 0]
        self._true, self._seen = self._measure(needed, np.arange(self._rows)[:, None])
        self._readings = np.zeros(
            (self._rows, max_hop, 1 + columns + self._extras), dtype=np.float32
        )
        self._readings[..., 0] = self._lengths
        put_rows(self._readings[..., 1 : 1 + columns], self._seen)
        self._ahead = self._sources = None

    def _measure(self, needed: Array, rows: Array) -> tuple[Array, Array]:
        trails, true = self._trails, self._radio.outages(needed)
        return true, self._radio.measure(trails.keys, trails.position + rows, self._lengths, true)
