"""Reading and writing trained weights: a safetensors file, with notes as JSON under `about`."""

import json
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from safetensors import SafetensorError, safe_open
from safetensors.numpy import save

from asyougo_gym.arrays import Array

WEIGHTS = Path(__file__).with_name("weights")  # those that are shipped


def is_weights(path: str | os.PathLike[str]) -> bool:
    """Whether a file starts as safetensors do: the header's length in 8 bytes, and then JSON."""
    try:
        with Path(path).open("rb") as file:
            length = file.read(8)
            header_start = file.read(2)
    except OSError:
        return False
    header_is_under_4_gb = length[4:] == bytes(4)  # the length is little-endian
    return header_is_under_4_gb and header_start == b'{"'


def read(path: str | os.PathLike[str]) -> tuple[dict[str, Array], dict[str, Any]]:
    """A file's arrays by name, and its notes. Both are empty if it is not a whole file of ours."""
    try:
        with safe_open(path, "numpy") as file:
            about = dict(json.loads(file.metadata()["about"]))
            names = file.keys()
            return {name: file.get_tensor(name) for name in names}, about
    except (OSError, SafetensorError, KeyError, TypeError, ValueError):
        return {}, {}


def to_bytes(arrays: Mapping[str, Array], about: Mapping[str, Any]) -> bytes:
    """The content of a file that `read` reads."""
    # safetensors copies an array's memory as it lies, and reads it back in C order.
    in_order = {name: np.asarray(array, order="C") for name, array in arrays.items()}
    return save(in_order, {"about": json.dumps(about)})
