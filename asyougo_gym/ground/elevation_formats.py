"""Opens an elevation file with rasterio, and lets GDAL open nothing else.

GDAL can follow a name, or a file's content, to other files and to the network. So it is given
one driver, and a local file by its absolute path or a copy in memory.
"""

import codecs
import contextlib
import ctypes
import gzip
import math
import os
import re
import warnings
import zipfile
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from asyougo_gym.errors import InputError, brief
from asyougo_gym.extras import require
from asyougo_gym.ground import ascii_grids
from asyougo_gym.reading import read_within

if TYPE_CHECKING:
    from rasterio.io import DatasetReader

_GDAL_OPTIONS = {
    # Masks, overviews and metadata beside a file may be in any format, and name any other file.
    "GDAL_DISABLE_READDIR_ON_OPEN": "EMPTY_DIR",
    "GDAL_PAM_ENABLED": "NO",
    "GTIFF_REPORT_COMPD_CS": "YES",  # or the heights' unit is left out of the coordinate system
    "GDAL_CACHEMAX": 64 * 2**20,  # bytes. By default a large file may fill 5% of the memory
}
_TIFF_STARTS = b"II*\0", b"MM\0*", b"II+\0", b"MM\0+"
_TILE_CORNER = re.compile(r"[NS][0-8]\d[EW](0\d\d|1[0-7]\d|180)(?!\d)", re.IGNORECASE)
_TILE_BYTES = 2 * 1201 * 1201, 2 * 3601 * 3601, 2 * 3601 * 1801
_MOST_SIDE_BYTES = 10_000_000
_FETCH_AGAIN = "Download or export it again."


@contextlib.contextmanager
def open_elevations(path: Path) -> Iterator["DatasetReader"]:
    """The file as a rasterio data set. A fault in opening or in reading it is an `InputError`."""
    require("maps")
    import rasterio
    from rasterio.errors import RasterioError

    check_local(path)
    try:
        with offline(), rasterio.Env(**_GDAL_OPTIONS), _open(path) as dataset:
            yield dataset
    except PermissionError:
        raise InputError(f"{path} may not be read. Change its permissions.") from None
    except (RasterioError, OSError, EOFError, zipfile.BadZipFile, zlib.error) as error:
        raise InputError(f"{path} is damaged or cut short. {_FETCH_AGAIN}") from error


@contextlib.contextmanager
def offline() -> Iterator[None]:
    """Keep PROJ, which converts coordinates, from downloading its grids, whatever the user set."""
    import rasterio._base

    try:
        gdal = ctypes.CDLL(rasterio._base.__file__)  # rasterio does not wrap GDAL's switch
        was_on = gdal.OSRGetPROJEnableNetwork()
    except (OSError, AttributeError):  # as on Windows, where PROJ's own switch has to do
        os.environ["PROJ_NETWORK"] = "OFF"
        yield
        return
    gdal.OSRSetPROJEnableNetwork(0)
    try:
        yield
    finally:
        gdal.OSRSetPROJEnableNetwork(was_on)


def check_local(path: Path) -> None:
    """Refuse all but a file on this machine."""
    try:
        # GDAL takes any path that starts so for one of its virtual file systems.
        found = path.is_file() and not path.absolute().as_posix().startswith("/vsi")
    except OSError:
        found = False
    if not found:
        raise InputError(f"There is no file {path}. Give the path of a file on this machine.")


def _open(path: Path) -> Any:
    with path.open("rb") as file:
        start = file.read(64)
    if not start:
        raise InputError(f"{path} is empty. {_FETCH_AGAIN}")
    if start.startswith(_TIFF_STARTS):
        return _open_geotiff(path)
    if start.startswith(b"PK\3\4"):
        return _open_zipped_tile(path)
    if start.startswith(b"\x1f\x8b\x08"):
        return _open_gzipped_tile(path)
    if path.suffix.lower() == ".hgt":
        _check_tile_size(path, path.stat().st_size)
        return _open_tile(path, path.name, path.read_bytes())
    if ascii_grids.starts_like_one(start):
        return _open_ascii_header(path)
    raise InputError(
        f"{path} is not a GeoTIFF, an SRTM tile (.hgt, .hgt.zip or .hgt.gz) or an ESRI ASCII grid. "
        "Export it as a GeoTIFF, or download it again."
    )


def _reader(name: str, driver: str, **options: Any) -> "DatasetReader":
    import rasterio
    from rasterio.errors import NotGeoreferencedWarning

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", NotGeoreferencedWarning)  # the caller refuses those
        return rasterio.open(name, driver=driver, **options)


@contextlib.contextmanager
def _open_geotiff(path: Path) -> Iterator["DatasetReader"]:
    # Overviews are smaller copies, in which a void's mark may have been averaged with heights.
    with _reader(str(path.absolute()), "GTiff", OVERVIEW_LEVEL="NONE") as dataset:
        if dataset.get_tag_item("OVERVIEW_FILE", "OVERVIEWS"):  # GDAL may open that file
            raise InputError(
                f"{path} refers to another file for its overviews. Export it without them."
            )
        yield dataset


def _open_zipped_tile(path: Path) -> "contextlib.AbstractContextManager[DatasetReader]":
    with zipfile.ZipFile(path) as archive:
        # macOS adds a hidden file of the same name for each file that it zips.
        tiles = [
            member
            for member in archive.infolist()
            if member.filename.lower().endswith(".hgt")
            and not Path(member.filename).name.startswith(".")
        ]
        if len(tiles) != 1:
            raise InputError(
                f"{path} holds {len(tiles)} .hgt tiles, and a zip must hold one. "
                "Unzip it, and give the elevation file itself."
            )
        (tile,) = tiles
        _check_tile_size(path, tile.file_size)
        try:
            with archive.open(tile) as file:
                content = file.read(tile.file_size)
        except RuntimeError:
            raise InputError(
                f"{path} has a password or an unusual compression. Unzip it, and give the tile."
            ) from None
    return _open_tile(path, f"{Path(tile.filename).name} {path.name}", content)


def _open_gzipped_tile(path: Path) -> "contextlib.AbstractContextManager[DatasetReader]":
    with gzip.open(path) as file:
        content = file.read(max(_TILE_BYTES) + 1)
    if len(content) not in _TILE_BYTES:
        raise InputError(
            f"{path} is compressed with gzip, and does not hold one whole SRTM tile. Unpack it, "
            "and give the elevation file itself."
        )
    return _open_tile(path, path.name, content)


def _check_tile_size(path: Path, size: int) -> None:
    if size not in _TILE_BYTES:
        raise InputError(
            f"{path} is not a whole SRTM tile: its {size:,} bytes do not make 1201 or 3601 rows. "
            + _FETCH_AGAIN
        )


@contextlib.contextmanager
def _open_tile(path: Path, names: str, content: bytes) -> Iterator["DatasetReader"]:
    """A tile holds only heights. Its place is the first corner that `names` gives."""
    from rasterio.io import MemoryFile

    corner = _TILE_CORNER.search(names)
    if corner is None:
        raise InputError(
            f"The name of {path} does not say where it lies, and an SRTM tile has no other record "
            "of that. Put its south-west corner back in the name, as in N42E001.hgt."
        )
    with (
        MemoryFile(content, filename=f"{corner[0].upper()}.hgt") as copy,
        _reader(copy.name, "SRTMHGT") as dataset,
    ):
        yield dataset


@contextlib.contextmanager
def _open_ascii_header(path: Path) -> Iterator["DatasetReader"]:
    """A data set with an ASCII grid's place and shape. `ascii_grids` reads its values."""
    from rasterio.errors import RasterioIOError
    from rasterio.io import MemoryFile

    with contextlib.ExitStack() as stack:
        # GDAL wants a first value, and at least 40 bytes.
        header = (ascii_grids.clean_header(path) + "0 " * 20).encode()
        copy = stack.enter_context(MemoryFile(header, filename="grid.asc"))
        for prj in prj_files(path)[:1]:
            folder = Path(copy.name).parent.name
            wkt = _side_file(prj).removeprefix(codecs.BOM_UTF8)
            stack.enter_context(MemoryFile(wkt, dirname=folder, filename="grid.prj"))
        try:
            dataset = stack.enter_context(_reader(copy.name, "AAIGrid", DATATYPE="Float64"))
        except RasterioIOError:
            raise InputError(
                f"The header of {path} is incomplete or out of range. It needs ncols, nrows, "
                "xllcorner, yllcorner and cellsize, each with its number."
            ) from None
        yield dataset


class Band(NamedTuple):
    """What a file's values mean: a height is `value * scale + offset`, in `unit`."""

    scale: float
    offset: float
    unit: str
    no_data: float
    """A mark for voids that only the side file declares, or NaN."""


def band_of(dataset: "DatasetReader", path: Path) -> Band:
    """The file's own record, with what GDAL's side file `.aux.xml` says in its place."""
    text = "".join(_side_file(aux).decode(errors="replace") for aux in aux_files(path))

    def word(tag: str) -> str:
        found = re.search(rf"<{tag}\b[^<>]*>([^<]*)<", text)
        return found[1].strip() if found else ""

    def number(tag: str, default: float) -> float:
        try:
            return float(word(tag) or default)
        except ValueError:
            raise InputError(
                f"{path}.aux.xml gives {tag} as {brief(word(tag))}. Write a plain number."
            ) from None

    return Band(
        scale=number("Scale", dataset.scales[0]),
        offset=number("Offset", dataset.offsets[0]),
        unit=word("UnitType") or dataset.units[0] or "",
        no_data=number("NoDataValue", math.nan),
    )


def warn_of_unread_files(dataset: "DatasetReader", path: Path) -> None:
    """Name what GDAL would take from beside a GeoTIFF, and we do not."""
    if dataset.driver != "GTiff":
        return
    unread = [f"The mask {path.name}.msk"] if os.path.isfile(f"{path}.msk") else []  # noqa: PTH113
    if any(re.search(b"<SRS|<GeoTransform", _side_file(aux)) for aux in aux_files(path)):
        unread.append(f"The coordinate system in {path.name}.aux.xml")
    for what in unread:
        warnings.warn(
            f"{what} is not read. If it matters, export a GeoTIFF with it inside.", stacklevel=1
        )


def _side_file(path: Path) -> bytes:
    content = read_within(path, _MOST_SIDE_BYTES)
    if content is None:
        raise InputError(f"{path} is over the limit of 10 MB for a side file. Remove it.")
    return content


def aux_files(path: Path) -> list[Path]:
    """The side file in which GDAL and QGIS keep what they do not write into a file, if any."""
    aux = Path(f"{path}.aux.xml")
    return [aux] if os.path.isfile(aux) else []  # noqa: PTH113 (however long the name)


def prj_files(path: Path) -> list[Path]:
    """The files that may hold an ASCII grid's coordinate system. GDAL reads the first."""
    return [prj for prj in (path.with_suffix(".prj"), path.with_suffix(".PRJ")) if prj.is_file()]


def arcinfo_height_unit(path: Path) -> str:
    """The `Zunits` in an ASCII grid's .prj of ArcInfo's kind, which GDAL ignores, or ""."""
    for prj in prj_files(path):
        unit = re.search(r"(?im)^zunits\s+(?!no\b)(\S+)", prj.read_text("latin-1"))
        return unit[1] if unit else ""
    return ""
