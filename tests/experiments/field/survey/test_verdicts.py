"""What `fit` says first, and logs that could be misread in silence."""

import json
from pathlib import Path

import numpy as np
import pytest

from asyougo_experiments.field.survey import fit_survey
from asyougo_gym import InputError, Scenario

DICE = np.random.default_rng(0)
METRES = np.geomspace(10, 300, 40).round(1)
NOISE = DICE.normal(0, 1, 400)


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def write(header, *columns, name="a.csv"):
    rows = (",".join(map(str, row)) for row in zip(*columns, strict=True))
    Path(name).write_text("\n".join([header, *rows]))
    return name


def line(metres, exponent=3.0, spread=4.0):
    return (-35 - 10 * exponent * np.log10(metres) + spread * NOISE[: len(metres)]).round(2)


def exponent_of(metres, signals):
    return -np.polyfit(10 * np.log10(metres), signals, 1)[0]


def test_a_clean_survey_is_good_in_few_words_and_the_rest_is_on_request(cli):
    words = "fit", write("distance_m,rssi", METRES, line(METRES)), "--tx-dbm", 0
    run = cli(*words, "--out", "site.toml")
    first, second, *_ = run.out.splitlines()
    assert first.startswith(f"Exponent {exponent_of(METRES, line(METRES)):.2f}")
    assert second.startswith("Verdict: good") and not run.err and len(run.out.split()) < 100
    assert "fading" not in run.out and "fading" in cli(*words, "--verbose").out
    report = cli(*words, "--json").json
    assert report["verdict"] == "good" and "fading" in " ".join(report["notes"])


def test_the_worst_warning_comes_first_and_gives_the_verdict(cli):
    run = cli(
        "fit", write("distance_m,rssi", METRES[::8], line(METRES[::8], 1, 0.2)), "--tx-dbm", 0
    )
    assert "doubtful, as the exponent is implausible" in run.out
    assert run.err.index("implausible") < run.err.index("few links")


def test_an_unusable_fit_writes_no_site(cli):
    write("distance_m,rssi", METRES, line(METRES, 0.02, 0.5) - 50)
    assert "does not fall" in cli("fit", "a.csv", "--tx-dbm", 0, "--out", "s.toml", code=2).err
    write("distance_m,rssi", [100, 120, 150, 180], [-80, -71, -95, -84])
    assert cli("fit", "a.csv", "--tx-dbm", 0, "--json").json["verdict"] == "unusable"
    run = cli("fit", "a.csv", "--tx-dbm", 0, "--out", "s.toml", code=2)
    assert "Verdict: unusable" in run.out and not Path("s.toml").exists()


@pytest.mark.parametrize(("step_m", "warns"), [(61, False), (9, False), (90, True), (6, True)])
def test_hops_just_past_the_survey_are_no_matter(cli, step_m, warns):
    write("distance_m,rssi", METRES, line(METRES))
    assert (
        "extrapolated" in cli("fit", "a.csv", "--tx-dbm", 0, "--set", f"step_m={step_m}").err
    ) == warns


X, Y = (each.ravel() for each in np.mgrid[-6:7:2, -6:7:2] + np.array([0, 1])[:, None, None])
GRID = np.hypot(X, Y).round(3)


@pytest.mark.parametrize(
    ("header", "columns", "link"),
    [
        ("Stelle", [[f"P{k}" for k in range(49)]], "Stelle"),
        ("position", [range(49)], "position"),
        ("x (m),y (m)", [X, Y], "x (m),y (m)"),
        ("lat,lon", [45 + Y / 1e5, 7 + X / 1e5], "lat,lon"),
    ],
)
def test_points_at_one_distance_are_not_merged_in_silence(header, columns, link):
    write(f"{header},distance,rssi", *columns, GRID, line(GRID))
    (warning,) = [each for each in fit_survey("a.csv", 0).warnings if "--link" in each]
    apart = fit_survey("a.csv", 0, link=link)
    assert link in warning and "49 points" in warning and apart.links == 49
    assert apart.path_loss_exponent == pytest.approx(exponent_of(GRID, line(GRID)))
    assert not [each for each in apart.warnings if "--link" in each]


@pytest.mark.parametrize(
    ("title", "cells"),
    [
        ("n", range(49)),
        ("packet", [f"p{k}" for k in range(49)]),
        ("at", [f"10:00:{k:02}" for k in range(49)]),
    ],
)
def test_packets_are_no_points(title, cells):
    write(f"{title},distance,rssi", cells, GRID, line(GRID))
    assert not [each for each in fit_survey("a.csv", 0).warnings if "--link" in each]


def test_positions_equally_far_from_the_origin_are_separate_links():
    write("lat,lon,rssi", 45 + Y / 1e4, 7 + X / 1e4, line(GRID * 10))
    assert fit_survey("a.csv", 0, origin=(45, 7)).links == 49


@pytest.mark.parametrize(
    "extra",
    [{}, {"wifi": [{"rssi": -50}, {"rssi": -60}]}, {"tags": [{"k": 1}, {"k": 2}], "n": [1, 2]}],
)
def test_an_uplink_is_read_alike_alone_and_among_others(extra):
    metres, gateways = METRES[::4], {"a": (45, 7), "b": (45.3, 7.2)}
    records = [
        {"object": {"latitude": 45 + each / 111_132, "longitude": 7} | extra, **extra}
        | {
            "rxInfo": [
                {"gatewayId": name, "rssi": dbm, "location": {"latitude": lat, "longitude": lon}}
                for name, (lat, lon) in gateways.items()
            ]
        }
        for each, dbm in zip(metres, line(metres), strict=True)
    ]
    records.append(records[0] | {"object": {"fix": False}})
    Path("all.jsonl").write_text("\n".join(map(json.dumps, records)))
    Path("each").mkdir()
    for number, record in enumerate(records):
        Path(f"each/{number}.json").write_text(json.dumps(record, indent=1))
    how = {
        "origin": (45, 7),
        "where": ["gatewayId=b"],
        "rssi": "rxInfo.rssi" if "wifi" in extra else None,
    }
    for path in "all.jsonl", "each":
        fit = fit_survey(path, 0, **how)
        assert fit.readings == 10
        assert fit.path_loss_exponent == pytest.approx(exponent_of(metres, line(metres)), rel=1e-3)


def test_a_lone_record_with_lists_is_one_reading():
    Path("each").mkdir()
    for metres, dbm in zip(METRES, line(METRES), strict=True):
        Path(f"each/{metres}.json").write_text(
            json.dumps({"distance": metres, "rssi": dbm, "a": [1, 2], "b": [3, 4]})
        )
    assert fit_survey("each", 0).readings == 40


@pytest.mark.parametrize("rssi", [None, "rssi", "esp"])
def test_a_corrected_twin_shows_that_an_rssi_is_raw(rssi):
    signal = line(METRES * 6)
    snr = signal + 120 + 6 * NOISE[40:80]  # a noise level that wanders
    raw = signal + 10 * np.log10(1 + 10 ** (-snr / 10))
    write("distance,rssi,snr,esp", METRES * 6, raw, snr, signal)
    found = fit_survey("a.csv", 0, rssi=rssi).path_loss_exponent
    assert found == pytest.approx(exponent_of(METRES * 6, signal), abs=2e-3)


def test_a_phones_log():
    lat, ones = 45 + METRES / 111_132, np.ones(40, int)
    write("lat,lon,Level,SNR,Distance", lat, 7 * ones, line(METRES), 0 * ones, -ones)
    with pytest.raises(InputError, match="3 'Level'"):
        fit_survey("a.csv", 0, origin=(45, 7))
    with pytest.raises(InputError, match="--origin"):
        fit_survey("a.csv", 0, rssi="Level")


@pytest.mark.parametrize(
    ("text", "kind"),
    [('<?xml version="1.0"?>\n<kml>', "KML"), ("<gpx>", "GPX"), ("<?xml?><log>", "XML")],
)
def test_markup_is_named(text, kind):
    Path("a").write_text(text + "\n<b>RSSI: -70, distance: 5</b>" * 9)
    with pytest.raises(InputError, match=f"{kind}, which is not read. Export a CSV"):
        fit_survey("a", 0)


def test_a_scenario_pasted_from_a_page_is_read():
    Path("s.toml").write_text(
        "\u200bmax_hop\u00a0=\u20094\n\u3000sensitivity_dbm = \u221290", "utf-8"
    )
    assert Scenario.load("s.toml") == Scenario(max_hop=4, sensitivity_dbm=-90)
