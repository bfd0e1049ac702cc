"""A recurrent network that was taught by the solver, run in numpy."""

import contextlib
import json
import os
from collections.abc import Mapping
from pathlib import Path

import numpy as np
from safetensors import SafetensorError, safe_open

from asyougo_agents.base import BatchAgent, NotApplicable
from asyougo_agents.pretrained import WEIGHTS, episode_starts
from asyougo_agents.student.senses import Senses
from asyougo_gym import InputError
from asyougo_gym.arrays import Array, Info
from asyougo_gym.problems import AS_YOU_GO
from asyougo_gym.scenario import ScenarioLike

FORMAT = 3
_BLOCK = 24  # rows in a product: too few for BLAS to start threads, which would only spin
CAVEAT = "The training of student saw the true terrain, which that of the RL baselines did not."


def is_weights(path: str) -> bool:
    """Whether a file starts as safetensors do, with a length and then JSON."""
    with contextlib.suppress(OSError), Path(path).open("rb") as file:
        start = file.read(10)
        return start[4:] == b'\0\0\0\0{"'
    return False


def read(path: str | os.PathLike[str]) -> tuple[dict[str, Array], Info]:
    """The tensors in a student's file, and what was recorded with them."""
    try:
        with safe_open(path, "numpy") as file:
            about = dict(json.loads((file.metadata() or {})["about"]))
            tensors = {key: file.get_tensor(key) for key in file.keys()}  # noqa: SIM118
    except (OSError, SafetensorError, KeyError, TypeError, ValueError):
        about = {}
    if about.get("format") != FORMAT:
        raise InputError(
            f"{os.fspath(path)} holds no student that this version reads. Give a file from "
            "`asyougo train student`."
        )
    return tensors, about


def think(weights: Mapping[str, Array], features: Array, state: Array) -> tuple[Array, Array]:
    """What walking on is worth on each path, in mW, and the next state of torch's GRU."""
    paths, size = state.shape

    def layer(name: str, inputs: Array, end: str = "") -> Array:
        # Sums are in float64, so that rounding, which varies with the batch, tips no action.
        padded = np.zeros((paths + -paths % _BLOCK, inputs.shape[1]))
        padded[:paths] = inputs
        sums = padded.reshape(-1, _BLOCK, inputs.shape[1]) @ weights[f"{name}.weight{end}"].T
        outputs: Array = sums.reshape(len(padded), -1)[:paths].astype(np.float32)
        outputs += weights[f"{name}.bias{end}"]
        return outputs

    seen = np.maximum(layer("sense", features), 0)
    new, old = layer("memory", seen, "_ih_l0"), layer("memory", state, "_hh_l0")
    gates = 0.5 + 0.5 * np.tanh(0.5 * (new[:, : 2 * size] + old[:, : 2 * size]))
    fresh = np.tanh(new[:, 2 * size :] + gates[:, :size] * old[:, 2 * size :])
    state = fresh + gates[:, size:] * (state - fresh)
    judged = np.maximum(layer("judge", np.hstack([seen, state])), 0)
    return np.sinh(layer("answer", judged)[:, 0].clip(-30, 30)), state


class Student(BatchAgent):
    """Places where the hop costs no more than the network thinks walking on is worth.

    `weights` is a file from `asyougo train student`, or tensors. It reads no channel from its
    scenario, and its sense of worth is for the prices that it was trained at.
    """

    environments = (AS_YOU_GO,)

    def __init__(
        self,
        scenario: ScenarioLike = "forest",
        weights: str | os.PathLike[str] | Mapping[str, Array] = WEIGHTS / "student.safetensors",
        *,
        env: str = AS_YOU_GO,
    ) -> None:
        super().__init__(scenario, env=env)
        self._tensors, self.about = (weights, {}) if isinstance(weights, Mapping) else read(weights)
        self.training_steps = self.about.get("steps")
        if self._tensors["sense.weight"].shape[1] != Senses.width(self.problem.max_hop):
            raise NotApplicable(
                f"This student is for max_hop {self.about.get('max_hop')}. Train one for this "
                "scenario with `asyougo train student`."
            )
        self.reset()

    def _forget(self) -> None:
        self._weights = {
            name: np.asfortranarray(tensor, float) if tensor.ndim > 1 else tensor
            for name, tensor in self._tensors.items()
        }
        self._senses = Senses(self.problem, self._num_paths)
        size = self._tensors["memory.weight_hh_l0"].shape[1]
        self._state = np.zeros((self._num_paths, size), np.float32)

    def _act(self, observations: Array, info: Info) -> Array:
        starts = episode_starts(info, len(observations))
        distance = self.problem.distance(observations)
        features, cost, best = self._senses.read(*self._measurements(info), distance, starts)
        self._state[starts] = 0
        walk, self._state = think(self._weights, features, self._state)
        return np.asarray(best * ((cost <= walk) | self.problem.must_place(observations)))
