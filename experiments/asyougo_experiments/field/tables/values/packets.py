"""Reads each chosen table, and joins their rows."""

from collections import Counter
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from asyougo_experiments.field.tables import names
from asyougo_experiments.field.tables.choices import Choices
from asyougo_experiments.field.tables.columns.layout import Layout
from asyougo_experiments.field.tables.columns.selection import called
from asyougo_experiments.field.tables.columns.table import Table
from asyougo_experiments.field.tables.reasons import Reason
from asyougo_experiments.field.tables.values import signals
from asyougo_experiments.field.tables.values.places import read_places
from asyougo_experiments.field.tables.values.rows import Rows, codes, numbered
from asyougo_gym import InputError
from asyougo_gym.arrays import Array


@dataclass(frozen=True)
class Grouping:
    """A column that was not taken."""

    title: str
    choice: str
    cells: list[str]
    is_position: bool = False


@dataclass(eq=False)
class Packets:
    """The readings and lost packets of all tables. Each array has one entry for each.

    Attributes:
        tables: What they were read from.
        source: The index into `tables`.
        row: The row within that table.
        heard: False for a lost packet.
        snr_db: NaN where a row has none.
        tx_dbm: NaN where a table has no such column.
        logged_db: `levels_db` as it was before any correction.
    """

    tables: list[Rows]
    source: Array
    row: Array
    heard: Array
    distances_m: Array
    levels_db: Array
    snr_db: Array | None
    tx_dbm: Array | None
    link_ids: Array | None
    ends_m: Array | None
    logged_db: Array = field(init=False)

    def __post_init__(self) -> None:
        self.logged_db = self.levels_db

    def line(self, index: int) -> str:
        """Where a packet stands in its file, in words."""
        table = self.tables[self.source[index]].table
        where = f" of {called(table.sheet)}" if len(self.tables) > 1 else ""
        return f"line {table.lines[self.row[index]]}{where}"

    def groupings(self, chosen: Array) -> list[Grouping]:
        """The columns that may split the packets, where all tables have them."""
        found: dict[tuple[str, str], list[str]] = {}
        for source, rows in enumerate(self.tables):
            picked = self.row[chosen[self.source[chosen] == source]].tolist()
            for column in rows.layout.groupings:
                title = rows.table.titles[column]
                usable = title and rows.table.titles.count(title) == 1 and "=" not in title
                cells = found.setdefault((title, title if usable else str(column + 1)), [])
                cells += map(rows.text[column].__getitem__, picked)
        whole = [Grouping(*key, cells) for key, cells in found.items() if len(cells) == len(chosen)]
        if axes := [each for each in whole if names.is_coordinate(each.title)]:
            choice = ",".join(each.choice for each in axes)
            position = Grouping(choice, choice, _side_by_side([each.cells for each in axes]), True)
            whole = [position, *(each for each in whole if each not in axes)]
        return whole

    def label(self, role: str) -> str:
        """The first column taken for a role."""
        rows = next(rows for rows in self.tables if role in rows.layout.companions)
        return rows.table.label(rows.layout.companions[role])


def read_packets(
    layouts: list[tuple[Table, Layout]], choices: Choices, left_out: Counter[Reason]
) -> Packets:
    """Read every table."""
    tables, parts, links = [], [], dict[object, int]()
    sizes: list[int] = []
    for source, (table, layout) in enumerate(layouts):
        try:
            rows = Rows(table, layout, left_out)
            levels = signals.read_levels(rows, choices)
            metres, ends_m, rows.unit_known = read_places(rows, choices)
            snr_db, tx_dbm = signals.read_snr(rows), signals.read_powers(rows, choices)
        except InputError as error:
            raise InputError(
                (f"In {called(table.sheet)}: " if len(layouts) > 1 else "") + str(error)
            ) from None
        ids = None
        if named := [rows.text[k] for role, k in layout.companions.items() if "link" in role]:
            ids = rows.stacked(codes(_side_by_side(named), links))
        kept = np.flatnonzero(rows.wanted | rows.lost)
        arrays = rows.wanted, metres, levels, snr_db, tx_dbm, ids, ends_m
        where = np.full(len(kept), source), kept % max(rows.height, 1)
        parts.append([*where, *(None if each is None else each[kept] for each in arrays)])
        tables.append(rows)
        sizes.append(len(kept))
    joined = [_joined(list(each), sizes) for each in zip(*parts, strict=True)]
    packets = Packets(tables, *joined)
    if any(part[-1] is None for part in parts):
        packets.ends_m = None
    elif packets.ends_m is not None and layouts[0][1].is_link_table:
        packets.link_ids = numbered(packets.link_ids, *packets.ends_m[:, :, 0].T)
    elif packets.ends_m is not None and len(packets.heard):
        # Two positions are two links, though they lie equally far from the origin.
        apart = numbered(packets.link_ids, *packets.ends_m[:, 1].round(3).T)
        if apart.max() > numbered(packets.link_ids, packets.distances_m).max():
            packets.link_ids = apart
    return packets


def _side_by_side(columns: list[list[str]]) -> list[str]:
    return columns[0] if len(columns) == 1 else list(map(" and ".join, zip(*columns, strict=True)))


def _joined(arrays: list[Array | None], sizes: list[int]) -> Any:
    """End to end, with NaN for the tables that lack one, or None if all do."""
    if (model := next((each for each in arrays if each is not None), None)) is None:
        return None
    pairs = zip(arrays, sizes, strict=True)
    whole = [np.full((n, *model.shape[1:]), np.nan) if a is None else a for a, n in pairs]
    return whole[0] if len(whole) == 1 else np.concatenate(whole)
