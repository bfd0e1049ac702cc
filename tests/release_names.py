"""Lists a release's names, parameters and flags: `python tests/release_names.py`."""

import dataclasses
import importlib
import inspect
import json
import pkgutil

import typer

PACKAGES = "asyougo_gym", "asyougo_agents", "asyougo_experiments"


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
    """The public attributes that our own classes give `cls`."""
    names = set()
    for base in cls.__mro__:
        if base.__module__.startswith(PACKAGES):
            names |= {*vars(base), *getattr(base, "model_fields", ())}
    names |= {each.name for each in dataclasses.fields(cls)} if is_record(cls) else set()
    return sorted(name for name in names if not name.startswith(("_", "model_")))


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
        name: sorted(flag for each in command.params for flag in each.opts if flag.startswith("-"))
        for name, command in typer.main.get_command(app).commands.items()
    }


def modules():
    for package in PACKAGES:
        yield package
        for each in pkgutil.walk_packages(importlib.import_module(package).__path__, f"{package}."):
            yield each.name


if __name__ == "__main__":
    loaded = {name: importlib.import_module(name) for name in modules()}
    names = {
        f"{path}:{name}": describe(getattr(module, name))
        for path, module in loaded.items()
        for name in getattr(module, "__all__", ())
    }
    rows = {"modules": list(loaded), **{f"asyougo {k}": v for k, v in flags().items()}, **names}
    print("{\n" + ",\n".join(f"{json.dumps(k)}: {json.dumps(v)}" for k, v in rows.items()) + "\n}")
