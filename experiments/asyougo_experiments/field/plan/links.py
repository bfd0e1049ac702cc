"""The link between any two antennas on a route, over the land and over copies of it with errors.

margin = gain at 1 m - 10 exponent log10(d) - diffraction loss - sensitivity
"""

import functools
from collections.abc import Iterator

import numpy as np
from scipy import ndimage

from asyougo_experiments.field.plan.forecast import Forecast
from asyougo_experiments.field.plan.land import Land
from asyougo_experiments.field.plan.route import Route
from asyougo_gym.arrays import Array
from asyougo_gym.physics import channel, diffraction

POINT_SPACING_M = 20  # along a link's profile
EARTH_RADIUS_M = 8_495_000  # 4/3 of the real one, since the air bends radio waves down
ERROR_COPIES = 32  # of the map, each with its own errors
_ERROR_BLUR_M = 90  # errors in elevation files are alike over about this distance
_ERROR_CELL_M, _ERROR_CELLS = 15, 384  # one square of errors, repeated over the land like tiles
_NEAR_AN_END = np.array([1, 2, 4, 8, 16, 32])  # points at which a low rise hides a short mast
_POINTS_AT_ONCE = 8192  # small arrays stay in the cache


def bulge_m(along: Array, length_m: Array) -> Array:
    """How far the round earth rises above a link's chord, at these shares of its length."""
    return np.asarray(along * (1 - along) * length_m**2 / (2 * EARTH_RADIUS_M))


def profile_points(length_m: Array) -> Array:
    """How many points a link's profile has between its two ends."""
    return np.asarray(np.maximum(np.rint(length_m / POINT_SPACING_M) - 1, 1))


def cells_under(ends: Array, length_m: float) -> Array:
    """A link's profile as rows and columns, shape (2, points), from its two ends', shape (2, 2)."""
    points = int(profile_points(np.array(length_m))) + 2
    return np.linspace(ends[:, 0], ends[:, 1], points, axis=1)


def profile_m(land: Land, ends: Array, length_m: float) -> Array:
    """The mapped heights at `cells_under`, with the earth's bulge."""
    heights_m = land.heights_m(cells_under(ends, length_m))
    return np.asarray(heights_m + bulge_m(np.linspace(0, 1, len(heights_m)), np.array(length_m)))


class Links:
    """The links between places. Methods take two arrays of places' numbers, one for each end.

    Args:
        route: Where the places lie.
        land: The land about it.
        forecast: The radio's.
        error_m: The standard deviation of the map's errors.
        along_m: Of each place, shape (places,).
        masts_m: Its antenna's height above the ground.
    """

    def __init__(
        self,
        route: Route,
        land: Land,
        forecast: Forecast,
        error_m: float,
        along_m: Array,
        masts_m: Array,
    ) -> None:
        self.route, self.land, self.forecast, self.error_m = route, land, forecast, error_m
        self.along_m, self.masts_m = along_m, masts_m
        self.positions_m = route.position_m(along_m)
        self.cells = land.grid.cells(route, self.positions_m)
        self._errors_m = _map_errors_m(float(error_m))

    def among(self, along_m: Array, masts_m: Array) -> "Links":
        """The links between other places on the same route."""
        return Links(self.route, self.land, self.forecast, self.error_m, along_m, masts_m)

    def length_m(self, starts: Array, ends: Array) -> Array:
        """The level distance, and at least 1 m, where the model of path loss begins."""
        east_m, north_m = self.positions_m[:, ends] - self.positions_m[:, starts]
        return np.asarray(np.maximum(np.hypot(east_m, north_m), 1))

    def delivery(self, starts: Array, ends: Array, stride: int = 1) -> Array:
        """The expected share of packets that cross each link.

        A `stride` above 1 looks only at every such point of a profile, and at a few near its ends.
        That is quicker, and is an upper bound: leaving points out can only miss an obstacle.
        """
        deliveries = np.empty(len(starts))
        for batch, margins_db in self._in_batches(starts, ends, stride):
            deliveries[batch] = self.forecast.delivery(margins_db)
        return deliveries

    def margins_db(self, starts: Array, ends: Array) -> Array:
        """Shape (links, copies of the map). They are NaN over unknown land."""
        margins_db = np.empty((len(starts), self._errors_m.shape[-1]))
        for batch, some_db in self._in_batches(starts, ends, 1):
            margins_db[batch] = some_db
        return margins_db

    def _in_batches(self, starts: Array, ends: Array, stride: int) -> Iterator[tuple[Array, Array]]:
        """Some links' numbers and their margins, until all are done."""
        points = profile_points(self.length_m(starts, ends))
        waiting = np.argsort(-points)
        while len(waiting):
            # A batch of similar lengths, the longest first. The others repeat their last point.
            evenly = np.arange(1, points[waiting[0]] + 1, stride)
            size = 1 + _POINTS_AT_ONCE // (len(evenly) + 2 * len(_NEAR_AN_END))
            batch, waiting = np.split(waiting, [size])
            last = points[batch]
            numbers = np.minimum(evenly[:, None], last)  # (point, link), from 1
            if stride > 1:
                from_the_start = np.minimum(_NEAR_AN_END[:, None], last)
                numbers = np.concatenate([numbers, from_the_start, last + 1 - from_the_start])
            yield batch, self._margins_db(starts[batch], ends[batch], numbers / (last + 1))

    def _margins_db(self, starts: Array, ends: Array, along: Array) -> Array:
        """From the points at these shares of each link's length, shape (points, links)."""
        scenario = self.forecast.scenario
        length_m = self.length_m(starts, ends)
        with_ends = np.pad(along, ((1, 1), (0, 0)), constant_values=(0, 1))

        def on_the_line(places: Array) -> Array:
            first, last = places[:, None, starts], places[:, None, ends]
            return np.asarray(first + with_ends * (last - first))

        mapped_m = self.land.heights_m(on_the_line(self.cells)) + bulge_m(with_ends, length_m)
        mapped_m[0] += self.masts_m[starts]
        mapped_m[-1] += self.masts_m[ends]
        east, north = np.rint(on_the_line(self.positions_m) / _ERROR_CELL_M).astype(int)
        side = len(self._errors_m)
        # From here the axes are (point, link, copy of the map), in float32 for speed.
        profiles_m = self._errors_m[north % side, east % side]
        profiles_m += mapped_m.astype(np.float32)[..., None]
        loss_db = diffraction.loss_db(
            profiles_m,
            length_m[:, None],
            mast_m=0,  # the profile's ends are the antennas
            wavelength_m=diffraction.LIGHT_M_PER_US / scenario.frequency_mhz,
            along=along.astype(np.float32)[..., None],
        )
        line_db = channel.median_margin_db(scenario, length_m[:, None] / scenario.step_m)
        over_unknown_land = np.isnan(mapped_m).any(axis=0)
        return np.where(over_unknown_land[:, None], np.nan, line_db - loss_db)


@functools.lru_cache(maxsize=1)
def _map_errors_m(error_m: float) -> Array:
    """Smooth random errors, always the same ones, shape (north, east, copy of the map)."""
    if error_m == 0:
        return np.zeros((1, 1, 1), np.float32)
    shape = _ERROR_CELLS, _ERROR_CELLS, ERROR_COPIES
    white = np.random.default_rng(0).standard_normal(shape, np.float32)
    blur = _ERROR_BLUR_M / _ERROR_CELL_M
    smooth = ndimage.gaussian_filter(white, (blur, blur, 0), mode="wrap")
    return np.asarray(smooth * np.float32(error_m / smooth.std()))
