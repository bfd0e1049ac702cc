"""Tells a route's format by its content, and unpacks it within a limit."""

import io
import re
import zipfile
import zlib
from pathlib import Path

from asyougo_experiments.field.plan.route_files import geojson, markup
from asyougo_experiments.field.plan.route_files.tracks import MOST_POINTS, Contents, TooManyPoints
from asyougo_gym import InputError
from asyougo_gym.errors import brief
from asyougo_gym.reading import marked_encoding, read_within

MOST_BYTES = 30_000_000
FORMATS = "GPX, KML, KMZ, GeoJSON or TCX"
_DECLARED = re.compile(rb"""<\?xml[^>]{0,100}encoding=["']([\w-]{1,30})""")


def read_contents(path: Path) -> Contents:
    """The tracks in a file."""
    try:
        content = read_within(path, MOST_BYTES)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Give a {FORMATS} file.") from None
    if content is None:
        raise _too_large(path)
    if not content.strip():
        raise InputError(f"{path} is empty. Export the route again.")
    if content[8:12] == b".FIT":
        raise InputError(
            f"{path} is a FIT file. Export it as GPX or TCX from the app that it came from, or "
            "convert it: gpsbabel -i garmin_fit -f IN.fit -o gpx -F route.gpx"
        )
    if content.startswith(b"\x1f\x8b"):
        raise InputError(f"{path} is compressed with gzip. Unpack it, and give the route itself.")

    contents = Contents()
    try:
        for document in _unzipped(content, path) if content.startswith(b"PK") else [content]:
            _read_document(_text(document), contents, path)
    except InputError:
        raise
    except TooManyPoints:
        raise InputError(
            f"{path} is over the limit of {MOST_POINTS:,} points. Simplify its track."
        ) from None
    except (ValueError, RecursionError) as error:
        raise InputError(
            f"{path} is damaged or cut short: {brief(str(error))}. Export it again."
        ) from None
    return contents


def _read_document(text: str, contents: Contents, path: Path) -> None:
    if text.lstrip().startswith("{"):
        geojson.read(text, contents)
    elif not markup.read(text, contents):
        raise InputError(
            f"{path} is not a {FORMATS} file. Export the route as one of those, and name it "
            "before --elevations."
        )


def _unzipped(content: bytes, path: Path) -> list[bytes]:
    """Every KML document in a KMZ, since the first may only link to the others."""
    documents = []
    room = MOST_BYTES
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            for member in archive.infolist():
                # macOS adds a hidden file of the same name for each file that it zips.
                name = Path(member.filename).name.lower()
                if not name.endswith(".kml") or name.startswith("."):
                    continue
                # zipfile unpacks the other methods without a limit.
                if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
                    raise NotImplementedError
                with archive.open(member) as file:
                    documents.append(file.read(room + 1))
                room -= len(documents[-1])
                if room < 0:
                    raise _too_large(path)
    except (zipfile.BadZipFile, zlib.error, EOFError) as error:
        raise ValueError(error) from None
    except RuntimeError:
        raise InputError(
            f"{path} has a password or an unusual compression. Unzip it, and give the KML file."
        ) from None
    if not documents:
        raise InputError(f"{path} is a zip with no KML in it. Unzip it, and give the route itself.")
    return documents


def _text(content: bytes) -> str:
    """Only names depend on the encoding. Files that are UTF-8 often declare another."""
    if encoding := marked_encoding(content):
        return content.decode(encoding, errors="replace")
    try:
        return content.decode()
    except UnicodeDecodeError:
        declared = _DECLARED.search(content[:200])
    try:
        return content.decode(declared[1].decode() if declared else "cp1252", errors="replace")
    except (LookupError, UnicodeError):
        return content.decode("cp1252", errors="replace")


def _too_large(path: Path) -> InputError:
    return InputError(
        f"{path} is over the limit of {MOST_BYTES // 10**6} MB for a route, once unpacked. "
        "Simplify its track."
    )
