"""The forecast and the search, against plain loops and an independent program's results."""

import csv
import itertools
import json
import math
import os
import runpy
from pathlib import Path
from xml.etree import ElementTree

import gpxpy
import numpy as np
import pytest
from geographiclib.geodesic import Geodesic
from scipy.integrate import quad
from scipy.stats import binom, norm

from asyougo_experiments.field.plan import draw_plan, plan_route, search
from asyougo_gym import InputError, Scenario

ROUTES = Path(os.environ.get("ASYOUGO_ROUTES", "absent")).absolute()
LINKS = Path(os.environ.get("ASYOUGO_LINKS", "absent")).absolute() / "measured-links.csv"
BOUNDS = 1.45, 42.45, 1.6, 42.55
SINK = 42.5, 1.5
LORA = Scenario.load("lora")


def hills(lat, lon):
    return 1000 + 70 * np.sin(900 * lon) + 40 * np.cos(700 * lat + 300 * lon)


def eastwards(metres):
    point = Geodesic.WGS84.Direct(*SINK, 90, metres)
    return point["lat2"], point["lon2"]


def plain_margin(heights, length, masts=(2, 2)):
    """Of a link with lora's radio at full power, from ITU-R P.526 (4.5.1) as it is printed."""
    wavelength = 299.792458 / 868
    first, last = heights[0] + masts[0], heights[-1] + masts[1]
    spots = np.linspace(0, length, len(heights))
    inner = [(x, h + x * (length - x) / 16_990e3) for x, h in zip(spots, heights, strict=True)]
    inner = inner[1:-1]

    def v_of(x, height):
        above = height - (first * (length - x) + last * x) / length
        return above * math.sqrt(2 * length / (wavelength * x * (length - x)))

    slope = max((h - first) / x for x, h in inner)
    if slope < (last - first) / length:
        v = max(v_of(x, h) for x, h in inner)
    else:
        back_slope = max((h - last) / (length - x) for x, h in inner)
        x = (last - first + back_slope * length) / (slope + back_slope)
        v = v_of(x, first + slope * x)
    edge = 6.9 + 20 * math.log10(math.hypot(v - 0.1, 1) + v - 0.1) if v > -0.78 else 0
    loss = edge + (1 - math.exp(-edge / 6)) * (10 + 0.02 * length / 1000)
    return 22 - 31.2 - 27 * math.log10(length) - loss + 131


def profile(start, end, land=hills):
    spots = np.linspace(start, end, max(round(abs(end - start) / 20), 2) + 1)
    return [land(*eastwards(x)) for x in spots], abs(end - start)


def plain_delivery(heights, length, retries=2, shadowing_db=6, masts=(2, 2)):
    margin = plain_margin(heights, length, masts)

    def delivered(z):
        outage = 1 - math.exp(-(10 ** (-(margin + shadowing_db * z) / 10)))
        return (1 - outage ** (1 + retries)) * math.exp(-z * z / 2) * norm.pdf(0)

    return quad(delivered, -8, 8)[0]


@pytest.fixture
def short(gpx, geotiff):
    """A route of 1,950 m over several ridges."""
    return gpx([[SINK, eastwards(1950)]]), geotiff(hills, (1.49, 42.49, 1.53, 42.51), 1e-4)


def test_the_chain_equals_a_search_of_every_placement(short):
    places = [*range(0, 1950, 200), 1950]
    hop = {}
    for start, end in itertools.combinations(places, 2):
        hop[start, end] = plain_delivery(*profile(start, end))

    def delivery(relays):
        return math.prod(hop[pair] for pair in itertools.pairwise([0, *relays, 1950]))

    site = LORA.replace(step_m=200)
    for stock in range(5):
        choices = [c for n in range(stock + 1) for c in itertools.combinations(places[1:-1], n)]
        best = max(choices, key=delivery)
        plan = plan_route(*short, site, relays=stock, elevation_error_m=0)
        assert [node.along_m for node in plan.nodes[1:-1]] == list(best)
        assert plan.delivery == pytest.approx(delivery(best), abs=0.003)
        assert plan.by_relays[-1] == plan.delivery
    assert plan.by_relays[0] < 0.5 < 0.95 < plan.by_relays[-1]


@pytest.mark.parametrize(("sink", "source"), [(130, 1800), (1800, 130)])
def test_with_demands_too_it_equals_a_search_of_every_chain(short, sink, source):
    places = sorted([130, 200, 400, 600, 650, 800, 1400, 1600, 1800], reverse=sink > source)
    masts = dict.fromkeys(places, 2) | {sink: 25, source: 0.5}
    hop = {
        ends: plain_delivery(*profile(*ends), masts=[masts[end] for end in ends])
        for ends in itertools.combinations(places, 2)
    }

    def delivery(relays):
        return math.prod(hop[pair] for pair in itertools.pairwise([sink, *relays, source]))

    demands = {"from_m": sink, "to_m": source, "at_m": [650, 1600], "avoid_m": [(1000, 1200)]}
    demands |= {"sink_mast_m": 25, "source_mast_m": 0.5, "elevation_error_m": 0}
    for stock in 2, 3, 4:
        choices = [c for n in range(stock + 1) for c in itertools.combinations(places[1:-1], n)]
        best = max((c for c in choices if {650, 1600} <= set(c)), key=delivery)
        plan = plan_route(*short, LORA.replace(step_m=200), relays=stock, **demands)
        assert [node.along_m for node in plan.nodes] == [sink, *best, source]
        assert plan.delivery == pytest.approx(delivery(best), abs=0.003)
    assert plan.by_relays[:2] == [0, 0] and plan.weak_hops[:2] == [None, None]
    assert plan.length_m == 1670


def test_the_other_direction_and_the_rest_of_a_plan_have_the_same_nodes(short):
    whole = plan_route(*short, relays=4)
    along_m = [node.along_m for node in whole.nodes]
    back = plan_route(*short, relays=4, from_m=1950.4, to_m=0)
    rest = plan_route(*short, relays=3, from_m=along_m[1])
    assert [node.along_m for node in back.nodes] == along_m[::-1]
    assert [node.along_m for node in rest.nodes] == along_m[1:]
    assert back.delivery == pytest.approx(whole.delivery, abs=1e-3)


@pytest.mark.parametrize(
    ("retries", "target", "may_lose"), [(2, 0.95, 21), (0, 0.9, 1), (2, 0.999, 10)]
)
def test_signals_and_weak_hops_follow_from_the_margins(short, retries, target, may_lose):
    plan = plan_route(*short, LORA, relays=2, retries=retries, delivery=target, elevation_error_m=0)
    assert plan.may_lose == may_lose

    def fails(z, margin):
        outage = 1 - math.exp(-(10 ** (-(margin + 6 * z) / 10)))
        return binom.sf(may_lose, 100, outage) * norm.pdf(z)

    weak_hops = 0
    for (start, end), hop in zip(itertools.pairwise(plan.nodes), plan.hops, strict=True):
        margin = plain_margin(*profile(start.along_m, end.along_m))
        assert hop.signal_dbm == pytest.approx(margin - 131, abs=0.3)
        interval = hop.signal_low_dbm, hop.signal_high_dbm
        assert interval == pytest.approx(norm.interval(0.9, hop.signal_dbm, 6), abs=0.02)
        weak_hops += quad(fails, -8, 8, args=(margin,))[0]
    assert plan.weak_hops[2] == pytest.approx(weak_hops, rel=0.05)


def wall(lat, lon):
    """A plain with a ridge of 30 m, about 1 km east of the sink."""
    return 30 * np.exp(-(((lon - 1.512) / 0.001) ** 2))


def test_a_hop_is_blocked_until_a_mast_sees_over_the_ridge(gpx, geotiff):
    files = gpx([[SINK, eastwards(1950)]]), geotiff(wall, (1.49, 42.49, 1.53, 42.51), 1e-4)
    hops = [plan_route(*files, relays=0, source_mast_m=mast_m).hops[0] for mast_m in (50, 65)]
    assert [hop.blocked for hop in hops] == [True, False]


def test_gaps_are_where_a_held_radio_reaches_no_node(cli, gpx, geotiff):
    files = gpx([[SINK, eastwards(3999)]]), geotiff(wall, (1.49, 42.49, 1.56, 42.51), 1e-4)
    site = LORA.replace(powers_dbm=[-8])
    plan = plan_route(*files, site, relays=0, source_mast_m=10, elevation_error_m=0)
    spots = np.arange(25, 3999, 50)
    margins = [
        max(
            plain_margin(*profile(spot, node, wall), (1.5, mast))
            for node, mast in [(0, 2), (3999, 10)]
        )
        for spot in spots
    ]
    # Half of the packets arrive, with two retries, at a margin of about -2 dB.
    spare_db = np.array(margins) - 30 + 2
    in_a_gap = np.array([any(g.from_m < spot < g.to_m for g in plan.gaps) for spot in spots])
    assert (in_a_gap == (spare_db < 0))[abs(spare_db) > 0.5].all()
    assert plan.covered == pytest.approx(1 - in_a_gap.mean(), abs=1e-3) and 0.3 < plan.covered < 0.9

    drawn = draw_plan(plan).axes[0].lines[0]
    assert drawn.get_label().startswith("Out of reach")
    gap = plan.gaps[0]
    assert 1000 * drawn.get_xdata()[[0, -1]] == pytest.approx([gap.from_m, gap.to_m], abs=0.1)
    words = "--scenario", "lora", "--set", "powers_dbm=[-8]", "--elevation-error-m", 0
    said = cli(
        "plan", files[0], "--elevations", files[1], *words, "--relays", 0, "--source-mast-m", 10
    )
    assert f"Out of reach: {gap.from_m:,.0f} to {gap.to_m:,.0f} m" in said.out


@pytest.mark.parametrize("error_m", [0, 5])
def test_bounds_change_no_result(gpx, geotiff, monkeypatch, error_m):
    files = gpx([[SINK, (42.52, 1.53), (42.49, 1.56)]]), geotiff(hills, BOUNDS)
    quick = plan_route(*files, relays=9, elevation_error_m=error_m)
    monkeypatch.setattr(search, "_STRIDES", (1,))
    exact = plan_route(*files, relays=9, elevation_error_m=error_m)
    assert quick.nodes == exact.nodes
    assert quick.by_relays == pytest.approx(exact.by_relays, abs=search.HOPELESS)


@pytest.mark.parametrize(("retries", "shadowing_db"), [(0, 6), (2, 6), (5, 0)])
def test_a_long_link_has_the_earths_bulge(gpx, geotiff, retries, shadowing_db):
    files = (
        gpx([[SINK, eastwards(20_000)]]),
        geotiff(lambda lat, lon: 0, (1, 42, 2, 43), 0.01),
    )
    site = LORA.replace(step_m=20_001, shadowing_db=shadowing_db)
    plan = plan_route(*files, site, retries=retries, elevation_error_m=0)
    expected = plain_delivery(np.zeros(1001), 20_000, retries, shadowing_db)
    assert plan.delivery == pytest.approx(expected, rel=0.01)
    assert plan.length_m == pytest.approx(20_000, abs=0.1)


def test_shadowing_samples_are_averaged(short):
    def direct(**fields):
        site = LORA.replace(shadowing_db=0).replace(**fields)
        return plan_route(*short, site, relays=0, elevation_error_m=0).delivery

    both = direct(sensitivity_dbm=-151), direct(sensitivity_dbm=-141)
    assert direct(shadowing_samples_db=[20, 20, 10]) == pytest.approx(
        (2 * both[0] + both[1]) / 3, rel=1e-3
    )


def test_the_fewest_relays_meet_the_target_and_two_more_are_shown(short):
    plan = plan_route(*short, delivery=0.9)
    assert plan.met and len(plan.by_relays) == plan.relays + 3
    assert plan.by_relays[plan.relays - 1] < 0.9 <= plan.by_relays[plan.relays] == plan.delivery
    assert plan.by_relays == sorted(plan.by_relays)
    deliveries = [hop.delivery for hop in plan.hops]
    assert math.prod(deliveries) == pytest.approx(plan.delivery)
    assert deliveries[plan.weakest_hop - 1] == min(deliveries)


def test_errors_in_the_map_lower_the_promise_of_a_grazing_link(gpx, geotiff):
    files = gpx([[SINK, eastwards(4000)]]), geotiff(lambda lat, lon: 500, BOUNDS)
    promises = [
        plan_route(*files, LORA, relays=0, elevation_error_m=m).delivery for m in (0, 5, 10, 5)
    ]
    assert promises[0] > promises[1] + 0.1 > promises[2] + 0.2
    assert promises[1] == promises[3]


@pytest.mark.parametrize("sensitivity_dbm", [-100, 100])
def test_an_impossible_target_gives_the_best_chain(cli, short, sensitivity_dbm):
    words = "plan", short[0], "--elevations", short[1], "--set", f"{sensitivity_dbm=}"
    found = cli(*words, "--json").json
    assert not found["met"]
    assert found["delivery"] == max(row["delivery"] for row in found["by_relays"])
    assert cli(*words).out.startswith("The target of 95% is NOT met")


def test_a_stock_beyond_the_places_is_left_over(short):
    plan = plan_route(*short, LORA.replace(step_m=1000), relays=4)
    assert plan.relays <= 1 and len(plan.by_relays) == 5


def test_the_command_writes_waypoints_and_a_picture(cli, short):
    words = "plan", short[0], "--elevations", short[1], "--out", "plan.gpx", "--plot", "plan.png"
    said = cli(*words)
    assert said.out.startswith("The target of 95% is met")
    assert "bare earth" in said.out and "Measure each hop" in said.out
    assert "fitted" not in said.err
    assert Path("plan.png").read_bytes().startswith(b"\x89PNG")
    assert "exists already" in cli(*words, code=2).err

    found = cli(*words, "--force", "--json").json
    waypoints = gpxpy.parse(Path("plan.gpx").read_text()).waypoints
    assert [point.name for point in waypoints[:2] + waypoints[-1:]] == ["Sink", "Relay 1", "Source"]
    for point, node in zip(waypoints, found["nodes"], strict=True):
        place = point.latitude, point.longitude
        assert place == pytest.approx(eastwards(node["along_m"]), abs=1e-6)
        assert point.elevation == pytest.approx(hills(*place), abs=0.5)
    assert "bare earth" in found["warnings"][-1]
    assert "different files" in cli(*words[:4], "--out", short[0], "--force", code=2).err


def test_every_format_has_the_nodes(cli, short):
    words = "plan", short[0], "--elevations", short[1], "--at-m", 333, "--avoid-m", "900:1e3"
    for name in "plan.KML", "plan.geojson", "plan.csv":
        found = cli(*words, "--relays", 1, "--json", "--out", name).json
    assert found["nodes"][1]["along_m"] == 333 and found["by_relays"][0]["weak_hops"] is None

    marks = ElementTree.parse("plan.KML").findall(".//{http://www.opengis.net/kml/2.2}Placemark")
    features = json.loads(Path("plan.geojson").read_text())["features"]
    rows = list(csv.DictReader(Path("plan.csv").read_text().splitlines()))
    for points in (
        [(m.findtext("{*}name"), *m.findtext(".//{*}coordinates").split(",")[:2]) for m in marks],
        [(each["properties"]["name"], *each["geometry"]["coordinates"]) for each in features],
        [(row["name"], row["lon"], row["lat"]) for row in rows],
    ):
        assert [name for name, _, _ in points] == ["Sink", "Relay 1", "Source"]
        for (_, lon, lat), node in zip(points, found["nodes"], strict=True):
            assert (float(lat), float(lon)) == pytest.approx(eastwards(node["along_m"]), abs=1e-6)
    assert float(rows[1]["hop_signal_dbm"]) == pytest.approx(found["hops"][0]["signal_dbm"], 1e-5)
    assert "FROM:TO" in cli(*words, "--avoid-m", "900-1000", code=2).err


def test_the_output_names_the_check_and_a_smaller_stock(cli, gpx, geotiff):
    files = gpx([[SINK, eastwards(6000)]]), geotiff(lambda lat, lon: 500, BOUNDS)
    words = "plan", files[0], "--elevations", files[1]
    found, said = cli(*words, "--json").json, cli(*words).out
    first = next(row["relays"] for row in found["by_relays"] if row["weak_hops"] <= 0.5)
    assert first + 2 < len(found["nodes"]) - 2
    assert "It may lose 21." in said and f"Here that is --relays {first + 2}." in said


def test_the_picture_draws_the_nodes_at_their_heights(short):
    plan = plan_route(*short)
    profile = draw_plan(plan).axes[1]
    (nodes,) = [line for line in profile.lines if line.get_label() == "Node"]
    assert nodes.get_ydata() == pytest.approx([node.elevation_m + 2 for node in plan.nodes])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"delivery": 95}, "such as 0.95"),
        ({"delivery": math.nan}, "such as 0.95"),
        ({"relays": -1}, "relays must be"),
        ({"relays": 10**9}, "relays must be"),
        ({"retries": 1.5}, "retries must be"),
        ({"elevation_error_m": -1}, "from 0 to 100 m"),
        ({"scenario": LORA.replace(step_m=0.01)}, "step_m=2 or more"),
        ({"sink_mast_m": -1}, "--sink-mast-m must be"),
        ({"source_mast_m": math.nan}, "--source-mast-m must be"),
        ({"from_m": 1952}, "--from-m must be .* from 0 to 1950"),
        ({"to_m": math.nan}, "--to-m must be"),
        ({"from_m": 1950}, "both stand at 1,950 m"),
        ({"at_m": [-5]}, "--at-m must be"),
        ({"at_m": [0]}, "--at-m 0 is not between"),
        ({"at_m": [300], "from_m": 500}, "--at-m 300 is not between the sink at 500"),
        ({"at_m": [300, 600], "relays": 1}, "--at-m asks for 2 .* --relays allows 1"),
        ({"at_m": [300], "avoid_m": [(300, 100)]}, "--at-m 300 .* --avoid-m 100:300"),
        ({"avoid_m": (100, 300)}, "two distances"),
        ({"avoid_m": [(2000, 3000)]}, "--avoid-m must be"),
    ],
)
def test_bad_options_are_refused(short, options, message):
    with pytest.raises(InputError, match=message):
        plan_route(*short, **options)


@pytest.mark.skipif(not ROUTES.exists(), reason="needs the routes in Andorra")
@pytest.mark.parametrize(
    ("number", "length_m", "sink_m", "deliveries", "fewest", "fewest_with_error"),
    [
        (1, 5957, 1474, [1, 1, 1, 1, 1, 1], 0, None),
        (2, 5997, 2277, [0, 0.001, 0.273, 0.981, 0.998, 0.999], 3, 4),
        (3, 5992, 1845, [0, 0, 0.015, 0.778, 0.927, 1], 5, None),
    ],
)
def test_real_routes_agree_with_an_independent_program(
    number, length_m, sink_m, deliveries, fewest, fewest_with_error
):
    files = ROUTES / f"andorra-{number}.gpx", ROUTES / "N42E001.hgt.zip"
    plan = plan_route(*files, "lora", relays=5, elevation_error_m=0)
    assert plan.length_m == pytest.approx(length_m, rel=0.005)
    assert plan.nodes[0].elevation_m == pytest.approx(sink_m, abs=1)
    assert not any("stray" in warning for warning in plan.warnings)
    for ours, theirs in zip(plan.by_relays, deliveries, strict=True):
        assert ours == pytest.approx(theirs, abs=0.15 if 0.1 < theirs < 0.95 else 0.01)
    assert plan_route(*files, "lora", elevation_error_m=0).relays == fewest
    if fewest_with_error:
        assert plan_route(*files, "lora").relays == fewest_with_error


@pytest.mark.skipif(not LINKS.exists(), reason="needs the measured links")
def test_measured_links_lie_inside_the_defaults_interval():
    benchmark = runpy.run_path(Path(__file__).parents[4] / "benchmarks/measured_links.py")
    _, errors_db, inside, worse = benchmark["compare"](LINKS, {"scenario": "lora-terrain"})
    assert inside.mean() >= 0.85 and worse.mean() <= 0.08
    assert (errors_db.mean(), errors_db.std()) == pytest.approx((-4.0, 12.3), abs=1)
