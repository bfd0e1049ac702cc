"""Opens a survey, whatever its files and their shapes, as sheets of text cells."""

import contextlib
import io
import itertools
import re
from collections.abc import Sequence
from pathlib import Path
from types import ModuleType
from typing import cast

from asyougo_experiments.field.tables.formats import (
    delimited,
    folders,
    serial_log,
    uplinks,
    workbooks,
)
from asyougo_experiments.field.tables.formats.folders import Paths
from asyougo_experiments.field.tables.formats.sheet import OtherFormatError, Sheet
from asyougo_gym import InputError
from asyougo_gym.errors import brief
from asyougo_gym.reading import marked_encoding, read_within

Readers = Sequence[ModuleType]
MAX_BYTES = 200_000_000
_SAMPLE_LINES = 300
_MARKUP = re.compile(r"(?is)\s*(?:(?:<[?!].*?>\s*)*<(kml|gpx|html)\b|<\?xml)")
_CONTROL = re.compile("[\x00-\x08]")


class _Room:
    """What is left of the limit, over all files together."""

    def __init__(self) -> None:
        self.left = MAX_BYTES

    def take(self, size: int) -> None:
        self.left -= size
        if self.left < 0:
            raise InputError(
                "It is over the limit of 200 MB, packed or unpacked, for all files together. "
                "Keep fewer rows or columns."
            )


def open_sheets(paths: Paths, encoding: str | None = None, others: Readers = ()) -> list[Sheet]:
    """The sheets of a survey. A file's shape is told from its content, since names mislead.

    Args:
        paths: A file or a folder, or several.
        encoding: That of text with no byte-order mark. It is otherwise guessed.
        others: Modules for more formats, each with `recognises(lines)` and `read(text)`.
    """
    if encoding is not None:
        _check_encoding(encoding)
    files, room, sheets = folders.gather(paths), _Room(), []
    with contextlib.suppress(OSError):  # which is reported when the file is opened
        _Room().take(sum(path.stat().st_size for path in files.values()))
    lengths = folders.lengths(list(files))
    for name, path in files.items():
        try:
            opened = _open(path, encoding, room, others)
        except InputError as error:
            if not (name and isinstance(error, OtherFormatError)):
                raise InputError(f"{name}: {error}" if name else str(error)) from None
            opened = [Sheet("", iter([]), refusal=str(error))]
        for sheet in opened if name else ():
            sheet.file = name
            if not folders.stated(sheet.name):
                sheet.name = lengths.get(name) or sheet.name or name
        sheets += opened
    if all(sheet.refusal for sheet in sheets) and sheets:
        raise InputError(f"{sheets[0].file}: {sheets[0].refusal}")
    uplinks.title_alike(sheets)
    return sheets


def _open(path: Path, encoding: str | None, room: _Room, others: Readers) -> list[Sheet]:
    try:
        data = read_within(path, room.left)
    except OSError as error:
        raise InputError(f"It cannot be read ({error.strerror}). Check the path.") from None
    room.take(room.left + 1 if data is None else len(data))
    assert data is not None
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        return workbooks.read(data, room.take)
    known = marked_encoding(data) or encoding or ("utf-8" if _is_utf8(data) else None)
    guessed = "" if known else _code_page(data)
    try:
        sheet = _text(
            io.TextIOWrapper(io.BytesIO(data), known or guessed, errors="replace"), others
        )
    except UnicodeError:
        raise InputError(f"It is not in {known}. Pass another --encoding, or none.") from None
    sheet.guessed_encoding = guessed
    return [sheet]


def _text(stream: io.TextIOWrapper, others: Readers) -> Sheet:
    sample = list(itertools.islice(stream, _SAMPLE_LINES))
    short = [line[:2000] for line in sample if line.strip("\0 \t\n")]
    controls = [len(_CONTROL.findall(line.rstrip("\0"))) for line in short]
    if sum(controls) > 3 and 3 * sum(map(bool, controls)) > len(short):
        raise OtherFormatError(
            "It is neither text nor a workbook. Unpack it if it is packed, or pass its "
            f"--encoding. {workbooks.SAVE_AGAIN}"
        )
    if markup := _MARKUP.match("".join(short[:5])):
        raise OtherFormatError(
            f"It is {(markup[1] or 'XML').upper()}, which is not read. Export a CSV with a row for "
            "each reading: its signal, and its distance or its latitude and longitude."
        )
    for reader in *others, uplinks, serial_log:
        if reader.recognises(short):
            return cast(Sheet, reader.read("".join(sample) + stream.read()))
    return delimited.read(itertools.chain(sample, stream), short)


def _check_encoding(encoding: str) -> None:
    try:
        b"1\xb0".decode(encoding, "replace")
    except (LookupError, ValueError):
        raise InputError(
            f"--encoding {brief(encoding)} is not known. Give one such as utf-8, cp1252 or gbk."
        ) from None


def _is_utf8(data: bytes) -> bool:
    """Whether it is, but for a few garbled lines."""
    try:
        data.decode()
    except UnicodeDecodeError:
        lines = [line for line in data[:1_000_000].splitlines() if not line.isascii()]
        spoilt = sum("\ufffd" in line.decode(errors="replace") for line in lines)
        return 0 < len(lines) >= 2 * spoilt
    return True


def _code_page(data: bytes) -> str:
    # Lone signs and accents cannot tell the Latin code pages apart, and this is the commonest.
    words = re.search(rb"[\xc0-\xff]{3}|([\x81-\x9f\xa1-\xfe][\x40-\xfe]){2}", data[:1_000_000])
    if not words:
        return "cp1252"
    from charset_normalizer import from_bytes

    start = data.rfind(b"\n", 0, words.start()) + 1
    pages = ["cp1252", "cp1251", "cp1253", "cp1255", "cp1256", "cp932", "gbk", "cp949", "cp950"]
    guesses = from_bytes(data[start : start + 100_000], cp_isolation=pages)
    if not guesses or any("cp1252" in each.could_be_from_charset for each in guesses):
        return "cp1252"
    return guesses[0].encoding
