"""A walk on which the advice may be to go back."""

import io
import json
import os
import shutil
import sys
from pathlib import Path

import numpy as np
import pytest

from asyougo_experiments.field.replay import read_recording, recorded_env, replay
from asyougo_experiments.field.walk import Walk
from asyougo_gym import InputError, Scenario
from asyougo_gym.problems import STEP_BACK


@pytest.fixture(autouse=True)
def in_a_folder(monkeypatch, tmp_path):
    monkeypatch.setattr(os, "fsync", lambda _: None)
    monkeypatch.chdir(tmp_path)


@pytest.fixture(params=["made up", "corridor"])
def links(request):
    path = Path(os.environ.get("ASYOUGO_TRAILS", "missing"), "corridor.csv")
    if request.param == "made up":
        start, end = np.argwhere(~np.eye(48, dtype=bool)).T
        dbm = (
            -35 - 25 * np.log10(abs(end - start)) + np.random.default_rng(0).normal(0, 8, len(end))
        )
        np.savetxt(path := Path("a.csv"), np.c_[start, end, dbm], "%.2f", ",")
    elif not path.exists():
        pytest.skip("ASYOUGO_TRAILS names no folder with corridor.csv")
    return read_recording(path, 0)


@pytest.mark.slow_after_first
@pytest.mark.parametrize("name", ["retrace", "scout"])
def test_it_lays_replays_chain_through_restarts_and_undos(links, name):
    found = replay(links, [name], Scenario(sensitivity_dbm=-88), every=4, step_back=True)
    for number, chain in enumerate(found.agents[name]):
        margins = found.margins_db[number]
        walk = Walk(str(number), found.belief, name, step_back=True)
        while (here := walk.next_position) <= len(margins):
            dbm = [margins[here - 1, here - node - 1] - 83 for node in walk.nodes_in_reach]
            last, *older = (each if np.isfinite(each) else None for each in dbm)
            if (here + number) % 3 == 0:
                walk.measure(None), walk.skip(), walk.undo(), walk.undo()
            walk.measure(last, older=older)
            if (here + number) % 7 == 0:
                walk.close()
                walk = Walk(str(number))
        with walk:
            state = walk.end()
        nodes = [(node["position"], node["power_dbm"]) for node in state["nodes"]]
        assert nodes == list(zip(chain.positions, chain.powers_dbm, strict=True))
        assert state["returns"] == chain.returns
    assert sum(chain.returns for chain in found.agents[name]) > 5


def test_a_recorded_environment_pays_what_replay_charges(links):
    def policy(observation):
        return 8 * (observation[0] == 2)

    chain = replay(links, {"it": policy}, every=4, step_back=True).agents["it"][0]
    env = recorded_env(links, every=4, trail=0, env=STEP_BACK)
    rewards, ended, (observation, _) = [], False, env.reset(seed=0)
    while not ended:
        observation, reward, ended, *_ = env.step(policy(observation))
        rewards.append(reward)
    assert -np.mean(rewards) == pytest.approx(chain.cost) and chain.returns == len(rewards) - 1


def test_the_protocol_of_a_return():
    with Walk("w", step_back=True) as walk:
        walk.measure(-50), walk.measure(-60)
        answer = walk.measure(None)
        assert (answer["position"], answer["advice"], answer["hop_m"]) == (3, "back", 40)
        assert (walk.next_position, walk.nodes_in_reach) == (3, (2, 0))
        with pytest.raises(InputError, match="signal from it first"):
            walk.end()
        assert walk.place()["advice"] == "place" and walk.nodes_in_reach == (3, 0)
        assert walk.skip()["advice"] == "walk" and walk.next_position == 4
        assert walk.place(5, back=True)["power_dbm"] == 5
        again = walk.measure(-55)
        assert (again["position"], again["advice"], again["hop_m"]) == (3, "walk", 20)
        with pytest.raises(InputError, match="No relay can go"):
            walk.place(back=True)
        assert walk.measure(None)["advice"] == "back"
        walk.measure(-50)
        assert [node["position"] for node in walk.end()["nodes"]] == [2, 3, 4]


@pytest.mark.parametrize("name", ["retrace", "scout", "spacing-5"])
def test_it_never_walks_past_a_dead_link_unless_the_way_back_is_barred(name):
    with Walk("w", {"return_price": 500}, name, step_back=True) as walk:
        walk.measure(-40)
        assert walk.position == 1 and walk.measure(None)["advice"] != "walk"
        walk.undo(), walk.skip()
        assert walk.measure(None)["advice"] != "back"


def test_journals_keep_their_kind():
    Walk("old").close(), Walk("new", step_back=True).close()
    assert [json.loads(Path(name).read_text())["format"] for name in ("old", "new")] == [1, 2]
    with pytest.raises(InputError, match="began without --step-back"):
        Walk("old", step_back=True)
    with Walk("old") as walk, pytest.raises(InputError, match="never goes back"):
        walk.measure(-50), walk.measure(-60), walk.place(back=True)
    shutil.copy(Path(__file__).parents[3] / "samples/journal-2.jsonl", "sample")
    with Walk("sample") as walk:
        assert [node["position"] for node in walk.status()["nodes"]] == [2, 3]


def test_a_person_is_told_in_one_line(cli, monkeypatch):
    monkeypatch.setattr(sys, "stdin", io.StringIO("-50\n-60\nx\nback\n-52\n"))
    said = cli("walk", "w", "--step-back").out
    assert "> GO BACK 20 m, place a relay set to -7 dBm, then measure from 60 m again.\n" in said
    assert "At 60 m, signal from the last relay (20 m back)> WALK ON." in said
    assert "--step-back" not in said and "--step-back" in cli("walk", "other").out
