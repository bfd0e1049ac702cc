"""What a Dask cluster is sent, and what a lost worker costs."""

import os
import pickle
import shutil
from pathlib import Path

import pytest
from distributed import LocalCluster

from asyougo_experiments.leaderboard import run_leaderboard
from asyougo_experiments.leaderboard.running.entrants import enter, library_digest, packed
from asyougo_experiments.leaderboard.running.pieces import Piece, run_piece
from asyougo_experiments.leaderboard.suites import suite as suites

SMALL = {"quick": True, "paths": 30, "only": True}
LOCAL = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "silence_logs": 100}
DIES_ONCE = """
import os, time
LEVEL = int(open("level" + ".txt").read())
class Agent:
    def __init__(self, scenario): pass
    def act(self, o, info): return LEVEL * (o[:, 0] > 0)
    def reset(self, num_paths):
        with open("log", "a") as file:
            file.write(".")
        if os.path.getsize("log") == 6:
            time.sleep(0.5)
            os.kill(int(open("worker").read()), 9)
            os._exit(1)
"""


def test_an_agent_takes_its_files_along_and_no_systems_paths(tmp_path, monkeypatch):
    (tmp_path / "home/mine").mkdir(parents=True)
    monkeypatch.chdir(tmp_path / "home")
    Path("level.txt").write_text("4"), Path("mine/hop2.txt").write_text("2")
    Path("mine/a.py").write_text(
        "LEVEL = int(open('level.txt').read())\nHOP = int(open('mine/hop2.txt').read())\n"
        "def act(o):\n    return LEVEL * int(o[0] >= HOP)\n"
    )
    entrant, chosen = packed(enter("mine/a.py:act")), suites.choose(True, 0, 30)
    piece = Piece(chosen, next(suites.stretches(chosen)), entrant.digest, library_digest())
    expected = run_piece(piece, entrant)
    assert expected["status"] == "ok" and b"pathlib" not in pickle.dumps((piece, entrant))
    monkeypatch.chdir(tmp_path)
    assert run_piece(piece, entrant) == expected
    shutil.rmtree("home")
    with pytest.warns(UserWarning, match="from a copy"):
        assert run_piece(piece, entrant) == expected


@pytest.mark.slow  # test_workers.py has a short run on Dask
def test_a_lost_worker_costs_only_the_piece_under_way(tmp_path, monkeypatch):
    with LocalCluster(n_workers=1, threads_per_worker=1, **LOCAL) as cluster:
        monkeypatch.chdir(tmp_path)
        Path("a.py").write_text(DIES_ONCE), Path("level.txt").write_text("4")
        with cluster.get_client() as client:
            Path("worker").write_text(str(*client.run(os.getpid).values()))
        board = run_leaderboard(["a.py:Agent"], "out", dask=cluster.scheduler_address, **SMALL)
    assert not board.failed("a.py:Agent")
    assert len(Path("log").read_text()) == len(list(Path("out/pieces").iterdir())) + 1


@pytest.mark.slow
def test_an_agent_that_kills_its_worker_fails_alone(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("bad.py").write_text("import os\ndef crash(observation):\n    os._exit(1)\n")
    names = ["bad.py:crash", "spacing-2", "spacing-3", "random"]
    with LocalCluster(n_workers=2, threads_per_worker=1, **LOCAL) as cluster:
        board = run_leaderboard(names, "out", dask=cluster.scheduler_address, **SMALL)
    assert [name for name in names if board.failed(name)] == names[:1]
