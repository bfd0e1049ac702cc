"""A named agent's own imports: read afresh from source, and seen by nothing else."""

import contextlib
import importlib.util
import sys
from collections.abc import Iterator
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from types import CodeType, ModuleType
from typing import Any

from asyougo_gym.policies.generators import in_turn
from asyougo_gym.policies.snapshots import is_library

# These must stay single, even when they are installed from a working copy.
_SINGLE = "__", "asyougo_", "gymnasium", "stable_baselines3", "sb3_contrib"


class _Source(SourceFileLoader):
    def get_code(self, name: str) -> CodeType:
        # Bytecode is dated to the second, and could outlive a quick edit.
        return self.source_to_code(self.get_data(self.path), self.path)


class Imports:
    """Calling it gives a block in which this agent's modules stand in for the user's others.

    Args:
        folder: Where it finds modules, before any other of the user's folders if `beside`.
        named: A package that is the user's even if it is installed.
        beside: Whether the agent is a file in `folder`.
    """

    def __init__(self, folder: str, named: str = "", beside: bool = True) -> None:
        importlib.invalidate_caches()
        self._folder, self._named, self._beside = folder, named, beside
        self._path, self._inside = [*sys.path, folder], False
        self._names: dict[tuple[bool, int], list[str]] = {}
        self.modules: dict[str, ModuleType] = {}

    def __reduce__(self) -> Any:
        raise TypeError("An agent that was loaded by name cannot be pickled. Send its name.")

    def __deepcopy__(self, memo: Any) -> "Imports":
        return self

    @contextlib.contextmanager
    def __call__(self) -> Iterator[None]:
        with in_turn(), contextlib.ExitStack() as undo:
            if not self._inside:
                self._swap()
                undo.callback(self._swap)
                sys.meta_path.insert(0, self)
                undo.callback(sys.meta_path.remove, self)
            yield

    def run(self, name: str, file: str) -> ModuleType:
        """Import a file under this name. Call it inside the block."""
        spec: Any = importlib.util.spec_from_file_location(name, file, loader=_Source(name, file))
        module = sys.modules[name] = importlib.util.module_from_spec(spec)
        spec.loader.exec_module(module)
        return module

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        """Python's own search, except that the agent's folder comes right after the libraries."""
        finders = [each for each in sys.meta_path if not isinstance(each, Imports)]
        spec = next(filter(None, (each.find_spec(name, path, target) for each in finders)), None)
        if spec and not self._is_users(spec):
            return spec
        near = PathFinder.find_spec(name, [self._folder]) if self._beside and not path else None
        spec = near if near and near.origin else spec
        if not spec and (file := getattr(self.modules.get(name), "__file__", None)):
            spec = importlib.util.spec_from_file_location(name, file)  # the caller found it
        if spec and spec.origin and spec.origin.endswith(".py"):
            spec.loader = _Source(name, spec.origin)
        return spec

    def _swap(self) -> None:
        state = self._inside, len(sys.modules)
        if state not in self._names:  # looking through all modules takes longer than a step
            self._names[state] = self._users()
        taken = {name: sys.modules.pop(name) for name in self._names[state] if name in sys.modules}
        sys.modules.update(self.modules)
        self.modules, self._inside = taken, not self._inside
        self._path, sys.path[:] = sys.path[:], self._path

    def _users(self) -> list[str]:
        spaces = {name: getattr(each, "__dict__", {}) for name, each in sys.modules.copy().items()}
        tops = {n for n in spaces if "." not in n and self._is_users(spaces[n].get("__spec__"))}
        for name, space in spaces.items():
            if str(space.get("__file__")).endswith((".so", ".pyd")):  # cannot be loaded twice
                tops.discard(name.partition(".")[0])
        return [name for name in spaces if name.partition(".")[0] in tops]

    def _is_users(self, spec: ModuleSpec | None) -> bool:
        if not spec or (top := spec.name.partition(".")[0]).startswith(_SINGLE):
            return False
        place = spec.origin or next(iter(spec.submodule_search_locations or ()), None)
        named = top == self._named and top not in sys.stdlib_module_names
        return bool(place) and (named or not is_library(str(place)))
