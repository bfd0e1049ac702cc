"""Where along a route a relay may stand, and where one must."""

import math
import numbers
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from asyougo_experiments.field.plan.route import Route, on_track_m
from asyougo_gym import InputError
from asyougo_gym.arrays import Array
from asyougo_gym.errors import brief

MOST_STEPS = 1500
MOST_FIXED = 200
_SAME_PLACE_M = 0.5


class Places(NamedTuple):
    """From the sink's place to the source's, both included."""

    along_m: Array
    fixed: Array
    """Whether each must have a relay."""


def choose_places(
    route: Route, step_m: float, at_m: object, avoid_m: object, stock: int | None
) -> Places:
    """Every `step_m` from the track's start, but for the stretches to avoid, and all of `at_m`."""
    if route.length_m > MOST_STEPS * step_m:
        raise InputError(
            f"The route's {route.length_m:,.0f} m are over the limit of {MOST_STEPS:,} steps of "
            f"{step_m:g} m. Use --set step_m={math.ceil(route.length_m / MOST_STEPS)} or more, or "
            "plan a part at a time."
        )
    stretches = [_stretch(each, route.track_m) for each in _several(avoid_m)]
    fixed_m = sorted({on_track_m("--at-m", each, route.track_m) for each in _several(at_m)})
    _check_demands(route, fixed_m, stretches, stock)

    low_m, high_m = route.along_m[[0, -1]]
    taken_m = np.array([low_m, *fixed_m, high_m])
    free_m = step_m * np.arange(math.ceil(low_m / step_m), high_m / step_m)
    free_m = free_m[np.abs(free_m[:, None] - taken_m).min(axis=1) >= _SAME_PLACE_M]
    for start_m, end_m in stretches:
        free_m = free_m[(free_m < start_m) | (free_m > end_m)]
    along_m = np.union1d(taken_m, free_m)
    if route.sink_m > route.source_m:
        along_m = along_m[::-1]
    return Places(along_m, np.isin(along_m, fixed_m))


def _several(given: object) -> list[Any]:
    if given is None:
        return []
    return list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]


def _stretch(given: object, track_m: float) -> tuple[float, float]:
    """Its lower and upper ends. It may run past the track's end, but not lie wholly beyond."""
    ends = _several(given)
    are_metres = all(isinstance(end, numbers.Real) and float(end) >= 0 for end in ends)
    if not (len(ends) == 2 and are_metres):
        raise InputError(
            "Each stretch to avoid must be two distances in metres, as in --avoid-m 1200:1800 or "
            f"avoid_m=[(1200, 1800)], not {brief(given)}."
        )
    start_m, end_m = sorted(map(float, ends))
    on_track_m("--avoid-m", start_m, track_m)
    return start_m, end_m


def _check_demands(
    route: Route, fixed_m: list[float], stretches: list[tuple[float, float]], stock: int | None
) -> None:
    if len(fixed_m) > MOST_FIXED:
        raise InputError(f"--at-m gives over {MOST_FIXED} places. Plan a part at a time.")
    if stock is not None and len(fixed_m) > stock:
        raise InputError(
            f"--at-m asks for {len(fixed_m)} relay(s), and --relays allows {stock}. Raise "
            "--relays, or drop a place."
        )
    low_m, high_m = route.along_m[[0, -1]]
    for place_m in fixed_m:
        if not low_m + _SAME_PLACE_M <= place_m <= high_m - _SAME_PLACE_M:
            raise InputError(
                f"--at-m {place_m:g} is not between the sink at {route.sink_m:.0f} m and the "
                f"source at {route.source_m:.0f} m. Drop it, or change --from-m or --to-m."
            )
        for start_m, end_m in stretches:
            if start_m <= place_m <= end_m:
                raise InputError(
                    f"--at-m {place_m:g} asks for a relay where --avoid-m {start_m:g}:{end_m:g} "
                    "allows none. Change one of them."
                )
