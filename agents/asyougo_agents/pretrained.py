"""The policies that come trained by deep RL. They run in numpy, so they need no torch.

Each is a multilayer perceptron from the inputs in `features.py` to a score for each action.
`sb3/network.py` exports them from Stable-Baselines3 to the files in `weights/`.
"""

import numpy as np

from asyougo_agents import weights_file
from asyougo_agents.base import BatchAgent, NotApplicable
from asyougo_agents.features import features, summary_features
from asyougo_agents.weights_file import WEIGHTS
from asyougo_gym import InputError
from asyougo_gym.arrays import Array, Info
from asyougo_gym.errors import unknown
from asyougo_gym.policies.summaries import Summaries
from asyougo_gym.problems import AS_YOU_GO, STEP_BACK, Problem
from asyougo_gym.scenario import ScenarioLike

# The formats of a weights file.
FORMAT = 1  # a tanh network on the observation
SUMMARY_FORMAT = 2  # a ReLU network that also takes running statistics, or summaries, of past links

NAMES = "ppo", "a2c", "dqn"  # those that `asyougo headline` trains
ALL_NAMES = (*NAMES, "ppo-terrains", "ppo-lagrangian", "ppo-hills")
_CAN_STEP_BACK = "ppo", "ppo-hills"  # these have a second network, trained with a way back


class Pretrained(BatchAgent[Problem]):
    """A trained network that takes the action with the highest score. It does not learn.

    It reads neither the scenario's channel, nor its prices (cost weights) or budgets (constraints).

    Args:
        scenario: Where it is to act, with the forest's `max_hop` and number of power levels.
        name: `ppo`, `a2c` or `dqn`, trained on the forest; `ppo-lagrangian`, trained there for
            the paper's budgets; `ppo-terrains`, trained on randomised and changing channel
            parameters; or `ppo-hills`, trained on `hills`. The last two remember links, so they
            need `reset` and each step's `info`.
        env: `AsYouGo-v0`, or for `ppo` and `ppo-hills` also `AsYouGoStepBack-v0`.

    Attributes:
        about: What was recorded with the weights, such as the `command` that trained them.
    """

    stationary = True
    environments = AS_YOU_GO, STEP_BACK

    def __init__(self, scenario: ScenarioLike, name: str, *, env: str = AS_YOU_GO) -> None:
        super().__init__(scenario, env=env)
        if name not in ALL_NAMES:
            raise InputError(unknown("pretrained agent", name, ALL_NAMES))
        if self.problem.steps_back and name not in _CAN_STEP_BACK:
            raise NotApplicable(
                f"The pretrained {name} does not apply to {STEP_BACK}, as ppo does."
            )
        stem = f"{name}-step-back" if self.problem.steps_back else name
        arrays, self.about = weights_file.read(WEIGHTS / f"{stem}.safetensors")
        layer_count = len(arrays) // 2  # each has a weight and a bias
        self.layers = [
            (arrays[f"{layer}.weight"], arrays[f"{layer}.bias"]) for layer in range(layer_count)
        ]
        self.training_steps = self.about["steps"]
        max_hop = self.about["max_hop"]
        levels = self.about["levels"]
        if max_hop != self.problem.max_hop or levels != self.problem.columns:
            algorithm = name.removesuffix("-terrains").removesuffix("-hills")
            raise NotApplicable(
                f"The pretrained {name} is for max_hop {max_hop} and {levels} power levels. "
                f"Train one for this scenario with `asyougo train {algorithm}`."
            )
        self.stationary = self.about["format"] != SUMMARY_FORMAT
        self._forget()

    def _forget(self) -> None:
        self._summaries = None if self.stationary else Summaries(self.problem, self._num_paths)

    def _act(self, observations: Array, info: Info) -> Array:
        # Inputs are float64, so that rounding, which varies with the batch, does not tip an action.
        distances = np.arange(1, self.problem.max_hop + 1)
        if self._summaries:
            self._summaries.add(info, episode_starts(info, len(observations)))
            with_summaries = self._summaries.after(observations)
            hidden = summary_features(with_summaries.astype(np.float64), distances, np)
            activation = _relu
        else:
            hidden = features(observations.astype(np.float64), distances, np)
            activation = np.tanh

        for weight, bias in self.layers[:-1]:
            hidden = activation(hidden @ weight.T + bias)
        weight, bias = self.layers[-1]
        scores = hidden @ weight.T + bias  # (paths, actions)
        return np.asarray(np.argmax(scores, axis=1))


def _relu(inputs: Array, /) -> Array:
    return np.maximum(inputs, 0)


def episode_starts(info: Info, paths: int, first_position: int = 1) -> Array:
    """Whether this step is an episode's first, for each parallel environment. Shape (paths,)."""
    at_first_position = np.equal(info.get("position", -1), first_position)
    starts = info.get("episode_start", at_first_position)
    return np.full(paths, starts, dtype=bool)
