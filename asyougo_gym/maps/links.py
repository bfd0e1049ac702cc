"""Radio links between the places of a grid, over the land between them.

Every function takes `xp`, the array library: `numpy` or `jax.numpy`. `site` is a `Scenario`, or
anything with its fields. A *margin* is a link's mean signal when sending at 0 dBm, in dB above the
receiver's sensitivity.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

from asyougo_gym.physics import diffraction

PROFILE_POINTS = 33  # evenly spaced along a link, both ends included
_LOG_PER_DB = math.log(10) / 10
MARGIN_LIMIT_DB = 200  # beyond this an outage is 0 or 1 anyway, and float32 would overflow


class Place(NamedTuple):
    """A place on the grid, or an array of places. The sink is (0, 0)."""

    row: Any
    column: Any


class Land(NamedTuple):
    """The heights of a grid, whose places are numbered `row * columns + column`.

    Attributes:
        columns: Of the grid.
        heights_at: Takes some places' numbers and some shifts. Gives, for each shift, the heights
            in metres of the places that many numbers on. Past the last place any height will do.
    """

    columns: int
    heights_at: Callable[[Any, tuple[int, ...]], list[Any]]


def median_margin_db(xp: Any, site: Any, land: Land, start: Place, end: Place) -> Any:
    """The margin of the straight link from `start` to `end`, without shadowing.

        reference_gain_db - sensitivity_dbm - 10 * path_loss_exponent * log10(metres)
        - Bullington's diffraction loss over the land's profile

    Args:
        xp: The array library.
        site: The radio and the grid's `step_m`.
        land: The heights of the places.
        start: Integer arrays of any one shape.
        end: Likewise. A link from a place to itself is given the length of one step.
    """
    metres = xp.maximum(length_m(xp, site, start, end), site.step_m)
    heights_m = profile_m(xp, land, start, end)
    wavelength_m = diffraction.LIGHT_M_PER_US / site.frequency_mhz
    diffraction_db = diffraction.loss_db(heights_m, metres, site.mast_m, wavelength_m, xp)
    path_loss_db = 10 * site.path_loss_exponent * xp.log10(metres)
    return site.reference_gain_db - site.sensitivity_dbm - path_loss_db - diffraction_db


def length_m(xp: Any, site: Any, start: Place, end: Place) -> Any:
    """The level distance between two places."""
    steps_squared = (end.row - start.row) ** 2 + (end.column - start.column) ** 2
    return site.step_m * xp.sqrt(steps_squared.astype(xp.float32))


def profile_m(xp: Any, land: Land, start: Place, end: Place) -> Any:
    """The land's heights along a link, on a new first axis. Between places it is bilinear."""
    along = xp.arange(PROFILE_POINTS, dtype=xp.float32) / (PROFILE_POINTS - 1)
    along = along.reshape(-1, *[1] * start.row.ndim)
    row = start.row.astype(xp.float32) + along * (end.row - start.row).astype(xp.float32)
    column = start.column.astype(xp.float32) + along * (end.column - start.column).astype(
        xp.float32
    )

    # The four places around each point. One that is off the grid has no weight.
    north, west = xp.floor(row), xp.floor(column)
    corner = (north * land.columns + west).astype(int)
    shifts = 0, 1, land.columns, land.columns + 1
    north_west, north_east, south_west, south_east = land.heights_at(corner, shifts)
    eastward = column - west
    north_side = _between(north_west, north_east, eastward)
    south_side = _between(south_west, south_east, eastward)
    return _between(north_side, south_side, row - north)


def powers_mw(xp: Any, site: Any) -> Any:
    """The radio's power levels, ascending, shape (levels,)."""
    return 10 ** (xp.asarray(site.powers_dbm) / 10)


def outages(xp: Any, site: Any, margin_db: Any) -> Any:
    """The probability of losing a packet at each power level, on a new last axis.

    Under Rayleigh fading it is `1 - exp(-10^(-margin_db / 10) / power_mw)`.
    """
    needed_mw = xp.exp(-_LOG_PER_DB * xp.clip(margin_db, -MARGIN_LIMIT_DB, MARGIN_LIMIT_DB))
    return -xp.expm1(needed_mw[..., None] / -powers_mw(xp, site).astype(needed_mw.dtype))


def _between(first: Any, second: Any, share: Any) -> Any:
    """`first + share * (second - first)`, written over `second` in numpy, which is faster."""
    second -= first
    second *= share
    second += first
    return second
