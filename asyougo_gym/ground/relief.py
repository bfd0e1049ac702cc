"""A map of elevations, and the straight trails that cross it."""

import functools
import math
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from asyougo_gym.arrays import Array
from asyougo_gym.physics import diffraction, streams
from asyougo_gym.scenario import Scenario

POINTS = 8  # of a profile, in each step
JACKSBORO_CELL_M = np.array([92.6, 74.4])  # between the rows, and the columns, of the built-in map
_AT_ONCE = 32_768  # heights: small arrays stay in the cache


class Relief:
    """Elevations in metres, mirrored at their edges and joined by cubic splines."""

    def __init__(self, elevation_m: Array, cell_m: Array) -> None:
        from scipy.ndimage import spline_filter  # other grounds step without scipy

        self.cell_m = cell_m
        self._cell_m, self._last = cell_m[:, None], np.array(elevation_m.shape)[:, None] - 1
        knots = spline_filter(elevation_m, 3, mode="mirror") / 36  # see `spline_weights`
        self.knots = np.pad(knots.astype(np.float32), (1, 2), "reflect")

    def is_same_as(self, other: "Relief") -> bool:
        """Whether both are the same land."""
        if self is other:
            return True
        return np.array_equal(self.cell_m, other.cell_m) and np.array_equal(self.knots, other.knots)

    def heights_m(self, keys: Array, first: Array, steps: int, step_m: float) -> Array:
        """The profile from each trail's position `first` for `steps` steps, by point and path."""
        *start, turn = streams.uniform(streams.place(keys, 0, [[0], [1], [2]]))
        stride = np.array([np.cos(math.tau * turn), np.sin(math.tau * turn)]) * step_m
        start, stride = (start * self._last)[:, None], (stride / self._cell_m)[:, None]
        points = np.arange(steps * POINTS + 1)[:, None] / POINTS
        parts = np.array_split(points, 1 + len(points) * len(keys) // _AT_ONCE)
        return np.concatenate([self._at(start + stride * (first + part)) for part in parts])

    def grid_m(self, keys: Array, rows: int, columns: int, step_m: float) -> Array:
        """The heights of a grid for each key, shape (keys, rows, columns).

        Its first place is uniform on the map, and so is the heading along its rows.
        """
        *start, turn = streams.uniform(streams.place(keys, 0, [[0], [1], [2]]))
        cos, sin = np.cos(math.tau * turn), np.sin(math.tau * turn)
        # In the map's cells, with the axes (map's row or column, grid's place, key).
        corner = (start * self._last)[:, None]
        east = (np.array([cos, sin]) * step_m / self._cell_m)[:, None]
        south = (np.array([sin, -cos]) * step_m / self._cell_m)[:, None]
        row, column = np.divmod(np.arange(rows * columns)[:, None], columns)
        parts = np.array_split(range(rows * columns), 1 + rows * columns * len(keys) // _AT_ONCE)
        heights = [self._at(corner + east * column[part] + south * row[part]) for part in parts]
        return np.concatenate(heights).T.reshape(len(keys), rows, columns)

    def losses_db(self, scenario: Scenario, keys: Array, position: Array, steps: int) -> Array:
        """The diffraction loss of the links back from a stretch, by length, step and path."""
        max_hop, step_m = scenario.max_hop, scenario.step_m
        heights = self.heights_m(keys, position - max_hop, steps + max_hop - 1, step_m)
        behind = sliding_window_view(heights, max_hop * POINTS + 1, axis=0)[::POINTS]
        behind = np.moveaxis(behind, -1, 0)[::-1].reshape(-1, steps * len(keys))
        radio = scenario.mast_m, diffraction.LIGHT_M_PER_US / scenario.frequency_mhz
        losses = [
            diffraction.loss_db(behind[: length * POINTS + 1], length * step_m, *radio)
            for length in range(1, max_hop + 1)
        ]
        return np.reshape(losses, (max_hop, steps, -1))

    def _at(self, spots: Array) -> Array:
        """scipy's `map_coordinates` at rows and columns on the first axis, at twice its speed."""
        period, width = 2.0 * self._last[:, None], self.knots.shape[1]
        spots = np.abs(spots - period * np.rint(spots / period))
        cells = np.floor(spots)
        weights = spline_weights((spots - cells).astype(np.float32))
        corner, knots = (cells[0] * width + cells[1]).astype(np.intp), self.knots.ravel()
        heights = np.zeros(corner.shape, np.float32)
        for row, (down, _) in enumerate(weights):
            line = np.zeros_like(heights)
            for column, (_, across) in enumerate(weights):
                line += knots[row * width + column :].take(corner, mode="wrap") * across
            heights += line * down
        return heights


def spline_weights(past: Any) -> list[Any]:
    """Six times the cubic B-spline's weights of four knots, from the way past the second."""
    short = 1 - past
    second, third = (4 + each * each * (3 * each - 6) for each in (past, short))
    return [short * short * short, second, third, past * past * past]


@functools.cache
def jacksboro() -> Relief:
    """The land of the `hills` scenario."""
    return Relief(jacksboro_m(), JACKSBORO_CELL_M)


def jacksboro_m() -> Array:
    """The elevations about Jacksboro, Tennessee, from the sample that matplotlib installs."""
    from matplotlib.cbook import get_sample_data

    with np.load(str(get_sample_data("jacksboro_fault_dem.npz", asfileobj=False))) as sample:
        return np.asarray(sample["elevation"], dtype=float)
