"""The same scores however the work is shared out, and whatever dies on the way."""

import json
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from asyougo_experiments.leaderboard.running import workers
from asyougo_experiments.leaderboard.running.entrants import enter

SMALL = "--quick", "--paths", 30, "--only"
AGENTS = "mine/agent.py:Agent", "learning"
# The agent counts its pieces in a file, and can be told to kill its process or the command.
AGENT = """
import os, pathlib, signal
import numpy as np
from helper import SPACING

NOTES = pathlib.Path({notes!r})

class Agent:
    def __init__(self, scenario):
        pass
    def reset(self, num_paths):
        with (NOTES / "walks").open("a") as file:
            file.write(".")
        if (NOTES / "walks").stat().st_size > 4:
            if (NOTES / "command").exists():
                command = int((NOTES / "command").read_text())
                (NOTES / "command").unlink()
                os.kill(command, signal.SIGKILL)
                os._exit(1)
            try:
                (NOTES / "die").unlink()
                os.kill(os.getpid(), signal.SIGKILL)
            except FileNotFoundError:
                pass
    def act(self, observations, info):
        return np.where(observations[:, 0] >= SPACING, np.random.randint(4, 6), 0)

class Crashes(Agent):
    def reset(self, num_paths):
        if num_paths == 30 and (NOTES / "crash").exists():
            os.kill(os.getpid(), signal.SIGKILL)

def raises(observation):
    return 1 // 0

def too_high(observation):
    return 6
"""
SHORT_COMMAND = """
import os, pathlib
from asyougo_experiments import cli
from asyougo_experiments.leaderboard.suite import DATA

DATA["early"], DATA["sizes"]["quick"]["steps"] = 10, 20
pathlib.Path("command").write_text(str(os.getpid()))
cli.main()
"""


@pytest.fixture
def run(cli, tmp_path, short):
    Path("mine").mkdir()
    Path("mine/agent.py").write_text(AGENT.format(notes=str(tmp_path)))
    Path("mine/helper.py").write_text("SPACING = 2")

    def scores(out, *options):
        Path("walks").write_text("")
        return cli("leaderboard", *AGENTS, *SMALL, "--out", out, *options, "--json").json["scores"]

    return scores


def test_two_jobs_and_a_killed_worker(run):
    expected = run("one")
    assert run("two", "--jobs", 2) == expected
    Path("die").touch()
    assert run("killed", "--jobs", 2) == expected and not Path("die").exists()


def test_a_dask_cluster_without_the_agents_files_and_a_killed_worker(run, monkeypatch):
    from distributed import LocalCluster

    expected, on_dask = run("one"), workers.on_dask

    def without_the_files(*arguments):
        shutil.rmtree("mine")
        return on_dask(*arguments)

    monkeypatch.setattr(workers, "on_dask", without_the_files)
    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "silence_logs": 100}
    with LocalCluster(n_workers=2, threads_per_worker=1, **local) as cluster:
        Path("die").touch()
        assert run("dask", "--dask", cluster.scheduler_address) == expected
    assert not Path("die").exists() and not Path("mine").exists()


@pytest.mark.slow
def test_a_killed_run_resumes_and_changed_source_runs_again(run):
    expected, pieces = run("one"), len(Path("walks").read_text())
    Path("walks").write_text("")
    words = "-c", SHORT_COMMAND, "leaderboard", *AGENTS, *SMALL, "--out", "two"
    assert subprocess.run([sys.executable, *map(str, words)]).returncode == -9
    assert run("two", "--resume") == expected and len(Path("walks").read_text()) == pieces - 4
    next(Path("two/pieces").iterdir()).write_text('{"check": "", "outcome": {}}')
    assert run("two", "--resume") == expected and len(Path("walks").read_text()) <= 1
    Path("mine/helper.py").write_text("SPACING = 3")
    assert run("two", "--resume") != expected and len(Path("walks").read_text()) == pieces


def test_failures_are_shown_while_the_others_finish(run, cli):
    names = "mine/agent.py:raises", "mine/agent.py:too_high", "spacing-2"
    shown = cli("leaderboard", *names, *SMALL, "--out", "out", code=1)
    assert "ZeroDivisionError" in shown.err and "from 0 to 5" in shown.err
    unknown = json.loads(Path("out/results.json").read_text())["scores"]["unknown"]
    assert [unknown[name]["status"] for name in names] == ["failed", "failed", "ok"]
    assert "ZeroDivisionError" in Path("out/index.html").read_text()


def test_an_agent_that_crashes_when_imported_leaves_the_command_standing(cli):
    Path("bad.py").write_text("import os\nos._exit(1)\n")
    Path("loud.py").write_text("import warnings\nprint(1)\nwarnings.warn('Hark')\nact = len\n")
    with workers.Cores(1) as cores, pytest.warns(UserWarning, match="Hark"):
        assert enter("loud.py:act", cores.try_out).digest == enter("loud.py:act").digest
        assert [Path(path).name for path in enter("bad.py:act", cores.try_out).files] == ["bad.py"]


@pytest.mark.slow
def test_an_agent_that_crashes_when_imported_fails_alone(cli, short):
    Path("bad.py").write_text("import os\nos._exit(1)\n")
    names = "bad.py:act", "spacing-2"
    board = cli("leaderboard", *names, *SMALL, "--out", "out", "--jobs", 2, "--json", code=1).json
    for track in board["scores"].values():
        assert [track[name]["status"] for name in names] == ["failed", "ok"]


@pytest.mark.slow
def test_an_agent_that_always_kills_its_worker_fails_alone(run, cli):
    Path("crash").touch()
    names = "mine/agent.py:Crashes", "spacing-2"
    board = cli("leaderboard", *names, *SMALL, "--out", "out", "--jobs", 2, "--json", code=1).json
    assert [board["scores"]["unknown"][name]["status"] for name in names] == ["failed", "ok"]
