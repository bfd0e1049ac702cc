"""Agents that are named with arguments."""

from pathlib import Path

import numpy as np
import pytest

from asyougo_agents import make_agent
from asyougo_agents.users.references import parse, split_list
from asyougo_experiments.leaderboard import run_leaderboard
from asyougo_gym import InputError

SOURCE = """
import pathlib

class Agent:
    def __init__(self, scenario, hop=1, weights=None, seen=()):
        self.hop = int(pathlib.Path(weights).read_text()) if weights else hop
    def reset(self, num_paths):
        pass
    def act(self, observations, info):
        return 4 * (observations[:, 0] >= self.hop)

def policy(observation, hop=1):
    return 4 * int(observation[0] >= hop)

def factory(hop):
    return lambda observation: policy(observation, hop)

built = Agent(None)
"""


@pytest.fixture(autouse=True)
def agent_file(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("a.py").write_text(SOURCE)


@pytest.mark.parametrize(
    "name",
    [
        "a.py:Agent(hop=3)",
        "a:Agent( hop = 3, seen=['x.py:B(c=1),', {'y': -1.5}], )",
        "a.py:Agent(weights='w:1,2).txt')",
        "a.py:policy(hop=3)",
        "a.py:factory(hop=3)",
    ],
)
def test_the_arguments_reach_the_agent(name):
    Path("w:1,2).txt").write_text("3")
    agent, observations = make_agent(name), np.zeros((2, 6), np.float32)
    observations[:, 0] = 2, 3
    agent.reset(2)
    assert agent.act(observations, {}).tolist() == [0, 4]
    assert split_list(f"ppo, {name},{name}") == ["ppo", name, name]


@pytest.mark.parametrize(
    ("name", "said"),
    [
        ("a.py:Agent(hop=open('made', 'w'))", "hop is not a literal"),
        ("a.py:Agent(weights=a.pt)", "single quotes"),
        ("a.py:Agent(hop=1 + 1)", "hop is not a literal"),
        ("a.py:Agent(3)", "Write keywords"),
        ("a.py:Agent(**{'hop': 3})", "Write keywords"),
        ("a.py:Agent(hop=3", "Write keywords"),
        ("a.py:Agent(hop=3)(open('made', 'w'))", "Write keywords"),
        ("a.py:Agent(hop=3, hop=4)", "gives hop twice"),
        ("a.py:Agent(hops=3)", "unexpected keyword argument 'hops'"),
        ("a.py:policy(hops=3)", "unexpected keyword argument 'hops'"),
        ("a.py:built(hop=3)", "takes no arguments"),
        ("scout(hop=3)", "Name the class instead"),
    ],
)
def test_anything_but_literal_keywords_is_refused(name, said):
    with pytest.raises(InputError, match=said):
        make_agent(name)
    assert not Path("made").exists()


def test_a_folder_may_look_like_a_call():
    assert parse("C:runs(1)/a.py:Agent")[:3] == ("C:runs(1)/a.py", "Agent", None)


def test_resume_tells_arguments_and_their_files_apart():
    Path("suite.toml").write_text(
        "sizes.full = {paths=4, blocks=2, steps=9}\ntracks.t = {rank_by = 'cost', cases.c = {}}"
    )

    def relays(name):
        board = run_leaderboard({"mine": name}, "out", suite="suite.toml", resume=True)
        return round(9 * board.scores["t"]["mine"].figures["relays"].mean)

    assert [relays(f"a.py:Agent(hop={hop})") for hop in (3, 4)] == [3, 2]
    for hop, expected in (1, 9), (2, 4):
        Path("w.txt").write_text(str(hop))
        assert relays("a.py:Agent(weights='w.txt')") == expected
    twins = ["a.py:Agent(hop=2, seen=1)", "a.py:Agent( seen=1,hop=2 )"]
    with pytest.raises(InputError, match="each training seed once"):
        relays(twins)
