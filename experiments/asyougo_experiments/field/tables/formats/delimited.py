"""Tables of text, with their cells set apart by a separator or by spaces."""

import csv
import itertools
import re
from collections.abc import Iterable, Iterator

from asyougo_experiments.field.tables import cells
from asyougo_experiments.field.tables.formats.sheet import CONTINUED, GARBLED, Sheet
from asyougo_gym import InputError

_BATCH = 500
_LONGEST_CELL = 50  # in lines


def read(lines: Iterator[str], sample: list[str]) -> Sheet:
    """A sheet with one row for each line."""
    # Decimal commas and spaces within cells split rows too, so they come last among near equals.
    merits = {separator: _plausibility(sample, separator) for separator in "\t;| ,"}
    separator = next(each for each in merits if merits[each] >= 0.6 * max(merits.values()))
    if separator == " ":
        return Sheet("", map(_words, lines), separator)
    return Sheet("", itertools.chain.from_iterable(_batches(lines, separator)), separator)


def _plausibility(lines: list[str], separator: str) -> int:
    """How many numbers, up to two a row, come out whole."""
    if separator == " ":  # commas among the words mean that the commas are the separators
        rows = [r for r in map(_words, lines) if all("," not in c or cells.is_number(c) for c in r)]
    else:  # line by line, so that a stray quotation mark spoils only its own
        rows = [next(_reader([line], separator, strict=False)) for line in lines]
    return sum(min(sum(map(cells.is_number, row[:100])), 2) for row in rows if len(row) > 1)


def _reader(lines: Iterable[str], separator: str, strict: bool = True) -> Iterator[list[str]]:
    return csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=strict)


def _batches(lines: Iterator[str], separator: str) -> Iterator[list[list[str]]]:
    done, ahead = 0, list[str]()
    while ahead := ahead + list(itertools.islice(lines, _BATCH + _LONGEST_CELL - len(ahead))):
        batch = ahead[:_BATCH]
        try:
            rows = list(_reader(batch, separator))
        except csv.Error:
            rows = []
        if len(rows) != len(batch):
            rows = []
            while (at := len(rows)) < len(batch):
                rows += _one_row(ahead[at : at + _LONGEST_CELL], separator, done + at + 1)
        yield rows
        done, ahead = done + len(rows), ahead[len(rows) :]


def _one_row(lines: list[str], separator: str, number: int) -> list[list[str]]:
    """The row that starts on the first line, and a mark for each further line that it takes."""
    rest = iter(lines)
    try:
        row = next(_reader(rest, separator))
    except csv.Error:
        first = lines[0]
        if first.count('"') == 1 and first[0] == '"' and _is_all_numbers(first[1:], separator):
            raise InputError(  # a sound reading, so a slip of the hand and no noise
                f"Line {number} opens a quotation mark that is not closed. Remove it."
            ) from None
        return [GARBLED]
    taken = len(lines) - len(list(rest))
    if any(sum(map(cells.is_number, line.split(separator))) > 1 for line in lines[1 : taken - 1]):
        return [GARBLED]  # two stray marks, with readings between them
    return [row] + [CONTINUED] * (taken - 1)


def _is_all_numbers(line: str, separator: str) -> bool:
    return separator in line and all(map(cells.is_number, line.split(separator)))


def _words(line: str) -> list[str]:
    """Cells set apart by spaces. A unit stays with its number or name."""
    words = line.split()
    if line.lower() == line.upper() and "#" not in line:  # no letters
        return words
    if '"' in line:
        words = [word.strip('"') for word in re.findall(r'"[^"]*"|\S+', line)]
    elif "  " in line.strip() and not any(map(cells.is_number, words)):
        words = re.split(r"\s{2,}", line.strip("# \n"))
    joined: list[str] = []
    for word in words[words[:1] == ["#"] :]:
        is_unit = word.lower() in cells.UNITS and joined and joined[-1].lower() not in cells.UNITS
        if joined and (is_unit or word.startswith(("(", "[")) or word.lower() == "loss"):
            joined[-1] += f" {word}"
        else:
            joined.append(word)
    return joined
