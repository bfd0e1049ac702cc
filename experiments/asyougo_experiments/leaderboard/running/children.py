"""A child process to run agents in, so that an agent's crash does not end the whole run."""

import contextlib
import gc
import multiprocessing
import multiprocessing.util
import os
import sys
import threading
import time
import warnings
from collections.abc import Callable
from concurrent.futures import Future
from typing import Any, NamedTuple

from joblib import cpu_count
from joblib.externals.loky import BrokenProcessPool, ProcessPoolExecutor

_IDLE_SECONDS = 10
_GRACE_SECONDS = 3  # for an agent's own threads and processes to end, once its process is done
_POLL_SECONDS = 0.5
_THREAD_LIMITS = (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "BLIS_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
    "NUMBA_NUM_THREADS",
    "NUMEXPR_NUM_THREADS",
)


class Reply(NamedTuple):
    """What a call in a child returned, and its warnings, which nobody would see there."""

    value: Any
    warnings: list[str]

    def heard(self) -> Any:
        """The value, once the warnings are repeated in this process."""
        for message in dict.fromkeys(self.warnings):
            warnings.warn(message, stacklevel=1)
        return self.value


class Child:
    """One process, for one call at a time, so that a death has one suspect. It starts on demand.

    Args:
        among: How many children share this machine's cores.
        one_thread: Whether its libraries get one thread, and not its share of them.
    """

    def __init__(self, among: int = 1, one_thread: bool = False) -> None:
        self._executor: Any = None
        self._limits: dict[str, str] = {}
        if among > 1 or one_thread:
            threads = "1" if one_thread else str(max(cpu_count() // among, 1))
            self._limits = {name: os.environ.get(name, threads) for name in _THREAD_LIMITS}

    def submit(self, function: Callable[..., Any], *arguments: Any) -> Future[Reply]:
        """Start a call. Its future raises `BrokenProcessPool` if the process dies."""
        multiprocessing.current_process().daemon = False  # or it may start no process
        if self._executor:
            with contextlib.suppress(BrokenProcessPool):
                return self._executor.submit(_listening, function, *arguments)  # type: ignore[no-any-return]
        self._executor = ProcessPoolExecutor(
            1, timeout=_IDLE_SECONDS, initializer=_settle, initargs=(sys.path[:],), env=self._limits
        )
        return self._executor.submit(_listening, function, *arguments)  # type: ignore[no-any-return]

    def close(self, at_once: bool = False) -> None:
        """End the process, `at_once` even in the middle of a call."""
        if self._executor:
            self._executor.shutdown(kill_workers=at_once)
            self._executor = None


def ignore_restarts() -> None:
    """Loky warns when it replaces a child that was idle or had grown, though no work is lost."""
    warnings.filterwarnings("ignore", "A worker stopped while some jobs", module="joblib")


def _listening(function: Callable[..., Any], *arguments: Any) -> Reply:
    with contextlib.redirect_stdout(sys.stderr), warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        reply = Reply(function(*arguments), [str(warning.message) for warning in caught])
    if multiprocessing.active_children():
        gc.collect()  # which closes the pools that an agent left open
    return reply


def _settle(path: list[str]) -> None:
    """Make a new child a place where an agent can have workers of its own."""
    sys.path[:] = path
    # loky makes itself the start method, of which a spawned worker has never heard.
    multiprocessing.set_start_method(None, force=True)
    last_resort = threading.Timer(_GRACE_SECONDS, _end_everything)
    last_resort.daemon = True
    multiprocessing.util.Finalize(None, last_resort.start, exitpriority=0)
    if hasattr(os, "register_at_fork"):
        os.register_at_fork(after_in_child=_end_with_parent)


def _end_everything() -> None:
    for process in multiprocessing.active_children():
        process.terminate()
    os._exit(0)


def _end_with_parent() -> None:
    """A forked worker holds its parent's pipes open, which would hide that the parent died."""
    parent = os.getppid()

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(_POLL_SECONDS)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()
