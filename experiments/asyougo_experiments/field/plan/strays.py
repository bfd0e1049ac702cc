"""Distances over the earth, and the fixes of a GPS receiver that lie far off its track."""

import numpy as np
from scipy import ndimage

from asyougo_gym.arrays import Array

_EQUATOR_RADIUS_M, _ECCENTRICITY_SQUARED = 6_378_137, 0.00669438  # of WGS 84
_LONGEST_RUN = 5  # of stray fixes in a row
_LEAST_JUMP_M = 100
_LEAST_DRAWN_JUMP_M = 1000  # someone who draws a line may well mean a sharp, long leg
_TIMES_THE_USUAL = 4  # a jump is so many times as long as the legs about it
_LEGS_ABOUT = 21
_WAY_BACK = 0.5  # of a jump: the track goes on within this distance of where it left off
_LEAST_END_JUMP_M = 500
_TIMES_THE_LONGEST = 10  # an end has no way back to tell it by, so it takes stronger evidence


def legs_m(lon_lat: Array) -> Array:
    """The distance from each point to the next, for degrees of shape (2, points)."""
    lon, lat = np.radians(lon_lat)
    radius_m = _EQUATOR_RADIUS_M / np.sqrt(1 - _ECCENTRICITY_SQUARED * np.sin(lat) ** 2)
    from_the_centre_m = radius_m * np.array(
        [
            np.cos(lat) * np.cos(lon),
            np.cos(lat) * np.sin(lon),
            np.sin(lat) * (1 - _ECCENTRICITY_SQUARED),
        ]
    )
    chord_m = np.linalg.norm(np.diff(from_the_centre_m), axis=0)
    diameter_m = 2 * _EQUATOR_RADIUS_M
    return np.asarray(diameter_m * np.arcsin(np.minimum(chord_m / diameter_m, 1)))  # the arc


def find_strays(lon_lat: Array, may_be_drawn: bool) -> Array:
    """Whether each point is one of a few to which the track jumps, and from which it jumps back."""
    stray = np.zeros(lon_lat.shape[1], bool)
    least_m = _LEAST_DRAWN_JUMP_M if may_be_drawn else _LEAST_JUMP_M
    legs = legs_m(lon_lat)
    usual_m = ndimage.median_filter(legs, _LEGS_ABOUT, mode="mirror") if len(legs) else legs
    jumps = np.flatnonzero(legs > np.maximum(_TIMES_THE_USUAL * usual_m, least_m))
    for number, out in enumerate(jumps):  # leg `out` leads from point `out` to the next
        for back in jumps[number + 1 : number + 1 + _LONGEST_RUN]:
            if stray[out] or back - out > _LONGEST_RUN:
                break
            (shortcut_m,) = legs_m(lon_lat[:, [out, back + 1]])
            if shortcut_m < _WAY_BACK * min(legs[out], legs[back]):
                stray[out + 1 : back + 1] = True
                break

    kept = np.flatnonzero(~stray)
    for points in kept, kept[::-1]:
        stray[points[: _strays_at_the_start(legs_m(lon_lat[:, points]), least_m)]] = True
    return stray


def _strays_at_the_start(legs: Array, least_m: float) -> int:
    """How many first points lie far from all the rest, as when a receiver has just woken."""
    inner = legs[_LONGEST_RUN:-_LONGEST_RUN]
    if len(inner) < _LONGEST_RUN:
        return 0
    least_m = max(_TIMES_THE_LONGEST * inner.max(), _LEAST_END_JUMP_M, least_m)
    jumps = np.flatnonzero(legs[:_LONGEST_RUN] > least_m)
    return int(jumps[-1]) + 1 if len(jumps) else 0
