"""Finds the file of `VecNormalize` statistics that belongs to a saved Stable-Baselines3 model."""

import contextlib
import re
from pathlib import Path


def beside(model: str, env: str) -> list[Path]:
    """The files that may be a model's, the likeliest first. `env` names the Zoo's folder."""
    folder, stem = Path(model).parent, Path(model).stem
    names = [
        re.sub(r"(_\d+_steps)?$", r"_vecnormalize\1", stem, count=1),  # CheckpointCallback's
        f"{stem}/vecnormalize",
        f"{env}/vecnormalize",
        "vecnormalize",
        "vec_normalize",
    ]
    return [path for name in names if (path := folder / f"{name}.pkl").is_file()]


def unclaimed(model: str) -> list[Path]:
    """Statistics of any name in a model's folder. A pickle starts with its class's name."""
    files = sorted(filter(Path.is_file, Path(model).parent.glob("*.pkl")))
    return [file for file in files if b"VecNormalize" in _start(file)]


def _start(path: Path) -> bytes:
    with contextlib.suppress(OSError), path.open("rb") as file:
        return file.read(200)
    return b""
