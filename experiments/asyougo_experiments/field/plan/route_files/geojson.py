"""Reads the lines of a GeoJSON file (RFC 7946)."""

import json
from typing import Any

from asyougo_experiments.field.plan.route_files.tracks import (
    MOST_POINTS,
    Contents,
    TooManyPoints,
    Track,
)


def read(text: str, contents: Contents) -> None:
    """Add a track for each feature that has lines. A damaged file raises `ValueError`."""
    if text.count("[") + text.count("{") > 2 * MOST_POINTS:
        raise TooManyPoints
    _read_feature(json.loads(text, parse_int=float, strict=False), contents)


def _read_feature(item: Any, contents: Contents) -> None:
    if not isinstance(item, dict):
        raise ValueError("a feature is not an object")
    if "features" in item:
        for feature in _list(item["features"]):
            _read_feature(feature, contents)
        return
    track = Track(_name(item.get("properties")), may_be_drawn=True)
    _read_geometry(item.get("geometry", item), track, contents)
    contents.keep(track)


def _name(properties: Any) -> str:
    if not isinstance(properties, dict):
        return ""
    names = (properties.get(key) for key in ("name", "Name", "NAME", "title"))
    return next((name for name in names if isinstance(name, str)), "")


def _read_geometry(geometry: Any, track: Track, contents: Contents) -> None:
    match geometry:
        case {"type": "LineString"}:
            _read_line(geometry.get("coordinates"), track)
        case {"type": "MultiLineString"}:
            for line in _list(geometry.get("coordinates")):
                _read_line(line, track)
        case {"type": "GeometryCollection"}:
            for part in _list(geometry.get("geometries")):
                _read_geometry(part, track, contents)
        case {"type": "Point" | "MultiPoint"}:
            contents.has_waypoints = True
        case {"type": "Polygon" | "MultiPolygon"}:
            contents.left_out.add("areas")
        case {"paths": _}:
            contents.left_out.add("paths in ArcGIS's own JSON (export GeoJSON)")
        case {"coordinates": _}:
            contents.left_out.add("shapes of an unknown type")


def _read_line(positions: Any, track: Track) -> None:
    track.begin_segment()
    for position in _list(positions):
        match position:
            case [lon, lat, *_]:
                track.add(lon, lat)
            case _:
                track.unplaced += 1


def _list(value: Any) -> list[Any]:
    if not isinstance(value, list):
        raise ValueError("a list of features or coordinates is missing")
    return value
