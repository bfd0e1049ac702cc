"""Finds the header among the captions at the top of a sheet."""

import itertools
import re
from collections.abc import Collection

from asyougo_experiments.field.tables import cells, names
from asyougo_experiments.field.tables.formats.sheet import CONTINUED

_NEIGHBOURS = 30  # rows on either side that show what readings look like
_MISSING = {"", "-", "--", "?", "nan", "na", "n/a", "none", "null"}
_LONGEST_TAG = 2  # letters, as in `m` or `km`, which may label a reading as well as title distances


def folded(name: str) -> str:
    return " ".join(name.casefold().split())


def find_header(top: list[list[str]], asked: Collection[str]) -> tuple[list[str], int]:
    """The titles, if any, and the row at which the readings start.

    The header is the row with most of the names `asked` for; else the last with usual names; else
    the widest row of words above all numbers, and among equals one with a usual name. A row that is
    like the readings around it is one of them, whatever its words.
    """
    wanted = set(map(folded, asked))
    best, titles, start, below_numbers = (0, False, 0), list[str](), 0, False
    one_column = max(map(len, top), default=0) == 1
    for number, raw in enumerate(top):
        if raw is CONTINUED:
            start += bool(titles) and number == start
            continue
        row = _without_notes([cell.strip() for cell in raw], top[number + 1 :])
        words = [cell for cell in row if cell and not cells.is_number(cell)]
        numbers = sum(map(bool, row)) - len(words)
        if numbers > 1 and (best[0] or best[1]):
            break
        if titles and number == start and _are_units(row):
            pairs = itertools.zip_longest(titles, row, fillvalue="")
            titles = [f"{title} ({unit.strip('()[]')})" if unit else title for title, unit in pairs]
            start += 1
        elif numbers > 1 and not _lists_lengths(row):
            below_numbers = True
        else:
            hits = sum(folded(word) in wanted for word in words)
            usual = _lists_lengths(row) or _has_usual_names(words)
            titled = len(words) > 1 or (one_column and any(map(_is_column_title, words)))
            plain = titled and not (numbers or below_numbers)
            merit = hits, usual, 0 if usual else 2 * len(words) + any(map(_is_usual_title, words))
            if (hits or usual or plain) and (merit > best or (usual and merit == best)):
                if _is_a_reading(row, top, number):
                    below_numbers = True
                else:
                    best, titles, start = merit, row, number + 1
    return titles, start


def _is_a_reading(row: list[str], top: list[list[str]], number: int) -> bool:
    """Whether `row`, which is `top[number]`, has the form or the sizes of its neighbours."""

    def with_numbers(rows: list[list[str]]) -> list[list[str]]:
        return [r for r in rows if r != top[number] and any(map(cells.is_number, r))]

    above = with_numbers(top[max(number - _NEIGHBOURS, 0) : number])
    below = with_numbers(top[number + 1 : number + 1 + _NEIGHBOURS])
    if any(_same_form(row, other) for other in above[-1:] + below[:1]):
        return True
    if not heads_lengths(row):
        return False
    values = {k: cells.quantity(cell)[0] for k, cell in enumerate(row) if k and cell}
    fitting = [_is_among(value, k, above + below) for k, value in values.items()]
    in_order = list(values.values())
    if sorted(in_order) in (in_order, in_order[::-1]):  # as distances in titles are
        return len(row[0]) <= _LONGEST_TAG and all(fitting)
    return 2 * sum(fitting) > len(fitting)


def _same_form(row: list[str], other: list[str]) -> bool:
    """Whether they have the same words and units in the same cells, but for missing values."""

    def form(cell: str) -> str:
        if cells.is_number(cell):
            return f"0 {cells.quantity(cell)[1]}"
        return re.sub(r"\d+", "0", folded(cell))

    pairs = itertools.zip_longest(row, other, fillvalue="")
    alike = [form(ours) == form(theirs) for ours, theirs in pairs if folded(ours) not in _MISSING]
    return bool(alike) and all(alike)


def _is_among(value: float, column: int, rows: list[list[str]]) -> bool:
    """Whether it lies within the range of a column's numbers, or half that range beyond."""
    found = [
        cells.quantity(r[column])[0]
        for r in rows
        if any(map(cells.is_number, r[column : column + 1]))
    ]
    if not found:
        return False
    margin = (max(found) - min(found)) / 2
    return min(found) - margin <= value <= max(found) + margin


def _without_notes(row: list[str], below: list[list[str]]) -> list[str]:
    """Blank what stands beside a row of titles with no column under it, such as `k, 2.5`."""
    first = next((k for k, cell in enumerate(row) if cells.is_number(cell)), 0)
    if sum(map(bool, row[:first])) < 2 or _lists_lengths(row):
        return row
    ends = sorted(
        max(k for k, c in enumerate(r, 1) if c.strip()) for r in below if "".join(r).strip()
    )
    width = ends[len(ends) // 2] if ends else len(row)
    if not 1 < width <= first or not all(map(str.strip, row[width - 2 : width])):
        return row
    return row[:width] + [""] * (len(row) - width)


def heads_lengths(row: list[str]) -> bool:
    """Whether a row is a title and then distances, as `Distance (m);5;10;20` is."""
    numbers = [cell for cell in row[1:] if cell]
    if len(numbers) < 3 or not names.holds(row[0], "distance"):
        return False
    return all(cells.quantity(cell)[0] > 0 for cell in numbers)


def _lists_lengths(row: list[str]) -> bool:
    lengths = sum(names.stated_length(cell) is not None for cell in row)
    return heads_lengths(row) or (lengths > 1 and lengths >= sum(map(cells.is_number, row)))


def _is_column_title(word: str) -> bool:
    return _is_usual_title(word) or names.holds(word, "snr")


def _is_usual_title(word: str) -> bool:
    """With a figure in it, as in `Channel RSSI -117`, it is a caption."""
    return bool(names.roles(word)) and not any(map(str.isdigit, word))


def _has_usual_names(words: list[str]) -> bool:
    found = [roles for word in words if (roles := names.roles(word))]
    senders, receivers = ({w for w in words if names.names_end(w, flag)} for flag in names.ENDS)
    has_ends = bool(found and senders - receivers and receivers - senders)
    return has_ends or (len(found) > 1 and len(set().union(*found)) > 1)


def _are_units(row: list[str]) -> bool:
    """Whether a row gives the units of the titles above it."""
    units = {cell.strip("()[]").lower() for cell in row if cell}
    others = units - cells.UNITS
    return others != units and not any(cells.is_number(u) or names.roles(u) for u in others)
