"""Saves a checkpoint, with retries and a spare copy if the disk refuses it."""

import secrets
import tempfile
import time
import warnings
from pathlib import Path

from asyougo_experiments import files
from asyougo_gym.errors import InputError

_WAITS_S = 0.1, 0.2, 0.5, 1, 2, 4  # between tries of the last save: within Docker's 10 s to stop


class Saver:
    """Writes to one `path`. Windows, for one, will not replace a file that is being read."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._warned = False

    def save_if_possible(self, content: bytes) -> None:
        """Try once. Refusals in a row get one warning between them."""
        refusal = _write(self.path, content)
        if refusal and not self._warned:
            warnings.warn(
                f"Cannot update {self.path} just now: {refusal}. It is left as it was, and the "
                "run goes on.",
                stacklevel=2,
            )
        self._warned = refusal is not None

    def save(self, content: bytes) -> None:
        """Try for some seconds. Failing that, keep the model elsewhere, and raise to say where."""
        refusal = _write(self.path, content)
        for wait_s in _WAITS_S:
            if refusal is None:
                break
            time.sleep(wait_s)
            refusal = _write(self.path, content)
        if refusal is None:
            return
        cause = f"Cannot write {self.path}: {refusal}."
        spare_name = f"rescued-{secrets.token_hex(4)}{self.path.suffix}"
        for folder in self.path.parent, _temporary_folder():
            if folder and _write(folder / spare_name, content) is None:
                raise InputError(
                    f"{cause} The model is saved as {folder / spare_name}. Move it to {self.path}."
                )
        raise InputError(
            f"{cause} No spare copy could be written, so the training since the last checkpoint "
            "is lost. When the file can be written, repeat the command with --resume."
        )


def _write(path: Path, content: bytes) -> str | None:
    """None if the file was written, or else the system's reason."""
    try:
        files.write(path, content)
    except InputError as error:
        return getattr(error.__context__, "strerror", None) or str(error).rstrip(".")
    return None


def _temporary_folder() -> Path | None:
    try:
        return Path(tempfile.gettempdir())
    except FileNotFoundError:  # none has room
        return None
