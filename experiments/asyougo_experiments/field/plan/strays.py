"""Finds the fixes of a GPS receiver that lie far off its track."""

import numpy as np
from scipy import ndimage

from asyougo_experiments.field.tables.values.gps import legs_m
from asyougo_gym.arrays import Array

_LONGEST_RUN = 5  # of stray fixes in a row
_LEAST_JUMP_M = 100
_LEAST_DRAWN_JUMP_M = 1000  # someone who draws a line may well mean a sharp, long leg
_TIMES_THE_USUAL = 4  # a jump is so many times as long as the legs about it
_LEGS_ABOUT = 21  # whose median is the usual leg
_WAY_BACK = 0.5  # of a jump: the track goes on within this distance of where it left off
_LEAST_END_JUMP_M = 500
_TIMES_THE_LONGEST = 10  # an end has no way back to tell it by, so it takes stronger evidence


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
