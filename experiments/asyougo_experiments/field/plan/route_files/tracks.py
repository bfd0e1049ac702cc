"""What a route's file holds, whatever its format."""

import math
from dataclasses import dataclass, field

MOST_POINTS = 1_000_000  # in a file. A small archive can hold many more, and fill the memory


class TooManyPoints(Exception):
    """A file has over `MOST_POINTS`."""


@dataclass
class Track:
    """A line in the file.

    Attributes:
        name: Its own, or "".
        is_drawn: Whether it is a GPX route, whose points were chosen and not recorded.
        may_be_drawn: Whether it is a plain line of KML or GeoJSON, which could be either.
        lon_lat: Its points' longitudes and latitudes, in degrees.
        breaks: The numbers, from 0, of the points that begin a new segment.
        unplaced: How many more points it has, with no readable position.
    """

    name: str = ""
    is_drawn: bool = False
    may_be_drawn: bool = False
    lon_lat: list[tuple[float, float]] = field(default_factory=list)
    breaks: set[int] = field(default_factory=set)
    unplaced: int = 0

    def begin_segment(self) -> None:
        self.breaks.add(len(self.lon_lat))

    def add(self, lon: object, lat: object) -> None:
        """Add a point, given as the file has it."""
        point = _degrees(lon), _degrees(lat)
        if math.isnan(sum(point)):
            self.unplaced += 1
        else:
            self.lon_lat.append(point)
        if len(self.lon_lat) + self.unplaced > MOST_POINTS:
            raise TooManyPoints


@dataclass
class Contents:
    """A file's tracks, and what else it has.

    Attributes:
        tracks: In the file's order.
        has_waypoints: Whether it marks single places.
        left_out: The kinds of thing that might be a part of the route, and are not read.
        points: How many its tracks have in all.
    """

    tracks: list[Track] = field(default_factory=list)
    has_waypoints: bool = False
    left_out: set[str] = field(default_factory=set)
    points: int = 0

    def keep(self, track: Track) -> None:
        if track.lon_lat or track.unplaced:
            self.tracks.append(track)
        self.points += len(track.lon_lat)
        if self.points > MOST_POINTS:
            raise TooManyPoints


def _degrees(value: object) -> float:
    if isinstance(value, str):
        try:
            return float(value.replace(",", "."))
        except ValueError:
            pass
    return value if isinstance(value, float) else math.nan
