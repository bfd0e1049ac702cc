"""Reads the text of an ESRI ASCII grid, however its numbers and voids are spelt.

GDAL reads a word as 0 and `1,910` as 1.91, and ignores surplus values. So it gets only a clean copy
of the header, from which it works out where the grid lies.
"""

import math
import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from asyougo_gym.arrays import Array
from asyougo_gym.errors import InputError, brief
from asyougo_gym.reading import marked_encoding

_KEY = re.compile(
    r"ncols|nrows|[xy]llc(orner|enter)|cellsize|d[xy]|byteorder|no_?data(_?values?)?", re.IGNORECASE
)
_NO_DATA = "nodata"
_VOID_WORD = re.compile(r"[+-]?(n/?a|[qs]?nan.*|null|none|no_?data|1[.,]#\w+)|#n/a|[*?.]|-+")
# \udca0 is a no-break space from Windows, and \x1a the end of a file from DOS.
_PLAIN = str.maketrans({"\N{MINUS SIGN}": "-", "'": None} | dict.fromkeys("\udca0\x1a;=", " "))
_THOUSANDS_BEFORE_DECIMALS = re.compile(r"(?<=\d)(,(?=\d{3}\.)|\.(?=\d{3},\d))")
# A mark that cannot stand for thousands of metres or feet, as in 950,125 or 0,125 or 1,5.
_SURELY_DECIMAL = {
    mark: re.compile(rf"\d{{3}}[{mark}]|(?<!\d)0?[{mark}]|[{mark}](?!\d{{3}}(?![\deEdD]))")
    for mark in ",."
}
_WHOLE_HUNDREDS = re.compile(r"(?<!\S)\d{3}(?!\S)")


def starts_like_one(start: bytes) -> bool:
    """Whether a file's first bytes are those of an ASCII grid."""
    return bool(_KEY.match(start.decode(marked_encoding(start) or "latin-1", "ignore").lstrip()))


def clean_header(path: Path) -> str:
    """The lines that say where the grid lies, as GDAL likes them."""
    header = _Text(path).header
    lines = []
    for key, word in header.items():
        if key not in (_NO_DATA, "byteorder"):
            value = _number(word)
            if value is None or not math.isfinite(value):
                raise InputError(f"{path} gives {key} as {brief(word)}. Write a plain number.")
            lines.append(f"{key} {value:.17g}\n")
    return "".join(lines)


def read_values(path: Path, shape: tuple[int, int], rows: Array, columns: Array) -> Array:
    """The values in these rows and columns of a grid of `shape`. Voids are NaN."""
    text = _Text(path)
    place_of_row = {int(row): place for place, row in enumerate(rows)}
    values = np.empty((len(rows), len(columns)))
    height, width = shape
    whole_rows = 0
    waiting = np.empty(0)  # a row may take several lines, or a line hold several rows
    for numbers in text.numbers():
        waiting = np.concatenate([waiting, numbers])
        while len(waiting) >= width:
            if whole_rows in place_of_row:
                values[place_of_row[whole_rows]] = waiting[columns]
            waiting = waiting[width:]
            whole_rows += 1

    if whole_rows != height or len(waiting):
        raise InputError(
            f"{path} has {whole_rows * width + len(waiting):,} values, but ncols and nrows make "
            f"{height * width:,}. Download or export it again, with no spaces inside numbers."
        )
    no_data = _number(text.header.get(_NO_DATA, "nan"))
    if no_data is not None:
        values[np.isclose(values, no_data, rtol=1e-6, atol=0)] = np.nan  # as float32 prints it
    return values


class _Text:
    """A grid's header, and the lines that follow it."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self.header: dict[str, str] = {}
        self._header_lines = 0
        for number, line in self._lines():
            words = line.split()
            keys = [_key(word) for word in words[::2]]
            if len(words) % 2 or not all(key and key not in self.header for key in keys):
                break
            self.header |= zip(keys, words[1::2], strict=True)
            self._header_lines = number

    def numbers(self) -> Iterator[Array]:
        """Each line's values. After the last, a file that could be read in two ways is refused."""
        in_header = " ".join(self.header.values())
        decimal = {","} if _SURELY_DECIMAL[","].search(in_header) else set()
        doubtful: dict[str, tuple[int, str]] = {}  # by mark, the first line and word with it
        has_hundreds = False
        for number, line in self._lines():
            if number <= self._header_lines:
                continue
            if "," in line:
                line = _THOUSANDS_BEFORE_DECIMALS.sub("", line)
            for mark in {",", "."} - decimal:
                if mark in line and _SURELY_DECIMAL[mark].search(line):
                    decimal.add(mark)
                elif mark in line and mark not in doubtful:
                    doubtful[mark] = number, next(word for word in line.split() if mark in word)
            if not (has_hundreds or "." in decimal):
                has_hundreds = bool(_WHOLE_HUNDREDS.search(line))
            yield self._values(number, line)

        # 1.010 is an ordinary number, but not beside 990, or where decimals follow a comma.
        if not (has_hundreds or "," in decimal):
            decimal.add(".")
        for mark in doubtful.keys() - decimal:
            number, word = doubtful[mark]
            raise InputError(
                f"Line {number} of {self._path} has {brief(word)}, where {mark!r} could mark "
                "thousands or decimals. Export it with decimal points, and no mark for thousands."
            )

    def _values(self, number: int, line: str) -> Array:
        words = line.replace(",", ".").split()
        try:
            return np.array(words, dtype=float)
        except ValueError:
            pass
        values = []
        for word in line.split():
            value = math.nan if word == self.header.get(_NO_DATA) else _number(word)
            if value is None:
                raise InputError(
                    f"Line {number} of {self._path} has {brief(word)}, which is not a number. "
                    "Part the values with spaces, and write voids as the NODATA_value."
                )
            values.append(value)
        return np.array(values)

    def _lines(self) -> Iterator[tuple[int, str]]:
        with self._path.open("rb") as start:
            encoding = marked_encoding(start.read(64))
        errors = "replace" if encoding else "surrogateescape"
        with self._path.open(encoding=encoding or "utf-8", errors=errors) as file:
            for number, line in enumerate(file, 1):
                yield number, line.translate(_PLAIN)


def _key(word: str) -> str:
    """The usual spelling of a header's key, or "" for any other word."""
    key = word.lower().rstrip(":")
    if not _KEY.fullmatch(key):
        return ""
    return _NO_DATA if key.startswith("no") else key


def _number(word: str) -> float | None:
    """A word's value: NaN for a void, and None if it is neither."""
    word = word.lower()
    if _VOID_WORD.fullmatch(word):
        return math.nan
    try:
        return float(word.replace(",", ".").replace("d", "e"))  # Fortran writes 1.5D+03
    except ValueError:
        return None
