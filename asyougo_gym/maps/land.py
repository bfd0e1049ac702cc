"""The land that episodes are laid on, and the heights that a user gives in its place."""

import functools
import hashlib
import os
from typing import Any

import numpy as np

from asyougo_gym.arrays import Array
from asyougo_gym.errors import InputError, brief
from asyougo_gym.ground.elevation_files import HIGHEST_M, read_elevations, relief_of_file
from asyougo_gym.ground.relief import JACKSBORO_CELL_M, Relief, jacksboro_m
from asyougo_gym.scenario import LANDS

# The map's columns in each half. Column 201 lies between, so that they share no height.
_HALVES = {"west": slice(0, 201), "east": slice(202, None)}


def relief_of(land: str) -> Relief:
    """The elevations of `west`, `east` or an elevation file, mirrored at their edges."""
    if land in LANDS:
        return _half(land)
    return relief_of_file(land)


def identity_of_file(path: str | os.PathLike[str]) -> str:
    """What an elevation file is known by, wherever it is kept: a hash of its heights and cells."""
    elevations = read_elevations(path)
    heights = np.ascontiguousarray(elevations.elevation_m, dtype="<f4")
    cell = ", ".join(f"{metres:.5g}" for metres in elevations.cell_m)  # machines agree on five
    digest = hashlib.sha256(f"{heights.shape} {cell}".encode() + heights.tobytes()).hexdigest()
    return f"elevations with hash {digest[:16]}"


def checked_heights(given: Any, paths: int, rows: int, columns: int) -> Array:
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
