"""Opens an elevation file with rasterio, and lets GDAL open nothing else.

GDAL can follow a name, or a file's content, to other files and to the network. So it is given
one driver, and a local file by its absolute path or a copy in memory.
"""

import codecs
import contextlib
import re
import warnings
import zipfile
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from asyougo_gym.errors import InputError
from asyougo_gym.extras import require

if TYPE_CHECKING:
    from rasterio.io import DatasetReader

_GDAL_OPTIONS = {
    # Masks, overviews and metadata beside a file may be in any format, and name any other file.
    "GDAL_DISABLE_READDIR_ON_OPEN": "EMPTY_DIR",
    "GDAL_PAM_ENABLED": "NO",
    "GTIFF_REPORT_COMPD_CS": "YES",  # or the heights' unit is left out of the coordinate system
}
_TIFF_STARTS = b"II*\0", b"MM\0*", b"II+\0", b"MM\0+"
_TILE_CORNER = re.compile(r"[NS][0-8]\d[EW](0\d\d|1[0-7]\d|180)(?!\d)", re.IGNORECASE)
_TILE_BYTES = 2 * 1201 * 1201, 2 * 3601 * 3601, 2 * 3601 * 1801
_BYTE_ORDER_MARKS = codecs.BOM_UTF8, codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE
_ASCII_HEADER = re.compile(r"ncols|nrows|[xy]llc|cellsize|d[xy]\s|nodata", re.IGNORECASE)
_FETCH_AGAIN = "Download or export it again."


@contextlib.contextmanager
def open_elevations(path: Path) -> Iterator["DatasetReader"]:
    """The file as a rasterio data set. A fault in opening or in reading it is an `InputError`."""
    require("maps")
    import rasterio
    from rasterio.errors import RasterioError

    check_local(path)
    try:
        with rasterio.Env(**_GDAL_OPTIONS), _open(path) as dataset:
            yield dataset
    except PermissionError:
        raise InputError(f"{path} may not be read. Change its permissions.") from None
    except (RasterioError, OSError, EOFError, zipfile.BadZipFile, zlib.error) as error:
        raise InputError(f"{path} is damaged or cut short. {_FETCH_AGAIN}") from error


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
    if path.suffix.lower() == ".hgt":
        _check_tile_size(path, path.stat().st_size)
        return _open_tile(path, path.name, path.read_bytes())
    if _ASCII_HEADER.match(start.decode("latin-1").lstrip()):
        return _reader(str(path.absolute()), "AAIGrid", DATATYPE="Float64")
    if path.suffix.lower() == ".asc" and start.startswith(_BYTE_ORDER_MARKS):
        raise InputError(f"{path} starts with a byte order mark (BOM). Save it as plain ASCII.")
    raise InputError(
        f"{path} is not a GeoTIFF, an SRTM tile (.hgt or .hgt.zip) or an ESRI ASCII grid. "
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
    with _reader(str(path.absolute()), "GTiff") as dataset:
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


def check_ascii_values(path: Path, cells: int) -> None:
    """Refuse what GDAL would misread: it takes a word for 0, and ignores surplus values."""
    values = 0
    with path.open(encoding="latin-1") as file:
        for number, line in enumerate(file, 1):
            if values == 0 and _ASCII_HEADER.match(line):
                continue
            words = line.replace(",", ".").replace("null", "nan").split()  # as GDAL reads them
            try:
                values += np.array(words, dtype=float).size
            except ValueError:
                raise InputError(
                    f"Line {number} of {path} has something other than numbers and spaces. "
                    "Write voids as the NODATA_value, and do not indent the header."
                ) from None
    if values != cells:
        raise InputError(
            f"{path} has {values:,} values, but ncols and nrows make {cells:,}. {_FETCH_AGAIN}"
        )


def prj_files(path: Path) -> list[Path]:
    """The files that may hold an ASCII grid's coordinate system. GDAL reads the first."""
    return [prj for prj in (path.with_suffix(".prj"), path.with_suffix(".PRJ")) if prj.is_file()]


def arcinfo_height_unit(path: Path) -> str:
    """The `Zunits` in an ASCII grid's .prj of ArcInfo's kind, which GDAL ignores, or ""."""
    for prj in prj_files(path):
        unit = re.search(r"(?im)^zunits\s+(?!no\b)(\S+)", prj.read_text("latin-1"))
        return unit[1] if unit else ""
    return ""
