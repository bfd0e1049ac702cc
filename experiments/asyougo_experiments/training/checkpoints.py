"""A training run on disk: an ordinary SB3 model, whose zip also holds what it needs to go on."""

import dataclasses
import io
import json
import warnings
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from asyougo_agents import sb3, weights_file
from asyougo_agents.sb3.maps import MapCurriculum
from asyougo_agents.sb3.recipes import seed_trails
from asyougo_agents.student import agent as student
from asyougo_experiments.training import replay_buffers
from asyougo_experiments.training.arguments import Arguments
from asyougo_gym.errors import InputError

FORMAT = 3
_NOTES, _ARRAYS = "asyougo/run.json", "asyougo/state.npz"
_AFRESH = "To train afresh, pass --force in place of --resume."
# What learning changes in a model beside its weights: the key in the file, and SB3's attribute.
_COUNTERS = {
    "steps": "num_timesteps",
    "updates": "_n_updates",
    "episodes": "_episode_num",
    "calls": "_n_calls",
    "exploration": "exploration_rate",
}


@dataclasses.dataclass
class Notes:
    """What is kept with a model."""

    run: dict[str, Any]
    """The arguments that must stay the same."""
    steps: int
    """How many steps the run set out to take."""
    scores: list[dict[str, float]]
    event_file: str | None = None
    """One that the run wrote for TensorBoard, by which it knows its own folder."""
    network_for_id: bool = True
    """Whether PPO has the network that was tuned for its id. Runs begun before format 3 do not."""

    def as_dict(self) -> dict[str, Any]:
        """As they are stored."""
        return {"format": FORMAT, **dataclasses.asdict(self)}


def to_bytes(model: Any, notes: Notes) -> bytes:
    """The checkpoint of a model."""
    state = {key: getattr(model, name) for key, name in _COUNTERS.items() if hasattr(model, name)}
    for wrapper in _learning_wrappers(model):
        state |= wrapper.state_dict()
    if hasattr(model, "replay_buffer"):
        state |= replay_buffers.state_of(model.replay_buffer)
    model.save(saved := io.BytesIO())
    with zipfile.ZipFile(saved, "a") as archive:
        archive.writestr(_NOTES, json.dumps(notes.as_dict()))
        with archive.open(_ARRAYS, "w", force_zip64=True) as file:
            np.savez(file, **state)
    return saved.getvalue()


def read_notes(path: Path, arguments: Arguments) -> Notes:
    """The notes in a checkpoint, if it is of a run with these `arguments`."""
    stored = _stored_notes(path)
    if stored.get("format") not in (1, 2, FORMAT):
        raise InputError(f"{path} is a checkpoint of a newer format, which needs a newer asyougo.")
    run, names_only = arguments.by_content(), stored["format"] == 1
    difference = arguments.difference(stored["run"], arguments.by_name() if names_only else run)
    if difference:
        raise InputError(
            f"{path} was trained with {difference}. Repeat its command to go on. {_AFRESH}"
        )
    if names_only and run["ground"] != "Simulated":
        warnings.warn(
            f"{path} records only the name of its ground (channel model), {run['ground']}. This "
            "one is taken to be the same.",
            stacklevel=4,
        )
    network_for_id = stored.get("network_for_id", False)
    return Notes(run, stored["steps"], stored["scores"], stored.get("event_file"), network_for_id)


def restore(path: Path, model: Any) -> None:
    """Put a checkpoint into a model that was built alike. It goes on along new trails."""
    model.set_parameters(io.BytesIO(data := path.read_bytes()), device="cpu")
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        state = dict(np.load(io.BytesIO(archive.read(_ARRAYS))))
    for key, name in _COUNTERS.items():
        if key in state:
            setattr(model, name, state[key].item())
    for wrapper in _learning_wrappers(model):
        wrapper.load_state_dict(state)
    if "next_row" in state:
        replay_buffers.restore(model.replay_buffer, state)
    elif hasattr(model, "replay_buffer"):  # format 1 has none for a finished run
        warnings.warn(
            f"{path} holds no replay buffer, so training goes on with an empty one.", stacklevel=4
        )
    model.set_random_seed((model.seed + model.num_timesteps) % 2**32)
    seed_trails(model)


def _stored_notes(path: Path) -> dict[str, Any]:
    try:
        if weights_file.is_weights(path):
            return {"format": 1, **student.read(path)[1]["notes"]}  # format 1 does not say so
        with zipfile.ZipFile(path) as archive:
            if archive.testzip() is None:
                return dict(json.loads(archive.read(_NOTES)))
    except (OSError, KeyError, TypeError, ValueError, zipfile.BadZipFile):
        pass
    raise InputError(f"{path} is not a readable checkpoint. {_AFRESH}")


def _learning_wrappers(
    model: Any,
) -> Iterator[sb3.LearnPrices | sb3.CentreRewards | sb3.CentreEachPath | MapCurriculum]:
    env = model.env
    while hasattr(env, "venv"):
        if isinstance(
            env, sb3.LearnPrices | sb3.CentreRewards | sb3.CentreEachPath | MapCurriculum
        ):
            yield env
        env = env.venv
