"""What a user's callable holds: seeing whether it changes, and copying it."""

import contextlib
import copy
import gc
import io
import logging
import random
import sys
import types
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

_PLAIN = (bool, int, float, complex, str, bytes, type(None), np.generic)
_OUTSIDE = (type, types.ModuleType, types.CodeType, io.IOBase, logging.Logger)
_SHARED = {"BaseAlgorithm", "BasePolicy", "VecEnv", "Scenario"}
INSTALLED = {"site-packages", "dist-packages"}
_LIBRARIES = INSTALLED | {"asyougo_gym", "asyougo_agents", "asyougo_experiments"}


def is_library(filename: str) -> bool:
    """Whether a source file is Python's, an installed package's or ours."""
    standard = filename.startswith(("<frozen", str(Path(random.__file__).parent)))
    return standard or bool(_LIBRARIES & {*Path(filename).parts})


def contents(holder: Any) -> list[Any]:
    """A summary of all that `holder` reaches, bar its generators. It changes when they do."""
    return [_summary(each) for each in _reached(holder) if not _is_generator(each)]


def holds_dice(holder: Any) -> bool:
    """Whether `holder` reaches a random generator."""
    return any(map(_is_generator, _reached(holder)))


def duplicate(holder: Any, seed: int) -> Any:
    """A deep copy that extends to functions' closures, defaults and globals.

    Args:
        holder: Any object. Parts that cannot be copied, such as open files, stay shared.
        seed: Seeds the copy's generators, which would else all throw the same dice.
    """
    reached, seeds = list(_reached(holder)), np.random.default_rng(seed)
    memo: dict[int, Any] = {id(each): each for each in reached if _is_shared(each)}
    memo |= {id(each): _reseeded(each, seeds) for each in reached if _is_generator(each)}
    for each in reached:  # such as `rng.random`, which deepcopy would leave on the old generator
        if isinstance(each, types.BuiltinMethodType) and _is_generator(each.__self__):
            memo[id(each)] = getattr(memo[id(each.__self__)], each.__name__)
    functions = [each for each in reached if _is_users_function(each)]
    spaces = {id(each.__globals__): dict(each.__globals__) for each in functions}
    cells = {id(cell): types.CellType() for each in functions for cell in each.__closure__ or ()}
    for old in functions:
        closure = tuple(cells[id(cell)] for cell in old.__closure__ or ())
        space = spaces[id(old.__globals__)]
        memo[id(old)] = types.FunctionType(old.__code__, space, old.__name__, None, closure)

    def copied(value: Any) -> Any:
        attempt = dict(memo)  # a failure leaves half-built objects behind
        try:
            value = copy.deepcopy(value, attempt)
        except Exception:
            return value
        memo.update(attempt)
        return value

    for old in functions:
        new = memo[id(old)]
        new.__defaults__, new.__kwdefaults__ = copied(old.__defaults__), copied(old.__kwdefaults__)
        vars(new).update(copied(vars(old)))
        new.__globals__.update({name: copied(value) for name, value in _globals(old).items()})
        for cell in old.__closure__ or ():
            with contextlib.suppress(ValueError):  # an empty cell
                cells[id(cell)].cell_contents = copied(cell.cell_contents)
    return copied(holder)


def _reached(holder: Any) -> Iterator[Any]:
    seen, waiting = {}, [holder]
    while waiting:
        each = waiting.pop()
        if isinstance(each, _PLAIN):
            yield each
        elif id(each) not in seen:
            seen[id(each)] = each
            yield each
            waiting += _parts(each)


def _parts(each: Any) -> list[Any]:
    if _is_users_function(each):
        held = each.__closure__, each.__defaults__, each.__kwdefaults__, vars(each)
        return [*held, *_globals(each).values()]
    if isinstance(each, types.MethodType | types.BuiltinMethodType):
        return [each.__self__]
    if isinstance(each, dict):
        return [*each, *each.values()]
    closed = isinstance(each, types.FunctionType | np.ndarray) or _is_torch(each, "Tensor")
    if closed or _is_shared(each) or _is_generator(each):
        return []
    if hasattr(each, "__dict__"):
        vars(each)  # Python builds the dictionary on demand, which alters what gc sees
    return gc.get_referents(each)


def _globals(function: types.FunctionType) -> dict[str, Any]:
    codes = [function.__code__]
    for code in codes:
        codes += [each for each in code.co_consts if isinstance(each, types.CodeType)]
    space = function.__globals__
    return {name: space[name] for code in codes for name in code.co_names if name in space}


def _summary(each: Any) -> Any:
    if _is_torch(each, "Tensor"):
        each = each.detach().cpu().double().numpy()
    if isinstance(each, np.ndarray):
        return zlib.crc32(each.tobytes())
    return repr(each) if isinstance(each, _PLAIN) else type(each)


def _is_users_function(each: Any) -> bool:
    return isinstance(each, types.FunctionType) and not is_library(each.__code__.co_filename)


def _is_shared(each: Any) -> bool:
    """Not a policy's own: a module, a file, a scenario, or an SB3 model with all its buffers."""
    kinds = {kind.__name__ for kind in type(each).__mro__}
    return isinstance(each, _OUTSIDE) or bool(kinds & _SHARED)


def _is_torch(each: Any, name: str) -> bool:
    return isinstance(each, getattr(sys.modules.get("torch"), name, ()))


def _is_generator(each: Any) -> bool:
    kinds = np.random.Generator, np.random.RandomState, random.Random
    return isinstance(each, kinds) or _is_torch(each, "Generator")


def _reseeded(old: Any, seeds: np.random.Generator) -> Any:
    seed = int(seeds.integers(2**63))
    if isinstance(old, np.random.Generator):
        return np.random.default_rng(seed)
    if isinstance(old, np.random.RandomState):
        return np.random.RandomState(np.random.MT19937(seed))
    if isinstance(old, random.Random):
        return random.Random(seed)
    return type(old)(old.device).manual_seed(seed)
