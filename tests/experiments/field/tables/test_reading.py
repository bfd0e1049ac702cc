"""One survey in every ordinary spelling, and the spellings that must be refused."""

import gzip
import zipfile

import numpy as np
import pytest
from geographiclib.geodesic import Geodesic
from hypothesis import given, strategies as st

from asyougo_experiments.field.survey import fit_survey
from asyougo_experiments.field.tables.reasons import Kind
from asyougo_experiments.field.tables.values import gps
from asyougo_gym import InputError

METRES = np.repeat([12.5, 25, 50, 100.5, 400, 1200], 3)
DBM = (-30 - 25 * np.log10(METRES) + np.random.default_rng(0).normal(0, 4, 18)).round(1)
ROWS = list(zip(METRES.tolist(), DBM.tolist(), strict=True))
WIDE = DBM.reshape(6, 3).T.tolist()


def lines(header, form):
    return "\n".join([header, *(form(d, s) for d, s in ROWS)]).lstrip("\n") + "\n"


def wide(title, cell="{}", separator=";", sign=1, shift=0):
    rows = [[title.format(d) for d in METRES[::3]]]
    rows += [[cell.format(shift + sign * s) for s in row] for row in WIDE]
    return "\n".join(separator.join(row) for row in rows)


def german(text):
    return text.translate(str.maketrans(".,", ",."))


def in_km(d, s):
    return f"{d / 1000},{s}"


CLEAN = lines("distance,rssi", "{},{}".format)


@pytest.fixture
def fit(tmp_path):
    def read(content, **choices):
        path = tmp_path / "survey"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return fit_survey(path, 14, **choices)

    return read


def assert_same(fitted):
    read = sorted(zip(fitted.survey.distances_m, fitted.survey.levels_db, strict=True))
    shift = [0, 14 * fitted.survey.is_loss]
    np.testing.assert_allclose(np.add(read, shift), sorted(ROWS), atol=1e-3)


SPELLINGS = {
    "decimal commas": german(lines("Entfernung (m);Pegel", "{};{}".format)),
    "grouped digits": lines("distance\trssi", "{:,}\t{}".format),
    "grouped by dots": german(lines("distance;rssi", "{:,g};{}".format)),
    "grouped by spaces": lines("distance;rssi", "{:,};{}".format).replace(",", "\u202f"),
    "quoted commas": lines('"distance","rssi"', lambda d, s: german(f'"{d}"."{s}"')),
    "spaces": lines("# distance (m) RSSI (dBm)", "  {}   {}".format),
    "aligned": lines("Distance in m    Signal strength", "{} m    {} dBm".format),
    "title": "Distance against RSSI\nTx power,14,MHz,868\n\n" + CLEAN,
    "title and spaces": "Distance against RSSI\n" + CLEAN.replace(",", " "),
    "no header": lines("", "{1}\t{0}".format),
    "by distance, labelled": "Distance (m);" + wide("{:g}").replace("\n", "\nRSSI;"),
    "by distance, in feet": "Range (ft);"
    + "\nRSSI;".join([";".join(map(str, METRES[::3] / 0.3048)), *wide("{}").split("\n")[1:]]),
    "a unit before another word": lines("distance (km) from mile post,rssi", in_km),
    "a remark among kilometres": lines("distance (km),rssi", in_km) + "to be measured,-70",
    "Excel's hint": "sep=;\n" + CLEAN.replace(",", ";"),
    "kilometres": lines("dist_km,rssi_dBm", in_km),
    "feet": lines("RSSI [dBm]|Range [ft]", lambda d, s: f"{s}|{d / 0.3048}"),
    "row of units": lines("distance,rssi\nkm,dBm", in_km),
    "units for titles": lines("km,dBm", in_km),
    "units in cells": lines("distance,rssi", "{}m,{} dBm".format).replace("1200.0m", "1.2 km"),
    "unit over title": lines("distance (m),rssi", lambda d, s: f"{d / 1000} km,{s}"),
    "minus sign": CLEAN.replace("-", "−"),
    "wide digits": CLEAN.replace("12.5", "\uff11\uff12\uff0e\uff15"),
    "code page": lines("Distância;Señal", "{};{}".format).replace("-", "–").encode("cp1252"),
    "UTF-16": CLEAN.replace("\n", "\r\n").encode("utf-16"),
    "old Mac": CLEAN.replace("\n", "\r"),
    "gaps": CLEAN.replace("\n", "\n\n,\n7,\n,-50\n").replace("\n\n,\n7,\n,-50\n", "\n", 1),
    "decoys": lines("id,Tx power,noise,packet loss,d,rssi", "1,14,-120,3,{},{}".format),
    "path loss": lines("distance,Path loss (dB)", lambda d, s: f"{d},{14 - s}"),
    "by distance": wide("{:g} m"),
    "by distance, titled": "Trail 3\n" + german(wide("RSSI at {:g}m")),
    "by distance, losses": wide("PL {:g} m", separator="\t", sign=-1, shift=14),
    "by distance, summed": "n;" + wide("{:g} m").replace("\n", "\n1;") + "\nMean" + ";-60" * 6,
}


@pytest.mark.parametrize("name", SPELLINGS)
def test_spellings(fit, name):
    assert_same(fit(SPELLINGS[name]))


@pytest.mark.parametrize(
    ("content", "message", "remedy"),
    [
        (lines("", "{},{},7".format), "no header", {"distance": 1, "rssi": 2}),
        (
            lines("distance,RSSI A,RSSI B", "{},-99,{}".format),
            "2 'RSSI A', 3 'RSSI B'",
            {"rssi": "rssi b"},
        ),
        (
            lines("Estimated distance,Distance (m),rssi", "9,{},{}".format),
            "Several columns could be the distances",
            {"distance": "distance"},
        ),
        (CLEAN.replace("-", ""), "no minus sign", {"unsigned": True}),
        (wide("{:g} m", sign=-1, shift=14), "--loss all", {"loss": "all"}),
        (lines("distance,loss", "{},{}".format), "are negative", {"rssi": 2}),
        (
            "Range (rods);" + wide("{:g}").replace("\n", "\nRSSI;"),
            "no known unit",
            {"unit": 1},
        ),
        (lines("x,y", "{},{}".format), "1 'x', 2 'y'", {"distance": "x", "rssi": "y"}),
    ],
)
def test_the_ambiguous_is_refused_until_settled(fit, content, message, remedy):
    with pytest.raises(InputError, match=message):
        fit(content)
    assert_same(fit(content, **remedy))


def test_a_doubtful_mark_is_never_guessed(fit):
    content = "distance;rssi\n100;-70\n500;-81\n1.000;-90\n2.000;-97\n"
    with pytest.raises(InputError, match="--decimal"):
        fit(content)
    assert fit(content, decimal=",").distances_m.tolist() == [100, 500, 1000, 2000]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "No rows of numbers"),
        ("distance,rssi\n1,-50\n1,-51\n2,-60\n", "three or more distances"),
        ("distance,rssi\n1,-70\n2,-60\n3,-50\n", "grows with distance"),
        (CLEAN.replace("rssi", "rssi (mW)"), "is in mw"),
        (CLEAN.replace("rssi", "rssi (dBFS)"), "is in dbfs"),
        ("from_m,to_m,rssi\n0,5,-50\nfrom_km,to_km,rssi\n0,1,-90\n", "changes the unit"),
        (CLEAN.replace("distance", "distance (paces)"), "is in paces"),
        (CLEAN.replace(".", ","), "do not line up"),
        (CLEAN.replace("1200.0", "1.2 km"), "has no unit"),
        (CLEAN.replace("25.0", '"25.0', 1), "quotation mark"),
        ("RSSI 5 m,SNR 5 m,RSSI 9 m\n-50,3,-60\n", "several kinds"),
        ("1,-50\n2,-60\n3,-70\n4,-71\n", "no header"),
        (CLEAN + "distance (km),rssi\n2,-120\n", "changes the unit"),
        ("lat,lon,rssi\n51.1,3.5,-60\n", "--origin"),
        (gzip.compress(CLEAN.encode(), mtime=0), "Unpack it"),
        (b"PK\x03\x04 cut short", "no workbook"),
        (b"\xd0\xcf\x11\xe0" + bytes(600), "no workbook"),
    ],
)
def test_refusals(fit, content, message):
    with pytest.raises(InputError, match=message):
        fit(content)


def test_every_row_is_used_or_counted(fit):
    spoilt = "\n5,,a\n5,n/a,a\n5,0,a\n5,-242,a\n0,-50,a\n,-50,a\n5,-50,b\n5,-50,a,7\n"
    content = lines("distance,rssi,node", "{},{},A".format) + spoilt
    fitted = fit(content, where=["node=a"])
    assert_same(fitted)
    assert list(fitted.survey.left_out.values()) == [1] * spoilt.count("\n")


def test_each_reason_has_its_kind_and_keeps_its_first_example(tmp_path):
    rows = "10,-50", "20,-61", "40,-69", "50,", "60,lost", "70,gone", "80,-300"
    (path := tmp_path / "survey.csv").write_text("\n".join(["distance,rssi", *rows]))
    fit = fit_survey(path, 0)
    kinds = {why.kind: count for why, count in fit.survey.reasons.items()}
    assert kinds == {Kind.SKIPPED: 1, Kind.UNREADABLE: 2, Kind.UNUSABLE: 1}
    assert fit.survey.left_out["blank signal"] == 1
    assert "'lost'" in fit.warnings[-1] and "blank" not in fit.warnings[-1]


def test_limits(tmp_path):
    import openpyxl

    with (tmp_path / "big.csv").open("wb") as file:
        file.truncate(200_000_001)
    with zipfile.ZipFile(tmp_path / "packed.xlsx", "w", zipfile.ZIP_DEFLATED, True, 1) as archive:
        archive.writestr("sheet.xml", bytes(200_000_001))
    book = openpyxl.Workbook()
    book.active["A1"] = book.active["XFD1048576"] = 1
    book.save(tmp_path / "sparse.xlsx")
    for name in ("big.csv", "packed.xlsx", "sparse.xlsx"):
        with pytest.raises(InputError, match=r"over the limit|limit exceeded"):
            fit_survey(tmp_path / name, 14)


@given(st.floats(-85, 85), st.floats(-180, 180), st.floats(0, 360), st.floats(1, 100_000))
def test_gps_distance_is_the_geodesic(lat, lon, bearing, metres):
    end = Geodesic.WGS84.Direct(lat, lon, bearing, metres)
    ours = gps.locate((lat, lon), np.array([end["lat2"]]), np.array([end["lon2"]]))[0]
    assert ours[0] == pytest.approx(metres, abs=0.02)


@given(
    separator=st.sampled_from([",", ";", "\t", "|", "   "]),
    comma=st.booleans(),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"]),
    newline=st.sampled_from(["\n", "\r\n", "\r", "\n\n"]),
    unit=st.sampled_from([("m", 1), ("km", 1000), ("ft", 0.3048)]),
    in_cells=st.booleans(),
    minus=st.sampled_from("-–"),
    title=st.sampled_from(["", "Forêt 2026", "RSSI survey, 14 dBm", "# 868 MHz; 125 kHz"]),
    order=st.permutations(range(3)),
)
def test_any_mix_of_spellings(
    tmp_path_factory, separator, comma, encoding, newline, unit, in_cells, minus, title, order
):
    rows = [["distance" + f" ({unit[0]})" * (not in_cells), "RSSI (dBm)", "packet"]]
    for number, (d, s) in enumerate(ROWS):
        row = [f"{d / unit[1]:.6f}" + f" {unit[0]}" * in_cells, f"{minus}{-s}", str(number)]
        quote = '"' * (separator == ",")
        rows.append([quote + german(cell) + quote for cell in row] if comma else row)
    text = newline.join([title, *(separator.join(row[k] for k in order) for row in rows)])
    path = tmp_path_factory.mktemp("survey") / "survey.txt"
    path.write_bytes(text.encode(encoding))
    assert_same(fit_survey(path, 14))


@given(
    st.sampled_from([text for text in SPELLINGS.values() if isinstance(text, str)]),
    st.lists(st.tuples(st.integers(0, 150), st.text('",;\n\t -.e9m(\0é', max_size=4)), max_size=4),
)
def test_damage_gives_a_fit_or_a_message(damage, text, edits):
    path, _ = damage(text, edits)
    try:
        assert 0 < fit_survey(path, 14).path_loss_exponent < np.inf
    except InputError as error:
        assert str(error).startswith(str(path))
