"""From a route's file to its line, in every format, and with what receivers and apps get wrong."""

import io
import json
import tracemalloc
import zipfile
from itertools import pairwise
from pathlib import Path

import numpy as np
import pytest
from geographiclib.geodesic import Geodesic

from asyougo_experiments.field.plan.route import read_route
from asyougo_experiments.field.plan.track import read_line
from asyougo_gym import InputError

pytestmark = pytest.mark.filterwarnings("error::UserWarning")  # only those that a test expects

LINE = [(round(-70 + 0.0005 * n, 4), round(-33 + 0.0002 * (n % 5), 4)) for n in range(30)]
NORTH = [(lon, lat + 0.05) for lon, lat in LINE]


def each(form, points):
    return "".join(form.format(lon=lon, lat=lat) for lon, lat in points)


def gpx_of(*tracks):
    point = '<trkpt lat="{lat}" lon="{lon}"/>'
    inside = (f"<trk><name>{n}</name><trkseg>{each(point, p)}</trkseg></trk>" for n, p in tracks)
    return f"<gpx>{''.join(inside)}</gpx>"


def kml_of(*tracks, point="{lon},{lat},0 "):
    line = "<LineString><coordinates>{}</coordinates></LineString>"
    inside = (
        f"<Placemark>{line.format(each(point, p))}<name>{n}</name></Placemark>" for n, p in tracks
    )
    flag = "<Placemark><name>Car</name><Point><coordinates>1,2</coordinates></Point></Placemark>"
    return f'<kml xmlns="http://www.opengis.net/kml/2.2">{flag}{"".join(inside)}</kml>'


def tcx_of(*tracks):
    point = (
        "<Trackpoint><Position><LatitudeDegrees>{lat}</LatitudeDegrees>"
        "<LongitudeDegrees>{lon}</LongitudeDegrees></Position></Trackpoint>"
    )
    flag = each(point.replace("Trackpoint", "CoursePoint"), [(1, 2)])
    inside = (
        f"<Course><Name>{n}</Name><Track>{each(point, p)}</Track>{flag}</Course>" for n, p in tracks
    )
    return f"<TrainingCenterDatabase><Courses>{''.join(inside)}</Courses></TrainingCenterDatabase>"


def geojson_of(*tracks):
    lines = [({"name": n}, {"type": "LineString", "coordinates": p}) for n, p in tracks]
    features = [(None, None), ({}, {"type": "Point", "coordinates": [1, 2]}), *lines]
    listed = [{"type": "Feature", "properties": p, "geometry": g} for p, g in features]
    return json.dumps({"type": "FeatureCollection", "features": listed})


def kmz_of(*documents, method=zipfile.ZIP_DEFLATED):
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w", method, compresslevel=1) as archive:
        archive.writestr("__MACOSX/._doc.kml", b"\0\5\26\7")
        for number, text in enumerate(documents):
            archive.writestr(f"files/{number}.kml", text)
    return content.getvalue()


def read(content, track=None):
    Path("route").write_bytes(content.encode() if isinstance(content, str) else content)
    return [tuple(point) for point in read_line(Path("route"), track).lon_lat.T.tolist()]


GPX = gpx_of(("Día", LINE))
SHAPE = each('<gpxx:rpt lat="{lat}" lon="{lon}"/>', LINE[1:-1])
GARMIN = f"<extensions><gpxx:RoutePointExtension>{SHAPE}</gpxx:RoutePointExtension></extensions>"
FIRST, LAST = (f'<rtept lat="{lat}" lon="{lon}">' for lon, lat in (LINE[0], LINE[-1]))
COORDS = each("<when>?</when><gx:coord>{lon} {lat} 0</gx:coord>", LINE)
SPELLINGS = {
    "Garmin's shape": f"<gpx><rte>{FIRST}{GARMIN}</rtept>{LAST}</rtept></rte></gpx>",
    "a prefix on some tags": GPX.replace("trkpt", "g:trkpt").replace(" lat", " g:lat"),
    "a comment first": "<!-- <gpx> -->" + GPX,
    "decimal commas": GPX.replace(".", ","),
    "bad fields": GPX.replace("/>", "><ele>null</ele><fix>3D</fix><time>0</time></trkpt>"),
    "bad characters": GPX.replace("Día", "B&B &nbsp;&#55357;\x1b\0"),
    "a wrong encoding": '<?xml version="1.0" encoding="UTF-16"?>' + GPX,
    "an unknown encoding": ('<?xml version="1.0" encoding="ansi"?>' + GPX).encode("cp1252"),
    "KML with spaces": kml_of(("", LINE), point="\n\t{lon} , {lat}&#xD;"),
    "KML's track": f"<kml><Placemark><gx:Track>{COORDS}</gx:Track></Placemark></kml>",
    "KMZ": kmz_of("<kml/>", kml_of(("", LINE))),
    "a TCX activity": "  " + tcx_of(("", LINE)).replace("Course>", "Activity>"),
    "a bare geometry": json.dumps(
        {"type": "LineString", "coordinates": [[*p, None] for p in LINE]}
    ),
    "several lines": json.dumps({"type": "MultiLineString", "coordinates": [LINE[:5], LINE[5:]]}),
    "GeoJSON from Windows": geojson_of(("", LINE)).encode("utf-16"),
}


@pytest.mark.parametrize("case", SPELLINGS)
def test_every_spelling_gives_the_line(case):
    assert read(SPELLINGS[case]) == LINE


@pytest.mark.parametrize("write", [gpx_of, kml_of, tcx_of, geojson_of])
def test_a_track_is_chosen_by_name_or_number(write):
    text = write(("Día", NORTH), ("1", LINE), ("twice", NORTH), ("twice", NORTH))
    assert read(text, "1") == read(text, 2) == read(text, "2") == LINE
    assert read(text, 1) == read(text, "día") == NORTH
    with pytest.raises(InputError, match=r"no track 5. .*: 1 \('Día'\), 2 \('1'\), 3"):
        read(text, 5)
    with pytest.raises(InputError, match="2 tracks named 'twice'"):
        read(text, "twice")


def test_names_are_read_in_the_declared_encoding():
    text = '<?xml version="1.0" encoding="windows-1251"?>' + gpx_of(("Я &amp; я", LINE))
    assert read(text.encode("cp1251"), "Я & я") == LINE


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (
            GPX.replace("<trkseg>", '<trkseg><trkpt/><trkpt lat="" lon="?"/>'),
            "2 point.* no readable",
        ),
        (tcx_of(("", LINE)).replace("<Track>", "<Track><Trackpoint/>"), "1 point.* no readable"),
        (geojson_of(("", [[], *LINE])), "1 point.* no readable"),
        (gpx_of(("", LINE), ("", [("", "")])), "1 track.* no readable"),
        (GPX.replace("<trk>", '<trkpt lat="1" lon="1"/><trk>'), "points outside any track"),
        (kml_of(("", LINE)).replace("</kml>", "<NetworkLink/></kml>"), "links to other files"),
        (kml_of(("", LINE)).replace("Point>", "LinearRing>"), "also has areas"),
        (geojson_of(("", LINE)).replace("Point", "Polygon"), "also has areas"),
    ],
)
def test_what_is_left_out_is_said(text, words):
    with pytest.warns(UserWarning, match=words):
        assert read(text) == LINE


@pytest.mark.parametrize("place", [0, 1, 15, 29, 30])
@pytest.mark.parametrize("strays", [[(0, 0)], [(-70, -32.98), (-70.0001, -32.98)]])
def test_stray_fixes_are_left_out(place, strays):
    with pytest.warns(UserWarning, match=f"{len(strays)} stray .* point {place + 1}, at"):
        assert read(gpx_of(("", LINE[:place] + strays + LINE[place:]))) == LINE


@pytest.mark.parametrize(
    "points",
    [
        LINE[:15] + NORTH[15:],  # a long straight, which does not come back
        LINE[:15] + NORTH[15:22] + LINE[22:],  # a long way out and back, with time spent there
        [LINE[0], NORTH[0], LINE[1]],  # a few points that were drawn by hand
    ],
)
def test_long_legs_are_not_strays(points):
    assert read(gpx_of(("", points))) == points


def test_a_part_of_a_long_track_is_where_geodesics_put_it():
    lon_lat = [(5 + n, 45 + n / 2) for n in range(9)]  # about 760 km
    read(gpx_of(("", lon_lat)))
    route = read_route(Path("route"), from_m=650_000, to_m=590_000)
    legs = [Geodesic.WGS84.InverseLine(*a[::-1], *b[::-1]) for a, b in pairwise(lon_lat)]
    assert route.track_m == pytest.approx(sum(leg.s13 for leg in legs), abs=1)
    sink = legs[6].Position(650_000 - sum(leg.s13 for leg in legs[:6]))
    found = route.lon_lat(route.position_m(np.array([route.sink_m])))[:, 0]
    assert found == pytest.approx([sink["lon2"], sink["lat2"]], abs=1e-4)


def test_a_gap_matters_only_inside_the_route():
    read(gpx_of(("", LINE), ("", NORTH)).replace("</trk><trk>", ""))
    with pytest.raises(InputError, match=r"gap of .* --to-m (\d+) or") as refusal:
        read_route(Path("route"))
    to_m = float(str(refusal.value).split("--to-m ")[1].split()[0])
    assert read_route(Path("route"), to_m=to_m).length_m == to_m > 1400


def test_entities_are_never_expanded():
    Path("secret").write_text("-70")
    laughs = "".join(f'<!ENTITY e{n + 1} "{f"&e{n};" * 10}">' for n in range(12))
    doctype = f'<!DOCTYPE gpx [<!ENTITY e0 "ha">{laughs}<!ENTITY file SYSTEM "secret">]>'
    text = doctype + tcx_of(("&e12;", [("&file;", -33), *LINE]))
    with pytest.warns(UserWarning, match="1 point.* of track '&e12;'"):
        assert read(text) == LINE


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: b"\x0e\x10\0\0\0\0\0\0.FIT\0\0", "FIT file. .* gpsbabel"),
        (lambda: b"\x1f\x8b\x08", "gzip. Unpack it"),
        (lambda: GPX[:-200], "cut short"),
        (lambda: GPX + GPX, "junk after"),
        (lambda: geojson_of(("", LINE))[:-20], "cut short"),
        (lambda: '{"type": "LineString", "coordinates": 7}', "damaged"),
        (lambda: '{"a":' * 100_000, "damaged"),
        (lambda: "<gpx>" + "<a>" * 1_000_000, "over 200 deep"),
        (lambda: kml_of(("", LINE), point="{lon},{lat},0,"), "over three numbers"),
        (lambda: '{"type": "Polygon"}', "no line, and its areas"),
        (lambda: geojson_of(("", [(370_000, 4_700_000)] * 2)), "in degrees, on WGS 84"),
        (lambda: kmz_of(kml_of(("", [(1, 2)]), point="1,2 " * 1_500_000)), "1,000,000 points"),
        (lambda: '{"a": [' + "[]," * 3_000_000, "1,000,000 points"),
        (lambda: kmz_of(), "no KML in it"),
        (lambda: kmz_of(kml_of(("", LINE)))[:-30], "cut short"),
        (lambda: kmz_of("<kml/>", method=zipfile.ZIP_BZIP2), "unusual compression"),
        (lambda: kmz_of(*[" " * 20_000_000] * 10), "over the limit of 30 MB"),
    ],
)
def test_a_file_that_cannot_be_read_says_why_within_little_memory(make, words):
    content = make()
    tracemalloc.start()
    with pytest.raises(InputError, match=words):
        read(content)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < 100e6


def test_a_long_last_leg_that_may_be_drawn_stays_with_a_warning():
    points = [*LINE, (LINE[-1][0], LINE[-1][1] + 0.008)]
    assert read(kml_of(("", points))) == read(geojson_of(("", points))) == points
    with pytest.warns(UserWarning, match=r"jumps in a straight line 1 time.* from 1\d+ to 2\d+ m"):
        read_route(Path("route"))
    read_route(Path("route"), to_m=1000)
