"""What a hill in the way costs a link: Bullington's method on a flat earth (ITU-R P.526, 4.5.1)."""

import math
from typing import Any

import numpy as np

LIGHT_M_PER_US = 299.792458
CLEAR = -0.78  # the v below which an edge costs nothing
_DB_PER_LOG = 20 / math.log(10)


def clearance(
    heights_m: Any, length_m: Any, mast_m: Any, wavelength_m: Any, xp: Any = np, along: Any = None
) -> Any:
    """The diffraction parameter `v` of the one knife edge that stands for a profile.

    An edge `h` metres above the line between the antennas, `x` along a link of length `d`, has
    `v = h * sqrt(2 d / (wavelength * x * (d - x)))`. Below 0 the antennas are in sight.

    Args:
        heights_m: Points on the first axis, from one end of the link to the other.
        length_m: One length, or one for each profile.
        mast_m: The antennas' height above the land.
        wavelength_m: The radio's.
        xp: The array library: `numpy` or `jax.numpy`.
        along: `x / d` of each point between the two ends. By default they are evenly spaced.
    """
    if along is None:
        along = xp.arange(1, len(heights_m) - 1, dtype=heights_m.dtype) / (len(heights_m) - 1)
        along = along.reshape(-1, *[1] * (heights_m.ndim - 1))
    above = heights_m[1:-1] - (heights_m[0] + mast_m)
    above -= along * (heights_m[-1] - heights_m[0])  # h
    highest = (above * (along * (1 - along)) ** -0.5).max(axis=0)
    # Where the steepest rays from the two antennas cross, v comes to the root of their product.
    rays = (above * (1 / along)).max(axis=0) * (above * (1 / (1 - along))).max(axis=0)
    edge = xp.where(highest > 0, xp.sqrt(xp.abs(rays)), highest)
    return edge * (2 / (wavelength_m * length_m)) ** 0.5


def loss_db(
    heights_m: Any, length_m: Any, mast_m: Any, wavelength_m: Any, xp: Any = np, along: Any = None
) -> Any:
    """The diffraction loss over profiles. The arguments are as for `clearance`."""
    v = xp.maximum(clearance(heights_m, length_m, mast_m, wavelength_m, xp, along), CLEAR)
    edge_db = 6.9 + _DB_PER_LOG * xp.log(xp.sqrt((v - 0.1) ** 2 + 1) + v - 0.1)
    edge_db = xp.where(v > CLEAR, edge_db, 0)
    return edge_db + (1 - xp.exp(edge_db / -6)) * (10 + 0.02 * length_m / 1000)
