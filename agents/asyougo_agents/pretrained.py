"""The shipped networks, run in numpy."""

import json
from pathlib import Path

import numpy as np
from safetensors import safe_open

from asyougo_agents.base import BatchAgent, NotApplicable
from asyougo_agents.features import features, summary_features
from asyougo_gym import InputError
from asyougo_gym.arrays import Array, Info
from asyougo_gym.errors import unknown
from asyougo_gym.policies.summaries import Summaries
from asyougo_gym.problems import AS_YOU_GO, STEP_BACK
from asyougo_gym.scenario import ScenarioLike

FORMAT, SUMMARY_FORMAT = 1, 2  # the second takes summaries too, and has ReLU in place of tanh
NAMES = "ppo", "a2c", "dqn"  # those that `asyougo headline` trains
ALL_NAMES = (*NAMES, "ppo-terrains", "ppo-lagrangian")
WEIGHTS = Path(__file__).with_name("weights")


class Pretrained(BatchAgent):
    """A shipped network. It reads neither the scenario's channel, nor its prices or budgets.

    Args:
        scenario: Where it is to act, with the forest's `max_hop` and number of power levels.
        name: `ppo`, `a2c` or `dqn`, trained on the forest; `ppo-lagrangian`, trained there for
            the paper's budgets; or `ppo-terrains`, trained on drawn and changing ground. The
            last remembers links, so it needs `reset` and each step's `info`.
        env: `AsYouGo-v0`, or for `ppo` also `AsYouGoStepBack-v0`.

    Attributes:
        about: What was recorded with the weights, such as the `command` that trained them.
    """

    stationary = True
    environments = AS_YOU_GO, STEP_BACK

    def __init__(self, scenario: ScenarioLike, name: str, *, env: str = AS_YOU_GO) -> None:
        super().__init__(scenario, env=env)
        if name not in ALL_NAMES:
            raise InputError(unknown("pretrained agent", name, ALL_NAMES))
        if self.problem.steps_back and name != "ppo":
            raise NotApplicable(
                f"The pretrained {name} does not apply to {STEP_BACK}, as ppo does."
            )
        stem = name + "-step-back" * self.problem.steps_back
        with safe_open(WEIGHTS / f"{stem}.safetensors", "numpy") as file:
            self.about = json.loads(file.metadata()["about"])
            self.layers = [
                (file.get_tensor(f"{layer}.weight"), file.get_tensor(f"{layer}.bias"))
                for layer in range(len(file.keys()) // 2)
            ]
        self.training_steps = self.about["steps"]
        trained = self.about["max_hop"], self.about["levels"]
        if trained != (self.problem.max_hop, self.problem.columns):
            algorithm = name.removesuffix("-terrains")
            raise NotApplicable(
                f"The pretrained {name} is for max_hop {trained[0]} and {trained[1]} power levels. "
                f"Train one for this scenario with `asyougo train {algorithm}`."
            )
        self.stationary = self.about["format"] != SUMMARY_FORMAT
        self._forget()

    def _forget(self) -> None:
        self._summaries = None if self.stationary else Summaries(self.problem, self._num_paths)

    def _act(self, observations: Array, info: Info) -> Array:
        if self._summaries:
            self._summaries.add(info, episode_starts(info, len(observations)))
            observations = self._summaries.after(observations)
        describe = summary_features if self._summaries else features
        # In float64, so that rounding, which varies with the batch, does not tip an action.
        distances = np.arange(1, self.problem.max_hop + 1)
        hidden = describe(observations.astype(np.float64), distances, np)
        for weight, bias in self.layers[:-1]:
            hidden = hidden @ weight.T + bias
            hidden = np.maximum(hidden, 0) if self._summaries else np.tanh(hidden)
        weight, bias = self.layers[-1]
        return np.asarray(np.argmax(hidden @ weight.T + bias, axis=1))


def episode_starts(info: Info, paths: int) -> Array:
    """Where an episode begins, as `(paths,)` booleans."""
    starts = info.get("episode_start", np.equal(info.get("position", 0), 1))
    return np.full(paths, starts, dtype=bool)
