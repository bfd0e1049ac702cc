"""Deep copies of a user's policy, closures and globals included, made with cloudpickle.

Copies give each parallel environment its own memory. Comparing two snapshots shows whether a policy
has changed its state.
"""

import io
import pickle
import random
import sys
import types
from typing import Any

import cloudpickle
import numpy as np

from asyougo_gym.policies.libraries import is_library

_PLAIN = {int, float, str, bytes, tuple, list, dict}
_ALONE = type, types.ModuleType, types.CodeType  # copying one would change the original
_LARGE = {  # a model's buffers, and pools of workers, are no policy's memory
    "stable_baselines3.common.base_class": "BaseAlgorithm",
    "stable_baselines3.common.policies": "BasePolicy",
    "stable_baselines3.common.vec_env": "VecEnv",
    "asyougo_gym.scenario": "Scenario",
    "concurrent.futures": "Executor",
    "joblib": "Parallel",
}


def loaded(module: str, name: str) -> Any:
    """A class for `isinstance`, without importing its module: if that is absent, none matches."""
    return getattr(sys.modules.get(module), name, ())


class Snapshot:
    """An object as it is now, with its functions' closures and globals. Equal if nothing changed.

    Classes, modules and whatever cannot be pickled are left out, and shared by all copies.

    Attributes:
        has_dice: Whether it holds a random number generator. Generators' states are left out too.
    """

    def __init__(self, held: Any) -> None:
        self._held, pickler = held, _Pickler(file := io.BytesIO())
        try:
            pickler.dump(held)
            self._bytes = file.getvalue()
        except Exception:
            self._bytes = b""
        self._kept = [each for _, each in pickler.kept.values()]
        self.has_dice = any(map(_is_dice, self._kept))

    def __eq__(self, other: Any) -> bool:
        if not (self._bytes or other._bytes):  # neither could be taken, so no change can be seen
            return True
        same = [*map(id, self._kept)] == [*map(id, other._kept)]
        return bool(same and self._bytes == other._bytes)

    def copy(self, seed: int) -> Any:
        """A copy with generators seeded from `seed`, or the original if there can be no copy."""
        seeds = np.random.default_rng(seed)
        unpickler = _Unpickler(io.BytesIO(self._bytes))
        unpickler.kept = [_reseeded(one, seeds) if _is_dice(one) else one for one in self._kept]
        try:
            return unpickler.load()
        except Exception:
            return self._held


class _Pickler(cloudpickle.Pickler):  # type: ignore[misc]
    def __init__(self, file: io.BytesIO) -> None:
        super().__init__(file)
        self.kept: dict[int, tuple[int, Any]] = {}
        self._cells: dict[int, types.CellType] = {}
        self._large = tuple(map(loaded, _LARGE, _LARGE.values()))

    def persistent_id(self, each: Any) -> int | None:
        if type(each) in _PLAIN or not (id(each) in self.kept or self._stays(each)):
            return None
        return self.kept.setdefault(id(each), (len(self.kept), each))[0]

    def reducer_override(self, each: Any) -> Any:
        recipe = self._recipe(each)
        # The function that rebuilds an object is no part of it, whoever wrote it.
        build = recipe[0]
        if isinstance(build, types.FunctionType) and not build.__closure__:
            self.kept.setdefault(id(build), (len(self.kept), build))
        return recipe

    def _recipe(self, each: Any) -> Any:
        """How to rebuild an object, in the form that `__reduce__` gives."""
        if isinstance(each, types.FunctionType):
            return self._by_value(each)
        if type(each) is np.ndarray and type(base := each.base) is np.ndarray and base.flags.carray:
            offset = each.ctypes.data - base.ctypes.data  # a view must stay one
            return np.ndarray, (each.shape, each.dtype, base, offset, each.strides)
        try:
            reduce = self.dispatch_table.get(type(each))
            if isinstance(recipe := reduce(each) if reduce else each.__reduce_ex__(5), tuple):
                return recipe
        except RecursionError:
            raise  # where it strikes depends on the caller's stack, so no two snapshots would agree
        except Exception:
            pass
        self.kept[id(each)] = len(self.kept), each
        return _itself, (each,)

    def _stays(self, each: Any) -> bool:
        if isinstance(each, types.FunctionType):
            module = str(each.__globals__.get("__name__"))
            return not each.__closure__ and is_library(module, each.__code__.co_filename)
        # A bare object is a sentinel. A copy's `__del__` would close the original's resource.
        marked = type(each) is object or hasattr(type(each), "__del__")
        return marked or isinstance(each, (*_ALONE, *self._large)) or _is_dice(each)

    def _by_value(self, function: Any) -> Any:
        build, (*start, _), state, *rest = self._dynamic_function_reduce(function)
        state[1]["_cloudpickle_submodules"] = []  # they are imported already
        # cloudpickle would give two closures over one variable a variable each.
        cells = (
            self._cells.setdefault(id(c), types.CellType()) for c in function.__closure__ or ()
        )
        return build, (*start, tuple(cells) or None), state, *rest


class _Unpickler(pickle.Unpickler):
    kept: list[Any]

    def persistent_load(self, number: int) -> Any:
        return self.kept[number]


def _itself(each: Any) -> Any:
    return each


def _is_dice(each: Any) -> bool:
    kinds = np.random.Generator, np.random.RandomState, random.Random, loaded("torch", "Generator")
    return isinstance(each, kinds)


def _reseeded(old: Any, seeds: np.random.Generator) -> Any:
    seed = int(seeds.integers(2**63))
    if isinstance(old, np.random.Generator):
        return np.random.default_rng(seed)
    if isinstance(old, np.random.RandomState):
        return np.random.RandomState(np.random.MT19937(seed))
    if isinstance(old, random.Random):
        return random.Random(seed)
    return type(old)(old.device).manual_seed(seed)
