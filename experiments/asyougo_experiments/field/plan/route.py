"""A route from a GPX file, as a line in metres east and north of its first point, the sink."""

import re
import warnings
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from asyougo_gym import InputError
from asyougo_gym.arrays import Array
from asyougo_gym.errors import brief
from asyougo_gym.reading import marked_encoding, read_within

if TYPE_CHECKING:
    from gpxpy.gpx import GPX

GPS = "EPSG:4326"  # longitude and latitude on WGS 84, as GPX files have them
MOST_BYTES = 30_000_000
LONGEST_M = 100_000
_JUMP_SHARE = 1 / 3  # of a route's length: one leg so long is probably a stray point
WIDEST_GAP_M = 500  # two parts that lie further apart are not one route
_UNNOTICED_GAP_M = 50  # a receiver that pauses and resumes leaves gaps like this
_CLOSED_SHARE = 0.05  # of its length: a route whose ends are nearer has come back to its start


@dataclass(frozen=True, eq=False)
class Route:
    """A line of points. A position is (east, north) of the sink in metres, on the first axis."""

    projection: str
    """The map projection that those positions are in, as PROJ names it."""
    points_m: Array
    """The positions of the file's points, shape (2, points)."""
    along_m: Array
    """How far each is from the sink, along the line and on the level."""

    @property
    def length_m(self) -> float:
        return float(self.along_m[-1])

    def position_m(self, along_m: Array) -> Array:
        """The positions at these distances along the route, shape (2, distances)."""
        return np.array([np.interp(along_m, self.along_m, axis) for axis in self.points_m])

    def lon_lat(self, positions_m: Array) -> Array:
        """The longitudes and latitudes of positions, shape (2, positions)."""
        from rasterio.warp import transform

        return np.array(transform(self.projection, GPS, *positions_m))


class _Part(NamedTuple):
    """An unbroken run of points in the file: a track's segment, or a route."""

    name: str
    lon_lat: Array


def read_route(path: Path) -> Route:
    """The file's tracks, or else its routes, joined in their order."""
    from rasterio.warp import transform

    parts = _parts(_parse(path), path)
    lon, lat = np.concatenate([part.lon_lat for part in parts], axis=1)
    on_earth = (np.abs(lat) <= 90) & (np.abs(lon) <= 180)
    if not on_earth.all():
        first = np.argmin(on_earth)
        raise InputError(
            f"Point {first + 1} of {path} has latitude {lat[first]:g} and longitude "
            f"{lon[first]:g}, which is not on the earth. Give both in degrees."
        )
    _check_gaps(parts, path)

    # Within 100 km of its centre, this projection keeps lengths to a part in 10,000.
    projection = f"+proj=aeqd +lat_0={lat[0]:.9f} +lon_0={lon[0]:.9f} +datum=WGS84"
    points_m = np.array(transform(GPS, projection, lon, lat))
    legs_m = np.hypot(*np.diff(points_m))
    route = Route(projection, points_m, np.concatenate([[0], np.cumsum(legs_m)]))
    _check_length(route, path)
    return route


def _parse(path: Path) -> "GPX":
    import gpxpy
    from gpxpy.gpx import GPXException

    try:
        content = read_within(path, MOST_BYTES)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Give a GPX file.") from None
    if content is None:
        raise InputError(
            f"{path} is over the limit of {MOST_BYTES // 10**6} MB for a GPX file. Simplify its "
            "track."
        )
    if not content.strip():
        raise InputError(f"{path} is empty. Export the route again.")
    # Only the coordinates matter, and they read the same in every 8-bit encoding.
    text = content.decode(marked_encoding(content) or "utf-8", errors="replace")
    root = re.search(r"<(\w{1,50}:)?gpx\b", text)
    if root is None:
        raise InputError(
            f"{path} is not a GPX file. Export the route as GPX, and name it before --elevations."
        )
    # What precedes the root may declare the old encoding, or entities that open other files.
    text = text[root.start() :]
    if prefix := root[1]:  # gpxpy finds <trk>, but not <gpx:trk>
        text = text.replace(f"<{prefix}", "<").replace(f"</{prefix}", "</")
    try:
        return gpxpy.parse(text)
    except (GPXException, ValueError, RecursionError) as error:
        raise InputError(
            f"{path} is damaged or cut short: {brief(str(error))}. Export it again."
        ) from None


def _parts(gpx: "GPX", path: Path) -> list[_Part]:
    tracks = [track for track in gpx.tracks if track.get_points_no()]
    routes = [route for route in gpx.routes if route.points]
    if not (tracks or routes):
        has = "only waypoints, which mark places but no path" if gpx.waypoints else "no points"
        raise InputError(
            f"{path} has {has}. Draw or record a track or route from the sink to the source, "
            "and export that."
        )
    if tracks and routes:
        warnings.warn(f"{path} has both a track and a route. The track is used.", stacklevel=1)

    parts = []
    for number, track in enumerate(tracks, 1):
        title = f"track {brief(track.name or number)}"
        for count, segment in enumerate(track.segments, 1):
            name = f"segment {count} of {title}" if len(track.segments) > 1 else title
            if segment.points:
                points = [(point.longitude, point.latitude) for point in segment.points]
                parts.append(_Part(name, np.transpose(points)))
    if not tracks:
        for number, route in enumerate(routes, 1):
            points = [(point.longitude, point.latitude) for point in route.points]
            parts.append(_Part(f"route {brief(route.name or number)}", np.transpose(points)))

    if (lines := len(tracks or routes)) > 1:
        warnings.warn(
            f"{path} has {lines} {'tracks' if tracks else 'routes'}. They are joined in the "
            "file's order.",
            stacklevel=1,
        )
    return parts


def _check_gaps(parts: list[_Part], path: Path) -> None:
    from gpxpy.geo import haversine_distance

    gaps_m = []
    for before, after in pairwise(parts):
        (end_lon, end_lat), (start_lon, start_lat) = before.lon_lat[:, -1], after.lon_lat[:, 0]
        gap_m = haversine_distance(end_lat, end_lon, start_lat, start_lon)
        if gap_m > WIDEST_GAP_M:
            raise InputError(
                f"{path} has a gap of {gap_m:,.0f} m between {before.name} and {after.name}, and "
                f"only gaps of up to {WIDEST_GAP_M} m are joined. Keep the one that you mean, or "
                "draw in the path between them."
            )
        if gap_m > _UNNOTICED_GAP_M:
            gaps_m.append(gap_m)
    if gaps_m:
        warnings.warn(
            f"{path} has {len(gaps_m)} gap(s) of up to {max(gaps_m):.0f} m between its segments. "
            "Each is crossed in a straight line, so a relay there may be off the path.",
            stacklevel=1,
        )


def _check_length(route: Route, path: Path) -> None:
    if route.length_m < 1:
        raise InputError(
            f"{path} never leaves its first point. Give a track from the sink to the source."
        )
    if route.length_m > LONGEST_M:
        legs_m = np.diff(route.along_m)
        fix = "Split it, and plan each part."
        if len(legs_m) > 2 and legs_m.max() > _JUMP_SHARE * route.length_m:
            fix = (
                f"It jumps {legs_m.max() / 1000:,.0f} km after point {legs_m.argmax() + 1}. Remove "
                "any stray point there, or split the route."
            )
        raise InputError(
            f"{path} is {route.length_m / 1000:,.1f} km long, and the limit is "
            f"{LONGEST_M // 1000} km. {fix}"
        )
    ends_m = float(np.hypot(*route.points_m[:, -1]))
    if ends_m < _CLOSED_SHARE * route.length_m:
        warnings.warn(
            f"The route ends only {ends_m:.0f} m from its start, and the chain joins just its two "
            "ends. If it is a loop, or goes out and back, cut it where the source will be.",
            stacklevel=1,
        )
