"""A named agent's workers run its code as it is now, and no other agent's."""

import gc
import importlib
import multiprocessing
import os
import sys
from pathlib import Path

import pytest
from joblib import Parallel, delayed

from asyougo_agents import make_agent
from asyougo_experiments.evaluation import evaluate

AGENT = """
import multiprocessing
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from joblib import Parallel, delayed

def plan():
    import hop_plan
    return hop_plan.HOP

def with_joblib():
    return Parallel(2)([delayed(plan)()])[0]

def with_threads():
    with ThreadPoolExecutor(1) as pool:
        return pool.submit(plan).result()

def with_pool(method):
    with multiprocessing.get_context(method).Pool(1) as pool:
        return pool.apply(plan)

def with_executor(method):
    with ProcessPoolExecutor(1, multiprocessing.get_context(method)) as pool:
        return pool.submit(plan).result()

class Agent:
    def __init__(self, scenario):
        self.hop = {call}
    def reset(self, num_paths):
        pass
    def act(self, observations, info):
        return 4 * (observations[:, 0] >= self.hop)
"""
METHODS = multiprocessing.get_all_start_methods()
CALLS = [
    "with_joblib()",
    "with_threads()",
    *(f"with_{kind}({method!r})" for kind in ("pool", "executor") for method in METHODS),
]
pytestmark = pytest.mark.filterwarnings("ignore:.*fork")


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def write(path, text):
    """With one date, as two quick edits have, so that cached bytecode would pass for current."""
    Path(path).parent.mkdir(exist_ok=True, parents=True)
    Path(path).write_text(text)
    os.utime(path, (1e9, 1e9))


def hop(agent):
    return evaluate(agent, paths=2, steps=12).at("hop").mean


@pytest.mark.parametrize("call", CALLS)
def test_workers_find_the_agents_own_modules(call, monkeypatch):
    write("mine/hop_agent.py", AGENT.format(call=call))
    write("mine/hop_plan.py", "HOP = 2")
    write("hop_plan.py", "HOP = 4")
    monkeypatch.syspath_prepend(Path.cwd())
    assert hop("mine/hop_agent.py:Agent") == 2


@pytest.mark.parametrize("file", ["random.py", "joblib.py", "agent.v2.py", "my-agent.py"])
def test_a_file_of_any_name(file):
    write(file, AGENT.format(call="with_executor('spawn')"))
    write("hop_plan.py", "HOP = 3")
    assert hop(f"{file}:Agent") == 3


@pytest.mark.slow_after_first
@pytest.mark.parametrize("name", ["hop_agent.py:Agent", "hop_agent:Agent"])
def test_joblib_keeps_no_old_code_and_the_caller_keeps_its_workers(name):
    write("hop_agent.py", AGENT.format(call="with_joblib(); import hop_plan"))
    with Parallel(2) as callers:
        assert callers([delayed(abs)(-1)]) == [1]
        for number in 2, 3:
            # Python dates bytecode by second and size, so the two files differ in size.
            write("hop_plan.py", f"HOP = {number}" + "\n" * number)
            assert hop(name) == number
        assert callers([delayed(abs)(-1)]) == [1]


def test_work_may_go_on_between_the_agents_calls():
    # The second task is pickled only once the caller has opened the gate.
    source = """
import threading
from concurrent.futures import ProcessPoolExecutor
import hop_plan

class Gate(threading.Event):
    def __reduce__(self):
        self.wait()
        return int, ()

class Agent:
    def __init__(self, scenario):
        self.pool, self.gate = ProcessPoolExecutor(1), Gate()
        self.pool.submit(abs, self.gate)
        self.plan = self.pool.submit(hop_plan.plan)
    def reset(self, num_paths):
        pass
    act = print
"""
    write("hop_agent.py", source)
    write("hop_plan.py", "def plan():\n    return 3")
    agent = make_agent("hop_agent.py:Agent")
    agent.gate.set()
    assert agent.plan.result() == 3
    agent.pool.shutdown()
    del agent
    gc.collect()
    assert not {"hop_agent", "hop_plan"} & sys.modules.keys()


@pytest.mark.parametrize("pool", ["ThreadPoolExecutor", "ProcessPoolExecutor"])
def test_a_function_with_a_pool(pool):
    write(
        "hop_agent.py",
        f"from concurrent.futures import {pool}\nPOOL = {pool}(1)\n"
        "def choose(o):\n    return 4 * (o[:, 0] >= 3)\n"
        "def act(o):\n    return POOL.submit(choose, o).result()\n",
    )
    assert hop("hop_agent.py:act") == 3


class OldFinder:
    """As in six 1.15, from before `find_spec`."""

    def find_module(self, name, path=None):
        return None


@pytest.mark.filterwarnings("ignore::ImportWarning")
@pytest.mark.parametrize("name", ["hop_agent.py:act", "hop_agent:act"])
@pytest.mark.parametrize("first", [True, False])
def test_an_old_finder_is_passed_over(name, first, monkeypatch):
    finders = [OldFinder(), *sys.meta_path] if first else [*sys.meta_path, OldFinder()]
    monkeypatch.setattr(sys, "meta_path", finders)
    optional = "try:\n    from an_absent_extra import HOP\nexcept ImportError:\n    HOP = 3\n"
    write("hop_agent.py", optional + "def act(o):\n    return 4 * int(o[0] >= HOP)\n")
    assert hop(name) == 3


def test_what_pip_put_in_a_folder_stays_single_and_the_users_files_there_do_not(monkeypatch):
    write("target/hop_library/__init__.py", "HOP = 0")
    write("target/hop_library-1.dist-info/RECORD", "hop_library/__init__.py,,\n")
    write("target/hop_plan.py", "MORE = 0")
    write(
        "hop_agent.py",
        "import hop_library, hop_plan\n"
        "def act(o):\n    return 4 * int(o[0] >= hop_library.HOP + hop_plan.MORE)\n",
    )
    monkeypatch.syspath_prepend(Path("target").absolute())
    try:
        importlib.import_module("hop_library").HOP = 2
        importlib.import_module("hop_plan")
        write("target/hop_plan.py", "MORE = 1")
        assert hop("hop_agent.py:act") == 3
    finally:
        del sys.modules["hop_library"], sys.modules["hop_plan"]
