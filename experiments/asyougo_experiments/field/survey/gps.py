"""Distances between GPS positions."""

import numpy as np

from asyougo_gym.arrays import Array

_EQUATOR_M, _ECCENTRICITY_SQUARED, _MEAN_RADIUS_M = 6_378_137.0, 6.69437999014e-3, 6_371_009.0


def distances_m(origin: tuple[float, float], lat: Array, lon: Array) -> Array:
    """The chord through the WGS 84 ellipsoid, bent into an arc: within 2 cm at 100 km."""
    chord = np.linalg.norm(_point(lat, lon) - _point(*origin)[:, None], axis=0)
    return np.asarray(2 * _MEAN_RADIUS_M * np.arcsin(np.minimum(chord / 2 / _MEAN_RADIUS_M, 1)))


def _point(lat: Array | float, lon: Array | float) -> Array:
    lat, lon = np.radians(lat), np.radians(lon)
    radius = _EQUATOR_M / np.sqrt(1 - _ECCENTRICITY_SQUARED * np.sin(lat) ** 2)
    ring, height = radius * np.cos(lat), radius * (1 - _ECCENTRICITY_SQUARED) * np.sin(lat)
    return np.array([ring * np.cos(lon), ring * np.sin(lon), height])
