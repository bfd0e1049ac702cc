"""Groups packets into links, and fits gain in dB to log distance by least squares."""

import math
from dataclasses import dataclass

import numpy as np

from asyougo_experiments.field.tables.values.rows import numbered
from asyougo_gym.arrays import Array


@dataclass(frozen=True, eq=False)
class Gains:
    """The gains of a survey's packets, each array of shape (packets,)."""

    link: Array
    """An index into `distances_m`."""
    gain_db: Array
    """NaN for a packet that was recorded as lost."""
    tx_dbm: Array
    distances_m: Array
    """Of each link, ascending: shape (links,)."""

    def only(self, kept: Array) -> "Gains":
        """The packets of the mask `kept`, on the same links."""
        return Gains(self.link[kept], self.gain_db[kept], self.tx_dbm[kept], self.distances_m)

    def total(self, values: Array | None = None) -> Array:
        """Each link's sum of `values`, which has one for each packet, or its count of packets."""
        return np.bincount(self.link, values, len(self.distances_m))


@dataclass(frozen=True, eq=False)
class Line:
    """gain_db = reference_db - 10 exponent log10(metres) + shadowing_db N(0, 1)."""

    exponent: float
    reference_db: float
    shadowing_db: float
    errors: Array
    """The standard errors of those three, for independent links."""
    used: float = 1
    """The share of the links that it was fitted to."""

    def gain_db(self, distances_m: Array) -> Array:
        """The median gain at each of `distances_m`."""
        return np.asarray(self.reference_db - 10 * self.exponent * np.log10(distances_m))


def gather(distances_m: Array, ids: Array | None, gain_db: Array, tx_dbm: Array) -> Gains:
    """Make one link of the packets that agree in distance and id."""
    link = numbered(distances_m, ids)
    metres = np.empty(link.max() + 1)
    metres[link] = distances_m
    return Gains(link, gain_db, tx_dbm, metres)


def least_squares(distances_m: Array, gain_db: Array) -> Line:
    """The ordinary fit to three or more links, at two or more distances."""
    log_distance, links = 10 * np.log10(distances_m), len(distances_m)
    centred = log_distance - log_distance.mean()
    spread = max(float(centred @ centred), 1e-300)
    exponent = -float(centred @ gain_db) / spread
    reference_db = float(gain_db.mean() + exponent * log_distance.mean())
    residuals_db = gain_db - reference_db + exponent * log_distance
    shadowing_db = math.sqrt(residuals_db @ residuals_db / (links - 2))
    variances = 1 / spread, float(np.mean(log_distance**2)) / spread, 0.5 / (links - 2)
    return Line(exponent, reference_db, shadowing_db, shadowing_db * np.sqrt(variances))
