"""Distances between GPS positions."""

import numpy as np

from asyougo_gym.arrays import Array

_EQUATOR_M, _ECCENTRICITY_SQUARED, _MEAN_RADIUS_M = 6_378_137.0, 6.69437999014e-3, 6_371_009.0


def locate(origin: tuple[float, float], lat: Array, lon: Array) -> tuple[Array, Array]:
    """Distances from the origin, shape (n,), and metres east and north of it, shape (n, 2).

    A distance is the chord through the WGS 84 ellipsoid, bent into an arc: within 2 cm at 100 km.

    Args:
        origin: Latitude and longitude in degrees.
        lat: Shape (n,), in degrees.
        lon: Shape (n,), in degrees.
    """
    x, y, z = chord = _point(lat, lon) - _point(*origin)[:, None]
    (sin_lat, sin_lon), (cos_lat, cos_lon) = np.sin(np.radians(origin)), np.cos(np.radians(origin))
    east, north = cos_lon * y - sin_lon * x, cos_lat * z - sin_lat * (cos_lon * x + sin_lon * y)
    return _arc_m(chord), np.column_stack([east, north])


def legs_m(lon_lat: Array) -> Array:
    """The distance from each point to the next, as in `locate`, for degrees of shape (2, n)."""
    lon, lat = lon_lat
    return _arc_m(np.diff(_point(lat, lon)))


def _arc_m(chord: Array) -> Array:
    half_angle = np.arcsin(np.minimum(np.linalg.norm(chord, axis=0) / 2 / _MEAN_RADIUS_M, 1))
    return np.asarray(2 * _MEAN_RADIUS_M * half_angle)


def _point(lat: Array | float, lon: Array | float) -> Array:
    lat, lon = np.radians(lat), np.radians(lon)
    radius = _EQUATOR_M / np.sqrt(1 - _ECCENTRICITY_SQUARED * np.sin(lat) ** 2)
    ring, height = radius * np.cos(lat), radius * (1 - _ECCENTRICITY_SQUARED) * np.sin(lat)
    return np.array([ring * np.cos(lon), ring * np.sin(lon), height])
