"""Reads the lines of the three XML formats: GPX, KML and TCX.

Elements are known by their names without a prefix, so namespaces may be declared anyhow, or not at
all. The parser sees nothing before the root, and every `&` as plain text. So no entity is ever
expanded, and none can fill memory or open another file.
"""

import html
import re
from xml.parsers import expat

from asyougo_experiments.field.plan.route_files.tracks import (
    MOST_POINTS,
    Contents,
    TooManyPoints,
    Track,
)

_DEEPEST = 200  # elements within elements
_LONGEST_NAME = 500  # characters
_COMMENT_OR_ROOT = re.compile(
    r"<!--.*?(?:-->|\Z)|<(?:[\w.-]{1,50}:)?(gpx|kml|Document|TrainingCenterDatabase)\b", re.DOTALL
)
_ESCAPED_SPACE = re.compile(rb"&#(?:9|10|13|32|x0{0,3}(?:[9aAdD]|20));")
_CONTROL_BYTES = bytes(set(range(32)) - set(b"\t\n\r"))  # XML forbids them, and names have them


def read(text: str, contents: Contents) -> bool:
    """Add the text's tracks, and say whether it is one of the three. Damage raises `ValueError`."""
    root = next((found for found in _COMMENT_OR_ROOT.finditer(text) if found[1]), None)
    if root is None:
        return False
    kind = {"gpx": _Gpx, "TrainingCenterDatabase": _Tcx}.get(root[1], _Kml)
    blank_lines = b"\n" * text.count("\n", 0, root.start())  # so that errors give the file's line
    data = text[root.start() :].encode(errors="replace").translate(None, _CONTROL_BYTES)
    kind(contents).parse(blank_lines + _ESCAPED_SPACE.sub(b" ", data).replace(b"&", b"&amp;"))
    return True


class _Reader:
    """Goes through a document once, and keeps only its coordinates and its tracks' names."""

    def __init__(self, contents: Contents) -> None:
        self.contents = contents
        self.track = Track()
        self._path: list[str] = []
        self._text: list[str] = []

    def start(self, path: list[str], attributes: dict[str, str]) -> None:
        """An element begins. `path` has the names from the root's to its own."""

    def end(self, path: list[str], text: str) -> None:
        """An element ends, with this text after its last child."""

    def finish_track(self) -> None:
        self.contents.keep(self.track)
        self.track = Track()

    def name_track(self, text: str) -> None:
        self.track.name = html.unescape(text.strip()[:_LONGEST_NAME])

    def parse(self, data: bytes) -> None:
        parser = expat.ParserCreate("utf-8", intern=None)
        parser.buffer_text = True
        parser.StartElementHandler = self._start
        parser.EndElementHandler = self._end
        parser.CharacterDataHandler = self._text.append
        try:
            parser.Parse(data, True)
        except expat.ExpatError as error:
            raise ValueError(f"line {error.lineno}, {expat.ErrorString(error.code)}") from None
        self.finish_track()

    def _start(self, name: str, attributes: dict[str, str]) -> None:
        if len(self._path) == _DEEPEST:
            raise ValueError(f"elements lie over {_DEEPEST} deep")
        self._path.append(_local(name))
        self._text.clear()
        self.start(self._path, attributes)

    def _end(self, _: str) -> None:
        self.end(self._path, "".join(self._text))
        self._text.clear()
        self._path.pop()


def _local(name: str) -> str:
    return name.rpartition(":")[2]


class _Gpx(_Reader):
    def start(self, path: list[str], attributes: dict[str, str]) -> None:
        match path:
            case [_, "wpt"]:
                self.contents.has_waypoints = True
            case [_, "rte"]:
                self.track.is_drawn = True
            case [_, "trk", "trkseg"]:
                self.track.begin_segment()
            # Garmin keeps the path from one rtept to the next in the first's extensions, as rpt.
            case (
                [_, "trk", "trkpt"]
                | [_, "trk", "trkseg", "trkpt"]
                | [_, "rte", "rtept"]
                | [_, "rte", "rtept", *_, "rpt"]
            ):
                place = {_local(key): value for key, value in attributes.items()}
                self.track.add(place.get("lon"), place.get("lat"))
            case [*_, "trkpt" | "rtept"] if "extensions" not in path:
                self.contents.left_out.add("points outside any track")

    def end(self, path: list[str], text: str) -> None:
        match path:
            case [_, "trk" | "rte", "name"]:
                self.name_track(text)
            case [_, "trk" | "rte"]:
                self.finish_track()


class _Kml(_Reader):
    def start(self, path: list[str], attributes: dict[str, str]) -> None:
        match path[-1]:
            case "LineString" | "Track":
                self.track.begin_segment()
                self.track.may_be_drawn = path[-1] == "LineString"
            case "Point":
                self.contents.has_waypoints = True
            case "LinearRing":
                self.contents.left_out.add("areas")
            case "NetworkLink":
                self.contents.left_out.add("links to other files")

    def end(self, path: list[str], text: str) -> None:
        match path:
            case [*_, "Placemark", "name"]:
                self.name_track(text)
            case [*_, "Placemark"]:
                self.finish_track()
            case [*_, "LineString", "coordinates"]:
                words = text.split(maxsplit=MOST_POINTS)
                if len(words) > MOST_POINTS:
                    raise TooManyPoints
                for point in " ".join(words).replace(", ", ",").replace(" ,", ",").split():
                    self._add(point.rstrip(",").split(",", 3))
            case [*_, "Track", "coord"]:
                self._add(text.split(None if " " in text.strip() else ",", 3))

    def _add(self, values: list[str]) -> None:
        match values:
            case [lon, lat] | [lon, lat, _]:
                self.track.add(lon, lat)
            case [_, _, _, *_]:
                raise ValueError("a point has over three numbers")
            case _:
                self.track.unplaced += 1


class _Tcx(_Reader):
    def start(self, path: list[str], attributes: dict[str, str]) -> None:
        if path[-1] == "Track":
            self.track.begin_segment()
        elif path[-1] == "Trackpoint":
            self._position: dict[str, str] = {}

    def end(self, path: list[str], text: str) -> None:
        match path:
            case [*_, "Trackpoint", "Position", axis]:
                self._position[axis] = text
            case [*_, "Trackpoint"]:
                place = self._position
                self.track.add(place.get("LongitudeDegrees"), place.get("LatitudeDegrees"))
            case [*_, "Course", "Name"] | [*_, "Activity", "Id"]:
                self.name_track(text)
            case [*_, "Course" | "Activity"]:
                self.finish_track()
