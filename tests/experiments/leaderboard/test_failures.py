"""A crash is a failure, only a timely refusal is not, and neither ends the board."""

import sys
from pathlib import Path

import pytest

from asyougo_agents.base import NotApplicable
from asyougo_experiments.leaderboard import read, run_leaderboard
from asyougo_experiments.leaderboard.run import OUTPUTS
from asyougo_gym import InputError

HILLS = {"suite": "hills", "quick": True, "paths": 10, "only": True}
PAPER = {"quick": True, "paths": 30, "only": True}
LOCAL = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "silence_logs": 100}
# But for "import", it goes wrong only where it may step back.
AGENT = """
import multiprocessing, os, sys, time
from asyougo_agents.base import NotApplicable
from asyougo_gym import InputError

class Unprintable(BaseException):
    def __str__(self):
        return 1 / 0

def at(moment):
    if moment == {moment!r}:
        {fault}

at("import")

class Agent:
    def __init__(self, scenario, env):
        self.at = at if "StepBack" in env else len
        self.at("build")
    def reset(self, num_paths):
        self.at("reset")
    def act(self, observations, info):
        self.at(f"step {{info['position'].max()}}")
        return 4 * (observations[:, 0] >= 2)
"""
MOMENTS = "import", "build", "reset", "step 1", "step 30"
ERRORS = {
    "ValueError": "raise ValueError('a name that is not Unicode: \\udcff')",
    "InputError": "raise InputError('an InputError')",
    "SystemExit": "sys.exit(0)",
    "KeyboardInterrupt": "raise KeyboardInterrupt",
    "Unprintable": "raise Unprintable",
}


@pytest.fixture(autouse=True)
def in_an_empty_folder(monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delitem(OUTPUTS, "index.html")  # which is slow to draw, and not read here


def write(moment, fault):
    file = Path(f"agent{len(list(Path().glob('*.py')))}.py")
    file.write_text(AGENT.format(moment=moment, fault=fault))
    return f"{file}:Agent"


def statuses(board, name):
    return [entry.status for entry in board.entries(name).values()]


@pytest.fixture(
    params=[
        "one job",
        pytest.param("two jobs", marks=pytest.mark.slow),
        pytest.param("dask", marks=pytest.mark.slow),
    ]
)
def where(request):
    if request.param != "dask":
        yield {"jobs": 1 if request.param == "one job" else 2}
        return
    from distributed import LocalCluster

    with LocalCluster(n_workers=1, threads_per_worker=1, **LOCAL) as cluster:
        yield {"dask": cluster.scheduler_address}


def test_any_error_at_any_moment_fails_and_only_a_timely_refusal_does_not(where):
    crashes = {(m, error): write(m, ERRORS[error]) for m in MOMENTS for error in ERRORS}
    refusals = {moment: write(moment, "raise NotApplicable('Not here.')") for moment in MOMENTS}
    run_leaderboard([*crashes.values(), *refusals.values(), "spacing-2"], "out", **HILLS, **where)
    board = read("out")
    assert statuses(board, "spacing-2") == ["ok", "ok"]
    for (moment, error), name in crashes.items():
        assert statuses(board, name) == ["failed" if moment == "import" else "ok", "failed"]
        assert error in board.scores["back"][name].note
    assert {moment: statuses(board, name) for moment, name in refusals.items()} == {
        "import": ["not applicable", "not applicable"],
        "build": ["ok", "not applicable"],
        "reset": ["ok", "not applicable"],
        "step 1": ["ok", "failed"],
        "step 30": ["ok", "failed"],
    }


@pytest.mark.parametrize(
    "moment", ["step 30", *(pytest.param(m, marks=pytest.mark.slow) for m in MOMENTS[:3])]
)
def test_a_dead_process_is_a_failure(moment, where):
    dies, sound = write(moment, "os._exit(0)"), write("never", "pass")
    board = run_leaderboard([dies, sound], "out", **HILLS, **where)
    assert statuses(board, dies) == ["failed" if moment == "import" else "ok", "failed"]
    assert "died" in board.scores["back"][dies].note and statuses(board, sound) == ["ok", "ok"]


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="needs fork")
def test_a_death_is_seen_though_the_agent_has_forked():
    fork = "multiprocessing.get_context('fork').Process(target=time.sleep, args=[600]).start()"
    name = write("reset", f"{fork}; os._exit(1)")
    assert statuses(run_leaderboard([name], "out", **HILLS), name) == ["ok", "failed"]


def test_objects_fail_alone_and_exact_scoring_takes_no_late_refusal(small):
    class Unbuildable:
        def __init__(self, scenario):
            raise InputError("No weights.")

        reset = act = print

    class Late:
        stationary = True

        def reset(self, num_paths=1):
            pass

        def act(self, observations, info):
            raise NotApplicable("Too late.")

    class Secretive(Late):
        training_steps = property(lambda self: 1 / 0)

    Path("junk.zip").write_text("no model")
    agents = {"a": Unbuildable, "b": Late(), "c": Secretive(), "d": "junk.zip"}
    board = run_leaderboard(agents | {"sound": "spacing-2"}, "out", **PAPER)
    assert all(statuses(board, name) == ["failed"] * 3 for name in agents)
    assert statuses(board, "sound") == ["ok"] * 3


def test_a_function_that_suits_one_id_fails_the_other_and_ours_decline():
    def forward_only(observation):
        distance, _, _, _, _, _ = observation
        return 5 * int(distance)

    board = run_leaderboard([forward_only, "retrace"], "out", **HILLS)
    assert statuses(board, "forward_only") == ["ok", "failed"]
    assert statuses(board, "retrace") == ["not applicable", "ok"]
    assert "extra walking" in Path("out/results.md").read_text("utf-8")


def test_a_name_in_the_calling_script_walks_in_its_process(monkeypatch):
    monkeypatch.setattr(sys.modules["__main__"], "always", lambda o: 4, raising=False)
    board = run_leaderboard(["__main__:always"], "out", **HILLS)
    assert board.scores["forward"]["__main__:always"].figures["hop"].mean == 1


@pytest.mark.slow
def test_agents_have_workers_of_their_own_and_may_leave_them_open(where):
    faults = [
        "from joblib import Parallel, delayed; Parallel(2)([delayed(at)('')])",
        "multiprocessing.get_context('spawn').Pool(1).apply(at, [''])",
        "from concurrent.futures import ProcessPoolExecutor as Pool; "
        "sys.pool = Pool(1); sys.pool.submit(at, '').result()",
    ]
    names = [write("reset", fault) for fault in faults]
    board = run_leaderboard(names, "out", **HILLS, **where)
    assert [statuses(board, name) for name in names] == [["ok", "ok"]] * 3
