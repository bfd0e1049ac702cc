"""Telling libraries from the user's own code, wherever they are installed."""

import contextlib
import csv
import functools
import random
from pathlib import Path

# What we run on is a library even as a working copy on PYTHONPATH, which no installer recorded.
_WE_RUN_ON = {
    *("asyougo_gym", "asyougo_agents", "asyougo_experiments"),
    *("gymnasium", "numpy", "scipy", "pydantic", "cloudpickle", "joblib", "dask", "distributed"),
    *("torch", "tensordict", "torchrl", "stable_baselines3", "sb3_contrib", "jax", "jaxlib"),
}
_STANDARD = Path(random.__file__).parent


def is_library(module: str, file: str) -> bool:
    """Whether the module of this name, read from this file, is not the user's own code."""
    return module.partition(".")[0] in _WE_RUN_ON or is_installed(file)


@functools.cache
def is_installed(place: str) -> bool:
    """Whether a file or folder is Python's own, or was put there by an installer."""
    path = Path(place)
    if place.startswith(("<frozen", "frozen", "built-in")) or path.is_relative_to(_STANDARD):
        return True
    if {"site-packages", "dist-packages"} & {*path.parts}:
        return True
    return any(path.relative_to(folder).as_posix() in _recorded(folder) for folder in path.parents)


@functools.cache
def _recorded(folder: Path) -> set[str]:
    """The files and top folders that `pip install --target` put here, maybe among the user's."""
    files: set[str] = set()
    with contextlib.suppress(OSError, csv.Error):
        for record in folder.glob("*.dist-info/RECORD"):
            lines = record.read_text(encoding="utf-8", errors="replace").splitlines()
            files |= {row[0] for row in csv.reader(lines) if row}
    return files | {file.partition("/")[0] for file in files}
