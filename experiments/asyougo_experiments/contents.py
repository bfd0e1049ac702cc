"""Describes a hyperparameter or a channel model (a `Ground`) by its values, as JSON.

A checkpoint stores these descriptions, to detect a change on resuming. No source code is read.
"""

import functools
import hashlib
import inspect
import numbers
import os
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from asyougo_gym.arrays import Array
from asyougo_gym.ground.elevation_files import identity_of_file
from asyougo_gym.ground.hills import elevation_file_of
from asyougo_gym.physics import streams
from asyougo_gym.problems.task import Task
from asyougo_gym.stepping.arguments import GroundMaker

SAME_LINKS_DB = 1e-3  # for `sample_links_db`: far above the rounding in which machines differ
_DEEPEST = 6  # levels of nesting that are looked into, since objects may refer to each other
_MOST_LISTED = 16  # numbers: more are kept as a hash
_SCHEDULE_POINTS = 21
_SAMPLE_TRAILS, _SAMPLE_STEPS = 16, 256
_MARGIN_LIMIT_DB = 300  # dead links are at minus infinity, which has no mean


def content(value: Any, depth: int = 0) -> Any:
    """A value by what it holds. Classes and functions are known by name."""
    if isinstance(value, np.generic):
        value = value.item()
    if value is None or isinstance(value, str | int | float):
        return value
    if isinstance(value, os.PathLike):
        return os.fsdecode(value)
    if depth > _DEEPEST or _is_class_or_function(value):
        return name_of(value)
    if (array := _as_numbers(value)) is not None:
        return _array_content(array)
    if isinstance(value, Mapping):
        return {str(key): content(each, depth + 1) for key, each in value.items()}
    if isinstance(value, list | tuple | range | np.ndarray):
        return [content(each, depth + 1) for each in value]
    if isinstance(value, set | frozenset):
        return sorted((content(each, depth + 1) for each in value), key=str)
    return {name_of(value): content(_parts(value), depth + 1)}


def name_of(value: Any) -> str:
    """The name of a class or function, of a partial's, or of an object's class."""
    return str(getattr(getattr(value, "func", value), "__name__", type(value).__name__))


def schedule_values(schedule: Callable[[float], float]) -> list[float]:
    """An SB3 schedule from start to end, to ten digits, on which machines agree."""
    remaining = np.linspace(1, 0, _SCHEDULE_POINTS).tolist()
    return [float(f"{schedule(share):.10g}") for share in remaining]


def ground_arguments(ground: GroundMaker) -> dict[str, Any]:
    """What a `functools.partial` gives its ground, or the attributes of a callable object."""
    if _is_class_or_function(ground):
        return {}
    parts = _parts(ground)
    if (file := elevation_file_of(ground)) is not None:
        parts["elevation_file"] = identity_of_file(file)
    return {name: content(value) for name, value in parts.items()}


def sample_links_db(ground: GroundMaker, problem: Task) -> list[float] | None:
    """The mean margin on each of some fixed trails, or None if the ground gives no fixed answer.

    This tells grounds apart by what their arguments do not show, such as a file that they read.
    """
    try:
        first, second = _mean_margins_db(ground, problem), _mean_margins_db(ground, problem)
    except Exception:  # its trails may be shorter than ours; training reports any real fault
        return None
    return first if first == second else None


def _mean_margins_db(ground: GroundMaker, problem: Task) -> list[float]:
    links = problem.make_ground(ground, _SAMPLE_TRAILS)
    keys = streams.branch(np.zeros(_SAMPLE_TRAILS, np.uint64), np.arange(_SAMPLE_TRAILS))
    start = np.ones(_SAMPLE_TRAILS, np.int64)
    margins_db = np.asarray(links.margins_db(slice(None), keys, start, _SAMPLE_STEPS), float)
    used_db = margins_db[problem.scenario.max_hop :]  # the first links would end behind the sink
    bounded_db = np.nan_to_num(used_db.clip(-_MARGIN_LIMIT_DB, _MARGIN_LIMIT_DB))
    return [float(mean) for mean in bounded_db.mean(axis=(0, 2, 3))]


def _is_class_or_function(value: Any) -> bool:
    if isinstance(value, functools.partial):  # which Python 3.14 counts as a routine
        return False
    return inspect.isclass(value) or inspect.isroutine(value)


def _parts(value: Any) -> dict[str, Any]:
    """A partial's arguments, or an object's public attributes. Private ones may be caches."""
    if isinstance(value, functools.partial):
        by_place = {f"argument {place}": each for place, each in enumerate(value.args, 1)}
        return by_place | value.keywords
    attributes = getattr(value, "__dict__", {})
    return {name: each for name, each in attributes.items() if not name.startswith("_")}


def _as_numbers(value: Any) -> Array | None:
    """An array, tensor, table or nested list of numbers as an array, and all else as None."""
    if isinstance(value, numbers.Real):
        return np.asarray(float(value))
    if not (isinstance(value, list | tuple | range) or hasattr(value, "__array__")):
        return None
    try:
        array = np.asarray(value)
    except (TypeError, ValueError, RuntimeError):  # ragged, or a tensor that numpy cannot read
        return None
    return array if array.dtype.kind in "biuf" else None


def _array_content(array: Array) -> Any:
    """The same for the same numbers, whatever their type and their order in memory."""
    if array.size <= _MOST_LISTED and not np.isnan(array).any():
        return array.tolist()
    values = np.array(array, dtype="<f8", order="C")
    values[values == 0] = 0  # -0.0 has other bits, and so may one NaN and another
    values[np.isnan(values)] = np.nan
    shape = " x ".join(map(str, array.shape))
    return f"{shape} numbers with hash {hashlib.sha256(values.data).hexdigest()[:16]}"
