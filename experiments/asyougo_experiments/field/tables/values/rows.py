"""A table's cells, and which of its rows are still wanted."""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from asyougo_experiments.field.tables import cells
from asyougo_experiments.field.tables.columns.layout import Layout
from asyougo_experiments.field.tables.columns.selection import called
from asyougo_experiments.field.tables.columns.table import Table
from asyougo_experiments.field.tables.reasons import Kind, Reason
from asyougo_experiments.field.tables.skipped import some_names
from asyougo_experiments.field.tables.values.summaries import find_summaries
from asyougo_gym.arrays import Array
from asyougo_gym.errors import brief


class Rows:
    """Reads a table, and leaves out summaries and what `--where` does not keep.

    A table with a column for each distance is stacked, one column under another.

    Args:
        table: The sheet, not yet read.
        layout: Its columns.
        left_out: Counts the readings that each reason leaves out.

    Attributes:
        text: The cells of each column that is needed.
        signals: The cells of the signal columns, stacked.
        asked: For each of `signals`, whether `--where` keeps it.
        wanted: For each of `signals`, whether it is still a reading.
        lost: For each of `signals`, whether it records a lost packet.
        locations_m: In a table of links, all the positions asked for, usable signal or not.
        unit_known: False if the distances were taken for metres for want of a unit.
    """

    def __init__(self, table: Table, layout: Layout, left_out: Counter[Reason]) -> None:
        self.table, self.layout, self.left_out = table, layout, left_out
        self.text = table.read({*layout.used, *layout.groupings}, left_out)
        self.signals = [cell for column in layout.signals for cell in self.text[column]]
        self.height = len(self.text[layout.signals[0]])
        self.wanted = np.ones(self.height, dtype=bool)
        self.lost = np.zeros(self.height, dtype=bool)
        for column, values in layout.where.items():
            self.drop(~_equals_any(self.text[column], values), "not kept by --where", Kind.SKIPPED)
        self._drop_summaries()
        self.wanted, self.lost = self.stacked(self.wanted), self.stacked(self.lost)
        self.asked = self.wanted.copy()
        self.locations_m, self.unit_known = np.zeros(0), True

    def _drop_summaries(self) -> None:
        found = find_summaries(self.table, self.layout, self.text)
        named = [
            f"line {self.table.lines[row]} ({why})"
            for row, why in found.items()
            if self.wanted[row]
        ]
        if not named:
            return
        is_summary = np.zeros(self.height, dtype=bool)
        is_summary[list(found)] = True
        self.drop(is_summary, "summary row", Kind.SUMMARY)
        sheet = self.table.sheet
        owner = f" of {called(sheet)}" if sheet.file or sheet.name else ""
        self.layout.not_taken.append(f"summary rows{owner}: {some_names(named)}")

    def stacked(self, values: Array) -> Array:
        """A value for each of `signals`."""
        return np.tile(values, len(self.layout.signals))

    def drop(self, faulty: Array, why: str, kind: Kind = Kind.UNUSABLE) -> None:
        """Leave readings out, and count them."""
        self.left_out[Reason(why, kind)] += int((self.wanted & faulty).sum())
        self.wanted &= ~faulty
        self.lost &= ~faulty

    def drop_unread(self, values: Array, text: Sequence[str], what: str) -> None:
        """Leave out the readings for which a cell gave no number."""
        faulty = np.isnan(values)
        unread = [text[row].strip() for row in np.flatnonzero(self.wanted & faulty).tolist()]
        self.left_out[Reason(f"blank {what}", Kind.SKIPPED)] += unread.count("")
        if words := [cell for cell in unread if cell]:
            why = Reason(f"{what} not a number", Kind.UNREADABLE, brief(words[0]))
            self.left_out[why] += len(words)
        self.wanted &= ~faulty
        self.lost &= ~faulty


def key(cell: str) -> object:
    """What makes cells equal: their number if they have one, and else their text in any case."""
    short = len(cell.strip()) < 16  # a longer run of digits is an address, which floats would merge
    return cells.quantity(cell) if short and cells.is_number(cell) else cell.strip().casefold()


def codes(text: Sequence[str], known: dict[object, int]) -> Array:
    """An integer for each cell, the same for equal cells.

    Args:
        text: The cells.
        known: The integers given so far, which it extends.
    """
    code = {cell: known.setdefault(key(cell), len(known)) for cell in dict.fromkeys(text)}
    return np.fromiter(map(code.__getitem__, text), int, len(text))


def numbered(*keys: Array | None) -> Array:
    """Each packet's link, from 0: one for each combination of the keys given, ascending."""
    link: Array = np.zeros((), dtype=np.intp)
    for values in (each for each in keys if each is not None):
        distinct, code = np.unique(values, return_inverse=True)
        link = np.unique(link * len(distinct) + code, return_inverse=True)[1] if link.ndim else code
    return link


def _equals_any(text: Sequence[str], values: Sequence[str]) -> Array:
    known: dict[object, int] = {}
    wanted = codes(values, known)
    return np.isin(codes(text, known), wanted)
