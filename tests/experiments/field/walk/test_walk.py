"""The advice on a real walk."""

import os
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest

from asyougo_agents import make_agent
from asyougo_experiments.field.replay import read_recording, replay
from asyougo_experiments.field.survey import fit_survey
from asyougo_experiments.field.walk import Questioned, Walk, safeguards
from asyougo_gym import Scenario

BUDGETED = Scenario(outage_budget=0.0044, relay_budget=0.4375, path_loss_exponent=4.4)


@pytest.fixture(autouse=True)
def no_waiting_for_the_disk(monkeypatch):
    monkeypatch.setattr(os, "fsync", lambda _: None)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "trail.jsonl"


@pytest.fixture
def agent_alone(monkeypatch):
    """No advice is overruled, so that it can be compared with the agent's elsewhere."""
    monkeypatch.setattr(safeguards, "safe_action", lambda chain, stop, action: action)


def heard(info):
    """What a radio would show of the measured links, by the model's formula."""
    outages = info["link_outages"][info["measured"], -1].astype(float)
    last, *older = (None if q == 1 else -97 - 10 * np.log10(-np.log1p(-q)) for q in outages)
    return {"rssi_dbm": last, "older": older}


def signals(count, seed=0):
    return np.random.default_rng(seed).normal(-68, 8, count).round(1).tolist()


def action_of(answer):
    return (None, *Scenario().powers_dbm).index(answer.get("power_dbm"))


@pytest.mark.slow_after_first
@pytest.mark.parametrize(
    "name", ["scout", "bayes", "bayes-budget", "learning", "adaptive", "ppo", "q-learning"]
)
def test_it_advises_as_the_agent_does_in_the_environment(path, name, agent_alone):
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
def test_on_the_corridor_it_lays_the_chain_that_replay_lays(tmp_path, name, agent_alone):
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
        assert walk.measure(-60)["warnings"] == [] == walk.measure(-75)["warnings"]
        assert walk.measure(-90)["advice"] == "place"
        assert "may be dead at the next" in walk.skip()["warnings"][0]
        answer = walk.measure(None)
        assert "dead hop" in answer["warnings"][0] and answer["better_position"] == 2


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


@pytest.mark.parametrize("step_back", [False, True])
@pytest.mark.parametrize(("max_hop", "forced"), [(5, True), (40, False)])
def test_a_relay_that_max_hop_forces_says_so(path, step_back, max_hop, forced):
    site = Scenario.load("lora").replace(max_hop=max_hop)
    with Walk(path, site, step_back=step_back) as walk:
        *before, last = (walk.measure(dbm) for dbm in (-63, -71, -76, -79, -81))
    assert [answer["warnings"] for answer in before] == [[]] * 4
    assert (last["advice"] != "walk") == forced
    assert ["--set max_hop=" in warning for warning in last["warnings"]] == [True] * forced
