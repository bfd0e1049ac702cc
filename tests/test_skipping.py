"""Where torch and JAX are absent, the tests that need them skip, and a failure stays one."""

import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
WITHOUT_THEM = """
import sys, pytest
from importlib.machinery import PathFinder
hidden, find = ("torch", "stable_baselines3", "sb3_contrib", "jax", "optax"), PathFinder.find_spec
PathFinder.find_spec = lambda name, *more: None if name in hidden else find(name, *more)
sys.exit(pytest.main(["-q", "-p", "no:cacheprovider", *sys.argv[1:]]))
"""
TESTS = """
import pytest

@pytest.mark.needs("numpy", "torch")
def test_absent():
    import torch

@pytest.mark.needs("numpy")
def test_present():
    pass

def test_only_looks_absent():
    raise ImportError("No module named 'torch'. This needs the sb3 extra, or the jax extra.")
"""


def run(folder, *words):
    command = sys.executable, "-c", WITHOUT_THEM, *words
    return subprocess.run(command, cwd=folder, capture_output=True, text=True)


def test_a_skip_goes_by_the_package_and_not_by_the_failure(tmp_path):
    for name in "conftest.py", "pyproject.toml":
        shutil.copy(ROOT / name, tmp_path)
    (tmp_path / "test_it.py").write_text(TESTS)
    printed = run(tmp_path, "test_it.py").stdout
    assert "1 failed, 1 passed, 1 skipped" in printed and "::test_only_looks_absent" in printed


@pytest.mark.slow
def test_every_file_is_collected_without_them():
    done = run(ROOT, "--collect-only")
    assert done.returncode == 0, done.stdout[-2000:]
