"""Writes a chain's nodes as GPX, KML, GeoJSON or CSV."""

from typing import Any, NamedTuple
from xml.etree.ElementTree import Element, SubElement, indent, tostring

from asyougo_experiments import files

_TITLE = "Relay plan"


class Waypoint(NamedTuple):
    name: str
    note: str
    columns: dict[str, Any]
    """Its figures, among them `lat`, `lon` and `elevation_m`."""

    def rounded(self) -> dict[str, Any]:
        """The columns, with degrees to a centimetre."""
        return {
            key: round(value, 7 if key in ("lat", "lon") else 4) if type(value) is float else value
            for key, value in self.columns.items()
        }


def gpx(points: list[Waypoint], about: str) -> str:
    root = Element("gpx", xmlns="http://www.topografix.com/GPX/1/1", version="1.1")
    root.set("creator", "AsYouGo")
    _fill(SubElement(root, "metadata"), name=_TITLE, desc=about)
    for name, note, at in points:
        element = SubElement(root, "wpt", lat=f"{at['lat']:.7f}", lon=f"{at['lon']:.7f}")
        _fill(element, ele=f"{at['elevation_m']:.1f}", name=name, desc=note)
    return _text(root)


def kml(points: list[Waypoint], about: str) -> str:
    root = Element("kml", xmlns="http://www.opengis.net/kml/2.2")
    document = SubElement(root, "Document")
    _fill(document, name=_TITLE, description=about)
    for name, note, at in points:
        placemark = SubElement(document, "Placemark")
        _fill(placemark, name=name, description=note)
        coordinates = f"{at['lon']:.7f},{at['lat']:.7f},{at['elevation_m']:.1f}"
        _fill(SubElement(placemark, "Point"), coordinates=coordinates)
    return _text(root)


def geojson(points: list[Waypoint]) -> str:
    features = []
    for point in points:
        columns = point.rounded()
        # GeoJSON's third coordinate would be above the ellipsoid, which elevations are not.
        geometry = {"type": "Point", "coordinates": [columns.pop("lon"), columns.pop("lat")]}
        properties = {"name": point.name, "description": point.note, **columns}
        features.append({"type": "Feature", "geometry": geometry, "properties": properties})
    return files.strict_json({"type": "FeatureCollection", "features": features}) + "\n"


def csv(points: list[Waypoint]) -> str:
    rows = [[point.name, *point.rounded().values()] for point in points]
    return files.csv_text([["name", *points[0].columns], *rows])


def _fill(parent: Element, **children: str) -> None:
    for tag, text in children.items():
        SubElement(parent, tag).text = text


def _text(root: Element) -> str:
    indent(root)
    return f'<?xml version="1.0" encoding="UTF-8"?>\n{tostring(root, encoding="unicode")}\n'
