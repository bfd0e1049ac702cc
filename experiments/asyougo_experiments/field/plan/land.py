"""The land about a route, read from one elevation file or pieced together from several."""

import math
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from scipy import ndimage

from asyougo_experiments.field.plan.route import GPS, Route
from asyougo_gym import InputError
from asyougo_gym.arrays import Array
from asyougo_gym.ground import elevation_files
from asyougo_gym.ground.elevation_formats import open_elevations

if TYPE_CHECKING:
    from rasterio.io import DatasetReader

WIDEST_FILL_M = 1000  # land that is further from any known height stays unknown
_FINEST_CELL_M = 5  # profiles have a point every 20 m, so finer cells would only fill memory
_MOST_CELLS_ACROSS = 2500
_DEEP_M = 5  # below sea level. A coast's cells are often a little under it by mistake
_CLIFF_M, _CLIFF_CELLS = 300, 10  # a coast is seldom so sheer for so long
_QUARTER_OF_THE_EARTH_M = 10_000_000
_PROBES_ACROSS = 9  # a projection bends an area's edges, so its corners alone would not bound it
_MARGIN_SHARE, _LEAST_MARGIN_M = 0.1, 300  # of land round the route, which the picture shows


class Grid(NamedTuple):
    """Where an array's cells lie on the earth."""

    crs: Any
    """rasterio's coordinate reference system."""
    transform: Any
    """rasterio's affine map: a cell's corner is at x = c + a * column, y = f + e * row."""
    near_x: float
    """An x that is within half the earth of all its cells."""

    def cells(self, route: Route, positions_m: Array) -> Array:
        """The rows and columns of positions, shape (2, positions). Centres are whole numbers."""
        from rasterio.warp import transform

        x, y = np.array(transform(route.projection, self.crs, *positions_m))
        if self.crs.is_geographic:
            # Longitudes 360 degrees apart are the same. Choose those near the grid, and keep the
            # route in one piece where it crosses the date line.
            x = _nearest_longitude(x, _nearest_longitude(x[0], self.near_x))
        rows = (y - self.transform.f) / self.transform.e
        columns = (x - self.transform.c) / self.transform.a
        return np.array([rows - 0.5, columns - 0.5])

    def starting_at(self, cell: Array, scale: tuple[float, float] = (1, 1)) -> "Grid":
        """A grid that starts at this (row, column), with cells `scale` times as tall and wide."""
        from rasterio import Affine

        width, _, x, _, height, y = self.transform[:6]
        x, y = x + width * cell[1], y + height * cell[0]
        return Grid(self.crs, Affine(width * scale[1], 0, x, 0, height * scale[0], y), x)


def _nearest_longitude(longitude: Any, to: float) -> Any:
    return to + (longitude - to + 180) % 360 - 180


@dataclass(frozen=True, eq=False)
class Land:
    """Arrays of one shape, (rows, columns), on one grid."""

    grid: Grid
    elevation_m: Array
    """NaN where the land is unknown."""
    on_map: Array
    """Whether some file has the cell."""
    void: Array
    """Whether the cell is on the map, but no file gives its height."""

    def heights_m(self, cells: Array) -> Array:
        """Bilinear heights at rows and columns, which are on the first axis."""
        return np.asarray(ndimage.map_coordinates(self.elevation_m, cells, order=1, cval=np.nan))


class _Piece(NamedTuple):
    """The part of one file that lies about the route."""

    grid: Grid
    elevation_m: Array
    cell_m: Array


def area_m(route: Route) -> tuple[Array, Array]:
    """The south-west and north-east corners of a rectangle round the route, as positions."""
    low, high = route.points_m.min(axis=1), route.points_m.max(axis=1)
    margin_m = max(_MARGIN_SHARE * (high - low).max(), _LEAST_MARGIN_M)
    return low - margin_m, high + margin_m


def lattice_m(route: Route, across: int) -> Array:
    """Positions that cover `area_m`, from its south-west corner and row by row: (2, across²)."""
    east_m, north_m = np.linspace(*area_m(route), across).T
    return np.reshape(np.meshgrid(east_m, north_m), (2, -1))


def read_land(files: Sequence[Path], route: Route, along_m: Array) -> Land:
    """The land about the route, which must be known at each of the distances `along_m`."""
    pieces = [piece for file in files for piece in _read_pieces(file, route)]
    if not pieces:
        raise _off_the_map(route, along_m[0])
    land = _join(pieces, route)

    cells = land.grid.cells(route, route.position_m(along_m))
    on_map = land.on_map[tuple(np.rint(cells).astype(int))]
    if not on_map.all():
        raise _off_the_map(route, along_m[np.argmin(on_map)])
    unknown = np.isnan(land.heights_m(cells))
    if unknown.any():
        raise InputError(
            f"At {along_m[np.argmax(unknown)]:,.0f} m along it, the route is in a void of the "
            f"map, more than {WIDEST_FILL_M:,} m from any known height. Use elevations that "
            "cover it."
        )
    return _flooded(land, float(land.heights_m(cells).min()))


def _flooded(land: Land, lowest_m: float) -> Land:
    """The land with the sea's surface in place of its floor, given the route's lowest height.

    A map cannot tell water from dry land below sea level. But a route is taken to be dry.
    """
    surface_m = min(lowest_m, 0)
    if lowest_m < -_DEEP_M:
        warnings.warn(
            f"The route goes down to {lowest_m:,.0f} m, and is taken to be on dry land below sea "
            "level. If it crosses water there, the map has depths, and the forecast is too "
            "hopeful. Then give that stretch to --avoid-m, or use a map of the surface.",
            stacklevel=1,
        )
    elif (deepest_m := np.nanmin(land.elevation_m)) < -_DEEP_M:
        warnings.warn(
            f"The map goes down to {deepest_m:,.0f} m beside the route. That is taken for the sea "
            "floor, and links are planned over the water's surface.",
            stacklevel=1,
        )
    return replace(land, elevation_m=np.maximum(land.elevation_m, np.float32(surface_m)))


def _off_the_map(route: Route, along_m: float) -> InputError:
    lon, lat = route.lon_lat(route.position_m(np.array([along_m])))[:, 0]
    north, east = math.floor(round(lat, 7)), math.floor(round(lon, 7))
    tile = f"{'S' if north < 0 else 'N'}{abs(north):02}{'W' if east < 0 else 'E'}{abs(east):03}"
    return InputError(
        f"The route is off the map at {along_m:,.0f} m along it, at latitude {lat:.5f} and "
        f"longitude {lon:.5f}. Add an elevation file that covers it, such as the SRTM tile {tile}."
    )


def _span(grid: Grid, route: Route) -> tuple[Array, Array]:
    """The first (row, column) of the cells that cover the route's area, and one past the last."""
    cells = grid.cells(route, lattice_m(route, _PROBES_ACROSS))
    return np.floor(cells.min(axis=1)).astype(int), np.ceil(cells.max(axis=1)).astype(int) + 1


def _read_pieces(file: Path, route: Route) -> list[_Piece]:
    """What the file has of the route's area: a piece, none, or one at each edge of a world map."""
    from rasterio._err import CPLE_BaseError

    with open_elevations(file) as dataset:
        elevation_files.check_elevations(dataset, file)
        middle_x = (dataset.bounds.left + dataset.bounds.right) / 2
        grid = Grid(_crs(dataset, file), dataset.transform, middle_x)
        cell_m = elevation_files.cell_size_m(dataset, file)
        try:
            first, stop = _span(grid, route)
        except CPLE_BaseError:  # the file's projection does not reach this part of the earth
            return []
        stride = np.ceil(np.maximum(_FINEST_CELL_M / cell_m, (stop - first) / _MOST_CELLS_ACROSS))

        # The same land lies again a whole turn of the earth to the east, and to the west.
        turn = np.array([0, 360 / grid.transform.a])
        pieces = []
        for turns in (0, 1, -1) if grid.crs.is_geographic else (0,):
            start = np.maximum(np.floor(first + turns * turn), 0).astype(int)
            size = np.minimum(np.ceil(stop + turns * turn), dataset.shape).astype(int) - start
            if (size > 0).all():
                _check_unbroken(grid, stop - first, file)
                elevation_m = _thinned_heights_m(dataset, file, start, size, stride)
                placed = grid.starting_at(start - turns * turn, tuple(size / elevation_m.shape))
                pieces.append(_Piece(placed, elevation_m, cell_m * stride))
    return pieces


def _check_unbroken(grid: Grid, span: Array, file: Path) -> None:
    """Refuse an area that a projection puts at two opposite edges of the world."""
    if grid.crs.is_projected and span[1] * abs(grid.transform.a) > _QUARTER_OF_THE_EARTH_M:
        raise InputError(
            f"The land about the route crosses the edge of the map projection of {file}. Convert "
            "the file to degrees: gdalwarp -t_srs EPSG:4326 IN OUT.tif"
        )


def _thinned_heights_m(
    dataset: "DatasetReader", file: Path, start: Array, size: Array, stride: Array
) -> Array:
    """About every `stride` rows and columns of a window of the file."""
    from rasterio.windows import Window

    rows, columns = np.ceil(size / stride).astype(int).tolist()
    window = Window(start[1], start[0], size[1], size[0])
    elevation_m = elevation_files.heights_m(dataset, file, window, (rows, columns))
    elevation_files.warn_of_pits(elevation_m, file)
    beside_heights = ndimage.binary_dilation(elevation_m > _CLIFF_M)
    if np.count_nonzero(beside_heights & (elevation_m == 0)) >= _CLIFF_CELLS:
        warnings.warn(
            f"{file} has cells of exactly 0 m beside land over {_CLIFF_M} m high. If 0 marks where "
            "it was clipped, the forecast is too hopeful. Declare that: gdal_edit -a_nodata 0 FILE",
            stacklevel=1,
        )
    return elevation_m.astype(np.float32)


def _crs(dataset: "DatasetReader", file: Path) -> Any:
    from rasterio import CRS

    if dataset.crs and (dataset.crs.is_geographic or dataset.crs.is_projected):
        return dataset.crs
    if not dataset.crs and elevation_files.looks_like_degrees(dataset):
        return CRS.from_string(GPS)
    raise InputError(
        f"{file} has no coordinate system that says where on earth it lies, so the route cannot "
        "be found on it. Export it as a GeoTIFF with one inside, or put a .prj file in ESRI's "
        "form of WKT beside an .asc. One in an .aux.xml is not read."
    )


def _join(pieces: list[_Piece], route: Route) -> Land:
    """Lay the pieces on the finest one's grid, the finer on top, and fill the voids."""
    pieces = sorted(pieces, key=lambda piece: round(piece.cell_m.prod()))
    finest = pieces[0]
    first, stop = _span(finest.grid, route)
    # A piece that only touches the area has too few cells to be thinned as much as was asked.
    coarser = np.ceil((stop - first) / (_MOST_CELLS_ACROSS + 100))
    grid = finest.grid.starting_at(first, scale=tuple(coarser))
    shape = tuple(np.ceil((stop - first) / coarser).astype(int))

    elevation_m = np.full(shape, np.nan, np.float32)
    on_map = np.zeros(shape, bool)
    for piece in pieces:
        piece_m = _resample(piece.elevation_m, piece.grid, grid, shape)
        elevation_m = np.where(np.isnan(elevation_m), piece_m, elevation_m)
        on_map |= ~np.isnan(_resample(np.ones_like(piece.elevation_m), piece.grid, grid, shape))

    missing = np.isnan(elevation_m)
    if missing.any() and not missing.all():
        distance_m, nearest = ndimage.distance_transform_edt(
            missing, sampling=finest.cell_m, return_indices=True
        )
        # One cell past the map's edge is filled too, so that its outer half cell has heights.
        by_the_map = ndimage.binary_dilation(on_map, np.ones((3, 3), bool))
        filled = by_the_map & (distance_m <= max(WIDEST_FILL_M, 1.01 * np.hypot(*finest.cell_m)))
        elevation_m = np.where(filled, elevation_m[tuple(nearest)], np.nan)
    return Land(grid, elevation_m, on_map, missing & on_map)


def _resample(values: Array, source: Grid, target: Grid, shape: tuple[int, ...]) -> Array:
    """The values on another grid, with NaN where there are none. Shared cells keep theirs."""
    from rasterio.warp import Resampling, reproject

    resampled = np.full(shape, np.nan, np.float32)
    reproject(
        values,
        resampled,
        src_crs=source.crs,
        src_transform=source.transform,
        src_nodata=np.nan,
        dst_crs=target.crs,
        dst_transform=target.transform,
        dst_nodata=np.nan,
        resampling=Resampling.bilinear,
    )
    return resampled
