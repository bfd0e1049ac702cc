"""The journal: a header, then one JSON line for each entry, on disk before it is answered."""

import contextlib
import importlib
import json
import os
import sys
import warnings
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from asyougo_experiments.field.walk.chain import LaidChain, Stop
from asyougo_experiments.field.walk.entries import Reading, Status, parse
from asyougo_gym import InputError, Scenario
from asyougo_gym.errors import brief
from asyougo_gym.reading import marked_encoding

FORMAT, BACK_FORMAT = 1, 2  # in the second, the walker may go back one step
MAX_BYTES = 100_000_000
_KIND = "asyougo walk"
_OPENING = json.dumps({"journal": _KIND})[:-1].encode()


class Contents(NamedTuple):
    chain: LaidChain
    agent: str
    whole: int
    """How many bytes hold whole entries."""


def header(scenario: Scenario, agent: str, step_back: bool = False) -> dict[str, Any]:
    fields = scenario.model_dump(mode="json")
    version = BACK_FORMAT if step_back else FORMAT
    return {"journal": _KIND, "format": version, "agent": agent, "scenario": fields}


def read(data: bytes) -> Contents | None:
    """The walk that a journal holds, or None if not even its header was written."""
    if b"\n" not in data and _OPENING.startswith(data.rstrip(b"\0")[: len(_OPENING)]):
        return None
    if marked_encoding(data) not in (None, "utf-8-sig"):
        raise InputError("It is not in UTF-8. Save it as UTF-8, or choose another path.")
    first, *lines = data.splitlines(keepends=True)
    chain, agent = _open(first)
    whole = len(first)
    for number, line in enumerate(lines, 2):
        try:
            if line.strip():
                _apply(chain, json.loads(line))
        except (ValueError, RecursionError) as error:
            if not isinstance(error, InputError) and not line.endswith((b"\n", b"\r")):
                warnings.warn("The last line was cut short. Give that entry again.", stacklevel=1)
                break
            cause = error if isinstance(error, InputError) else "It is not JSON."
            raise InputError(f"Line {number} is damaged. {cause} Mend or remove it.") from None
        whole += len(line)
    return Contents(chain, agent, whole)


def _open(line: bytes) -> tuple[LaidChain, str]:
    try:
        fields = json.loads(line)
        kind, version, agent, scenario = (fields[key] for key in header(Scenario(), ""))
    except (ValueError, RecursionError, KeyError, TypeError):
        kind = None
    if kind != _KIND or not isinstance(agent, str) or not isinstance(scenario, dict):
        raise InputError("It is not a walk's journal, and is left as it is. Choose another path.")
    if version not in (FORMAT, BACK_FORMAT):
        raise InputError(f"Its format is {brief(version)}, not 1 or 2. It needs a newer asyougo.")
    return LaidChain(Scenario.load(scenario), version == BACK_FORMAT), agent


def _apply(chain: LaidChain, fields: Any) -> None:
    # The advice is stored, since it was acted on: no later agent may tell the past differently.
    advice = fields.pop("advice", None) if isinstance(fields, dict) else None
    entry = parse(fields)
    stop = None if isinstance(entry, Status) else chain.outcome(entry)
    if stop and isinstance(entry, Reading):
        action = _checked(advice, stop)
        stop = replace(stop, advice=action, action=action)
    elif stop and advice is not None:  # a `place` or an `end` whose power was raised
        stop = replace(stop, action=_checked(advice, stop))
    if not isinstance(entry, Status):
        chain.accept(stop)


def _checked(advice: Any, stop: Stop) -> int:
    """A line's advice, which must be one of the actions at its stop."""
    most = len(stop.link.outages) * (2 if stop.before else 1)
    if type(advice) is not int or not 0 <= advice <= most:
        raise InputError("It lacks the advice that was given.")
    return advice


class Journal:
    """The open file, which no other walk can open until this one closes or dies."""

    def __init__(self, path: Path) -> None:
        self._path = path
        try:
            if path.exists() and not path.is_file():
                raise InputError("It is not a file. Choose another path.")
            self._file = path.open("a+b", buffering=0)
        except OSError as error:
            raise InputError(
                f"It cannot be opened ({error.strerror}). Choose another path."
            ) from None
        try:
            _lock(self._file.fileno())
        except (BlockingIOError, PermissionError):  # the second is Windows's
            self.close()
            raise InputError("Another walk has it open. End that one first.") from None
        except OSError as error:
            warnings.warn(
                f"{path} cannot be locked ({error.strerror}). Open it in one walk at a time.",
                stacklevel=1,
            )
        self._whole, self._unended = 0, False

    def read(self) -> Contents | None:
        if os.fstat(self._file.fileno()).st_size > MAX_BYTES:
            raise InputError("It is over the limit of 100 MB for a journal.")
        self._file.seek(0)
        contents = read(data := self._file.readall())
        self._whole = contents.whole if contents else 0
        self._unended = bool(self._whole) and not data[: self._whole].endswith(b"\n")
        return contents

    def append(self, fields: dict[str, Any]) -> None:
        """Write one line through to the disk, in place of any that was cut short."""
        line = b"\n" * self._unended + json.dumps(fields).encode() + b"\n"
        try:
            self._file.truncate(self._whole)
            written = 0
            while written < len(line):
                written += self._file.write(line[written:])
            _flush(self._file.fileno())
        except OSError as error:
            with contextlib.suppress(OSError):
                self._file.truncate(self._whole)
            raise InputError(
                f"The entry could not be saved ({error.strerror}). Free some space, and repeat it."
            ) from None
        if not self._whole:
            with contextlib.suppress(OSError):  # Windows cannot open a folder, and need not
                folder = os.open(self._path.resolve().parent, os.O_RDONLY)
                try:
                    os.fsync(folder)
                finally:
                    os.close(folder)
        self._whole, self._unended = self._whole + len(line), False

    def close(self) -> None:
        self._file.close()


def _flush(descriptor: int) -> None:
    """On macOS `fsync` stops at the drive's cache, which a flat battery loses."""
    os.fsync(descriptor)
    with contextlib.suppress(ImportError, AttributeError, OSError):  # elsewhere, or a network drive
        fcntl: Any = importlib.import_module("fcntl")
        fcntl.fcntl(descriptor, fcntl.F_FULLFSYNC)


def _lock(descriptor: int) -> None:
    if sys.platform == "win32":
        import msvcrt

        os.lseek(descriptor, MAX_BYTES + 1, os.SEEK_SET)  # past the end, so that `fit` can read
        msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)
    else:
        import fcntl

        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
