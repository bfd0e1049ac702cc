"""Turns a Stable-Baselines3 (SB3) model into a policy for `score`, or an agent for `evaluate`.

A model that was trained behind `VecNormalize` needs that wrapper's running means and variances,
here called its statistics. SB3 saves them in a separate file, which this module looks for.
"""

import inspect
import os
import pickle
import warnings
import zipfile
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numpy as np
from stable_baselines3.common.save_util import load_from_zip_file
from stable_baselines3.common.vec_env import VecNormalize

from asyougo_agents.base import BatchAgent, NotApplicable
from asyougo_agents.pretrained import episode_starts
from asyougo_agents.users import model_files
from asyougo_agents.users.imports import Imports
from asyougo_agents.users.loading import blame
from asyougo_gym import InputError
from asyougo_gym.arrays import Array, Info, Policy
from asyougo_gym.policies import models
from asyougo_gym.problems import AS_YOU_GO
from asyougo_gym.problems.task import Task
from asyougo_gym.scenario import ScenarioLike

# Only training uses these. They are pickled functions, which may not load in another Python.
_SCHEDULES = (
    "learning_rate",
    "lr_schedule",
    "clip_range",
    "exploration_schedule",
    "delta_std_schedule",
)


def as_policy(
    model: Any, scenario: ScenarioLike = "forest", *, env: str = AS_YOU_GO, statistics: Any = None
) -> Policy:
    """A model's deterministic policy, which is given action masks if it takes them.

    Args:
        model: An SB3 or sb3-contrib model, or the path of one.
        scenario: Where it is to act.
        env: The environment's id.
        statistics: As for `ModelAgent`.
    """
    return ModelAgent(scenario, model, env=env, statistics=statistics).act


class ModelAgent(BatchAgent):
    """An SB3 model as an agent. The files hold pickles: load only those you trust.

    Args:
        scenario: Where it is to act.
        model: An SB3 or sb3-contrib model, or the path of one.
        env: The environment's id.
        statistics: The `VecNormalize` that it was trained behind, or the path of one. By
            default a live model's own, or the file beside a saved model.
    """

    stationary = True

    def __init__(
        self, scenario: ScenarioLike, model: Any, *, env: str = AS_YOU_GO, statistics: Any = None
    ) -> None:
        super().__init__(scenario, env=env)
        if statistics is not None:
            statistics = _statistics(statistics)
        if isinstance(model, str | os.PathLike):
            path = os.fspath(model)
            model = load(path, Imports(str(Path(path).resolve().parent)))
            if statistics is None:
                statistics = _find_statistics(model, path, self.problem)
        self.training_steps = getattr(model, "num_timesteps", None)
        self.knows = getattr(model, "knows", None)
        try:
            self._model = models.Model(model, self.problem, statistics)
        except models.OtherSpaces as error:
            raise NotApplicable(str(error)) from None
        self.stationary = not self._model.has_memory

    def _forget(self) -> None:
        self._model.forget()

    def _act(self, observations: Array, info: Info) -> Array:
        starts = episode_starts(info, len(observations), self.problem.first_position)
        return self._model(observations, starts, info)


def load(path: str, imports: Imports) -> SimpleNamespace:
    """A stand-in for a saved model: its policy and saved attributes, whatever its algorithm.

    The model may refer to the user's own classes, which `imports` finds in the files beside it.
    """
    refusal = InputError(f"{path} is not a Stable-Baselines3 model. Give a file from model.save().")
    if not zipfile.is_zipfile(path):
        raise refusal
    skipped = dict.fromkeys(_SCHEDULES)  # each is loaded as None
    with imports(), blame(f"Loading {path}"):
        data, weights, _ = load_from_zip_file(path, custom_objects=skipped, device="cpu")
        if not data or "policy_class" not in data or "policy" not in weights:
            raise refusal
        policy_class = data["policy_class"]
        arguments = [data["observation_space"], data["action_space"]]
        if "lr_schedule" in inspect.signature(policy_class).parameters:
            arguments.append(lambda _: 0.0)  # it will not be trained
        policy = policy_class(*arguments, **data["policy_kwargs"])
        policy.load_state_dict(weights["policy"])
    attributes = {"_last_obs": None, **data, "policy": policy, "env": None}
    return SimpleNamespace(**attributes)


def _statistics(given: Any) -> VecNormalize:
    """The `VecNormalize` that is given, or that is saved at the given path."""
    found = given
    if isinstance(given, str | os.PathLike):
        with blame(f"Loading {given}"), Path(given).open("rb") as file:
            found = pickle.load(file)
    if not isinstance(found, VecNormalize):
        raise InputError(f"{given} is not a VecNormalize. Give a file from VecNormalize.save().")
    return found


def _find_statistics(model: Any, path: str, problem: Task) -> VecNormalize | None:
    """The statistics that belong to the model saved at `path`. It warns where it has to guess."""
    files = model_files.beside(path, problem.id)
    normalised = models.was_normalised(model, problem)  # True, False, or None if it cannot tell
    if normalised is False:
        if files and _statistics(files[0]).norm_obs:
            _warn(f"{files[0]} is not used, since {path} last saw raw observations.")
        return None
    for file in files:
        found = _statistics(file)
        is_checkpoint = file.stem.endswith("_steps")  # its name gives the model's step
        if is_checkpoint or _saved_together(model, found):
            return found
    if files:
        _warn(
            f"Normalising with {files[0]}, which may be of another run or moment than {path}. "
            f"To confirm it or choose another, name it: {path}+{files[0]}."
        )
        return _statistics(files[0])
    others = [] if normalised else model_files.unclaimed(path)
    if others:
        _warn(f"{others[0]} is not used. If it is this model's, name it: {path}+{others[0]}.")
    return None


def _warn(message: str) -> None:
    warnings.warn(message, stacklevel=4)


def _saved_together(model: Any, statistics: Any) -> bool:
    """Whether both were saved at one moment: their last observations match, once normalised."""
    if not statistics.norm_obs or model._last_obs is None:
        return False
    last = statistics.normalize_obs(statistics.old_obs)
    seen = model._last_obs[:, -last.shape[-1] :]  # the newest, if frames are stacked
    return bool(seen.shape == last.shape and np.allclose(seen, last, atol=1e-5))
