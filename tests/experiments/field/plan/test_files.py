"""Plans from routes and elevation files, in the forms that people have them."""

import http.server
import os
import re
import subprocess
import sys
import threading
import tracemalloc
from functools import partial
from pathlib import Path

import numpy as np
import pytest
import rasterio

from asyougo_experiments.field import plan
from asyougo_experiments.field.plan.route_files import opening
from asyougo_gym import InputError

plan_route = partial(plan.plan_route, scenario="lora", relays=4, elevation_error_m=0)
BOUNDS = 1.45, 42.45, 1.6, 42.55
A, B, C = (42.5, 1.5), (42.51, 1.52), (42.5, 1.54)


def hills(lat, lon):
    return 1000 + 90 * np.sin(400 * lon) + 40 * np.cos(300 * lat + 100 * lon)


def warns(found, words):
    return any(words in warning for warning in found.warnings)


@pytest.fixture
def land(geotiff):
    return geotiff(hills, BOUNDS)


@pytest.fixture
def path(gpx):
    return gpx([[A, B, C]], name="path.gpx")


@pytest.mark.parametrize(
    "respell",
    [
        lambda text: text.encode("utf-8-sig"),
        lambda text: text.replace("UTF-8", "UTF-16").encode("utf-16"),
        lambda text: text.replace("UTF-8", "ISO-8859-1").encode("latin-1"),
        lambda text: b"\r\n" + text.replace('"', "'").encode(),
        lambda text: text.replace("1.1", "1.0").replace("GPX/1/1", "GPX/1/0").encode(),
        lambda text: re.sub(r"<(/?)(\w)", r"<\1g:\2", text).replace("xmlns", "xmlns:g").encode(),
        lambda text: re.sub("</?trkseg>", "", text).replace("trk", "rte").encode(),
    ],
)
def test_other_spellings_give_the_same_plan(path, land, respell):
    Path("other.gpx").write_bytes(respell(Path(path).read_text("utf-8")))
    assert plan_route("other.gpx", land).nodes == plan_route(path, land).nodes


def test_parts_that_meet_are_one_route(gpx, path, land):
    whole = plan_route(path, land)
    segments = plan_route(gpx([[A, A, B], [], [B, C]]), land)
    tracks = plan_route(gpx([[A, B]], [], [[B, C]]), land)
    assert segments.nodes == tracks.nodes == whole.nodes
    assert segments.warnings == whole.warnings == whole.warnings[-1:]
    assert warns(tracks, "2 tracks")


def test_a_short_gap_is_crossed_with_a_warning(gpx, land):
    found = plan_route(gpx([[A, B], [(42.512, 1.52), C]]), land)
    assert warns(found, "1 gap(s) of up to 222 m")


def test_a_track_wins_over_a_route_and_waypoints(gpx, path, land):
    more = '<wpt lat="1" lon="1"/><rte><rtept lat="1" lon="1"/><rtept lat="2" lon="1"/></rte>'
    found = plan_route(gpx([[A, B, C]], more=more), land)
    assert found.nodes == plan_route(path, land).nodes and warns(found, "The track is used")


def test_out_and_back_is_a_link_of_one_metre_with_a_warning(gpx, land):
    found = plan_route(gpx([[A, B, A]]), land)
    assert found.hops[0].length_m == 1 and warns(found, "out and back")


@pytest.mark.parametrize(
    ("tracks", "more", "message"),
    [
        ([], '<wpt lat="42.5" lon="1.5"/><wpt lat="42.5" lon="1.52"/>', "only waypoints"),
        ([[[]]], "", "no points"),
        ([[[A, A]]], "", "never leaves"),
        ([[[A, B]], [[A, C]]], "", "between track 'Día 1' and track 'Día 2'.* --track: 1"),
        ([[[A, B], [C, A]]], "", "gap of 1,98. m between two segments of"),
        ([[[A, (95, 1.5)]]], "", "Point 2 .* not on the earth"),
        ([[[A, ("inf", 1.5)]]], "", "Point 2 .* not on the earth"),
        ([[[("nan", 1.5)]]], "", "no points with a position"),
        ([[[A, B]]], "<name>", "damaged or cut short: 'line 2, mismatched tag"),
        ([[[A, (43.5, 1.5)]]], "", "111.1 km long, and the limit is 100 km"),
        ([[[A, B, (0, 0), C]]], "", "after point 2. Remove any stray"),
        ([[[A, (42.5, 1.7)]]], "", "off the map at 8,300 m .* N42E001"),
        ([[[(-33.5, -70.5), (-33.5, -70.4)]]], "", "off the map at 0 m .* S34W071"),
    ],
)
def test_a_route_that_cannot_be_planned_says_why(gpx, land, tracks, more, message):
    with pytest.raises(InputError, match=message):
        plan_route(gpx(*tracks, more=more), land)


def test_a_file_that_is_no_route_says_why(path, land, monkeypatch):
    for name, message in (land, "not a GPX, KML"), ("no.gpx", "Cannot read"), (3, "Give the path"):
        with pytest.raises(InputError, match=message):
            plan_route(name, land)
    Path("empty.gpx").touch()
    with pytest.raises(InputError, match="is empty"):
        plan_route("empty.gpx", land)
    monkeypatch.setattr(opening, "MOST_BYTES", 100)
    with pytest.raises(InputError, match="over the limit"):
        plan_route(path, land)


def test_every_format_of_one_land_gives_nearly_one_plan(path, land, geotiff):
    lat, lon = np.mgrid[43:42:1201j, 1:2:1201j]
    hills(lat, lon).round().astype(">i2").tofile("N42E001.hgt")
    utm = geotiff(hills, (375_000, 4_704_000, 382_000, 4_709_000), 30, "EPSG:32631", "utm.tif")
    fine = geotiff(hills, (1.49, 42.49, 1.55, 42.52), 2e-5, name="fine.tif")
    bare = geotiff(hills, BOUNDS, crs=None, name="bare.tif")
    expected = plan_route(path, land).by_relays
    assert expected[0] < 0.2 and expected[-1] > 0.99
    for file in "N42E001.hgt", utm, fine, bare:
        found = plan_route(path, file)
        assert found.by_relays == pytest.approx(expected, abs=0.04)
        for node in found.nodes:
            assert node.elevation_m == pytest.approx(hills(node.lat, node.lon), abs=2)
    assert warns(found, "taken as degrees")


def test_tiles_join_without_a_seam(cli, path, land, geotiff):
    west = geotiff(hills, (1.45, 42.45, 1.52, 42.55), name="west.tif")
    east = geotiff(hills, (1.52, 42.45, 1.6, 42.55), name="east.tif")
    far = geotiff(hills, (500_000, 0, 501_000, 1000), 100, "EPSG:32646", "far.tif")
    whole = cli("plan", path, "--elevations", land, "--json").json
    for tiles in [east, far, west], [west, "--elevations", east]:
        joined = cli("plan", path, "--elevations", *tiles, "--json").json
        for key in "nodes", "by_relays":
            assert joined[key] == [pytest.approx(row, abs=1e-3) for row in whole[key]]


def test_a_finer_file_lies_on_top_of_a_coarser(path, land, geotiff):
    corner = 376_400, 4_706_000, 377_000, 4_706_600
    patch = geotiff(lambda lat, lon: 1234, corner, 10, "EPSG:32631", "patch.tif")
    nodes = plan_route(path, [land, patch]).nodes
    assert nodes[0].elevation_m == pytest.approx(1234)
    assert nodes[-1].elevation_m == pytest.approx(hills(*C), abs=2)


@pytest.mark.parametrize("direction", [1, -1])
@pytest.mark.parametrize("second_west", [-180, 180])
def test_a_route_may_cross_the_date_line(gpx, geotiff, direction, second_west):
    def slope(lat, lon):
        return 500 + 10_000 * (lon % 360 - 180)

    first = geotiff(slope, (179.95, -17, 180, -16.9), name="first.tif")
    second = geotiff(slope, (second_west, -17, second_west + 0.05, -16.9), name="second.tif")
    line = gpx([[(-16.95, 179.99), (-16.95, -179.98)][::direction]])
    for tiles in [first, second], [second, first]:
        found = plan_route(line, tiles, relays=0)
        assert found.length_m == pytest.approx(3195, abs=2)
        heights = [node.elevation_m for node in found.nodes]
        assert heights == pytest.approx([400, 700][::direction], abs=0.1)


def test_voids_are_filled_and_a_wide_one_is_refused(path, geotiff):
    def holed(width):
        return geotiff(lambda lat, lon: np.where(abs(lon - 1.52) < width, np.nan, 500), BOUNDS)

    found = plan_route(path, holed(0.002), relays=0)
    assert warns(found, "since they cross one: 1.")
    assert found.delivery == pytest.approx(plan_route(path, holed(0), relays=0).delivery)
    with pytest.raises(InputError, match="in a void"):
        plan_route(path, holed(0.016))


def test_no_hop_crosses_land_that_no_file_has(gpx, geotiff):
    south = geotiff(lambda lat, lon: 0, (1.49, 42.498, 1.53, 42.502), 2e-4, name="south.tif")
    east = geotiff(lambda lat, lon: 0, (1.518, 42.49, 1.522, 42.53), 2e-4, name="east.tif")
    found = plan_route(gpx([[A, (42.5, 1.52), (42.52, 1.52)]]), [south, east])
    assert found.by_relays[0] < 1e-9 and found.by_relays[1] > 0.9
    assert warns(found, "leave the map")


def test_a_grid_in_metres_with_no_coordinate_system_is_refused(path, geotiff):
    with pytest.raises(InputError, match="where on earth"):
        plan_route(path, geotiff(hills, (0, 0, 900, 900), 30, crs=None))


def test_only_the_routes_part_of_a_huge_file_is_read(path):
    side, grid = 36_000, rasterio.Affine(1 / 3600, 0, -3, 0, -1 / 3600, 48)
    layout = "GTiff", side, side, 1, "EPSG:4326", grid, "int16"
    rasterio.open("huge.tif", "w", *layout, tiled=True, sparse_ok=True).close()
    tracemalloc.start()
    found = plan_route(path, "huge.tif")
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert found.met and peak < 50e6


@pytest.mark.parametrize("west", [-180, 0])
@pytest.mark.parametrize("lon", [-170, -20, 120, 178])
def test_a_file_may_go_round_the_earth(gpx, geotiff, west, lon):
    belt = geotiff(lambda lat, lon: lon % 360, (west, -1, west + 360, 1), 0.1)
    found = plan_route(gpx([[(0, lon), (0, lon + 0.01)]]), belt, relays=0)
    assert found.nodes[0].elevation_m == pytest.approx(lon % 360, abs=0.01)


def test_an_ascii_grid_and_one_that_starts_in_the_south_east_agree(path, land):
    with rasterio.open(land) as file:
        heights, layout = file.read(1), (file.width, file.height, 1, file.crs)
        with rasterio.open("map.asc", "w", "AAIGrid", *layout, file.transform, "float32") as copy:
            copy.write(heights, 1)
    turned = rasterio.Affine(-1 / 1200, 0, 1.6, 0, 1 / 1200, 42.45)
    with rasterio.open("turned.tif", "w", "GTiff", *layout, turned, "float32") as copy:
        copy.write(heights[::-1, ::-1], 1)
    for name in "map.asc", "turned.tif":
        assert plan_route(path, name).by_relays == pytest.approx(
            plan_route(path, land).by_relays, abs=1e-3
        )


@pytest.mark.parametrize(("west", "edge"), [(-180, 180), (0, 0)])
@pytest.mark.parametrize("direction", [1, -1])
def test_a_route_may_cross_a_world_maps_edge(gpx, geotiff, west, edge, direction):
    def slope(lat, lon):
        return 500 + 1000 * np.sin(np.radians(lon - edge)) * 180 / np.pi

    belt = geotiff(slope, (west, -1, west + 360, 1), 0.1)
    ends = [(0, edge - 0.03), (0, (edge + 0.02 + 180) % 360 - 180)][::direction]
    heights = [node.elevation_m for node in plan_route(gpx([ends]), belt, relays=0).nodes]
    assert heights == pytest.approx([470, 520][::direction], abs=0.1)


def test_the_edge_of_a_projected_world_is_named(gpx, geotiff):
    half = 20_037_508
    belt = geotiff(lambda lat, lon: 9, (-half, -40_075, half, 40_075), half / 500, "EPSG:3857")
    with pytest.raises(InputError, match="edge of the map projection"):
        plan_route(gpx([[(0, 179.99), (0, -179.99)]]), belt)


def test_voids_are_not_averaged_into_heights_by_overviews(gpx, geotiff):
    def holed(lat, lon):
        return np.where(np.indices(lat.shape).sum(axis=0) % 7, 1000, -9999)

    fine = geotiff(holed, (1.495, 42.495, 1.51, 42.505), 1e-5)
    with rasterio.open(fine, "r+") as file:
        file.build_overviews([2, 4], rasterio.enums.Resampling.average)
    found = plan_route(gpx([[A, (42.5, 1.505)]]), fine)
    assert {round(node.elevation_m) for node in found.nodes} == {1000} and warns(found, "void(s)")


def test_a_sliver_of_a_fine_tile_does_not_set_the_grid(gpx, geotiff):
    line, coarse = gpx([[A, (42.54, 1.59)]]), geotiff(hills, (1.4, 42.4, 1.7, 42.6))
    south = float(plan.land.area_m(plan.route.read_route(Path(line)))[0][1]) / 111_080 + 42.5
    sliver = geotiff(hills, (1.5, south - 1e-3, 1.501, south), 1e-5, name="sliver.tif")
    pieces = plan.land._read_pieces(Path(sliver), plan.route.read_route(Path(line)))
    assert min(pieces[0].elevation_m.shape) == 1
    found = plan_route(line, [sliver, coarse], relays=0)
    assert max(found._land.elevation_m.shape) <= 2600
    assert found.nodes[0].elevation_m == pytest.approx(hills(*A), abs=2)


def test_links_cross_the_seas_surface_and_dry_land_may_lie_below_it(gpx, geotiff):
    def bay(depth_m):
        return geotiff(lambda lat, lon: np.where(abs(lon - 1.52) < 0.015, -depth_m, 0), BOUNDS)

    ferry, water = gpx([[A, C]]), {"avoid_m": [(300, 3000)], "relays": 0}
    surface, floor = (plan_route(ferry, bay(depth_m), **water) for depth_m in (0, 60))
    assert floor.hops[0].signal_dbm == pytest.approx(surface.hops[0].signal_dbm)
    assert warns(floor, "sea floor") and not warns(surface, "sea")

    sunken = plan_route(ferry, bay(60), relays=0, to_m=1500)
    assert sunken.nodes[-1].elevation_m == -60 and warns(sunken, "dry land below sea level")


def test_nothing_is_downloaded_even_where_proj_may(gpx, geotiff):
    asked = []

    class Missing(http.server.BaseHTTPRequestHandler):
        def do_GET(self):
            asked.append(self.path)
            self.send_error(404)

    # Britain's datum has a grid that PROJ would fetch. rasterio is used before the plan is.
    land = geotiff(lambda lat, lon: 300, (330_000, 507_000, 340_000, 517_000), 100, "EPSG:27700")
    line = gpx([[(54.497, -3.005), (54.503, -2.995)]])
    code = (
        "import rasterio.warp; rasterio.warp.transform('EPSG:4326', 'EPSG:3857', [0], [0]);"
        "from asyougo_experiments.field.plan import *;"
        f"draw_plan(plan_route({line!r}, {land!r}, elevation_error_m=0))"
    )
    with http.server.HTTPServer(("127.0.0.1", 0), Missing) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        ours = f"http://127.0.0.1:{server.server_port}"
        settings = {"PROJ_NETWORK": "ON", "PROJ_NETWORK_ENDPOINT": ours, "no_proxy": "127.0.0.1"}
        settings["PROJ_USER_WRITABLE_DIRECTORY"] = str(Path.cwd())
        done = subprocess.run([sys.executable, "-c", code], env=os.environ | settings, check=False)
        server.shutdown()
    assert (done.returncode, asked) == (0, [])


def test_a_map_that_was_clipped_with_zeros_gets_a_warning(path, geotiff):
    clipped = geotiff(lambda lat, lon: np.where(lon < 1.53, hills(lat, lon), 0), BOUNDS)
    assert warns(plan_route(path, clipped), "cells of exactly 0 m")
