"""Drafts: where a file or folder is written, out of sight, before it is moved into place.

A draft is a hidden folder beside its target. Its writer holds a lock on a file in it, which the
system releases however the writer ends. So the next writer can tell which drafts were abandoned.
"""

import contextlib
import hashlib
import os
import platform
import re
import secrets
import shutil
import sys
import time
import warnings
from pathlib import Path
from typing import BinaryIO

from asyougo_experiments.interrupts import uninterrupted

_NAME = re.compile(r"\.asyougo-(?P<machine>[0-9a-f]{8})-[0-9a-f]{16}\.part")
_NAME_WITHOUT_LOCK = re.compile(r"\.[0-9a-f]{16}\.part")  # as 0.3 and earlier name theirs
_LOCK, _NEW, _OLD = "lock", "new", "old"
_ABANDONED_AFTER_S = 24 * 3600  # where a lock proves nothing: some shared disks keep them local


class Draft:
    """The draft of one `target`. Call `open`, write at `path`, `publish`, and always `close`."""

    def __init__(self, target: Path) -> None:
        self._target = target
        self._folder = _new_name(target)
        self._lock: BinaryIO | None = None

    @property
    def path(self) -> Path:
        """Where to make the file or folder."""
        return self._folder / _NEW

    def open(self) -> None:
        """Make the draft, and the target's folder if need be."""
        with uninterrupted():
            while True:
                self._folder.mkdir(parents=True)
                try:
                    self._lock = _take_lock(self._folder)
                    return
                except _NoLocks:
                    return
                except _Taken:  # another writer is clearing it away, since it had no lock yet
                    self._folder = _new_name(self._target)

    def publish(self) -> None:
        """Put what was written in the target's place."""
        with uninterrupted():
            if not (self.path.is_dir() and self._target.exists()):
                self.path.replace(self._target)
                return
            # One folder cannot replace another in one move, so the old one steps aside first.
            aside = self._folder / _OLD / self._target.name
            aside.parent.mkdir()
            self._target.replace(aside)
            self.path.replace(self._target)
            aside.replace(self.path)  # so that it is never put back half deleted

    def close(self) -> None:
        """Remove the draft. What cannot be removed is left for the next writer."""
        with uninterrupted(), contextlib.suppress(OSError):
            _remove(self._folder, self._lock)


def clear_abandoned(folder: Path) -> None:
    """Remove the drafts in `folder` whose writers were killed."""
    try:
        names = [path.name for path in folder.iterdir()]
    except OSError:
        return
    for name in names:
        if match := _NAME.fullmatch(name):
            with contextlib.suppress(OSError, _Taken):
                _clear_if_abandoned(folder / name, made_here=match["machine"] == _machine())
    if unknown := sorted(filter(_NAME_WITHOUT_LOCK.fullmatch, names)):
        warnings.warn(
            f"{folder} holds what may be drafts of an older asyougo: {', '.join(unknown)}. "
            "Delete them unless it is still running.",
            stacklevel=1,
        )


def _clear_if_abandoned(draft: Path, made_here: bool) -> None:
    if draft.is_symlink() or not {path.name for path in draft.iterdir()} <= {_LOCK, _NEW, _OLD}:
        return  # somebody has made it their own
    if not made_here and not _long_untouched(draft):
        return
    try:
        lock = _take_lock(draft)
    except _NoLocks:
        if _long_untouched(draft):
            _remove(draft, None)
    else:
        _remove(draft, lock)


def _long_untouched(draft: Path) -> bool:
    touched = max(path.lstat().st_mtime for path in (draft, *draft.rglob("*")))
    return time.time() - touched > _ABANDONED_AFTER_S


def _remove(draft: Path, lock: BinaryIO | None) -> None:
    """Delete a draft, but first put back a folder that stepped aside and was never replaced."""
    with lock or contextlib.nullcontext():
        for aside in draft.glob(f"{_OLD}/*"):
            if not (place := draft.with_name(aside.name)).exists():
                aside.replace(place)
        shutil.rmtree(draft, ignore_errors=True)
    if sys.platform == "win32":  # which deletes no file that is open
        shutil.rmtree(draft, ignore_errors=True)
    else:  # NFS keeps a deleted file in its folder until it is closed
        with contextlib.suppress(OSError):
            draft.rmdir()


class _Taken(Exception):
    """Another writer has the draft, or has removed it."""


class _NoLocks(Exception):
    """The disk has no locks."""


def _take_lock(draft: Path) -> BinaryIO:
    """The draft's lock file, which is locked for as long as it stays open."""
    with contextlib.ExitStack() as undo:
        try:
            file = undo.enter_context((draft / _LOCK).open("ab"))
            _lock(file.fileno())
            if not (draft / _LOCK).exists():  # removed just before it was locked
                raise _Taken
        except FileNotFoundError:
            raise _Taken from None
        undo.pop_all()
    return file


def _lock(descriptor: int) -> None:
    try:
        if sys.platform == "win32":
            import msvcrt

            msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)
        else:
            import fcntl

            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        held_elsewhere = PermissionError if sys.platform == "win32" else BlockingIOError
        raise _Taken if isinstance(error, held_elsewhere) else _NoLocks from None


def _new_name(target: Path) -> Path:
    return target.with_name(f".asyougo-{_machine()}-{secrets.token_hex(8)}.part")


def _machine() -> str:
    return hashlib.sha256(os.fsencode(platform.node())).hexdigest()[:8]
