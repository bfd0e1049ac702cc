"""A name means the agent as it is now, and loading it leaves the process as it was."""

import importlib
import os
import sys
from pathlib import Path

import numpy as np
import pytest

from asyougo_agents import make_agent
from asyougo_experiments.evaluation import evaluate
from asyougo_gym.solver import score

EAGER = "from hop_helper import HOP\ndef act(o):\n    return 4 * int(o[0] >= HOP)\n"
LAZY = "def act(o):\n    from hop_helper import HOP\n    return 4 * int(o[0] >= HOP)\n"


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", False)
    yield
    sys.modules.pop("hop_helper", None), sys.modules.pop("hop_agent", None)


def write(path, text):
    """With one date, as two quick edits have, so that cached bytecode would pass for current."""
    Path(path).parent.mkdir(exist_ok=True, parents=True)
    Path(path).write_text(text)
    os.utime(path, (1e9, 1e9))


def hop(agent):
    return evaluate(agent, paths=2, steps=12).at("hop").mean


@pytest.mark.parametrize("source", [EAGER, LAZY])
@pytest.mark.parametrize("name", ["hop_agent.py:act", "hop_agent:act"])
@pytest.mark.parametrize("place", [".", "elsewhere", "site-packages"])
def test_an_edit_shows_though_the_caller_has_imported_the_old(name, source, place, monkeypatch):
    if place == "site-packages":  # where only the named package is read afresh
        name, helper = "hop_agent:act", f"{place}/hop_agent/hop_helper.py"
        write(f"{place}/hop_agent/__init__.py", source.replace("hop_helper", ".hop_helper"))
    else:
        helper = f"{place}/hop_helper.py"
        write("hop_agent.py", source)
    write(helper, "HOP = 2")
    monkeypatch.syspath_prepend(Path.cwd()), monkeypatch.syspath_prepend(Path(place).absolute())
    module = importlib.import_module("hop_agent")
    assert module.act([2]) == 4 and hop(name) == 2
    write(helper, "HOP = 3")
    assert hop(name) == 3 and score(make_agent(name)).hop == pytest.approx(3)
    assert sys.modules["hop_agent"] is module and module.act([2]) == 4
    sys.modules.pop("hop_agent.hop_helper", None)


def test_new_weights_and_variables_show(monkeypatch):
    head = "import os, numpy\nHOP = numpy.load('w.npy') + int(os.environ['MORE'])\n"
    write("a.py", head + EAGER.partition("\n")[2])
    for stored, more in (2, 0), (3, 0), (3, 1):
        np.save("w.npy", stored), monkeypatch.setenv("MORE", str(more))
        assert hop("a.py:act") == stored + more


def test_two_agents_keep_their_own_modules_and_import_paths():
    head = "import sys\nsys.path.append(__file__.replace('a.py', 'lib'))\n"
    path, finders = sys.path[:], sys.meta_path[:]
    for number in 2, 3:
        write(f"v{number}/a.py", head + LAZY)
        write(f"v{number}/lib/hop_helper.py", f"HOP = {number}")
    agents = [make_agent(f"v{number}/a.py:act") for number in (2, 3)]
    assert [hop(agent) for agent in agents * 2] == [2, 3, 2, 3]
    assert (sys.path, sys.meta_path) == (path, finders) and "hop_helper" not in sys.modules


def test_a_module_beside_the_file_comes_before_the_users_others_and_after_pythons(monkeypatch):
    write("hop_helper.py", "HOP = 4"), write("mine/hop_helper.py", "HOP = 2")
    write("mine/colorsys.py", "1 / 0"), write("mine/a.py", "import colorsys\n" + EAGER)
    monkeypatch.syspath_prepend(Path.cwd()), monkeypatch.delitem(sys.modules, "colorsys", False)
    assert hop("mine/a.py:act") == 2
