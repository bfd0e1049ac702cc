"""Sees what an agent's code reads while it runs."""

import contextlib
import functools
import os
import sys
from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any
from unittest import mock

# Audit events by which the standard library learns of more than one named file.
_UNSEEN = ("os.listdir", "os.scandir", "os.system", "os.exec", "os.fork", "os.posix_spawn")
_UNSEEN_FAMILIES = ("subprocess.", "socket.", "sqlite3.", "ctypes.", "mmap.", "pickle.")


@dataclass
class Reads:
    """What was seen. Native libraries can read files without being seen.

    Attributes:
        code: The absolute paths of the agent's files.
        opened: Files that anything but an import opened for reading.
        consulted: Files that the agent's code read or asked about.
        written: Files that the agent's code opened only to write, such as its log.
        unseen: Whether the agent's code took a route that cannot be followed.
    """

    code: Collection[str]
    opened: set[Path] = field(default_factory=set)
    consulted: set[Path] = field(default_factory=set)
    written: set[Path] = field(default_factory=set)
    unseen: bool = os.name != "posix"  # Windows tests for a file without `os.stat`

    @property
    def contained(self) -> bool:
        """Whether the agent's code consulted nothing but its own files."""
        return not self.unseen and all(str(path) in self.code for path in self.consulted)


_active: list[Reads] = []


@contextlib.contextmanager
def watch(code: Collection[str]) -> Iterator[Reads]:
    """Record the reads made inside the block.

    Args:
        code: The absolute paths of the agent's files.
    """
    _listen()
    asking: dict[str, Any] = {
        name: _noted(getattr(os, name)) for name in ("stat", "access", "readlink")
    }
    _active.append(Reads(code))
    try:
        with mock.patch.multiple(os, **asking):
            yield _active[-1]
    finally:
        _active.pop()


@functools.cache
def _listen() -> None:
    sys.addaudithook(_hear)  # it cannot be removed, so it idles outside `watch`


def _noted(function: Callable[..., Any]) -> Callable[..., Any]:
    def noted(path: Any, *arguments: Any, **options: Any) -> Any:
        _hear("ask", (path,))
        return function(path, *arguments, **options)

    return noted


def _hear(event: str, arguments: tuple[Any, ...]) -> None:
    if not (_active and event.startswith(("open", "ask", *_UNSEEN, *_UNSEEN_FAMILIES))):
        return
    reads, frame = _active[-1], sys._getframe().f_back
    while frame and frame.f_code.co_filename not in reads.code:
        if frame.f_code.co_filename.startswith("<frozen importlib"):
            return
        frame = frame.f_back
    if event not in ("open", "ask") or not isinstance(arguments[0], str | bytes | os.PathLike):
        reads.unseen |= bool(frame)
        return
    path = Path(os.path.abspath(os.fsdecode(arguments[0])))  # noqa: PTH100
    if event == "open" and arguments[2] & os.O_WRONLY:
        reads.written.add(path)
        return
    if event == "open":
        reads.opened.add(path)
    if frame and (event == "open" or path not in reads.written):
        reads.consulted.add(path)
