"""The expected delivery of the link between any two places of a route.

margin   = full power + gain at 1 m - 10 exponent log10(d) - diffraction loss - sensitivity
outage   = 1 - exp(-10^(-(margin + shadowing) / 10))
delivery = 1 - outage^(1 + retries), averaged over the shadowing and the map's errors
"""

import numpy as np
from scipy import ndimage

from asyougo_experiments.field.plan.land import Land
from asyougo_gym import Scenario
from asyougo_gym.arrays import Array
from asyougo_gym.physics import channel, diffraction
from asyougo_gym.solver.quadrature import live_margins_db

POINT_SPACING_M = 20  # along a link's profile
EARTH_RADIUS_M = 8_495_000  # 4/3 of the real one, since the air bends radio waves down
ERROR_COPIES = 32  # of the map, each with its own errors
_ERROR_BLUR_M = 90  # errors in elevation files are alike over about this distance
_ERROR_CELL_M, _ERROR_CELLS = 15, 384  # one square of errors, repeated over the land like tiles
_NEAR_AN_END = np.array([1, 2, 4, 8, 16, 32])  # points at which a low rise hides a short mast
_POINTS_AT_ONCE = 8192  # small arrays stay in the cache
_LEAST_DELIVERY = 1e-30  # of a hopeless link, so that it has a logarithm
_REACH = 8  # standard deviations, beyond which shadowing is ignored
_DRAWS = 641  # of the shadowing in that range, which is 40 to a standard deviation
_ROWS = 4000  # margins in the table of deliveries, which is about 20 to a dB


def bulge_m(along: Array, length_m: Array) -> Array:
    """How far the round earth rises above a link's chord, at these shares of its length."""
    return np.asarray(along * (1 - along) * length_m**2 / (2 * EARTH_RADIUS_M))


def profile_points(length_m: Array) -> Array:
    """How many points a link's profile has between its two ends."""
    return np.asarray(np.maximum(np.rint(length_m / POINT_SPACING_M) - 1, 1))


class Links:
    """The links between places. Methods take two arrays of places' numbers, one for each end.

    Args:
        land: The land under the places.
        cells: The places' rows and columns on that land, shape (2, places).
        positions_m: Their metres east and north of the sink, shape (2, places).
        scenario: The radio and its path loss.
        retries: How often a lost packet is sent again.
        error_m: The standard deviation of the map's errors.
    """

    def __init__(
        self,
        land: Land,
        cells: Array,
        positions_m: Array,
        scenario: Scenario,
        retries: int,
        error_m: float,
    ) -> None:
        self._land, self._cells, self._positions_m = land, cells, positions_m
        self._scenario = scenario
        self._errors_m = _map_errors_m(error_m)
        self._margins_db, self._deliveries = _delivery_table(scenario, retries)

    def length_m(self, starts: Array, ends: Array) -> Array:
        """The level distance, and at least 1 m, where the model of path loss begins."""
        east_m, north_m = self._positions_m[:, ends] - self._positions_m[:, starts]
        return np.asarray(np.maximum(np.hypot(east_m, north_m), 1))

    def delivery(self, starts: Array, ends: Array, stride: int = 1) -> Array:
        """The expected share of packets that cross each link.

        A `stride` above 1 looks only at every such point of a profile, and at a few near its ends.
        That is quicker, and is an upper bound: leaving points out can only miss an obstacle.
        """
        points = profile_points(self.length_m(starts, ends))
        deliveries = np.empty(len(starts))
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
            deliveries[batch] = self._delivery(starts[batch], ends[batch], numbers / (last + 1))
        return deliveries

    def _delivery(self, starts: Array, ends: Array, along: Array) -> Array:
        """From the points at these shares of each link's length, shape (points, links)."""
        scenario = self._scenario
        length_m = self.length_m(starts, ends)
        with_ends = np.pad(along, ((1, 1), (0, 0)), constant_values=(0, 1))

        def on_the_line(places: Array) -> Array:
            first, last = places[:, None, starts], places[:, None, ends]
            return np.asarray(first + with_ends * (last - first))

        mapped_m = self._land.heights_m(on_the_line(self._cells)) + bulge_m(with_ends, length_m)
        east, north = np.rint(on_the_line(self._positions_m) / _ERROR_CELL_M).astype(int)
        side = len(self._errors_m)
        # From here the axes are (point, link, copy of the map), in float32 for speed.
        profiles_m = self._errors_m[north % side, east % side]
        profiles_m += mapped_m.astype(np.float32)[..., None]
        loss_db = diffraction.loss_db(
            profiles_m,
            length_m[:, None],
            scenario.mast_m,
            diffraction.LIGHT_M_PER_US / scenario.frequency_mhz,
            along=along.astype(np.float32)[..., None],
        )
        line_db = channel.median_margin_db(scenario, length_m[:, None] / scenario.step_m)
        deliveries = np.interp(line_db - loss_db, self._margins_db, self._deliveries).mean(axis=1)
        over_unknown_land = np.isnan(mapped_m).any(axis=0)
        return np.where(over_unknown_land, _LEAST_DELIVERY, deliveries)


def _map_errors_m(error_m: float) -> Array:
    """Smooth random errors, always the same ones, shape (north, east, copy of the map)."""
    if error_m == 0:
        return np.zeros((1, 1, 1), np.float32)
    shape = _ERROR_CELLS, _ERROR_CELLS, ERROR_COPIES
    white = np.random.default_rng(0).standard_normal(shape, np.float32)
    blur = _ERROR_BLUR_M / _ERROR_CELL_M
    smooth = ndimage.gaussian_filter(white, (blur, blur, 0), mode="wrap")
    return np.asarray(smooth * np.float32(error_m / smooth.std()))


def _delivery_table(scenario: Scenario, retries: int) -> tuple[Array, Array]:
    """Median margins at 0 dBm, ascending, and each one's mean delivery over the shadowing."""
    if scenario.shadowing_samples_db:
        shadowing_db, weights = np.unique(scenario.shadowing_samples_db, return_counts=True)
    else:
        draws = np.linspace(-_REACH, _REACH, _DRAWS)
        shadowing_db, weights = scenario.shadowing_db * draws, np.exp(-(draws**2) / 2)
    live_db = live_margins_db(scenario, 1)
    margins_db = np.linspace(live_db[0] - shadowing_db[-1], live_db[-1] - shadowing_db[0], _ROWS)
    full_mw = channel.powers_mw(scenario)[-1]

    deliveries = np.zeros_like(margins_db)
    for shadow_db, weight in zip(shadowing_db, weights / weights.sum(), strict=True):
        outage = channel.outage(channel.needed_mw(margins_db + shadow_db), full_mw)
        deliveries += weight * (1 - outage ** (1 + retries))
    return margins_db, deliveries.clip(_LEAST_DELIVERY, 1)
