"""The one track to plan along: chosen from a file's, or joined from them, without its strays."""

import warnings
from pathlib import Path
from typing import NamedTuple

import numpy as np

from asyougo_experiments.field.plan.route_files.opening import read_contents
from asyougo_experiments.field.plan.route_files.tracks import Contents, Track
from asyougo_experiments.field.plan.strays import find_strays
from asyougo_experiments.field.tables.values.gps import legs_m
from asyougo_gym import InputError
from asyougo_gym.arrays import Array
from asyougo_gym.errors import brief

_MOST_LISTED = 12  # of a file's tracks, in a message


class Join(NamedTuple):
    """A place where the file has a break, and the line goes on."""

    point: int
    """The first after the break."""
    between: str
    remedy: str


class Line(NamedTuple):
    lon_lat: Array
    """In degrees, shape (2, points)."""
    along_m: Array
    """How far each point is from the first, along the line and on the level."""
    joins: list[Join]


def read_line(path: Path, choice: int | str | None) -> Line:
    """The chosen track. By default it is all of them, or else all GPX routes, in their order."""
    tracks = _tracks(read_contents(path), path)
    titles = [
        f"track {brief(track.name) if track.name else number}"
        for number, track in enumerate(tracks, 1)
    ]
    how_to_choose = f"Choose one with --track: {_listed(tracks)}."
    if choice is not None:
        chosen = [_choose(tracks, choice, path)]
    else:
        chosen = [n for n, track in enumerate(tracks) if track.is_drawn == tracks[0].is_drawn]
        if len(chosen) < len(tracks):
            _warn(f"{path} has both a track and a route. The track is used. {how_to_choose}")
        if len(chosen) > 1:
            _warn(
                f"{path} has {len(chosen)} tracks. They are joined in the file's order. "
                + how_to_choose
            )

    parts: list[Array] = []
    joins = []
    points = 0
    for number in chosen:
        title = titles[number]
        lon_lat, breaks = _cleaned(tracks[number], f"{title} of {path}")
        if parts:
            joins.append(Join(points, f"{titles[number - 1]} and {title}", how_to_choose))
        segments = f"two segments of {title}"
        joins += [Join(points + at, segments, "Or draw in the path between them.") for at in breaks]
        parts.append(lon_lat)
        points += lon_lat.shape[1]
    lon_lat = np.concatenate(parts, axis=1)
    return Line(lon_lat, np.concatenate([[0], np.cumsum(legs_m(lon_lat))]), joins)


def _tracks(contents: Contents, path: Path) -> list[Track]:
    """Those that have points, with GPX routes last."""
    tracks = [track for track in contents.tracks if track.lon_lat]
    left_out = " and ".join(sorted(contents.left_out))
    if not tracks:
        has = "no points with a position" if contents.tracks else "no points"
        if contents.has_waypoints:
            has = "only waypoints, which mark places but no path"
        if left_out:
            has = f"no line, and its {left_out} are not read"
        raise InputError(
            f"{path} has {has}. Draw or record a track or route from the sink to the source, "
            "and export that."
        )
    if left_out:
        _warn(f"{path} also has {left_out}, which are not read.")
    if lost := len(contents.tracks) - len(tracks):
        _warn(f"{path} has {lost} track(s) with no readable position, which are left out.")
    return sorted(tracks, key=lambda track: track.is_drawn)


def _choose(tracks: list[Track], choice: object, path: Path) -> int:
    """The index of the track with this name, or else this number."""
    word = str(choice).strip()
    named = []
    if isinstance(choice, str) and word:
        named = [n for n, track in enumerate(tracks) if track.name == word] or [
            n for n, track in enumerate(tracks) if track.name.casefold() == word.casefold()
        ]
    if len(named) == 1:
        return named[0]
    if word in map(str, range(1, len(tracks) + 1)):
        return int(word) - 1
    has = f"{len(named)} tracks named" if named else "no track"
    raise InputError(
        f"{path} has {has} {brief(choice)}. Give --track a name or a number: {_listed(tracks)}."
    )


def _listed(tracks: list[Track]) -> str:
    shown = [
        f"{number} ({brief(track.name) if track.name else 'unnamed'})"
        for number, track in enumerate(tracks[:_MOST_LISTED], 1)
    ]
    more = f", and so on to {len(tracks)}" if len(tracks) > _MOST_LISTED else ""
    return ", ".join(shown) + more


def _cleaned(track: Track, title: str) -> tuple[Array, list[int]]:
    """A track's good points, and those of them that follow a break."""
    lon_lat = np.transpose(track.lon_lat)
    on_earth = (np.abs(lon_lat) <= [[180], [90]]).all(axis=0)
    if not on_earth.all():
        first = np.argmin(on_earth)
        lon, lat = lon_lat[:, first]
        raise InputError(
            f"Point {first + 1} of {title} has latitude {lat:g} and longitude {lon:g}, which is "
            "not on the earth. Give both in degrees, on WGS 84."
        )
    if track.unplaced:
        _warn(
            f"{track.unplaced:,} point(s) of {title} have no readable position, and are left out."
        )

    stray = np.zeros(len(on_earth), bool)
    if not track.is_drawn:
        stray = find_strays(lon_lat, track.may_be_drawn)
    if stray.any():
        first = np.argmax(stray)
        lon, lat = lon_lat[:, first]
        _warn(
            f"{stray.sum():,} stray point(s) lie far off {title}, and are left out. The first is "
            f"point {first + 1}, at latitude {lat:.5f} and longitude {lon:.5f}. If the path does "
            "go there, draw more points on the way."
        )
    kept = np.flatnonzero(~stray)
    breaks = set(np.searchsorted(kept, list(track.breaks)).tolist()) - {0, len(kept)}
    return lon_lat[:, kept], sorted(breaks)


def _warn(message: str) -> None:
    warnings.warn(message, stacklevel=2)
