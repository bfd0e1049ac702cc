"""The ground of the `hills` scenario, over elevations of your own."""

import numpy as np
from numpy.typing import ArrayLike

from asyougo_gym.arrays import Array
from asyougo_gym.errors import InputError, brief
from asyougo_gym.ground.relief import Relief, jacksboro
from asyougo_gym.ground.simulated import Simulated
from asyougo_gym.scenario import Scenario

_MOST_CELLS, _HIGHEST_M = 50_000_000, 9000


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
    """

    def __init__(
        self,
        scenario: Scenario,
        paths: int,
        directions: int,
        *,
        elevation_m: ArrayLike | None = None,
        cell_m: ArrayLike | None = None,
    ) -> None:
        super().__init__(scenario, paths, directions)
        if elevation_m is None and cell_m is None:
            self.relief = jacksboro()
            return
        try:
            elevation: Array = np.ma.filled(np.ma.asarray(elevation_m, dtype=float), np.nan)
            cell = np.broadcast_to(np.asarray(cell_m, dtype=float), 2)
        except (TypeError, ValueError):
            raise InputError("Give elevation_m as a grid, and cell_m as 1 or 2 numbers.") from None
        if elevation.ndim != 2 or min(elevation.shape) < 2 or elevation.size > _MOST_CELLS:
            raise InputError(
                "elevation_m must have two or more rows and columns, and up to 50 million cells, "
                f"not the shape {elevation.shape}."
            )
        if voids := np.count_nonzero(~(np.abs(elevation) < _HIGHEST_M)):
            raise InputError(
                f"elevation_m has {voids:,} cell(s) that are masked, NaN or beyond ±9,000 m, as "
                "voids are. Fill them in, or crop them out."
            )
        if not ((cell >= 0.01) & (cell <= 1e6)).all():
            raise InputError(
                f"cell_m must be from 0.01 to a million, not {brief(cell_m)}. Give the metres "
                "between neighbouring cells, and not degrees."
            )
        self.relief = Relief(elevation, cell)
