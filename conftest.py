import json
import os
import signal
import sys
import warnings
from importlib.util import find_spec
from types import SimpleNamespace

import pytest
from hypothesis import settings

from asyougo_experiments.cli import main

os.environ.setdefault("MPLBACKEND", "Agg")
os.environ.setdefault("OMP_NUM_THREADS", "1")  # for the processes that tests start
# A shell starts a background job with Ctrl-C ignored, and some tests send it.
signal.signal(signal.SIGINT, signal.default_int_handler)
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")

# Intel Macs and Windows on ARM have no torch or JAX. Doctests would import this source.
collect_ignore_glob = []
if not find_spec("torch"):
    collect_ignore_glob += ["agents/*/sb3/*", "experiments/*/training/*"]
if not find_spec("jax"):
    collect_ignore_glob += ["asyougo_gym/*functional.py", "asyougo_gym/*jax_interop.py"]


def pytest_configure(config):
    config.addinivalue_line("markers", "needs(*packages): skipped where one is not installed")


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    seen = set()
    for item in items:
        for marker in item.iter_markers("needs"):
            if absent := [package for package in marker.args if not find_spec(package)]:
                item.add_marker(pytest.mark.skip(reason=f"needs {' and '.join(absent)}"))
        if item.get_closest_marker("slow_after_first"):
            if item.function in seen:
                item.add_marker("slow")
            seen.add(item.function)


@pytest.fixture
def cli(monkeypatch, capsys, tmp_path):
    """Run the command line in this process, in an empty folder."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))

    def run(*words, code=0):
        monkeypatch.setattr(sys, "argv", ["asyougo", *map(str, words)])
        with warnings.catch_warnings(), pytest.raises(SystemExit) as stop:
            warnings.simplefilter("default", UserWarning)
            main()
        out, err = capsys.readouterr()
        assert stop.value.code == code, err
        parsed = json.loads(out, parse_constant=pytest.fail) if "--json" in words and out else None
        return SimpleNamespace(out=out, err=err, json=parsed)

    return run


@pytest.fixture(autouse=True)
def no_figures_unless_marked(request, monkeypatch):
    """A leaderboard's PDF figures take a second or two, and most tests never look at them."""
    if not request.node.get_closest_marker("figures"):
        monkeypatch.setattr("asyougo_experiments.leaderboard.reports.figures.render", lambda _: [])
