"""Every public name describes itself and its arguments, and is in the API reference."""

import dataclasses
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


def public(module):
    """Its names, and the methods that our own classes define."""
    for name in module.__all__:
        value = getattr(module, name)
        if inspect.isclass(value) or inspect.isfunction(value):
            yield name, value, inspect.getdoc(value)
        for member, method in vars(value).items() if inspect.isclass(value) else ():
            method = getattr(method, "__func__", method)
            if inspect.isfunction(method) and not member.startswith(("_", "model_")):
                texts = (
                    getattr(base, member, None).__doc__
                    for base in value.__mro__
                    if member in vars(base)
                )
                yield f"{name}.{member}", method, "\n".join(filter(None, texts))


def undescribed(value, text):
    if not text:
        return ["a docstring"]
    names = getattr(value, "model_fields", None)
    if inspect.isclass(value) and not names:
        ours = getattr(value.__init__, "__module__", "").startswith("asyougo")
        if not ours or dataclasses.is_dataclass(value) or not inspect.isfunction(value.__init__):
            return []
    names = [
        name for name in names or inspect.signature(value).parameters if name not in ("self", "cls")
    ]
    return [
        name
        for name in names
        if not re.search(rf"^\s*(:param |\**){name}[: ]|`{name}`", text, re.M)
    ]


@pytest.mark.parametrize("module", MODULES)
def test_public_names_describe_their_arguments(module):
    found = {name: undescribed(*rest) for name, *rest in public(importlib.import_module(module))}
    assert not {name: lacks for name, lacks in found.items() if lacks}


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
