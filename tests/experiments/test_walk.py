"""Laying a real chain."""

import json
import os
import shutil
import subprocess
import sys
import time
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest

from asyougo_agents import make_agent
from asyougo_experiments.field.replay import read_recording, replay
from asyougo_experiments.field.survey import fit_survey
from asyougo_experiments.field.walk import Questioned, Walk, typed
from asyougo_gym import InputError, Scenario

SAMPLE = Path(__file__).parents[1] / "samples" / "journal-1.jsonl"
BUDGETED = Scenario(outage_budget=0.0044, relay_budget=0.4375, path_loss_exponent=4.4)
COMMAND = sys.executable, "-m", "asyougo_experiments", "walk"


@pytest.fixture
def path(tmp_path):
    return tmp_path / "trail.jsonl"


def heard(info):
    """What a radio would show of the measured links, by the model's formula."""
    outages = info["link_outages"][info["measured"], -1].astype(float)
    last, *older = (None if q == 1 else -97 - 10 * np.log10(-np.log1p(-q)) for q in outages)
    return {"rssi_dbm": last, "older": older}


def signals(count, seed=0):
    return np.random.default_rng(seed).normal(-68, 8, count).round(1).tolist()


def action_of(answer):
    return (None, *Scenario().powers_dbm).index(answer.get("power_dbm"))


@pytest.mark.parametrize(
    "name", ["scout", "bayes", "bayes-budget", "learning", "adaptive", "ppo", "q-learning"]
)
def test_it_advises_as_the_agent_does_in_the_environment(path, name):
    env, agent = gym.make("AsYouGo-v0", scenario="correlated"), make_agent(name, BUDGETED)
    observation, info = env.reset(seed=3)
    agent.reset(seed=0)
    outages = []
    with Walk(path, BUDGETED, name) as walk:
        for _ in range(80):
            advised = action_of(walk.measure(**heard(info)))
            observation, *_, info = env.step(action := agent.act(observation, info))
            assert advised == (5 if info["forced"] else action)
            outages += [info["outage"]] * bool(info["hop"])
        state = walk.status()
    assert [node["outage"] for node in state["nodes"]] == pytest.approx(outages, rel=1e-4)
    assert state["delivery"] == pytest.approx(np.prod(1 - np.array(outages)), rel=1e-4, abs=1e-9)
    assert state["budgets"]["relays"] == {"budget": 0.4375, "spent": len(outages) / 80}


@pytest.mark.parametrize("name", ["scout", "learning"])
def test_on_the_corridor_it_lays_the_chain_that_replay_lays(tmp_path, name):
    file = Path(os.environ.get("ASYOUGO_TRAILS", "missing"), "corridor.csv")
    if not file.exists():
        pytest.skip("ASYOUGO_TRAILS names no folder with corridor.csv")
    found = replay(read_recording(file, 0), [name], Scenario(sensitivity_dbm=-88), every=4)
    for number, chain in enumerate(found.agents[name]):
        with Walk(tmp_path / str(number), found.belief, name) as walk:
            for position, margins in enumerate(found.margins_db[number], 1):
                dbm = [margins[position - node - 1] - 83 for node in walk.nodes_in_reach]
                last, *older = (each if np.isfinite(each) else None for each in dbm)
                walk.measure(last, older=older)
            nodes = [(node["position"], node["power_dbm"]) for node in walk.end()["nodes"]]
        assert nodes == list(zip(chain.positions, chain.powers_dbm, strict=True))


@pytest.mark.parametrize("name", ["scout", "adaptive", "q-learning", "dice.py:policy"])
def test_undo_and_resuming_restore_the_advice_exactly(tmp_path, monkeypatch, name):
    monkeypatch.chdir(tmp_path)
    Path("dice.py").write_text(
        "import random\nseen = []\ndef policy(o):\n    seen.append(1)\n"
        "    return (random.randrange(6) + len(seen)) % 6"
    )
    entries = [{"rssi_dbm": dbm} for dbm in signals(40)]
    entries[9:9], entries[20:20] = [{"placed": False}], [{"power_dbm": -7}]
    with Walk("plain", BUDGETED, name) as walk:
        expected, last = [walk.enter(entry) for entry in entries], walk.status()
    for start, stop, detour in (0, 10, 1), (10, 21, 25), (21, 42, 3):
        with Walk("broken", BUDGETED, name) as walk:
            assert [walk.enter(entry) for entry in entries[start:stop]] == expected[start:stop]
            for dbm in signals(detour, 1):
                walk.measure(dbm)
            walk.place(5), walk.end()
            assert [walk.undo() for _ in range(detour + 2)][-1] == expected[stop - 1]
    with Walk("broken") as walk:
        assert walk.status() == last


def test_what_the_agent_spends_follows_what_was_done(path):
    with Walk(path, BUDGETED, "adaptive") as walk:
        assert walk.measure(-70)["advice"] == "walk"
        outage = 1 - np.exp(-(10 ** ((-97 + 70 + 12) / 10)))  # 12 dB below full power
        assert walk.place(-7)["outage"] == pytest.approx(outage, rel=1e-5)
        learned = walk.status()["learned"]
        assert learned["outage_price"] == pytest.approx(125 + 100 * (outage - 0.0044))
        assert learned["relay_price"] == pytest.approx(2 + 1 - 0.4375)
        assert walk.nodes_in_reach == (1, 0)
        walk.skip()
        assert walk.status()["learned"]["relay_price"] == 2 and walk.nodes_in_reach == (0,)


@pytest.mark.parametrize("name", ["scout", "q-learning", "bayes"])
def test_a_hop_can_outgrow_max_hop_where_no_relay_can_go(path, name):
    with Walk(path, agent=name) as walk:
        for _ in range(6):
            walk.measure(-80), walk.skip()
        assert walk.measure(-80)["advice"] == "place"
        assert walk.measure(-60)["hop_m"] == 20 and walk.end()["nodes"][0]["hop_m"] == 140


def test_it_takes_what_a_radio_gives(path):
    def outage(**reading):
        walk.measure(**reading)
        found = walk.place(5)["outage"]
        walk.undo(), walk.undo()
        return found

    with Walk(path) as walk:
        mean = 10 * np.log10((10**-7 + 10**-8) / 2)
        assert outage(rssi_dbm=np.array([-70, -80])) == pytest.approx(outage(rssi_dbm=mean))
        corrected = -85 - 5 - 10 * np.log10(1 + 10**-0.5)
        assert outage(rssi_dbm=-85, snr_db=-5) == pytest.approx(outage(rssi_dbm=corrected))
        assert outage(heard=8000, sent=10_000) == pytest.approx(0.2, abs=0.002)
        assert outage(heard=20, sent=20) < 0.01 and outage(heard=0, sent=20) > 0.85
        assert outage(rssi_dbm=None) == 1
        for doubtful in 71.5, -7.15, -715:
            with pytest.raises(Questioned):
                walk.measure(doubtful)
        assert walk.position == 0 and walk.measure(-7.15, sure=True)["position"] == 1


def test_it_warns_of_a_dead_hop_and_of_a_better_place(path):
    with Walk(path, agent="spacing-4") as walk:
        assert walk.measure(-60)["warnings"] == [] == walk.measure(-70)["warnings"]
        assert "may be dead at the next" in walk.measure(-90)["warnings"][0]
        answer = walk.measure(None)
        assert "dead hop" in answer["warnings"][0] and answer["better_position"] == 2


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
        (whole.replace('"format": 1', '"format": 2'), {}, "newer asyougo"),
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


def test_fit_reads_a_journal(path):
    env = gym.make("AsYouGo-v0", shadowing_db=3)
    info = env.reset(seed=0)[1]
    with Walk(path, agent="spacing-2") as walk:
        for _ in range(200):
            walk.measure(-30), walk.undo()
            info = env.step(action_of(walk.measure(**heard(info))))[-1]
    fit = fit_survey(path)
    assert fit.readings == fit.links == 496
    for name, true in {
        "path_loss_exponent": 4.7,
        "reference_gain_db": 1.7,
        "shadowing_db": 3,
    }.items():
        assert getattr(fit, name) == pytest.approx(true, abs=3.5 * fit.standard_errors[name])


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
    lines = [
        "undo",
        "55,5",
        "y",
        "plcae",
        "-7o",
        "",
        "-17",
        "-71",
        "place 3",
        "back 1",
        "x",
        "help",
    ]

    def type_next(prompt):
        if not lines:
            raise KeyboardInterrupt
        return lines.pop(0)

    monkeypatch.setattr("builtins.input", type_next)
    shown = cli("walk", "trail.jsonl", code=130).out
    assert "minus sign" in shown and "Did you mean 'place'" in shown and "Is it right?" in shown
    assert max(map(len, shown.splitlines())) <= 80
    lines += ["end"]
    assert "Resumed. At 40 m" in cli("walk", "trail.jsonl").out
    entries = list(map(json.loads, Path("trail.jsonl").read_text().splitlines()[1:]))
    assert [each.get("rssi_dbm") for each in entries] == [[-55.5], [-71], None, None, None]
