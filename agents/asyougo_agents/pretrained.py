"""The shipped networks, run in numpy."""

import json
from pathlib import Path

import numpy as np
from safetensors import safe_open

from asyougo_agents.base import BatchAgent, NotApplicable
from asyougo_agents.features import features
from asyougo_gym import InputError
from asyougo_gym.arrays import Array, Info
from asyougo_gym.errors import unknown
from asyougo_gym.problems import AS_YOU_GO
from asyougo_gym.scenario import ScenarioLike

FORMAT = 1
NAMES = "ppo", "a2c", "dqn"
WEIGHTS = Path(__file__).with_name("weights")


class Pretrained(BatchAgent):
    """A network trained on the default scenario. `about` holds the command that made it."""

    stationary = True
    environments = (AS_YOU_GO,)

    def __init__(self, scenario: ScenarioLike, name: str, *, env: str = AS_YOU_GO) -> None:
        super().__init__(scenario, env=env)
        if name not in NAMES:
            raise InputError(unknown("pretrained agent", name, NAMES))
        with safe_open(WEIGHTS / f"{name}.safetensors", "numpy") as file:
            self.about = json.loads(file.metadata()["about"])
            self.layers = [
                (file.get_tensor(f"{layer}.weight"), file.get_tensor(f"{layer}.bias"))
                for layer in range(len(file.keys()) // 2)
            ]
        self.training_steps = self.about["steps"]
        trained = self.about["max_hop"], self.about["levels"]
        if trained != (self.problem.max_hop, self.problem.columns):
            raise NotApplicable(
                f"The pretrained {name} is for max_hop {trained[0]} and {trained[1]} power levels. "
                f"Train one for this scenario with `asyougo train {name}`."
            )

    def _act(self, observations: Array, info: Info) -> Array:
        # In float64, so that rounding, which varies with the batch, does not tip an action.
        distances = np.arange(1, self.problem.max_hop + 1)
        hidden = features(observations.astype(np.float64), distances, np)
        for weight, bias in self.layers[:-1]:
            hidden = np.tanh(hidden @ weight.T + bias)
        weight, bias = self.layers[-1]
        return np.asarray(np.argmax(hidden @ weight.T + bias, axis=1))
