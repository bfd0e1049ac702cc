"""A sheet's header, and the columns beneath it."""

import itertools
import re
from collections import Counter
from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from asyougo_experiments.field.tables import cells, names
from asyougo_experiments.field.tables.columns.header import find_header, folded
from asyougo_experiments.field.tables.formats.sheet import (
    CHATTER,
    CONTINUED,
    GARBLED,
    MOST_COLUMNS,
    TOO_WIDE,
    Sheet,
)
from asyougo_experiments.field.tables.reasons import Kind, Reason
from asyougo_experiments.field.tables.statistic_names import statistic
from asyougo_gym import InputError
from asyougo_gym.errors import brief

_TOP_ROWS = 200  # where a header is looked for
_MOST_LISTED = 30
_MISALIGNED = Reason("cells that do not line up with the columns", Kind.UNREADABLE)
_BLANK = Reason("blank row", Kind.SKIPPED)
_CHATTER = Reason("line with no key and value", Kind.SKIPPED)
# Numbers, times and hexadecimal codes are most cells, and this spares looking at their words.
_MAY_BE_A_WORD = re.compile(r"[^ -@A-Fa-fTZ]")


class Label(NamedTuple):
    """A cell that names a statistic. `is_apart` if it follows a blank or precedes a number."""

    row: int
    column: int
    text: str
    statistic: str
    is_apart: bool


class Table:
    """A sheet with its header found.

    Args:
        sheet: Its rows are used up.
        asked: The column names that the user gave, which help to find the header.

    Attributes:
        sample: The first rows that hold a number.
        lines: The line in the file, from 1, of each row that `read` gave.
        labels: The cells of those rows, in any column, that name a statistic.
        starts_blank: For each of those rows, whether its first cell is blank.
    """

    def __init__(self, sheet: Sheet, asked: Collection[str]) -> None:
        self.sheet = sheet
        top = list(itertools.islice(sheet.rows, _TOP_ROWS))
        if max(map(len, top), default=0) > MOST_COLUMNS:
            raise InputError(TOO_WIDE)
        self.titles, start = (sheet.titles, 0) if sheet.titles else find_header(top, asked)
        self.sample = [row for row in top[start:] if any(map(cells.is_number, row))]
        self._rows = itertools.chain(top[start:], sheet.rows)
        self._start = start
        self.lines = np.zeros(0, dtype=int)
        self.labels: list[Label] = []
        self.starts_blank = np.zeros(0, dtype=bool)
        self.has_numbers = bool(self.sample)
        self.has_header = bool(self.titles)
        widths = Counter(map(len, self.sample)).most_common(1)
        self.titles = self.titles or [""] * (widths[0][0] if widths else 0)

    def label(self, column: int) -> str:
        title = self.titles[column]
        return f"column {column + 1}" + (f" {brief(title)}" if title else "")

    def listing(self, columns: Collection[int] = ()) -> str:
        """Columns by number and title, or by first value where they have no title."""
        example = dict(enumerate(self.sample[0] if self.sample else ()))
        shown = [
            f"{column + 1} {brief(title)}"
            if (title := self.titles[column])
            else f"{column + 1} (first value {brief(example.get(column, '').strip())})"
            for column in columns or range(len(self.titles))
        ]
        listed = ", ".join(shown[:_MOST_LISTED]) + (", ..." if len(shown) > _MOST_LISTED else "")
        if (page := self.sheet.guessed_encoding) and not listed.isascii():
            listed += f" (read as {page}; pass --encoding if that is wrong)"
        return listed

    def named(self, choice: str, flag: str) -> int:
        """The column that the user gave by name, or by number from 1."""
        found = [k for k, title in enumerate(self.titles) if folded(title) == folded(choice)]
        if not found and choice.strip().isdecimal() and len(choice) < 9:
            found = [k for k in range(len(self.titles)) if k + 1 == int(choice)]
        elif not found:  # the unit may be left off
            bare = [folded(title.replace("[", "(").partition("(")[0]) for title in self.titles]
            found = [k for k, title in enumerate(bare) if title == folded(choice)]
        if len(found) != 1:
            raise InputError(
                f"{flag} {brief(choice)} names {'several columns' if found else 'no column'}. "
                f"Choose by number or name from: {self.listing(found)}."
            )
        return found[0]

    def usual(self, role: str) -> list[int]:
        return [column for column, title in enumerate(self.titles) if names.holds(title, role)]

    def ends(self, flag: str) -> list[int]:
        """The columns that may hold `--from` or `--to`. Those with a unit of length go first."""
        found = [k for k, title in enumerate(self.titles) if names.names_end(title, flag)]
        return [k for k in found if names.length_unit(self.titles[k])] or found

    def only(self, found: list[int], what: str, flags: str, hint: str = "") -> int:
        """The one column `found` for `what`, or an error with `flags`. `hint` is for no header."""
        if len(found) == 1:
            return found[0]
        cause = f"{'Several columns could be' if found else 'No title names'} the {what}"
        if not self.has_header:
            cause = f"It has no header{hint}"
        raise InputError(
            f"{cause}. Choose with {flags}, by number or name, from: {self.listing(found)}."
        )

    def plain_pair(self) -> tuple[int, int] | None:
        """With no header: the distance and signal, if two columns of opposite sign are all."""
        rows = [row for row in self.sample if len(row) == 2 and all(map(cells.is_number, row))]
        if self.has_header or len(self.titles) != 2 or not rows:
            return None
        values = np.array([cells.numbers(row, cells.METRES | cells.DECIBELS) for row in rows])
        distance, signal = np.argsort((values < 0).mean(axis=0)).tolist()
        counts_up = (np.diff(values[:, distance]) == 1).mean() > 0.5 if len(rows) > 1 else False
        opposite = (values[:, distance] > 0).mean() > 0.5 and (values[:, signal] < 0).mean() > 0.5
        return (distance, signal) if opposite and not counts_up else None  # never a packet index

    def read(self, columns: Collection[int], left_out: Counter[Reason]) -> dict[int, list[str]]:
        """The cells of these columns. Can be called once."""
        width = len(self.titles)
        kept: dict[int, list[str]] = {column: [] for column in columns}
        places, start = [self.lines[:0]], self._start
        starts_blank: list[bool] = []
        # In batches, so that the columns not asked for are never all in memory.
        while batch := list(itertools.islice(self._rows, 500)):
            rows = [row for row in batch if row and row[0] and len(row) == width]
            good = np.arange(start, start + len(batch))
            if len(rows) < len(batch):
                faults = [self._fault(row, start + k) for k, row in enumerate(batch)]
                left_out.update(filter(None, faults))
                sound = [k for k, why in enumerate(faults) if not (why or batch[k] is CONTINUED)]
                rows, good = [batch[k] + [""] * (width - len(batch[k])) for k in sound], good[sound]
            for column, values in kept.items():
                values += [row[column] for row in rows]
            self.labels += _labels(rows, len(starts_blank))
            starts_blank += [not row[0] for row in rows]
            places.append(good)
            start += len(batch)
        self.starts_blank = np.array(starts_blank, dtype=bool)
        found, lines = np.concatenate(places), self.sheet.lines
        self.lines = found + 1 if lines is None else np.array(lines, dtype=int)[found]
        return kept

    def _fault(self, row: list[str], place: int) -> Reason | None:
        if row is GARBLED:
            line = place + 1 if self.sheet.lines is None else self.sheet.lines[place]
            where = f"line {line}" + (f" of {self.sheet.file}" if self.sheet.file else "")
            return Reason("garbled line", Kind.UNREADABLE, where)
        if not "".join(row).strip():
            return None if row is CONTINUED else _CHATTER if row is CHATTER else _BLANK
        width = len(self.titles)
        if "".join(row[width:]).strip() or (self.sheet.separator == " " and len(row) < width):
            return _MISALIGNED
        return None


def _labels(rows: list[list[str]], first_row: int) -> list[Label]:
    """The cells that name a statistic, in rows that are numbered from `first_row`."""
    distinct = set(itertools.chain.from_iterable(rows))
    named = {
        cell: name for cell in filter(_MAY_BE_A_WORD.search, distinct) if (name := statistic(cell))
    }
    if not named:
        return []
    labels = []
    for number, row in enumerate(rows, first_row):
        for column, cell in enumerate(row):
            if cell in named:
                follows_a_blank = column > 0 and not row[column - 1].strip()
                precedes_a_number = any(map(cells.is_number, row[column + 1 : column + 2]))
                is_apart = follows_a_blank or precedes_a_number
                labels.append(Label(number, column, cell, named[cell], is_apart))
    return labels
