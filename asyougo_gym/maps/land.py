"""What is drawn for an episode: its heights, unless a user gives them, and its shadowing."""

import functools
from typing import Any

import numpy as np

from asyougo_gym.arrays import Array
from asyougo_gym.errors import InputError, brief
from asyougo_gym.ground.elevation_files import HIGHEST_M, PinnedFile, relief_of_file
from asyougo_gym.ground.relief import JACKSBORO_CELL_M, Relief, jacksboro_m
from asyougo_gym.maps.problem import MapProblem
from asyougo_gym.physics import streams
from asyougo_gym.scenario import LANDS, Scenario

_SHADOWING = 3  # the branch of an episode's random stream that its shadowing is drawn from
# The map's columns in each half. Column 201 lies between, so that they share no height.
_HALVES = {"west": slice(0, 201), "east": slice(202, None)}


def relief_of(land: str | PinnedFile) -> Relief:
    """The elevations of `west`, `east` or an elevation file, mirrored at their edges."""
    if isinstance(land, str) and land in LANDS:
        return _half(land)
    return relief_of_file(land)


class Lands:
    """Lays the grids of a batch of parallel environments ("paths").

    Attributes:
        relief: The land that they are laid on.
        given: Heights from `reset` in metres, (paths, rows, columns), or NaN where they are drawn.
    """

    def __init__(self, problem: MapProblem, relief: Relief, given: Array) -> None:
        self._problem, self.relief, self.given = problem, relief, given

    def heights_m(self, paths: Array, keys: Array) -> Array:
        """The heights of the episodes that `keys` name, on the paths with these indices."""
        problem = self._problem
        drawn = self.relief.grid_m(keys, problem.rows, problem.columns, problem.scenario.step_m)
        heights: Array = problem.relief * drawn.astype(float)
        is_given = ~np.isnan(self.given[paths, 0, 0])
        heights[is_given] = self.given[paths[is_given]]
        return heights


def shadowing_keys(keys: Array) -> Array:
    """The random streams that the shadowing of these episodes is drawn from."""
    return streams.branch(keys, _SHADOWING)


def shadowing_db(site: Scenario, keys: Array, pair_numbers: Array) -> Array:
    """The shadowing of pairs of places, from `shadowing_keys`. No action can change it."""
    draws = streams.normal_at(streams.at(keys, pair_numbers), streams.TURNS[0])
    return np.asarray(site.shadowing_db * draws)


class ByPath(dict[int, Any]):
    """A `heights` option with a grid, or None, for some of the paths. The others keep theirs."""


def with_heights(before: Array, asked: Any) -> Array:
    """Each path's given heights after `reset`'s option `heights`. NaN stands for random land.

    Args:
        before: In metres, shape (paths, rows, columns).
        asked: One grid, a grid for each path, None, or a `ByPath`.
    """
    if asked is None:
        return np.full(before.shape, np.nan)
    if not isinstance(asked, ByPath):
        return _checked_heights(asked, *before.shape)
    after = before.copy()
    for path, grid in asked.items():
        after[path] = with_heights(before[path, None], grid)[0]
    return after


def _checked_heights(given: Any, paths: int, rows: int, columns: int) -> Array:
    """The `heights` of `reset`'s options in metres, with the shape (paths, rows, columns)."""
    try:
        heights: Array = np.ma.filled(np.ma.asarray(given, dtype=float), np.nan)
    except (TypeError, ValueError):
        raise InputError(f"heights must be a grid of numbers, not {brief(given)}.") from None
    if rows == 1 and heights.shape in ((columns,), (paths, columns)):  # a line needs no row axis
        heights = heights[..., None, :]
    if heights.shape not in ((rows, columns), (paths, rows, columns)):
        each = f", or {(paths, rows, columns)} for a grid on each path" if paths > 1 else ""
        raise InputError(
            f"heights must have the shape {(rows, columns)}, which is map_rows by map_columns"
            f"{each}, not {heights.shape}."
        )
    if not (np.abs(heights) < HIGHEST_M).all():
        raise InputError(
            "heights has values that are masked, NaN or beyond ±9,000 m. Fill in those voids."
        )
    return np.broadcast_to(heights, (paths, rows, columns))


@functools.cache
def _half(name: str) -> Relief:
    return Relief(jacksboro_m()[:, _HALVES[name]], JACKSBORO_CELL_M)
