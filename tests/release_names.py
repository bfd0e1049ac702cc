"""Lists a release's names, parameters and flags: `python tests/release_names.py`."""

import ast
import dataclasses
import importlib
import inspect
import json
import pkgutil
import re
from pathlib import Path

import typer

PACKAGES = "asyougo_gym", "asyougo_agents", "asyougo_experiments"
ROOT = Path(__file__).parents[1]
# Private by their spelling, but the manual tells subclasses to write them.
HOOKS = "_act", "_forget", "_update_values"


def parameters(function):
    """Each parameter as `name`, `name=default` or `*name`, with a `*` before keyword-only ones."""
    try:
        found = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        return None
    listed = []
    for each in found:
        mark = {each.VAR_POSITIONAL: "*", each.VAR_KEYWORD: "**", each.KEYWORD_ONLY: "* "}
        plain = isinstance(each.default, str | int | float | None)
        default = "" if each.default is each.empty else f"={each.default if plain else '...'}"
        listed.append(mark.get(each.kind, "") + each.name + default)
    return listed


def members(cls):
    """The public attributes and hooks that our own classes give `cls`."""
    names = set()
    for base in cls.__mro__:
        if base.__module__.startswith(PACKAGES):
            names |= {*vars(base), *getattr(base, "model_fields", ())}
    names |= {each.name for each in dataclasses.fields(cls)} if is_record(cls) else set()
    return sorted(name for name in names if name in HOOKS or not name.startswith(("_", "model_")))


def is_record(cls):
    return dataclasses.is_dataclass(cls)


def describe(value):
    if not callable(value):
        return {"": None}
    inside = members(value) if inspect.isclass(value) else []
    methods = {name: getattr(value, name, None) for name in inside}
    return {"": parameters(value)} | {
        name: parameters(each) if inspect.isroutine(each) else None
        for name, each in methods.items()
    }


def flags():
    from asyougo_experiments.cli import app

    return {
        name: sorted(
            flag
            for each in command.params
            for flag in (*each.opts, *each.secondary_opts)
            if flag.startswith("-")
        )
        for name, command in typer.main.get_command(app).commands.items()
    }


def modules():
    for package in PACKAGES:
        yield package
        for each in pkgutil.walk_packages(importlib.import_module(package).__path__, f"{package}."):
            yield each.name


def shown():
    """Each `(module, name)` that the manual or an example imports from our packages."""
    codes = [path.read_text("utf-8") for path in ROOT.glob("examples/*.py")]
    for page in ROOT / "README.md", *ROOT.glob("docs/*.md"):
        codes += re.findall(r"```python\n(.*?)```", page.read_text("utf-8"), re.DOTALL)
    return {
        (node.module, alias.name)
        for code in codes
        for node in ast.walk(ast.parse(code))
        if isinstance(node, ast.ImportFrom) and node.module.startswith(PACKAGES)
        for alias in node.names
    }


if __name__ == "__main__":
    loaded = {name: importlib.import_module(name) for name in modules()}
    public = {(path, name) for path in loaded for name in getattr(loaded[path], "__all__", ())}
    paths = {f"{path}.{name}" for path, name in shown()} & loaded.keys()
    public |= {(path, name) for path, name in shown() if f"{path}.{name}" not in paths}
    names = {
        f"{path}:{name}": describe(getattr(loaded[path], name)) for path, name in sorted(public)
    }
    paths |= {path for path, _ in public}
    rows = {"modules": sorted(paths), **{f"asyougo {k}": v for k, v in flags().items()}, **names}
    print("{\n" + ",\n".join(f"{json.dumps(k)}: {json.dumps(v)}" for k, v in rows.items()) + "\n}")
