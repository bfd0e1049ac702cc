"""The land that episodes are laid on, and the heights that a user gives in its place."""

import functools
from typing import Any

import numpy as np

from asyougo_gym.arrays import Array
from asyougo_gym.errors import InputError, brief
from asyougo_gym.ground.elevation_files import HIGHEST_M, PinnedFile, relief_of_file
from asyougo_gym.ground.relief import JACKSBORO_CELL_M, Relief, jacksboro_m
from asyougo_gym.scenario import LANDS

# The map's columns in each half. Column 201 lies between, so that they share no height.
_HALVES = {"west": slice(0, 201), "east": slice(202, None)}


def relief_of(land: str | PinnedFile) -> Relief:
    """The elevations of `west`, `east` or an elevation file, mirrored at their edges."""
    if isinstance(land, str) and land in LANDS:
        return _half(land)
    return relief_of_file(land)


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
