"""The ground of the `hills` scenario, over elevations of your own."""

import functools
import inspect
import math
import os
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from asyougo_gym.arrays import Array
from asyougo_gym.errors import InputError, brief
from asyougo_gym.ground.elevation_files import (
    HIGHEST_M,
    LOWEST_LAND_M,
    MOST_CELLS,
    pinned_file,
    relief_of_file,
)
from asyougo_gym.ground.relief import Relief, jacksboro
from asyougo_gym.ground.simulated import Simulated
from asyougo_gym.scenario import Scenario

_NOT_NUMBERS = "Give elevation_m as a grid, and cell_m as 1 or 2 numbers."


class Hills(Simulated):
    """A scenario's line and shadowing, less the diffraction loss over the land in the way.

    Each trail is a straight line, with a start and a heading drawn from its seed. The map is
    mirrored at its edges. Pass `functools.partial(Hills, elevation_m=..., cell_m=...)` as `ground`.

    Args:
        scenario: The radio, with its `mast_m` and `frequency_mhz`.
        paths: How many paths are walked at once.
        directions: 1, or 2 for links both ways.
        elevation_m: In metres, shape (rows, columns), up to 50 million cells. By default the map
            of the `hills` scenario.
        cell_m: Metres between neighbours: one number, or between rows and between columns.
        elevation_file: A file for `read_elevations`, in place of `elevation_m` and `cell_m`.
    """

    def __init__(
        self,
        scenario: Scenario,
        paths: int,
        directions: int,
        *,
        elevation_m: ArrayLike | None = None,
        cell_m: ArrayLike | None = None,
        elevation_file: str | os.PathLike[str] | None = None,
    ) -> None:
        super().__init__(scenario, paths, directions)
        has_grid = elevation_m is not None or cell_m is not None
        if has_grid and elevation_file is not None:
            raise InputError("Give elevation_file, or elevation_m and cell_m, but not both.")
        if has_grid:
            self.relief = Relief(_checked_elevation_m(elevation_m), _checked_cell_m(cell_m))
        elif elevation_file is not None:
            self.relief = relief_of_file(elevation_file)
        else:
            self.relief = jacksboro()


def elevation_file_of(ground: Any) -> Any:
    """The `elevation_file` that a `functools.partial` gives to `Hills`, or None."""
    maker = getattr(ground, "func", None)
    is_hills = inspect.isclass(maker) and issubclass(maker, Hills)
    return ground.keywords.get("elevation_file") if is_hills else None


def with_pinned_file(ground: Any) -> Any:
    """The ground, such that building it later, or in another process, cannot read a namesake."""
    file = elevation_file_of(ground)
    return ground if file is None else functools.partial(ground, elevation_file=pinned_file(file))


def _checked_elevation_m(given: Any) -> Array:
    shape = _shape(given)
    if len(shape) != 2 or min(shape) < 2 or math.prod(shape) > MOST_CELLS:
        raise InputError(
            "elevation_m must have two or more rows and columns, and up to 50 million cells, "
            f"not the shape {shape}."
        )
    try:
        elevation: Array = np.ma.filled(np.ma.asarray(given, dtype=float), np.nan)
    except (TypeError, ValueError):
        raise InputError(_NOT_NUMBERS) from None
    if voids := np.count_nonzero(~(np.abs(elevation) < HIGHEST_M)):
        raise InputError(
            f"elevation_m has {voids:,} cell(s) that are masked, NaN or beyond ±9,000 m, as "
            "voids are. Fill them in, or crop them out."
        )
    if pits := np.count_nonzero(elevation < LOWEST_LAND_M):
        warnings.warn(
            f"elevation_m has {pits:,} cell(s) lower than any land, down to {elevation.min():g} m. "
            "If that number marks voids, fill them in, or crop them out.",
            stacklevel=3,
        )
    return elevation


def _shape(grid: Any) -> tuple[int, ...]:
    """The shape of an array or of nested lists, without the copy that could fill the memory."""
    if hasattr(grid, "shape"):
        return tuple(grid.shape)
    if isinstance(grid, Sequence) and not isinstance(grid, str) and len(grid) > 0:
        return len(grid), *_shape(grid[0])
    return tuple(np.shape(grid))


def _checked_cell_m(given: Any) -> Array:
    try:
        cell_m = np.broadcast_to(np.asarray(given, dtype=float), 2)
    except (TypeError, ValueError):
        raise InputError(_NOT_NUMBERS) from None
    if not ((cell_m >= 0.01) & (cell_m <= 1e6)).all():
        raise InputError(
            f"cell_m must be from 0.01 to a million, not {brief(given)}. Give the metres "
            "between neighbouring cells, and not degrees."
        )
    return cell_m
