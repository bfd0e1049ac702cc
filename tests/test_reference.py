"""Every public name has a docstring, and is in the API reference."""

import importlib
import inspect
import re
import runpy
import subprocess
import sys
from pathlib import Path

import pytest

PAGES = sorted(Path(__file__).parents[1].glob("docs/api/*.md"))
MODULES = [name for page in PAGES for name in re.findall(r"^::: (\S+)", page.read_text(), re.M)]
NEEDS = {"sb3": "torch", "training": "torch", "functional": "jax"}


def public(module):
    """The docstrings of its names, and of the methods that our own classes define."""
    for name in module.__all__:
        value = getattr(module, name)
        if inspect.isclass(value) or inspect.isfunction(value):
            yield name, inspect.getdoc(value)
        for member, method in vars(value).items() if inspect.isclass(value) else ():
            method = getattr(method, "__func__", method)
            if inspect.isfunction(method) and not member.startswith(("_", "model_")):
                texts = (
                    getattr(base, member, None).__doc__
                    for base in value.__mro__
                    if member in vars(base)
                )
                yield f"{name}.{member}", "\n".join(filter(None, texts))


@pytest.mark.parametrize("module", MODULES)
def test_public_names_have_docstrings(module):
    if package := NEEDS.get(module.rpartition(".")[2]):
        pytest.importorskip(package)
    assert not [name for name, text in public(importlib.import_module(module)) if not text]


@pytest.mark.needs("torch", "jax")
def test_the_reference_has_every_public_name():
    def values(modules):
        loaded = map(importlib.import_module, modules)
        return {id(getattr(m, name)): name for m in loaded for name in getattr(m, "__all__", ())}

    listing = runpy.run_path(str(Path(__file__).with_name("release_names.py")))
    shown = values(MODULES)
    assert not [name for key, name in values(listing["modules"]()).items() if key not in shown]


def test_the_site_builds_with_no_broken_link(tmp_path):
    build = sys.executable, "-m", "mkdocs", "build", "--strict", "--site-dir", tmp_path
    subprocess.run(build, cwd=Path(__file__).parents[1], check=True)
    assert "asyougo_agents.Scout.belief" in (tmp_path / "api" / "agents.html").read_text("utf-8")


@pytest.mark.needs("torch", "jax")
def test_what_the_manual_and_the_examples_import_is_public():
    listing = runpy.run_path(str(Path(__file__).with_name("release_names.py")))
    shown, modules = listing["shown"](), set(listing["modules"]())

    def is_public(module, name):
        if f"{module}.{name}" in modules:  # a whole module, which must say what it offers
            return hasattr(importlib.import_module(f"{module}.{name}"), "__all__")
        return name in getattr(importlib.import_module(module), "__all__", ())

    assert ("asyougo_gym.maps.rules", "State") in shown and not is_public("asyougo_gym", "tasks")
    assert not [each for each in shown if not is_public(*each)]
