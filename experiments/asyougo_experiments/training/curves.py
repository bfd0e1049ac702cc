"""Which folder of a TensorBoard log is a run's own.

SB3 resumes into the folder with the highest number, which may be another run's. A run knows its
own by an event file that it wrote there, whose name no other run has.
"""

import itertools
from pathlib import Path
from typing import Any

from stable_baselines3.common.logger import configure
from stable_baselines3.common.utils import get_latest_run_id

from asyougo_gym.errors import InputError


def open_log(model: Any, algorithm: str, event_file: str | None) -> str | None:
    """Have `model` log beside its earlier `event_file` if that is there, or else in a new folder.

    Returns:
        The event file to know the folder by, as a path within the model's `tensorboard_log`.
    """
    logs = Path(model.tensorboard_log)
    formats = ["stdout", "tensorboard"] if model.verbose else ["tensorboard"]
    try:
        if event_file and (logs / event_file).is_file():
            folder = (logs / event_file).parent
        else:
            folder = _new_folder(logs, algorithm)
        model.set_logger(configure(str(folder), formats))
    except OSError as error:
        raise InputError(
            f"Cannot log in {logs}: {error.strerror}. Choose another folder."
        ) from None
    written = sorted(folder.glob("events.*"))
    return written[0].relative_to(logs).as_posix() if written else None


def _new_folder(logs: Path, algorithm: str) -> Path:
    """The next of `ppo_1`, `ppo_2` and so on, as SB3 names them."""
    logs.mkdir(parents=True, exist_ok=True)
    numbers = itertools.count(get_latest_run_id(str(logs), algorithm) + 1)
    while True:
        folder = logs / f"{algorithm}_{next(numbers)}"
        try:
            folder.mkdir()
        except FileExistsError:  # a run that started at the same moment has taken it
            continue
        return folder
