"""A training run on disk: an ordinary SB3 model, whose zip also holds what it needs to go on."""

import io
import json
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from asyougo_agents import sb3, student
from asyougo_agents.sb3.recipes import seed_trails
from asyougo_experiments import files
from asyougo_gym.errors import InputError, brief

FORMAT = 1
_NOTES, _ARRAYS = "asyougo/run.json", "asyougo/state.npz"
_BUFFER = "observations", "next_observations", "actions", "rewards", "dones", "timeouts"
_AFRESH = "To train afresh, pass --force in place of --resume."


def save(path: Path, model: Any, notes: dict[str, Any], finished: bool) -> None:
    """Write the model with its `notes`. A finished run drops its replay buffer, which is large."""
    state = {key: getattr(holder, name) for key, holder, name in _state(model)}
    buffer = getattr(model, "replay_buffer", None)
    if buffer and not finished:
        state |= {name: getattr(buffer, name)[: buffer.size()] for name in _BUFFER}
        state["next_row"] = buffer.pos
    model.save(saved := io.BytesIO())
    with zipfile.ZipFile(saved, "a") as archive:
        archive.writestr(_NOTES, json.dumps({"format": FORMAT, **notes}))
        with archive.open(_ARRAYS, "w", force_zip64=True) as file:
            np.savez(file, **state)
    files.write(path, saved.getvalue())


def read_notes(path: Path, run: dict[str, Any]) -> dict[str, Any]:
    """The notes in a checkpoint, if it is of this `run`: the arguments that must stay the same."""
    try:
        if student.is_weights(str(path)):
            notes, damaged = {"format": FORMAT, **student.read(path)[1]["notes"]}, None
        else:
            with zipfile.ZipFile(path) as archive:
                notes, damaged = dict(json.loads(archive.read(_NOTES))), archive.testzip()
    except (OSError, KeyError, TypeError, ValueError, zipfile.BadZipFile):
        notes, damaged = {}, "all"
    if damaged:
        raise InputError(f"{path} is no checkpoint that can be read. {_AFRESH}")
    if notes.get("format") != FORMAT:
        raise InputError(f"{path} is a checkpoint of a newer format, which needs a newer asyougo.")
    for name in sorted(run.keys() | notes["run"].keys()):
        if (old := notes["run"].get(name)) != run.get(name):
            raise InputError(
                f"{path} was trained with {name} {brief(old)}, and not {brief(run.get(name))}. "
                f"Repeat its command to go on. {_AFRESH}"
            )
    return notes


def restore(path: Path, model: Any) -> None:
    """Put a checkpoint into a model that was built alike. It goes on along new trails."""
    model.set_parameters(io.BytesIO(data := path.read_bytes()), device="cpu")
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        state = np.load(io.BytesIO(archive.read(_ARRAYS)))
    for key, holder, name in _state(model):
        setattr(holder, name, state[key] if state[key].ndim else state[key].item())
    if "next_row" in state:
        buffer, rows = model.replay_buffer, len(state["rewards"])
        for name in _BUFFER:
            getattr(buffer, name)[:rows] = state[name]
        buffer.pos, buffer.full = int(state["next_row"]), rows == buffer.buffer_size
    model.set_random_seed((model.seed + model.num_timesteps) % 2**32)
    seed_trails(model)


def _state(model: Any) -> Iterator[tuple[str, Any, str]]:
    """What learning changes beside the weights: its key in the file, its holder and attribute."""
    yield "steps", model, "num_timesteps"
    yield "updates", model, "_n_updates"
    if hasattr(model, "_n_calls"):
        yield "calls", model, "_n_calls"
    env = model.env
    while hasattr(env, "venv"):
        if isinstance(env, sb3.LearnPrices):
            yield from (("prices", env, "prices"), ("spent", env, "_recent"), ("over", env, "_sum"))
        elif isinstance(env, sb3.CentreRewards | sb3.CentreEachPath):
            yield from (("centre", env, "_cost"), ("centre_steps", env, "_seen"))
        env = env.venv
