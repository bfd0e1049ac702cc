"""`ppo-map` and `student-map` as agents, and the files that hold their weights."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from asyougo_agents import weights_file
from asyougo_agents.base import NotApplicable
from asyougo_agents.maps import network
from asyougo_agents.maps.base import MapAgent
from asyougo_agents.weights_file import WEIGHTS
from asyougo_gym import InputError, Scenario
from asyougo_gym.arrays import Array
from asyougo_gym.maps import rules
from asyougo_gym.problems.task import MAP
from asyougo_gym.scenario import ScenarioLike
from asyougo_gym.tasks import task_for

__all__ = ["MapNetwork", "to_bytes"]

FORMAT = 4  # of weights files: 1 to 3 hold the networks for trails
CAVEAT = (
    "The training of student-map saw the optimum's action values. That of ppo-map did not, but "
    "it had features made for the map, an easier radio at first, and its power chosen for it."
)
_SHIPPED_FOR = "map-line", "map-grid"
_PLACES_AT_ONCE = 10_000  # over all paths, which keeps the arrays in the processor's cache


class MapNetwork(MapAgent):
    """Takes the choice with the highest logit, at the cheapest power for the measured link.

    Args:
        scenario: Where it is to act.
        weights: By name, or the path of a file from `to_bytes`.
        env: The environment's id.

    Attributes:
        about: What was recorded in that file, such as the `command` that trained it.
    """

    def __init__(
        self,
        scenario: ScenarioLike,
        weights: Mapping[str, Any] | str | os.PathLike[str],
        *,
        env: str = MAP,
    ) -> None:
        super().__init__(scenario, env=env)
        self.about: dict[str, Any] = {}
        if not isinstance(weights, Mapping):
            weights, self.about = _read(weights)
            if self.about["shape"] != _shape(self.scenario):
                raise NotApplicable(
                    f"This network is for {_in_words(self.about['shape'])}, and not for "
                    f"{_in_words(_shape(self.scenario))}. Train one for this scenario."
                )
        self.training_steps = self.about.get("steps")
        # float64, so that rounding, which varies with the batch, does not tip a choice.
        self._weights = {name: np.asarray(array, float) for name, array in weights.items()}

    def _act(self, observations: Array, info: Any) -> Array:
        size = max(_PLACES_AT_ONCE // (self.problem.rows * self.problem.columns), 1)
        actions = []
        for first in range(0, len(observations), size):
            some = observations[first : first + size].astype(float)
            actions.append(self._choose(self.problem.state(some)))
        return np.concatenate(actions)

    def _choose(self, state: rules.State) -> Array:
        choices = network.forward(np, self._weights, state).logits.argmax(axis=1)
        actions = network.actions_of(np, self.scenario, state)
        return np.asarray(actions[np.arange(len(choices)), choices])


def shipped(scenario: ScenarioLike, name: str, *, env: str = MAP) -> MapNetwork:
    """`ppo-map` or `student-map`, with the weights for this scenario's grid."""
    task = task_for(scenario, env)
    if task.id != MAP:
        raise NotApplicable(f"{name} does not apply to {task.id}. It works on {MAP}.")
    for known in _SHIPPED_FOR:
        if _shape(Scenario.load(known)) == _shape(task.scenario):
            file = f"{name}{known.removeprefix('map')}.safetensors"
            return MapNetwork(scenario, WEIGHTS / file, env=env)
    raise NotApplicable(
        f"{name} is trained for the grid and stock of {' and '.join(_SHIPPED_FOR)} alone. "
        "examples/train_map_with_jax.py shows how to train one for another."
    )


def to_bytes(weights: Mapping[str, Any], scenario: Scenario, **about: Any) -> bytes:
    """The content of a `.safetensors` file, for weights that were trained on `scenario`."""
    about |= {"format": FORMAT, "shape": _shape(scenario)}
    arrays = {name: np.asarray(array, np.float32) for name, array in weights.items()}
    return weights_file.to_bytes(arrays, about)


def _read(path: str | os.PathLike[str]) -> tuple[dict[str, Array], dict[str, Any]]:
    arrays, about = weights_file.read(path)
    if about.get("format") != FORMAT:
        raise InputError(f"{Path(path)} holds no map network. Give a file that training wrote.")
    return arrays, about


def _shape(site: Scenario) -> list[int | None]:
    return [site.map_rows, site.map_columns, site.relay_stock, len(site.powers_dbm)]


def _in_words(shape: list[int | None]) -> str:
    rows, columns, stock, levels = shape
    return f"{rows} by {columns} places, {stock} relays and {levels} power levels"
