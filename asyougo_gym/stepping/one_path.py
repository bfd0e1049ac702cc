"""One walker. A stretch of trail is tabulated at once, so that a step only looks things up."""

import numpy as np

from asyougo_gym.arrays import Array, put_rows
from asyougo_gym.physics.radio import Radio
from asyougo_gym.problems import Problem
from asyougo_gym.stepping.trails import Trails

_LEAST_ROWS, _MOST_OUTAGES = 40, 32_768  # of a table


class _Unpacked(dict[int, tuple[Array, Array]]):
    """Bit `r - 1` of a key as booleans, and as rows of 0 or 1 to multiply outages by."""

    def __init__(self, max_hop: int, columns: int) -> None:
        self._max_hop, self._columns = max_hop, columns

    def __missing__(self, nodes: int) -> tuple[Array, Array]:
        if len(self) > 256:
            self.clear()
        packed = np.frombuffer(nodes.to_bytes(self._max_hop // 8 + 1, "little"), dtype=np.uint8)
        bits = np.unpackbits(packed, count=self._max_hop, bitorder="little")
        self[nodes] = (
            bits.view(bool),
            bits.astype(np.float32)[:, None].repeat(self._columns, axis=1),
        )
        return self[nodes]


class Walker:
    """The `Walk` of the single environment. Tables run by row, length and column."""

    def __init__(self, problem: Problem, trails: Trails) -> None:
        self._trails, self._radio = trails, Radio(problem.scenario)
        self._shape = self._max_hop, _ = problem.max_hop, problem.columns
        self._lengths, self._steps_back = np.arange(1, problem.max_hop + 1), problem.steps_back
        self._width = 1 + problem.columns * (1 + problem.steps_back) + problem.extras
        self._unpacked = _Unpacked(*self._shape)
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

    def move_on(self, hop: int) -> None:
        """Take one step, after a hop of this length. 0 leaves no node."""
        self.position += 1
        rest = self.distance - hop
        self.distance, self._nodes = rest + 1, (self._nodes << 1 | 1 << rest) & self._in_reach
        if self._steps_back:
            link = self._row, rest - 1
            self._before = self._seen[link], self._true[link]
        self._row += 1
        if self._row == self._rows:
            self._trails.advance(self._rows)
            self._tabulate()

    def outage(self, action: int) -> float:
        """The true outage of the hop that an action places."""
        outage = 0.0
        if self._steps_back:
            return float(sum(self.reading(True).item(1 + column) for column in self._paid[action]))
        for column in self._paid[action]:
            outage += self._true.item(self._row, self.distance - 1, column)
        return outage

    def survey(self) -> tuple[Array, Array]:
        """Which lengths have a node at their end, and those links' measured outages."""
        measured, rows = self._unpacked[self._nodes]
        return measured.copy(), self._seen[self._row] * rows

    def reading(self, exact: bool) -> Array:
        reading: Array = self._readings[self._row * self._max_hop + self.distance].copy()
        if exact and self._radio.packets:
            reading[1 : 1 + self._shape[1]] = self._true[self._row, self.distance - 1]
        if self._steps_back:
            before = self._before[exact] if self.distance > 1 else 1
            reading[1 + self._shape[1] : 1 + 2 * self._shape[1]] = before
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
        # One reading for each link, from entry 1, since one index is faster than two.
        self._readings = np.zeros((1 + self._rows * max_hop, self._width), np.float32)
        by_row = self._readings[1:].reshape(self._rows, max_hop, -1)
        by_row[..., 0] = self._lengths
        put_rows(by_row[..., 1 : 1 + columns], self._seen)
        self._ahead = self._sources = None

    def _measure(self, needed: Array, rows: Array) -> tuple[Array, Array]:
        trails, true = self._trails, self._radio.outages(needed)
        return true, self._radio.measure(trails.keys, trails.position + rows, self._lengths, true)
