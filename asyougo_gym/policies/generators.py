"""Seeds the global random number generators, which users' agents may use, and restores them."""

import contextlib
import importlib.util
import random
import sys
import threading
import time
from collections.abc import Callable, Iterator
from importlib.machinery import ModuleSpec
from typing import Any

import numpy as np

_TURN, _THIS_THREAD = threading.Lock(), threading.local()
_PATIENCE_S, _IDLE_S = 2.0, 0.002


@contextlib.contextmanager
def in_turn() -> Iterator[None]:
    """Keep other threads from borrowing the process's generators or imports meanwhile."""
    nested, taken = getattr(_THIS_THREAD, "inside", False), False
    while not nested:
        busy = time.process_time()
        taken = _TURN.acquire(timeout=_PATIENCE_S)
        # If nothing runs, the holder is an agent that waits for this very thread.
        if taken or time.process_time() - busy < _IDLE_S:
            break
    try:
        _THIS_THREAD.inside = True
        yield
    finally:
        _THIS_THREAD.inside = nested
        if taken:
            _TURN.release()


@contextlib.contextmanager
def seeded(seed: int) -> Iterator[None]:
    """Seed Python's, numpy's and torch's generators for a block, then put them back."""
    python, numpy, other = np.random.SeedSequence(seed).generate_state(3).tolist()
    with in_turn(), contextlib.ExitStack() as undo:

        def seed_torch(torch: Any) -> None:
            devices = range(torch.cuda.device_count() * torch.cuda.is_initialized())
            undo.enter_context(torch.random.fork_rng(devices))
            torch.default_generator.manual_seed(other)
            if devices:
                torch.cuda.manual_seed_all(other)

        undo.callback(random.setstate, random.getstate())
        undo.callback(np.random.set_state, np.random.get_state(legacy=False))  # noqa: NPY002
        random.seed(python)
        np.random.seed(numpy)  # noqa: NPY002
        if sys.modules.get("torch"):
            seed_torch(sys.modules["torch"])
        else:  # torch takes seconds to import, so wait to see whether the block wants it
            sys.meta_path.insert(0, watch := _OnTorchImport(seed_torch))
            undo.callback(sys.meta_path.remove, watch)
        yield


class _OnTorchImport:
    """An import hook that calls a function as soon as torch has loaded."""

    def __init__(self, then: Callable[[Any], None]) -> None:
        self._then, self._searching = then, False

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        if name != "torch" or self._searching:
            return None
        self._searching = True
        try:
            spec: Any = importlib.util.find_spec(name)
        finally:
            self._searching = False
        if spec and spec.loader:
            load = spec.loader.exec_module

            def load_and_tell(module: Any) -> None:
                load(module)
                self._then(module)

            spec.loader.exec_module = load_and_tell
        return spec  # type: ignore[no-any-return]
