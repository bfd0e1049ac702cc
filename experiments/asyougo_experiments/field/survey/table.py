"""A sheet's header, and the columns beneath it."""

import itertools
from collections import Counter
from collections.abc import Collection

import numpy as np

from asyougo_experiments.field.survey import cells, names
from asyougo_experiments.field.survey.header import find_header, folded
from asyougo_experiments.field.survey.reasons import Kind, Reason
from asyougo_experiments.field.survey.sheets import Sheet
from asyougo_gym import InputError
from asyougo_gym.errors import brief

_TOP_ROWS = 200  # where a header is looked for
_MOST_COLUMNS = 2000
_MOST_LISTED = 30
MISALIGNED = Reason("cells that do not line up with the columns", Kind.UNREADABLE)
_BLANK = Reason("blank row", Kind.SKIPPED)


class Table:
    """`asked` are the column names that the user gave, which help to find the header."""

    def __init__(self, sheet: Sheet, asked: Collection[str]) -> None:
        self.sheet = sheet
        top = list(itertools.islice(sheet.rows, _TOP_ROWS))
        if max(map(len, top), default=0) > _MOST_COLUMNS:
            raise InputError(f"It has over {_MOST_COLUMNS:,} columns. Keep one reading to a row.")
        self.titles, start = find_header(top, asked)
        self._first = [row for row in top[start:] if any(map(cells.is_number, row))]
        self._rows = itertools.chain(top[start:], sheet.rows)
        self._start = start
        self.lines = np.zeros(0, dtype=int)
        self.has_numbers = bool(self._first)
        self.has_header = bool(self.titles)
        widths = Counter(map(len, self._first)).most_common(1)
        self.titles = self.titles or [""] * (widths[0][0] if widths else 0)

    def label(self, column: int) -> str:
        title = self.titles[column]
        return f"column {column + 1}" + f" {brief(title)}" * bool(title)

    def listing(self, columns: Collection[int] = ()) -> str:
        """Columns by number and title, or by first value where they have no title."""
        example = dict(enumerate(self._first[0] if self._first else ()))
        shown = [
            f"{column + 1} {brief(title)}"
            if (title := self.titles[column])
            else f"{column + 1} (first value {brief(example.get(column, '').strip())})"
            for column in columns or range(len(self.titles))
        ]
        return ", ".join(shown[:_MOST_LISTED]) + ", ..." * (len(shown) > _MOST_LISTED)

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

    def plain_pair(self) -> tuple[int, int] | None:
        """With no header: the distance and signal, if two columns of opposite sign are all."""
        rows = [row for row in self._first if len(row) == 2 and all(map(cells.is_number, row))]
        if self.has_header or len(self.titles) != 2 or not rows:
            return None
        values = np.array([cells.numbers(row, cells.METRES | cells.DECIBELS) for row in rows])
        distance, signal = np.argsort((values < 0).mean(axis=0)).tolist()
        counts_up = (np.diff(values[:, distance]) == 1).mean() > 0.5 if len(rows) > 1 else False
        opposite = (values[:, distance] > 0).mean() > 0.5 and (values[:, signal] < 0).mean() > 0.5
        return (distance, signal) if opposite and not counts_up else None  # never a packet index

    def read(self, columns: Collection[int], left_out: Counter[Reason]) -> dict[int, list[str]]:
        """The cells of these columns. Can be called once."""
        width, by_spaces = len(self.titles), self.sheet.separator == " "
        kept: dict[int, list[str]] = {column: [] for column in columns}
        places, start = [self.lines[:0]], self._start
        # In batches, so that the columns not asked for are never all in memory.
        while batch := list(itertools.islice(self._rows, 500)):
            rows = [row for row in batch if len(row) == width and row[0]]
            good = np.ones(len(batch), dtype=bool)
            if len(rows) < len(batch):
                rows = []
                for k, row in enumerate(batch):
                    if not "".join(row).strip():
                        left_out[_BLANK] += 1
                        good[k] = False
                    elif "".join(row[width:]).strip() or (by_spaces and len(row) < width):
                        left_out[MISALIGNED] += 1
                        good[k] = False
                    else:
                        rows.append(row + [""] * (width - len(row)))
            for column, values in kept.items():
                values += [row[column] for row in rows]
            places.append(start + np.flatnonzero(good))
            start += len(batch)
        self.lines = np.concatenate(places) + 1
        return kept
