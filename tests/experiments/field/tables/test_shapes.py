"""One survey as a folder, as JSON and as a serial log, and files that are damaged."""

import json
from collections import Counter

import numpy as np
import openpyxl
import pytest
from hypothesis import given, strategies as st

from asyougo_experiments.field.replay import read_recording
from asyougo_experiments.field.survey import fit_survey
from asyougo_experiments.field.tables import cells
from asyougo_experiments.field.tables.columns.table import Table
from asyougo_experiments.field.tables.formats import folders, opening
from asyougo_gym import InputError

METRES = np.repeat([2.5, 10, 25, 50, 400, 1200], 3).tolist()
DBM = (-30 - 25 * np.log10(METRES) + np.random.default_rng(0).normal(0, 4, 18)).round(1).tolist()
ROWS = list(zip(METRES, DBM, strict=True))
RECORDS = [{"distance": d, "rssi": s} for d, s in ROWS]


def each(form):
    return "".join(form.format(d=d, s=s, km=d / 1000) + "\n" for d, s in ROWS)


CSV = "distance,rssi,note\n" + each("{d},{s},ok")
LOG = each("12:00:00.120 -> Distance: {d} m, RSSI: {s} dBm")


@pytest.fixture
def save(tmp_path):
    def write(content, name="survey"):
        (path := tmp_path / name).parent.mkdir(exist_ok=True)
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return write


def assert_same(path, rows=ROWS):
    survey = fit_survey(path, 14).survey
    read = sorted(zip(survey.distances_m, survey.levels_db, strict=True))
    np.testing.assert_allclose(read, sorted(rows))


def read(path, encoding=None):
    """Columns by title, the line of each row, and what was left out."""
    (sheet,) = opening.open_sheets(path, encoding)
    found, left_out = Table(sheet, []), Counter()
    columns = found.read(range(len(found.titles)), left_out)
    named = {found.titles[k]: column for k, column in columns.items()}
    return named, found.lines.tolist(), {str(why): n for why, n in left_out.items()}


SHAPES = {
    "log": LOG,
    "log with =": each("t=12:00:01 node=A dist={d} rssi={s} seq=7"),
    "log in km": each("[I] Distance (km)={km:.4f};RSSI={s}dBm"),
    "log with decimal commas": each("Distance: {d} m | RSSI: {s} dBm").replace(".", ","),
    "log in colour": each("\x1b[0;32mI (512) lora: distance={d} rssi={s}\x1b[0m"),
    "log after a boot": "\1\0\2\3\4\nrst:0x1 (POWERON),boot:0x13\nLoRa Receiver\n" + LOG,
    "log over lines": each("Distance: {d} m\n[SX1262] RSSI:\t\t{s} dBm"),
    "log with the signal first": each("RSSI: {s}\nDistance: {d}"),
    "log begun amid a reading": "RSSI: -5\n" + each("----\nDistance: {d}\nRSSI: {s}"),
    "log with a line lost": each("Distance: {d}\nRSSI: {s}").replace("\nD", "\nRSSI: -5\nD", 1),
    "log under headings": "".join(
        f"Distance: {d} m\n" * (k % 3 == 0) + f"Received packet 'hi {k}' with RSSI {s}\n"
        for k, (d, s) in enumerate(ROWS)
    ),
    "JSON": json.dumps(RECORDS),
    "JSON, fenced": f"```json\n// May\n{json.dumps(RECORDS, indent=2)}\n```\n",
    "JSON, indented": json.dumps(RECORDS, indent=2),
    "JSON, wrapped": json.dumps({"count": 18, "result": RECORDS}, indent=2),
    "JSON, by columns": json.dumps({"distance": METRES, "rssi": DBM}),
    "JSON, cut short": json.dumps([*RECORDS, RECORDS[0]], indent=2)[:-12],
    "JSON, run together": "".join(json.dumps(record, indent=1) for record in RECORDS),
    "JSON Lines": "\n".join(map(json.dumps, RECORDS)),
    "JSON Lines from MQTT": each('v3/app/up {{"distance": {d}, "rx": [{{"rssi": {s}}}]}}'),
    "pairs in a table's cells": "distance,rssi,payload\n" + each("{d},{s},seq=1 rssi=-3"),
    "a constant beside the header": CSV.replace("note", "note,,k,2.5"),
}


@pytest.mark.parametrize("name", SHAPES)
def test_shapes_however_saved(save, name):
    content = SHAPES[name]
    assert_same(save(content))
    assert_same(save(content.replace("\n", "\r\n").encode("utf-16")))
    assert_same(save(("\n" + content.replace("\n", "\r\r")).encode("utf-8-sig")))
    assert_same(save(content.replace("istance", "ISTANCE").replace("RSSI", "rssi")))


@pytest.mark.parametrize("junk", [b'7,"k?x"7~,-9', b'7,-9,"open', b'\xff\xfe"\x00,"\x81,'])
@pytest.mark.parametrize("line", [2, 500, 501, 1081])
def test_a_garbled_line_costs_only_itself(save, junk, line):
    lines = ("distance,rssi,note\n" + each("{d},{s},é") * 60).encode().splitlines()
    lines.insert(line - 1, junk)
    columns, numbers, left_out = read(save(b"\n".join(lines)))
    assert [lines[n - 1].decode() for n in numbers if n != line] == [
        ",".join(row) for row in zip(*columns.values(), strict=True) if row[2] == "é"
    ]
    assert columns["note"].count("é") == 1080
    assert line in numbers or left_out == {f"garbled line (such as line {line})": 1}


def test_lines_are_those_of_the_file(save):
    content = 'Walk\ndistance,rssi,note\n1,-50,"two\nlines"\n\n2,-60,"\n3,-61,\n4,-62,"\n5,-70,\n'
    columns, lines, left_out = read(save(content))
    assert (columns["distance"], lines) == (["1", "3", "5"], [3, 7, 9])
    assert left_out == {"blank row": 1, "garbled line (such as line 6)": 2}
    log = "boot\nd=1 rssi=-5\n\nd=2 rs\1\nd=3 rssi=-d=4 rssi=-7\nd=5 rssi=-8\n"
    assert read(save(log))[1] == [2, 6]
    assert read(save(json.dumps({"result": RECORDS[:3]}, indent=1)))[1] == [3, 7, 11]
    _, lines, left_out = read(save('{"rssi": -5}\n{"rssi": \n\n{"rssi": -6}\n{"rssi": -7}'))
    assert (lines, left_out) == ([1, 4, 5], {"garbled line (such as line 2)": 1})


def things_stack(place):
    heard = [
        {"gateway_ids": {"gateway_id": "hut"}, "rssi": -80, "channel_rssi": -80, "snr": 5},
        {"gateway_ids": {"gateway_id": "mast"}, "rssi": -90, "channel_rssi": -90},
    ]
    heard[0] |= {"location": {"latitude": 1, "longitude": 2}, "hops": [{"by": "a"}, {"by": "b"}]}
    message = {"decoded_payload": place, "rx_metadata": heard, "locations": {"user": place}}
    return {"result": {"uplink_message": message}}


def chirpstack(place):
    heard = [{"gatewayID": "hut", "rssi": -80}, {"gatewayID": "mast", "rssi": -90}]
    heard[1]["location"] = {"latitude": 1, "longitude": 2}
    return {"rxInfo": heard, "objectJSON": json.dumps(place)}


@pytest.mark.parametrize(
    ("uplink", "name"), [(things_stack, "gateway_id"), (chirpstack, "gatewayID")]
)
def test_an_uplink_gives_a_row_for_each_gateway(save, uplink, name):
    places = [{"latitude": 46.5, "longitude": 7.5}, {"latitude": 46.6, "longitude": 7.5}]
    path = save("\n".join(json.dumps(uplink(place)) for place in places))
    columns, lines, _ = read(path)
    assert lines == [1, 1, 2, 2]
    assert columns[name] == ["hut", "mast"] * 2
    assert columns["rssi"] == ["-80", "-90"] * 2
    assert columns["latitude"] == ["46.5", "46.5", "46.6", "46.6"]
    assert columns.get("snr") == (["5", "0"] * 2 if uplink is things_stack else None)
    found = Table(opening.open_sheets(path)[0], [])
    assert [len(found.usual(role)) for role in ("rssi", "lat", "lon")] == [1, 1, 1]


@pytest.mark.parametrize(
    "name", ["walk_{}m.csv", "{} METROS.txt", "h2m_sf7_d{}m_run1.csv", "{}m/log.csv", "3_{}m.csv"]
)
def test_a_file_for_each_distance(save, tmp_path, name):
    paths = [
        save(
            "Details;Values\ntime;RSSI\n" + "".join(f"10:00;{s}\n" for k, s in ROWS if k == d),
            name.format(f"{d:g}"),
        )
        for d in METRES[::3]
    ]
    save(b"\0\1\2\3\4", ".DS_Store")
    save("Walked on 3 May, 14 dBm, 868", "README.md")
    assert_same(tmp_path)
    assert_same([*paths, paths[0]])


@pytest.mark.parametrize("header", ["", "RSSI (dBm)\n"])
def test_a_file_for_each_distance_may_be_a_bare_list(save, tmp_path, header):
    for d in METRES[::3]:
        save(header + "".join(f"{s}\n" for k, s in ROWS if k == d), f"{d:g}m.txt")
    assert_same(tmp_path)


@pytest.mark.parametrize("name", ["walk_2_5m.csv", "2m5.csv", "5m_to_7m.csv"])
def test_a_doubtful_name_is_refused(name):
    with pytest.raises(InputError, match="more than one distance"):
        folders.lengths([name, "walk_10m.csv", "walk_20m.csv"])


def test_limits_hold_over_all_files(save, tmp_path, monkeypatch):
    for name in "ab":
        with (tmp_path / name).open("wb") as file:
            file.truncate(100_000_001)
    with pytest.raises(InputError, match="200 MB"):
        opening.open_sheets(tmp_path)
    book = openpyxl.Workbook()
    book.active["A1"] = "x" * 30_000
    books = [tmp_path / f"{k}.xlsx" for k in range(2)]
    for path in books:
        book.save(path)
    monkeypatch.setattr(opening, "MAX_BYTES", 70_000)
    assert len(opening.open_sheets(books[:1])) == 1
    with pytest.raises(InputError, match=r"1\.xlsx: It is over the limit"):
        opening.open_sheets(books)
    monkeypatch.setattr(folders, "MOST_FILES", 3)
    with pytest.raises(InputError, match="3 files"):
        opening.open_sheets(tmp_path)


def test_code_pages(save):
    assert_same(save(("distance;rssi\n" + each("{d}\xa0m;{s}")).encode("cp1252")))
    assert read(save("lat,rssi\n51.5°,-60\n".encode("cp1252")))[0]["lat"] == ["51.5°"]
    for title, page in (("Расстояние (км)", "cp1251"), ("Odległość", "cp1250"), ("距离", "gbk")):
        assert title in read(save(f"{title};rssi\n5;-60\n".encode(page)), page)[0]
    with pytest.raises(InputError, match="--encoding"):
        fit_survey(save(("Odległość;rssi\n" + each("{d};{s}")).encode("cp1250")), 14)
    for name in ("klingon", "zip", "idna"):
        with pytest.raises(InputError, match="--encoding"):
            read(save(CSV), name)
    links = save("from;to;rssi\n0 м;5 м;-60\n".encode("cp1251"))
    assert read_recording(links, 0, encoding="cp1251").locations_m.tolist() == [0, 5]


def test_an_unknown_unit_is_told_from_none(save):
    assert cells.unknown_unit(["4", "5 kms", "1 Metro", "n/a"]) is None
    assert cells.unknown_unit(["4", "5 verst"]) == "verst"
    titles = "distance", "Distance (KMS)", "d [verst]", "range/NM", "distance in paces"
    assert list(map(cells.title_unit, titles)) == [None, "kms", "verst", "nm", "paces"]
    with pytest.raises(InputError, match="verst"):
        fit_survey(save(each("Distance: {d} verst RSSI: {s}")), 14)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("RSSI: -5\n" + each("Distance: {d}\nRSSI: {s}"), "above it or below it"),
        (json.dumps(RECORDS * 3).replace(":", "", 1), "broken at line 1"),
        (each("RSSI: {s}\nRSSI: {s}\nDistance: {d}"), "below its signals"),
        ('{"a":' * 100_000, "nested too deeply"),
        (json.dumps([{f"k{k}": 1} for k in range(2001)]), "2,000 columns"),
    ],
    ids=range(5),
)
def test_refusals(save, content, message):
    with pytest.raises(InputError, match=message):
        fit_survey(save(content), 14)


@given(
    st.sampled_from(list(SHAPES.values())),
    st.lists(st.tuples(st.integers(0, 300), st.text('"{}[]:=,\n -.9m\0é', max_size=4)), max_size=4),
)
def test_damage_gives_a_table_or_a_message(damage, content, edits):
    path, content = damage(content, edits)
    try:
        columns, lines, _ = read(path)
    except InputError as error:
        assert str(error).endswith(".")
    else:
        assert all(len(column) == len(lines) for column in columns.values())
        assert all(1 <= line <= content.count("\n") + 1 for line in lines)
