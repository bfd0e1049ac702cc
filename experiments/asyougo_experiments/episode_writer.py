"""Writes episodes into a Minari data set, from a process of its own that runs this file.

HDF5 does not survive a failed write: on a full disk it floods the terminal, and then crashes its
process. Kept apart, it can only take itself down.
"""

import contextlib
import os
import pickle
import re
import signal
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NoReturn


class EpisodeWriter:
    """Call `write` for each episode, then `finish`, and always `close`. Failures raise OSError.

    Args:
        data: The `data` folder of a data set that Minari has begun.
    """

    def __init__(self, data: Path) -> None:
        self._process = subprocess.Popen(
            [sys.executable, "-P", __file__, data],  # -P: this file's neighbours shadow no module
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            env=os.environ | {"PYTHONPATH": os.pathsep.join(map(str, sys.path))},
            start_new_session=True,  # Ctrl-C is for the caller, which then closes this
        )

    def write(self, episode: Any) -> None:
        """Add one of Minari's `EpisodeBuffer`s. None says that there are no more."""
        assert self._process.stdin
        try:
            pickle.dump(episode, self._process.stdin)
            self._process.stdin.flush()
        except OSError:  # the writer has ended
            raise self._failure() from None

    def finish(self) -> None:
        """Wait until every episode is written."""
        self.write(None)
        if self._process.wait() != 0:
            raise self._failure()

    def close(self) -> None:
        """End the process, whether or not it has finished."""
        with contextlib.suppress(OSError), self._process:  # which closes the pipes, and waits
            self._process.kill()

    def _failure(self) -> OSError:
        assert self._process.stdout
        said = self._process.stdout.read().decode(errors="replace").splitlines()
        code = self._process.wait()
        return OSError(said[-1] if said else f"the process that writes it ended with code {code}")


def _received() -> Iterator[Any]:
    while (episode := pickle.load(sys.stdin.buffer)) is not None:
        yield episode


def _give_up(error: BaseException | None) -> NoReturn:
    """Say why on one line, and leave before HDF5 tries to tidy up."""
    try:
        number = re.search(r"(?:\[Errno|errno =) (\d+)", str(error))
        print(os.strerror(int(number[1])) if number else repr(error), flush=True)
    finally:
        os._exit(1)


def _write_all(data: str) -> None:
    signal.signal(signal.SIGTERM, signal.SIG_IGN)  # Slurm sends it to every process of a job
    sys.excepthook = lambda _kind, error, _traceback: _give_up(error)
    # h5py writes in its finalisers too, where Python would ignore a failure.
    sys.unraisablehook = lambda report: _give_up(report.exc_value)

    from minari.dataset.minari_storage import MinariStorage

    MinariStorage.read(data).update_episodes(_received())


if __name__ == "__main__":
    _write_all(sys.argv[1])
