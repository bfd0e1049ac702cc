"""Opens a survey, whether text or a workbook, as sheets of text cells."""

import csv
import io
import itertools
import os
import re
import zipfile
import zlib
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from asyougo_experiments.field.survey import cells
from asyougo_gym import InputError
from asyougo_gym.reading import marked_encoding, read_within

Paths = str | os.PathLike[str] | Sequence[str | os.PathLike[str]]
MAX_BYTES = 200_000_000
_SAMPLE_LINES = 300
_TOO_BIG = "It is over the limit of 200 MB, packed or unpacked. Keep fewer rows or columns."
_SAVE_AGAIN = "Save it as CSV, xlsx, xls or ods."


@dataclass
class Sheet:
    name: str
    rows: Iterator[list[str]]
    separator: str = ""
    file: str = ""


def open_sheets(paths: Paths, encoding: str | None = None) -> list[Sheet]:
    """The sheets of one file, or of several files and folders."""
    if isinstance(paths, str | os.PathLike):
        return _open(paths)
    return [sheet for path in paths for sheet in _open(path)]


def _open(path: str | os.PathLike[str]) -> list[Sheet]:
    try:
        data = read_within(Path(path), MAX_BYTES)
    except OSError as error:
        raise InputError(f"It cannot be read ({error.strerror}). Check the path.") from None
    if data is None:
        raise InputError(_TOO_BIG)
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        return _workbook(data)
    return [_text(data)]


def _workbook(data: bytes) -> list[Sheet]:
    from python_calamine import CalamineError, CalamineWorkbook

    try:
        if data.startswith(b"PK"):
            _check_unpacked(zipfile.ZipFile(io.BytesIO(data)))
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        return [Sheet(name, _spelt(book.get_sheet_by_name(name))) for name in book.sheet_names]
    except (InputError, KeyboardInterrupt):
        raise
    except BaseException as error:  # a panic in calamine is no Exception
        known = CalamineError, zipfile.BadZipFile, zlib.error
        cause = f" ({error})" if isinstance(error, known) else ""
        raise InputError(f"It is no workbook that can be opened{cause}. {_SAVE_AGAIN}") from None


def _check_unpacked(archive: zipfile.ZipFile) -> None:
    if sum(member.file_size for member in archive.infolist()) > MAX_BYTES:
        raise InputError(_TOO_BIG)
    if damaged := archive.testzip():  # which also proves the sizes that it declares
        raise zipfile.BadZipFile(f"{damaged} is damaged")


def _spelt(sheet: Any) -> Iterator[list[str]]:
    for row in sheet.to_python(skip_empty_area=False):
        yield [_number_text(cell) if type(cell) is float else str(cell) for cell in row]


def _number_text(number: float) -> str:
    text = repr(number).removesuffix(".0")
    return text + "0" * (text[-4:-3] == ".")  # 1.2340 cannot be taken for a thousand


def _text(data: bytes) -> Sheet:
    encoding = marked_encoding(data) or _unmarked_encoding(data)
    stream = io.TextIOWrapper(io.BytesIO(data), encoding, errors="replace")
    sample = list(itertools.islice(stream, _SAMPLE_LINES))
    if len(re.findall("[\x00-\x08]", "".join(sample)[:2000].rstrip("\0"))) > 3:
        raise InputError(
            f"It is neither text nor a workbook. Unpack it if it is packed. {_SAVE_AGAIN}"
        )
    short = [line[:2000] for line in sample]
    # Decimal commas and spaces within cells split rows too, so they come last among near equals.
    merits = {separator: _plausibility(short, separator) for separator in "\t;| ,"}
    separator = next(each for each in merits if merits[each] >= 0.6 * max(merits.values()))
    return Sheet("", _split(itertools.chain(sample, stream), separator, strict=True), separator)


def _unmarked_encoding(data: bytes) -> str:
    try:
        data.decode()
    except UnicodeDecodeError as error:
        from charset_normalizer import from_bytes

        start = data.rfind(b"\n", 0, error.start) + 1
        guesses = from_bytes(data[start : start + 100_000])
        # A few letters cannot tell the Latin code pages apart, and this is the commonest.
        if not guesses or any("cp1252" in each.could_be_from_charset for each in guesses):
            return "cp1252"
        return next((g.encoding for g in guesses if "1,".encode(g.encoding) == b"1,"), "cp1252")
    return "utf-8"


def _plausibility(lines: list[str], separator: str) -> int:
    """How many numbers, up to two a row, come out whole."""
    rows = list(_split(lines, separator, strict=False))
    if separator == " ":  # commas among the words mean that the commas are the separators
        rows = [row for row in rows if all("," not in c or cells.is_number(c) for c in row)]
    return sum(min(sum(map(cells.is_number, row[:100])), 2) for row in rows if len(row) > 1)


def _split(lines: Iterable[str], separator: str, strict: bool) -> Iterator[list[str]]:
    if separator == " ":
        yield from map(_words, lines)
        return
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=strict)
    try:
        yield from reader
    except csv.Error as error:
        if strict:
            raise InputError(
                f"A row that ends by line {reader.line_num} cannot be split ({error}). "
                "Look for a quotation mark that is not closed."
            ) from None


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
