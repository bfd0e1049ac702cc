"""A named agent's own imports: read afresh from source, and kept apart from the caller's.

All that decides what it imports is in `sys.path`, which Python hands on to worker processes.
So the agent's workers find the same modules as it does, under the same names.
"""

import contextlib
import importlib.util
import pkgutil
import sys
import tempfile
import threading
import weakref
from collections.abc import Iterator
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any

from asyougo_gym.policies.generators import in_turn
from asyougo_gym.policies.libraries import is_installed, is_library

_SPARE_NAME = "_agent_file"
_STAND_IN = """\
__file__ = {file!a}
with open(__file__, "rb") as _source:
    exec(compile(_source.read(), __file__, "exec"))
"""
# Where joblib keeps its workers between calls, and with them the modules that they imported.
_LOKY = "joblib.externals.loky.reusable_executor"
_NO_WORKERS = {"_executor": None, "_executor_kwargs": None}
# The last agent's modules that are still in `sys.modules`, for its threads.
_LEFT_BEHIND: dict[str, ModuleType] = {}


class _Source(SourceFileLoader):
    def get_code(self, name: str) -> CodeType:
        # Bytecode is dated to the second, and could outlive a quick edit.
        code = self.source_to_code(self.get_data(self.path), self.path)
        cache = Path(importlib.util.cache_from_source(self.path))
        with contextlib.suppress(OSError, EOFError):
            if cache.exists() and super().get_code(name) != code:
                cache.unlink()  # or the agent's workers would run it
        return code


class Imports:
    """Calling it gives a block in which this agent's modules stand in for the user's others.

    Args:
        folder: Where it finds modules, before any other of the user's folders if `beside`.
        named: A package that is the user's even if it is installed.
        beside: Whether the agent is a file in `folder`.

    Attributes:
        modules: The agent's own, by name, as they were when its last block ended.
    """

    def __init__(self, folder: str, named: str = "", beside: bool = True) -> None:
        importlib.invalidate_caches()
        self.modules: dict[str, ModuleType] = {}
        self._callers: dict[str, ModuleType] = {}
        self._named, self._inside = named, False
        # These two hold whichever is out of use: the agent's, or inside a block the caller's.
        self._path = _path_preferring(folder) if beside else [*sys.path, folder]
        self._workers: dict[str, Any] = _NO_WORKERS
        self._threads: set[threading.Thread] = set()
        self._names: dict[tuple[bool, int, str], list[str]] = {}
        weakref.finalize(self, _withdraw, self.modules).atexit = False

    def __reduce__(self) -> Any:
        raise TypeError("An agent that was loaded by name cannot be pickled. Send its name.")

    def __deepcopy__(self, memo: Any) -> "Imports":
        return self

    @contextlib.contextmanager
    def __call__(self) -> Iterator[None]:
        with in_turn(), contextlib.ExitStack() as undo:
            if not self._inside:
                undo.callback(self._leave, set(threading.enumerate()))
                self._enter()
            yield

    def run(self, file: Path) -> ModuleType:
        """Import a file, under a name that its workers can import too. Call it inside the block."""
        name = file.stem
        if not _leads_to(name, file):  # such as random.py, or agent.v2.py
            name = _SPARE_NAME
            self._spare = tempfile.TemporaryDirectory()
            Path(self._spare.name, f"{name}.py").write_text(_STAND_IN.format(file=str(file)))
            sys.path.insert(0, self._spare.name)
        self._named, loader = name, _Source(name, str(file))
        spec: Any = importlib.util.spec_from_file_location(name, file, loader=loader)
        module = sys.modules[name] = importlib.util.module_from_spec(spec)
        loader.exec_module(module)
        return module

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        """Have the user's modules read from source. All others are left to Python's finders."""
        spec = search(name, path)
        if not spec and (file := getattr(self._callers.get(name), "__file__", None)):
            spec = importlib.util.spec_from_file_location(name, file)  # the caller found it
        if not (spec and self._is_users(spec) and type(spec.loader) is SourceFileLoader):
            return None
        spec.loader = _Source(name, spec.loader.path)
        return spec

    def _enter(self) -> None:
        loaded = self._loaded()
        self._callers = {n: each for n, each in loaded.items() if each is not _LEFT_BEHIND.get(n)}
        _LEFT_BEHIND.clear()
        self._swap(loaded, self.modules)
        sys.meta_path.insert(0, self)

    def _leave(self, earlier_threads: set[threading.Thread]) -> None:
        sys.meta_path[:] = [each for each in sys.meta_path if each is not self]
        loaded = self._loaded()
        self.modules.clear()
        self.modules.update(loaded)
        # A pool's threads pickle the agent's functions by name, even between its steps. So
        # while they live, its modules stay wherever they displace none of the caller's.
        self._threads = set(threading.enumerate()) - (earlier_threads - self._threads)
        staying = loaded if self._threads else {}
        _LEFT_BEHIND.update(staying)
        self._swap(loaded, staying | self._callers)

    def _swap(self, going: dict[str, ModuleType], coming: dict[str, ModuleType]) -> None:
        sys.modules.update(coming)
        for name in going.keys() - coming.keys():
            sys.modules.pop(name, None)
        self._path, sys.path[:] = sys.path[:], self._path
        if loky := sys.modules.get(_LOKY):
            workers = {key: getattr(loky, key, None) for key in _NO_WORKERS}
            vars(loky).update(self._workers)
            self._workers = workers
        self._inside = not self._inside

    def _loaded(self) -> dict[str, ModuleType]:
        """The user's modules that are in `sys.modules`."""
        state = self._inside, len(sys.modules), next(reversed(sys.modules))
        if state not in self._names:  # looking through all modules takes longer than a step
            self._names[state] = self._users()
        return {name: sys.modules[name] for name in self._names[state] if name in sys.modules}

    def _users(self) -> list[str]:
        spaces = {name: getattr(each, "__dict__", {}) for name, each in sys.modules.copy().items()}
        tops = {n for n in spaces if "." not in n and self._is_users(spaces[n].get("__spec__"))}
        tops -= {"__main__", "__mp_main__"}
        for name, space in spaces.items():
            if str(space.get("__file__")).endswith((".so", ".pyd")):  # cannot be loaded twice
                tops.discard(name.partition(".")[0])
        return [name for name in spaces if name.partition(".")[0] in tops]

    def _is_users(self, spec: ModuleSpec | None) -> bool:
        if not spec or is_library(top := spec.name.partition(".")[0], ""):
            return False
        place = spec.origin or next(iter(spec.submodule_search_locations or ()), None)
        named = top == self._named and top not in sys.stdlib_module_names
        return bool(place) and (named or not is_installed(str(place)))


def search(name: str, path: Any = None) -> ModuleSpec | None:
    """Where Python would find a module anew. Finders too old to have `find_spec` are not asked."""
    for finder in sys.meta_path[:]:
        can_tell = hasattr(finder, "find_spec") and not isinstance(finder, Imports)
        if can_tell and (spec := finder.find_spec(name, path, None)):
            return spec
    return None


def _leads_to(name: str, file: Path) -> bool:
    """Whether `import name` would read this file, and hide no other module."""
    spec = None if "." in name or name in sys.modules else search(name)
    return bool(spec and spec.origin and Path(spec.origin).resolve() == file)


def _path_preferring(folder: str) -> list[str]:
    """The import path, with `folder` after the libraries and before any namesake of the user's."""
    names = [module.name for module in pkgutil.iter_modules([folder])]

    def is_rival(entry: str) -> bool:
        if is_installed(str(entry)) or Path(entry).resolve() == Path(folder):
            return False
        specs = (PathFinder.find_spec(name, [entry]) for name in names)
        return any(
            spec and spec.origin and not is_library(spec.name, spec.origin) for spec in specs
        )

    rivals = [entry for entry in sys.path if is_rival(entry)]
    return [*(entry for entry in sys.path if entry not in rivals), folder, *rivals]


def _withdraw(modules: dict[str, ModuleType]) -> None:
    """Take out what an agent that is gone had left for its threads."""
    for name, module in modules.items():
        if _LEFT_BEHIND.get(name) is module:
            del _LEFT_BEHIND[name]
            if sys.modules.get(name) is module:
                del sys.modules[name]
