"""What a hill in the way costs a link: Bullington's method on a flat earth (ITU-R P.526, 4.5.1)."""

import math

import numpy as np

from asyougo_gym.arrays import Array

LIGHT_M_PER_US = 299.792458
_DB_PER_LOG = 20 / math.log(10)


def clearance(heights_m: Array, length_m: float, mast_m: float, wavelength_m: float) -> Array:
    """`v` of the one knife edge that stands for a profile. Below 0 the antennas are in sight.

    `heights_m` has evenly spaced points on its first axis, from one end of the link to the other.
    """
    along = np.linspace(0, 1, len(heights_m), dtype=heights_m.dtype)[1:-1]
    along = along.reshape(-1, *[1] * (heights_m.ndim - 1))
    above = heights_m[1:-1] - (heights_m[0] + mast_m)
    above -= along * (heights_m[-1] - heights_m[0])
    highest = (above * (along * (1 - along)) ** -0.5).max(axis=0)
    # Where the steepest rays from the two antennas cross, v comes to the root of their product.
    rays = (above * (1 / along)).max(axis=0) * (above * (1 / (1 - along))).max(axis=0)
    edge = np.where(highest > 0, np.sqrt(np.abs(rays)), highest)
    return np.asarray(edge * math.sqrt(2 / (wavelength_m * length_m)))


def loss_db(heights_m: Array, length_m: float, mast_m: float, wavelength_m: float) -> Array:
    """The diffraction loss over profiles, which are as for `clearance`."""
    v = np.maximum(clearance(heights_m, length_m, mast_m, wavelength_m), -0.78)
    edge_db = (6.9 + _DB_PER_LOG * np.log(np.sqrt((v - 0.1) ** 2 + 1) + v - 0.1)) * (v > -0.78)
    return np.asarray(edge_db + (1 - np.exp(edge_db / -6)) * (10 + 0.02 * length_m / 1000))
