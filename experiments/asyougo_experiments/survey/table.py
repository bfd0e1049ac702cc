"""A sheet's header, and the columns beneath it."""

import itertools
from collections import Counter
from collections.abc import Collection

from asyougo_experiments.survey import cells, names
from asyougo_experiments.survey.sheets import Sheet
from asyougo_gym import InputError
from asyougo_gym.errors import brief

_TOP_ROWS = 200  # where a header is looked for
_MOST_COLUMNS = 2000
_MOST_LISTED = 30


class Table:
    """`asked` are the column names that the user gave, which help to find the header."""

    def __init__(self, sheet: Sheet, asked: Collection[str]) -> None:
        self.sheet = sheet
        top = list(itertools.islice(sheet.rows, _TOP_ROWS))
        if max(map(len, top), default=0) > _MOST_COLUMNS:
            raise InputError(f"It has over {_MOST_COLUMNS:,} columns. Keep one reading to a row.")
        self.titles, start = _header(top, {_folded(name) for name in asked})
        self._first = [row for row in top[start:] if any(map(cells.is_number, row))]
        self._rows = itertools.chain(top[start:], sheet.rows)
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
        found = [k for k, title in enumerate(self.titles) if _folded(title) == _folded(choice)]
        if not found and choice.strip().isdecimal() and len(choice) < 9:
            found = [k for k in range(len(self.titles)) if k + 1 == int(choice)]
        elif not found:  # the unit may be left off
            bare = [_folded(title.replace("[", "(").partition("(")[0]) for title in self.titles]
            found = [k for k, title in enumerate(bare) if title == _folded(choice)]
        if len(found) != 1:
            raise InputError(
                f"{flag} {brief(choice)} names {'several columns' if found else 'no column'}. "
                f"Choose by number or name from: {self.listing(found)}."
            )
        return found[0]

    def usual(self, role: str) -> list[int]:
        return [column for column, title in enumerate(self.titles) if names.holds(title, role)]

    def read(self, columns: Collection[int], left_out: Counter[str]) -> dict[int, list[str]]:
        """The cells of these columns. Can be called once."""
        width, by_spaces = len(self.titles), self.sheet.separator == " "
        kept: dict[int, list[str]] = {column: [] for column in columns}
        # In batches, so that the columns not asked for are never all in memory.
        while batch := list(itertools.islice(self._rows, 500)):
            rows = [row for row in batch if len(row) == width and row[0]]
            if len(rows) < len(batch):
                rows = []
                for row in batch:
                    if not "".join(row).strip():
                        left_out["blank row"] += 1
                    elif "".join(row[width:]).strip() or (by_spaces and len(row) < width):
                        left_out[MISALIGNED] += 1
                    else:
                        rows.append(row + [""] * (width - len(row)))
            for column, values in kept.items():
                values += [row[column] for row in rows]
        return kept


MISALIGNED = "cells that do not line up with the columns"


def _folded(name: str) -> str:
    return " ".join(name.casefold().split())


def _header(top: list[list[str]], asked: set[str]) -> tuple[list[str], int]:
    """The titles, and the row at which the readings start. Captions above them are passed over."""
    best: tuple[int, int, int] = 0, 0, 0
    titles: list[str] = []
    start, above, seen_numbers = 0, -1, False
    for number, row in enumerate(top):
        row = [cell.strip() for cell in row]
        filled = [cell for cell in row if cell]
        lengths = sum(names.stated_length(cell) is not None for cell in filled)
        is_numbers = sum(map(cells.is_number, filled)) > 1
        if is_numbers and (best[1] or (best[0] and not seen_numbers)):
            break
        if titles and above == number - 1 and _are_units(filled):
            pairs = itertools.zip_longest(titles, row, fillvalue="")
            titles = [f"{title} ({unit.strip('()[]')})" if unit else title for title, unit in pairs]
            start = number + 1
            continue
        known = [found for cell in filled if (found := names.roles(cell))]
        telling = (len(known) > 1 and len(set().union(*known)) > 1) or lengths > max(
            1, len(filled) / 3
        )
        if is_numbers and not (telling and lengths > len(filled) / 2):
            seen_numbers = True
            continue
        hits = sum(_folded(cell) in asked for cell in filled if not cells.is_number(cell))
        merit = hits, int(telling), 0 if telling else len(filled)
        plain = len(filled) > 1 and not seen_numbers and not any(map(cells.is_number, filled))
        if (hits or telling or plain) and (merit > best or (telling and merit == best)):
            best, titles, start, above = merit, row, number + 1, number
    return titles, start


def _are_units(filled: list[str]) -> bool:
    """Whether a row gives the units of the titles above it."""
    units = {cell.strip("()[]").lower() for cell in filled}
    others = units - cells.UNITS
    return others != units and not any(cells.is_number(u) or names.roles(u) for u in others)
