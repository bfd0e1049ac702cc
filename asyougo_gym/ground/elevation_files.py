"""Reads a user's elevation file as metres, with its voids filled."""

import functools
import hashlib
import math
import os
import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from asyougo_gym.arrays import Array
from asyougo_gym.errors import InputError, brief
from asyougo_gym.ground import ascii_grids
from asyougo_gym.ground.elevation_formats import (
    arcinfo_height_unit,
    aux_files,
    band_of,
    open_elevations,
    prj_files,
    warn_of_unread_files,
)
from asyougo_gym.ground.relief import Relief
from asyougo_gym.reading import absolute, hash_of_file

if TYPE_CHECKING:
    from rasterio.io import DatasetReader
    from rasterio.windows import Window

MOST_CELLS = 50_000_000
HIGHEST_M = 9000  # above Everest
LOWEST_LAND_M = -500  # below the shore of the Dead Sea
_VOID_MARKS = -32768, -32767, -9999  # files often use these without declaring them
_FOOT_M = 0.3048  # the US survey foot differs by 2 parts in a million
_EQUATOR_RADIUS_M, _ECCENTRICITY_SQUARED = 6_378_137, 0.00669438  # of WGS 84
_TRUE_TO_SCALE = 0.01  # UTM and national grids stretch the ground by less than this share
_COARSEST_DEGREES = 0.01  # about a kilometre. No map in metres has cells so small
_FINEST_METRES = 0.5  # as degrees, this would be 55 km


class Elevations(NamedTuple):
    """The land in an elevation file.

    Attributes:
        elevation_m: Shape (rows, columns), from north to south and west to east, with no voids.
        cell_m: Metres between rows and between columns, at the map's centre, shape (2,).
        voids: How many cells had no elevation, and took that of the nearest cell.
    """

    elevation_m: Array
    cell_m: Array
    voids: int


def read_elevations(path: str | os.PathLike[str]) -> Elevations:
    """Read a map of up to 50 million cells, and fill its voids. It needs the `maps` extra.

    Args:
        path: A GeoTIFF, an SRTM tile (`.hgt`, `.hgt.zip` or `.hgt.gz`) or an ESRI ASCII grid.
    """
    file = as_path(path)
    with open_elevations(file) as dataset:
        check_elevations(dataset, file)
        _check_size(dataset, file)
        cell_m = cell_size_m(dataset, file)
        elevation_m = heights_m(dataset, file)
        if dataset.transform.e > 0:  # the first row is the southernmost
            elevation_m = elevation_m[::-1]
        if dataset.transform.a < 0:
            elevation_m = elevation_m[:, ::-1]
    elevation_m, voids = fill_voids(elevation_m, cell_m, file)
    return Elevations(np.ascontiguousarray(elevation_m), cell_m, voids)


@dataclass(frozen=True)
class PinnedFile:
    """The path of an elevation file, which is refused if the file has come to hold other land.

    Attributes:
        path: Absolute.
        identity: What `identity_of_file` gave for it.
    """

    path: str
    identity: str

    def __fspath__(self) -> str:
        return self.path


def pinned_file(path: str | os.PathLike[str]) -> PinnedFile:
    """The file that `path` names from here, with the land that it holds now."""
    if isinstance(path, PinnedFile):
        return path
    identity = identity_of_file(path)
    return PinnedFile(str(absolute(path)), identity)


def relief_of_file(path: str | os.PathLike[str]) -> Relief:
    """The land in a file."""
    return _land(path).relief


def identity_of_file(path: str | os.PathLike[str]) -> str:
    """What an elevation file is known by, wherever it is kept: a hash of its heights and cells."""
    return _land(path).identity


class _Land(NamedTuple):
    relief: Relief
    identity: str


def _land(path: str | os.PathLike[str]) -> _Land:
    """A file's land, which is decoded again only if a byte of it, or beside it, has changed."""
    file = as_path(path)
    with open_elevations(file) as dataset:
        check_elevations(dataset, file)
        _check_size(dataset, file)  # before a huge file is hashed
        parts = [file, *prj_files(file)] if dataset.driver == "AAIGrid" else [file]
        hashes = tuple(map(hash_of_file, [*parts, *aux_files(file)]))
    land = _decoded(file.absolute(), hashes)
    if isinstance(path, PinnedFile) and land.identity != path.identity:
        raise InputError(
            f"{file} holds other land than it did when it was named. Put the first file back, or "
            "name this one afresh."
        )
    return land


@functools.lru_cache(maxsize=4)  # each takes up to 200 MB
def _decoded(file: Path, hashes: tuple[bytes, ...]) -> _Land:
    elevations = read_elevations(file)
    heights = np.ascontiguousarray(elevations.elevation_m, dtype="<f4")
    cell = ", ".join(f"{metres:.5g}" for metres in elevations.cell_m)  # machines agree on five
    digest = hashlib.sha256(f"{heights.shape} {cell}".encode() + heights.tobytes()).hexdigest()
    relief = Relief(elevations.elevation_m, elevations.cell_m)
    return _Land(relief, f"elevations with hash {digest[:16]}")


def as_path(path: object) -> Path:
    """The path of an elevation file, with a leading `~` expanded."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"Give the path of an elevation file, not {brief(path)}.")
    return Path(os.path.expanduser(path))  # noqa: PTH111 (Path's own fails on an unknown user)


def check_elevations(dataset: "DatasetReader", file: Path) -> None:
    """Refuse a picture, and a grid whose rows do not run along the axes of a map."""
    colours = [colour.name for colour in dataset.colorinterp if colour.name != "alpha"]
    band = band_of(dataset, file)
    says_heights = band.unit or band.scale != 1 or band.offset != 0
    shades = dataset.dtypes[0] == "uint8" and not says_heights
    if len(colours) != 1 or shades or "complex" in dataset.dtypes[0]:
        raise InputError(
            f"{file} has {dataset.count} band(s) of {dataset.dtypes[0]}, like a picture or a "
            "hillshade. Give the elevation model (DEM) itself: one band, of 16 bits or more."
        )
    grid = dataset.transform
    if grid.is_identity or grid.is_degenerate or not np.isfinite(grid[:6]).all():
        raise InputError(
            f"{file} does not say how large its cells are. "
            "Export it as a GeoTIFF with its coordinate system inside."
        )
    if not math.isclose(abs(grid.b) + abs(grid.d), 0, abs_tol=1e-6 * abs(grid.a)):
        raise InputError(f"{file} is a rotated grid. Turn it north up: gdalwarp IN OUT.tif")


def _check_size(dataset: "DatasetReader", file: Path) -> None:
    rows, columns = dataset.shape
    if min(rows, columns) < 2:
        raise InputError(f"{file} has {rows} by {columns} cells. Give at least 2 by 2.")
    if rows * columns > MOST_CELLS:
        raise InputError(
            f"{file} has {rows:,} by {columns:,} cells, and the limit is 50 million. "
            "Crop it, or make its cells larger."
        )


def cell_size_m(dataset: "DatasetReader", file: Path) -> Array:
    """Metres of ground between rows and between columns, at the map's centre."""
    crs, grid = dataset.crs, dataset.transform
    cell = np.abs([grid.e, grid.a])  # in the file's own unit
    x, y = dataset.xy(dataset.height / 2, dataset.width / 2, offset="ul")
    if not crs:
        cell_m = cell * _degree_m(y) if _guess_degrees(dataset, file) else cell
    elif crs.is_geographic:
        degrees = math.degrees(crs.units_factor[1])
        cell_m = cell * degrees * _degree_m(y * degrees)
    else:
        cell_m = cell * crs.units_factor[1]
        if crs.is_projected:
            ground_m = _projected_cell_m(dataset, x, y)
            if not np.allclose(ground_m, cell_m, rtol=_TRUE_TO_SCALE):  # as in Web Mercator
                cell_m = ground_m
    mislabelled = crs and crs.is_geographic and not _fits_degrees(dataset)
    if mislabelled or not ((cell_m >= 0.01) & (cell_m <= 1e6)).all():
        raise InputError(
            f"{file} has cells of {cell[1]:g} about ({x:g}, {y:g}), which does not fit its "
            "coordinate system. Assign the right one: degrees and metres may be mixed up."
        )
    return np.asarray(cell_m)


def _degree_m(latitude: float) -> Array:
    """The length of a degree of latitude, and of longitude, from the earth's two curvatures."""
    sin, cos = math.sin(math.radians(latitude)), math.cos(math.radians(latitude))
    squash = 1 - _ECCENTRICITY_SQUARED * sin**2
    meridian_radius_m = _EQUATOR_RADIUS_M * (1 - _ECCENTRICITY_SQUARED) / squash**1.5
    parallel_radius_m = _EQUATOR_RADIUS_M * cos / squash**0.5
    return np.array([meridian_radius_m * math.radians(1), parallel_radius_m * math.radians(1)])


def _projected_cell_m(dataset: "DatasetReader", x: float, y: float) -> Array:
    """The distances from (x, y) to the next row and column, or NaN if that is off the earth."""
    from rasterio._err import CPLE_BaseError
    from rasterio.warp import transform

    grid = dataset.transform
    xs, ys = [x, x, x + grid.a], [y, y + grid.e, y]
    try:
        # EPSG:4978 is metres from the earth's centre, so poles and the date line are not special.
        here, *neighbours = np.transpose(transform(dataset.crs, "EPSG:4978", xs, ys, [0, 0, 0]))
    except CPLE_BaseError:
        return np.full(2, np.nan)
    return np.array([math.dist(here, neighbour) for neighbour in neighbours])


def _fits_degrees(dataset: "DatasetReader") -> bool:
    west, south, east, north = np.abs(dataset.bounds)
    return bool(max(west, east) <= 361 and max(south, north) <= 91)  # edge cells may overhang


def looks_like_degrees(dataset: "DatasetReader") -> bool:
    """Whether a grid's corners and cell size suit degrees, and not metres."""
    return _fits_degrees(dataset) and abs(dataset.transform.a) < _FINEST_METRES


def _guess_degrees(dataset: "DatasetReader", file: Path) -> bool:
    """Whether a grid with no coordinate system is in degrees. It warns, or refuses to guess."""
    cell = abs(dataset.transform.a)
    fix = "Export it with one inside"
    if dataset.driver == "AAIGrid":
        fix = f"Put one beside it as {file.with_suffix('.prj').name}, in ESRI's form of WKT"
    degrees = looks_like_degrees(dataset)
    if degrees and cell > _COARSEST_DEGREES:
        raise InputError(
            f"{file} has no readable coordinate system, and its cells of {cell:g} could be "
            f"degrees or metres. {fix}."
        )
    warnings.warn(
        f"{file} has no readable coordinate system, so its cells of {cell:g} are taken as "
        f"{'degrees' if degrees else 'metres'}, and its heights as metres. {fix}.",
        stacklevel=1,
    )
    return degrees


def heights_m(
    dataset: "DatasetReader",
    file: Path,
    window: "Window | None" = None,
    shape: tuple[int, int] | None = None,
) -> Array:
    """The heights in a window, or all of them, in the file's order. Voids are NaN.

    A `shape` smaller than the window's takes that many of its rows and columns, evenly spaced.
    """
    from rasterio.windows import Window

    if dataset.driver == "AAIGrid":
        window = window or Window(0, 0, dataset.width, dataset.height)
        rows, columns = shape or (window.height, window.width)
        heights = ascii_grids.read_values(
            file,
            dataset.shape,
            _evenly(window.row_off, window.height, rows),
            _evenly(window.col_off, window.width, columns),
        )
    else:
        stored = dataset.read(1, window=window, out_shape=shape, masked=True, out_dtype="float64")
        heights = stored.filled(np.nan)
        # GDAL itself masks by an alpha band only where the heights are unsigned.
        for number, colour in enumerate(dataset.colorinterp, 1):
            if colour.name == "alpha":
                heights[dataset.read(number, window=window, out_shape=shape) == 0] = np.nan
    warn_of_unread_files(dataset, file)
    band = band_of(dataset, file)
    heights[np.isin(heights, [*_VOID_MARKS, band.no_data])] = np.nan
    with np.errstate(over="ignore", invalid="ignore"):  # some files mark voids with -1e308
        heights *= band.scale
        heights += band.offset
        heights *= _height_unit_m(dataset, file, band.unit)
    heights[np.abs(heights) >= HIGHEST_M] = np.nan
    return heights


def _evenly(first: int, length: int, count: int) -> Array:
    """The middle cells of `count` equal parts of a run of cells."""
    return np.asarray(first + (np.arange(count) + 0.5) * length / count).astype(int)


def _height_unit_m(dataset: "DatasetReader", file: Path, unit: str) -> float:
    crs = dataset.crs
    if not unit and crs:
        unit = crs.to_dict().get("vunits", "")
    if not unit and dataset.driver == "AAIGrid":
        unit = arcinfo_height_unit(file)
    unit = unit.strip().lower()
    if not unit and crs and math.isclose(crs.units_factor[1], _FOOT_M, rel_tol=1e-5):
        warnings.warn(
            f"{file} is laid out in feet and gives its heights no unit, so they are taken as feet. "
            "If they are metres, export a GeoTIFF and say so: gdal_edit -units m FILE",
            stacklevel=1,
        )
        return _FOOT_M
    if unit in ("", "m") or unit.startswith(("meter", "metre")):
        return 1
    if any(word in unit for word in ("ft", "foot", "feet")):
        return _FOOT_M
    raise InputError(f"{file} has values in {brief(unit)}. Give elevations in metres or feet.")


def fill_voids(elevation_m: Array, cell_m: Array, file: Path) -> tuple[Array, int]:
    """The map with each NaN replaced by the nearest height, and how many there were."""
    from scipy.ndimage import distance_transform_edt

    void = np.isnan(elevation_m)
    voids = int(np.count_nonzero(void))
    if voids > void.size / 2:
        raise InputError(
            f"{file} is mostly void: {voids:,} of its {void.size:,} cells have no elevation "
            "within ±9,000 m. Crop it to the land that it covers, or use another map."
        )
    if voids:
        rows, columns = distance_transform_edt(
            void, sampling=cell_m, return_distances=False, return_indices=True
        )
        elevation_m = elevation_m[rows, columns]
        warnings.warn(
            f"{file} has {voids:,} void(s) in {void.size:,} cells. "
            "Each was filled from the nearest cell.",
            stacklevel=1,
        )
    warn_of_pits(elevation_m, file)
    return elevation_m, voids


def warn_of_pits(elevation_m: Array, file: Path) -> None:
    """Warn of heights so low that they are probably the file's own mark for a void."""
    if pits := np.count_nonzero(elevation_m < LOWEST_LAND_M):
        warnings.warn(
            f"{file} has {pits:,} cell(s) lower than any land, down to "
            f"{np.nanmin(elevation_m):g} m. If that number marks voids, declare it as the file's "
            "no-data value.",
            stacklevel=1,
        )
