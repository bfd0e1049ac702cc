"""The student: a recurrent network, trained on the exact solver's values, and run in numpy.

In training, the solver knew the true radio channel and gave the cost of walking on at each step.
The network learned to predict that from measurements alone, which is distillation from a
privileged teacher. `senses.py` makes its inputs, and `think` is its forward pass. In shapes,
`paths` counts the parallel environments.
"""

import math
import os
from collections.abc import Mapping

import numpy as np

from asyougo_agents import weights_file
from asyougo_agents.base import BatchAgent, NotApplicable
from asyougo_agents.pretrained import episode_starts
from asyougo_agents.student.senses import Senses
from asyougo_agents.weights_file import WEIGHTS
from asyougo_gym import InputError
from asyougo_gym.arrays import Array, Info
from asyougo_gym.problems import AS_YOU_GO, Problem
from asyougo_gym.scenario import ScenarioLike

FORMAT = 3  # of a file of weights. Other features or layers need another number
_BLOCK = 24  # rows in a matrix product: too few for BLAS to start threads, which would only spin
_MOST_OUTPUT = 30  # the network's output is clipped to this, so that its sinh cannot overflow
CAVEAT = "The training of student saw the true terrain, which that of the RL baselines did not."


def read(path: str | os.PathLike[str]) -> tuple[dict[str, Array], Info]:
    """The tensors in a student's file, by name, and the notes on its training."""
    tensors, about = weights_file.read(path)
    if about.get("format") != FORMAT:
        raise InputError(
            f"{os.fspath(path)} holds no student that this version reads. Give a file from "
            "`asyougo train student`."
        )
    return tensors, about


def think(weights: Mapping[str, Array], features: Array, state: Array) -> tuple[Array, Array]:
    """One step of the network: a dense layer, a gated recurrent unit (GRU), and two dense layers.

    With h the GRU's state, and each of `sense`, `judge`, `answer`, `I` and `H` an affine layer:

        x         = relu(sense(features))
        reset     = sigmoid(I_reset(x) + H_reset(h))
        update    = sigmoid(I_update(x) + H_update(h))
        candidate = tanh(I_candidate(x) + reset * H_candidate(h))
        h         = (1 - update) * candidate + update * h
        walk_cost = sinh(answer(relu(judge([x, h]))))

    Args:
        weights: The tensors, under the names that torch gives them. The GRU is `memory`.
        features: From `Senses.read`, shape (paths, features).
        state: h, shape (paths, units).

    Returns:
        The predicted cost of walking on in mW, shape (paths,), and the next h.
    """

    def layer(name: str, inputs: Array, suffix: str = "") -> Array:
        return _affine(inputs, weights[f"{name}.weight{suffix}"], weights[f"{name}.bias{suffix}"])

    encoded = _relu(layer("sense", features))

    # Torch keeps the GRU's three parts side by side, in this order.
    units = state.shape[1]
    reset_part = np.s_[:, :units]
    update_part = np.s_[:, units : 2 * units]
    candidate_part = np.s_[:, 2 * units :]
    from_input = layer("memory", encoded, "_ih_l0")
    from_state = layer("memory", state, "_hh_l0")
    reset = _sigmoid(from_input[reset_part] + from_state[reset_part])
    update = _sigmoid(from_input[update_part] + from_state[update_part])
    candidate = np.tanh(from_input[candidate_part] + reset * from_state[candidate_part])
    state = candidate + update * (state - candidate)

    hidden = _relu(layer("judge", np.hstack([encoded, state])))
    output = layer("answer", hidden)[:, 0]
    return np.sinh(output.clip(-_MOST_OUTPUT, _MOST_OUTPUT)), state


def _affine(inputs: Array, weight: Array, bias: Array) -> Array:
    """`inputs @ weight.T + bias`, in float32.

    The sums are in float64, so that rounding, which varies with the batch's size, tips no action.
    For speed, the rows are padded with zeros and multiplied in blocks of `_BLOCK`.
    """
    paths, width = inputs.shape
    blocks = math.ceil(paths / _BLOCK)
    padded = np.zeros((blocks * _BLOCK, width))
    padded[:paths] = inputs
    sums = padded.reshape(blocks, _BLOCK, width) @ weight.T
    outputs: Array = sums.reshape(len(padded), -1)[:paths].astype(np.float32)
    outputs += bias
    return outputs


def _relu(values: Array) -> Array:
    return np.asarray(np.maximum(values, 0))


def _sigmoid(values: Array) -> Array:
    """1 / (1 + exp(-values)), in a form that cannot overflow."""
    return np.asarray(0.5 + 0.5 * np.tanh(0.5 * values))


class Student(BatchAgent[Problem]):
    """Places a relay where the hop costs no more than a network's predicted cost of walking on.

    The network is recurrent, and adapts to the channel through its state: its weights stay fixed.
    Its predictions hold only for the prices (cost weights) that it was trained at.

    Args:
        scenario: The radio and the prices. The student does not read the channel from it.
        weights: A file from `asyougo train student`, or the network's tensors by name.
        env: `AsYouGo-v0`.
    """

    knows = "solver"
    environments = (AS_YOU_GO,)

    def __init__(
        self,
        scenario: ScenarioLike = "forest",
        weights: str | os.PathLike[str] | Mapping[str, Array] = WEIGHTS / "student.safetensors",
        *,
        env: str = AS_YOU_GO,
    ) -> None:
        super().__init__(scenario, env=env)
        self._tensors: Mapping[str, Array]
        self.about: Info = {}  # the notes on its training, if it comes from a file
        if isinstance(weights, Mapping):
            self._tensors = weights
        else:
            self._tensors, self.about = read(weights)
        self.training_steps = self.about.get("steps")
        trained_features = self._tensors["sense.weight"].shape[1]
        if trained_features != Senses.width(self.problem.max_hop):
            raise NotApplicable(
                f"This student is for max_hop {self.about.get('max_hop')}. Train one for this "
                "scenario with `asyougo train student`."
            )
        self.reset()

    def _forget(self) -> None:
        # For speed, matrices are put once into the type and layout in which `_affine` uses them.
        self._weights = {
            name: np.asfortranarray(tensor, float) if tensor.ndim > 1 else tensor
            for name, tensor in self._tensors.items()
        }
        self._senses = Senses(self.problem, self._num_paths)
        units = self._tensors["memory.weight_hh_l0"].shape[1]
        self._state = np.zeros((self._num_paths, units), np.float32)

    def _act(self, observations: Array, info: Info) -> Array:
        starts = episode_starts(info, len(observations))
        distance = self.problem.distance(observations)
        measured, outages = self._measurements(info)
        features, hop_cost, best_action = self._senses.read(measured, outages, distance, starts)
        self._state[starts] = 0  # a new episode may have another channel
        walk_cost, self._state = think(self._weights, features, self._state)
        placing_is_best = hop_cost <= walk_cost
        places = placing_is_best | self.problem.must_place(observations)
        return np.where(places, best_action, 0)  # action 0 walks on
