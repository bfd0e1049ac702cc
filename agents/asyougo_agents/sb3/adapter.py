"""Turns an SB3 model into a policy for `score`, or an agent for `evaluate`."""

import inspect
import os
import zipfile
from typing import Any

from stable_baselines3.common.save_util import load_from_zip_file

from asyougo_agents.base import BatchAgent, NotApplicable
from asyougo_agents.loading import blame
from asyougo_gym import InputError
from asyougo_gym.arrays import Array, Info, Policy
from asyougo_gym.problems import AS_YOU_GO
from asyougo_gym.scenario import ScenarioLike


def as_policy(model: Any, scenario: ScenarioLike = "forest", *, env: str = AS_YOU_GO) -> Policy:
    """A model's deterministic actions, masked if it takes masks. `model` may be a path."""
    return ModelAgent(scenario, model, env=env).act


class ModelAgent(BatchAgent):
    """An SB3 model, or the path of one. The files hold pickles: load only those you trust."""

    stationary = True

    def __init__(self, scenario: ScenarioLike, model: Any, *, env: str = AS_YOU_GO) -> None:
        super().__init__(scenario, env=env)
        if isinstance(model, str | os.PathLike):
            self._policy, self.training_steps = _load(os.fspath(model))
        else:
            self._policy, self.training_steps = model.policy, model.num_timesteps
        if hasattr(self._policy, "lstm_actor"):
            raise InputError("A recurrent model has memory. Wrap it in an agent class instead.")
        ours = self.problem.observation_space(), self.problem.action_space()
        theirs = self._policy.observation_space, self._policy.action_space
        if theirs != ours:
            raise NotApplicable(
                f"The model was trained for other spaces: {_describe(*theirs)}. This scenario has "
                f"{_describe(*ours)}. Use the scenario and environment id that it was trained on."
            )
        self._masked = "action_masks" in inspect.signature(self._policy.predict).parameters

    def _act(self, observations: Array, info: Info) -> Array:
        masks = self.problem.action_masks(self.problem.must_place(observations)).astype(bool)
        masking = {"action_masks": masks.copy()} if self._masked else {}
        actions: Array = self._policy.predict(observations, deterministic=True, **masking)[0]
        return actions


def _describe(observations: Any, actions: Any) -> str:
    first = (
        f", the first up to {observations.high.flat[0]:g}" if hasattr(observations, "high") else ""
    )
    return f"observations of shape {observations.shape}{first}, and actions {actions}"


def _load(path: str) -> tuple[Any, int]:
    """The policy alone, so that it does not matter which algorithm trained it."""
    refusal = InputError(f"{path} is not a Stable-Baselines3 model. Give a file from model.save().")
    if not zipfile.is_zipfile(path):
        raise refusal
    schedules = dict.fromkeys(
        ("learning_rate", "lr_schedule", "clip_range", "exploration_schedule")
    )
    with blame(f"Loading {path}"):
        data, weights, _ = load_from_zip_file(path, custom_objects=schedules, device="cpu")
        if not data or "policy_class" not in data or "policy" not in weights:
            raise refusal
        spaces = data["observation_space"], data["action_space"]
        policy = data["policy_class"](*spaces, lambda _: 0.0, **data["policy_kwargs"])
        policy.load_state_dict(weights["policy"])
    return policy, data["num_timesteps"]
