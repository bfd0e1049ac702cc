"""The part of a track between the sink and the source, as a line in metres east and north."""

import math
import numbers
import warnings
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from asyougo_experiments.field.plan.track import Line, read_line
from asyougo_gym import InputError
from asyougo_gym.arrays import Array
from asyougo_gym.errors import brief

GPS = "EPSG:4326"  # longitude and latitude on WGS 84, as routes' files have them
LONGEST_M = 100_000
_JUMP_SHARE = 1 / 3  # of a route's length: one leg so long is probably a stray point
WIDEST_GAP_M = 500  # two parts that lie further apart are not one route
_UNNOTICED_GAP_M = 50  # a receiver that pauses and resumes leaves gaps like this
_TIMES_THE_USUAL_LEG = 10  # a leg so much longer than the median is a jump
_CLOSED_SHARE = 0.05  # of its length: a route whose ends are nearer has come back to its start
_ROUNDING_M = 1  # a length that is typed may be so far past the track's end


@dataclass(frozen=True, eq=False)
class Route:
    """A line of points. A position is (east, north) in metres, on the first axis."""

    projection: str
    """The map projection that those positions are in, as PROJ names it."""
    points_m: Array
    """The positions of its points, in the track's order. Shape (2, points)."""
    along_m: Array
    """How far each is from the track's start, along the track and on the level."""
    sink_m: float
    source_m: float
    """One of these two is the first of `along_m`, and the other is the last."""
    track_m: float
    """The whole track's length."""

    @property
    def length_m(self) -> float:
        return abs(self.source_m - self.sink_m)

    def position_m(self, along_m: Array) -> Array:
        """The positions at these distances along the track, shape (2, distances)."""
        return np.array([np.interp(along_m, self.along_m, axis) for axis in self.points_m])

    def lon_lat(self, positions_m: Array) -> Array:
        """The longitudes and latitudes of positions, shape (2, positions)."""
        from rasterio.warp import transform

        return np.array(transform(self.projection, GPS, *positions_m))


def read_route(
    path: Path,
    track: int | str | None = None,
    from_m: float | None = None,
    to_m: float | None = None,
) -> Route:
    """A file's track, from the sink at `from_m` to the source at `to_m`."""
    from rasterio.warp import transform

    line = read_line(path, track)
    track_m = float(line.along_m[-1])
    if track_m < 1:
        raise InputError(
            f"{path} never leaves its first point. Give a track from the sink to the source."
        )
    sink_m = 0.0 if from_m is None else on_track_m("--from-m", from_m, track_m)
    source_m = track_m if to_m is None else on_track_m("--to-m", to_m, track_m)
    low_m, high_m = sorted([sink_m, source_m])
    if high_m - low_m < 1:
        raise InputError(
            f"The sink and the source would both stand at {sink_m:,.0f} m. Give --from-m and "
            f"--to-m that differ, from 0 to {track_m:.0f}."
        )
    # The points on the route, and the one just outside each of its ends.
    first = int(np.searchsorted(line.along_m, low_m, "right")) - 1
    last = int(np.searchsorted(line.along_m, high_m, "left"))
    _check_gaps(line, first, last, path)
    if high_m - low_m > LONGEST_M:
        raise _too_long(line, first, last, high_m - low_m, path)

    _warn_of_jumps(line, first, last, path)

    # Within 100 km of its centre, this projection keeps lengths to a part in 10,000. The map's
    # errors are drawn by position, so a track's parts share a centre where they can.
    lon, lat = line.lon_lat[:, 0 if high_m <= LONGEST_M else first]
    projection = f"+proj=aeqd +lat_0={lat:.9f} +lon_0={lon:.9f} +datum=WGS84"
    about = slice(first, last + 1)
    about_m = transform(GPS, projection, *line.lon_lat[:, about])
    along_m = line.along_m[about].clip(low_m, high_m)
    points_m = np.array([np.interp(along_m, line.along_m[about], axis) for axis in about_m])

    ends_m = math.dist(points_m[:, 0], points_m[:, -1])
    if ends_m < _CLOSED_SHARE * (high_m - low_m):
        warnings.warn(
            f"The route ends only {ends_m:.0f} m from its start, and the chain joins just its two "
            "ends. If it is a loop, or goes out and back, put the source at its far end with "
            "--to-m.",
            stacklevel=1,
        )
    return Route(projection, points_m, along_m, sink_m, source_m, track_m)


def on_track_m(option: str, value: object, track_m: float) -> float:
    """An option's distance along the track, which must be on it."""
    if not (isinstance(value, numbers.Real) and 0 <= float(value) <= track_m + _ROUNDING_M):
        raise InputError(
            f"{option} must be metres along the track, from 0 to {track_m:.0f}, not {brief(value)}."
        )
    return min(float(value), track_m)


def _check_gaps(line: Line, first: int, last: int, path: Path) -> None:
    gaps_m = []
    for join in line.joins:
        if not first < join.point <= last:
            continue
        before_m, after_m = line.along_m[join.point - 1 : join.point + 1]
        gap_m = after_m - before_m
        if gap_m > WIDEST_GAP_M:
            raise InputError(
                f"{path} has a gap of {gap_m:,.0f} m between {join.between}, and only gaps of up "
                f"to {WIDEST_GAP_M} m are joined. Plan one side, with --to-m "
                f"{math.floor(before_m)} or --from-m {math.ceil(after_m)}. {join.remedy}"
            )
        if gap_m > _UNNOTICED_GAP_M:
            gaps_m.append(gap_m)
    if gaps_m:
        warnings.warn(
            f"{path} has {len(gaps_m)} gap(s) of up to {max(gaps_m):.0f} m between its segments. "
            "Each is crossed in a straight line, so a relay there may be off the path.",
            stacklevel=1,
        )


def _warn_of_jumps(line: Line, first: int, last: int, path: Path) -> None:
    """A recording that was paused, or a run of stale fixes, leaves a leg unlike the others."""
    legs_m = np.diff(line.along_m)
    least_m = max(_TIMES_THE_USUAL_LEG * np.median(legs_m[legs_m > 0]), WIDEST_GAP_M)
    jumps = first + np.flatnonzero(legs_m[first:last] > least_m)
    if len(jumps):
        longest = jumps[legs_m[jumps].argmax()]
        start_m, end_m = line.along_m[longest : longest + 2]
        warnings.warn(
            f"{path} jumps in a straight line {len(jumps)} time(s), furthest from {start_m:.0f} to "
            f"{end_m:.0f} m. If the path does not run there, leave that out with --avoid-m, "
            "--from-m or --to-m.",
            stacklevel=1,
        )


def _too_long(line: Line, first: int, last: int, length_m: float, path: Path) -> InputError:
    legs_m = np.diff(line.along_m[first : last + 1])
    fix = "Plan a part at a time, with --from-m and --to-m."
    if len(legs_m) > 2 and legs_m.max() > _JUMP_SHARE * length_m:
        fix = (
            f"It jumps {legs_m.max() / 1000:,.0f} km after point {first + legs_m.argmax() + 1}. "
            "Remove any stray point there, or plan a part with --from-m and --to-m."
        )
    return InputError(
        f"The route in {path} is {length_m / 1000:,.1f} km long, and the limit is "
        f"{LONGEST_M // 1000} km. {fix}"
    )
