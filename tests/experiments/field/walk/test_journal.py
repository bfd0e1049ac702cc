"""A walk's journal, and the command as a robot and a person use it."""

import json
import os
import shutil
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest

from asyougo_experiments.field.walk import Walk, typed
from asyougo_gym import InputError

SAMPLE = Path(__file__).parents[3] / "samples" / "journal-1.jsonl"
COMMAND = sys.executable, "-m", "asyougo_experiments", "walk"


@pytest.fixture
def path(tmp_path):
    return tmp_path / "trail.jsonl"


def signals(count, seed=0):
    return np.random.default_rng(seed).normal(-68, 8, count).round(1).tolist()


def test_a_journal_cut_at_any_byte_resumes_with_its_whole_entries(path, recwarn):
    with Walk(path, agent="learning") as walk:
        answers = [walk.measure(dbm) for dbm in signals(3)]
    whole = path.read_bytes()
    for size in *range(0, 60, 7), *range(whole.index(b"\n") - 1, len(whole), 3), len(whole) - 1:
        path.write_bytes(whole[:size] + b"\0" * (size % 2 * (whole[size] != 10)))
        with Walk(path, agent="learning") as walk:
            done = walk.position
            assert done >= whole[:size].count(b"\n") - 1
            assert [walk.measure(dbm) for dbm in signals(3)[done:]] == answers[done:]
        assert path.read_bytes() == whole or done == 3


@pytest.mark.slow
@pytest.mark.parametrize("kills", [2, pytest.param(25, marks=pytest.mark.slow)])
def test_killed_at_random_moments_it_loses_no_answered_entry(path, kills):
    readings, dice = signals(40 * kills), np.random.default_rng(0)
    with Walk(path.with_name("plain")) as walk:
        expected = [walk.measure(dbm) for dbm in readings]
    done = 0
    for _ in range(kills):
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
        with subprocess.Popen([*COMMAND, path, "--json"], **pipes) as robot:
            robot.stdin.writelines(f'{{"rssi_dbm": {dbm}}}\n' for dbm in readings[done : done + 40])
            robot.stdin.flush()
            answered = [robot.stdout.readline()]
            with pytest.raises(InputError, match="Another walk"):
                Walk(path)
            time.sleep(dice.uniform(0, 0.05))
            robot.kill()
            answered += [line for line in robot.stdout if line.endswith("\n")]
        assert list(map(json.loads, answered)) == expected[done : done + len(answered)]
        with Walk(path) as walk:
            assert walk.position >= done + len(answered)
            done = walk.position


def test_a_full_disk_changes_nothing(path, monkeypatch):
    def full(_):
        raise OSError(28, "No space left on device")

    with Walk(path) as walk:
        walk.measure(-60)
        before, state = path.read_bytes(), walk.status()
        monkeypatch.setattr(os, "fsync", full)
        with pytest.raises(InputError, match="No space"):
            walk.measure(-90)
        assert (path.read_bytes(), walk.status()) == (before, state)


def test_other_files_scenarios_and_agents_are_refused_untouched(path):
    with pytest.raises(InputError, match="Did you mean 'scout'"):
        Walk(path, agent="scut")
    assert not path.exists()
    whole = SAMPLE.read_text()
    for text, arguments, message in [
        ("distance,rssi", {}, "not a walk's journal"),
        ('{"a": 1}\n', {}, "not a walk's journal"),
        (whole.replace('"format": 1', '"format": 3'), {}, "newer asyougo"),
        (whole.replace('{"undo": true}', '{"undo'), {}, "Line 7 is damaged"),
        (whole, {"agent": "bayes"}, "agent 'scout', not 'bayes'"),
        (whole, {"scenario": "forest-telosb"}, "sensitivity_dbm -97.0, not -88.0"),
    ]:
        path.write_text(text)
        with pytest.raises(InputError, match=message):
            Walk(path, **arguments)
        assert path.read_text() == text


def test_a_journal_of_format_1_opens_whole(path):
    shutil.copy(SAMPLE, path)
    with Walk(path) as walk:
        state = walk.status()
    assert [(node["position"], node["power_dbm"]) for node in state["nodes"]] == [
        (1, -7.0),
        (2, 5.0),
        (4, -4.0),
        (5, -18.0),
    ]
    assert state["ended"]


def test_every_line_over_a_pipe_gets_one_answer(path):
    bad = "", "[1]", "{", '{"rssi": -70}', '{"rssi_dbm": NaN}', '{"rssi_dbm": true}', "9" * 300_000
    bad += '{"rssi_dbm": 70}', '{"undo": false}', '{"undo": true, "end": true}', '{"power_dbm": 3}'
    bad += '{"heard": 3, "sent": 2}', '{"rssi_dbm": -70, "older": [-80]}', "[" * 5000, "\udcff"
    good = '{"rssi_dbm": -71.5}', '{"undo": true}', '{"rssi_dbm": null}', '{"end": true}'
    text = "\n".join(['{"rssi_dbm": -50}', *bad, *good]).encode(errors="surrogateescape")
    run = subprocess.run(
        [*COMMAND, path, "--json", "--agent", "fixed"], input=text, capture_output=True
    )
    first, *errors, second, undone, _, ended = map(json.loads, run.stdout.splitlines())
    assert len(errors) == len(bad) and all("error" in each for each in errors) and not run.stderr
    assert (first["advice"], second["advice"], second["power_dbm"]) == ("walk", "place", 0)
    assert undone["position"] == 1 and [node["position"] for node in ended["nodes"]] == [2]


@pytest.mark.parametrize(
    ("text", "entry"),
    [
        ("-71,5", {"rssi_dbm": [-71.5]}),
        (" − 71,5 dBm ", {"rssi_dbm": [-71.5]}),
        ("-71,-73, -72,25", {"rssi_dbm": [-71, -73, -72.25]}),
        ("-112dbm SNR=-4,5 dB", {"rssi_dbm": [-112], "snr_db": [-4.5]}),
        ("18 of 20", {"heard": 18, "sent": 20}),
        ("-71;;X", {"rssi_dbm": [-71], "older": [{}, {"rssi_dbm": None}]}),
        ("Place -7 dBm", {"placed": True, "power_dbm": -7}),
    ],
)
def test_typed_lines(text, entry):
    assert typed.understand(typed.tidy(text)) == entry


def test_a_hurried_person(cli, monkeypatch):
    lines = ["undo", "back", "55,5", "y", "plcae", "-7o", "", "-17", "-71", "place 3", "back 1"]
    lines += ["x", "help"]

    def type_next(prompt):
        if not lines:
            raise KeyboardInterrupt
        return lines.pop(0)

    monkeypatch.setattr("builtins.input", type_next)
    shown = cli("walk", "trail.jsonl", code=130).out
    assert "minus sign" in shown and "Did you mean 'place'" in shown and "Is it right?" in shown
    assert "You are at the sink" in shown and "1 to 0" not in shown
    assert max(map(len, shown.splitlines())) <= 80
    lines += ["end"]
    assert "Resumed. At 40 m" in cli("walk", "trail.jsonl").out
    entries = list(map(json.loads, Path("trail.jsonl").read_text().splitlines()[1:]))
    assert [each.get("rssi_dbm") for each in entries] == [[-55.5], [-71], None, None, None]
