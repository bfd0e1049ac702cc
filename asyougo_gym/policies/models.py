"""Stable-Baselines3 models as functions of a batch. Does not import the library."""

import abc
import inspect
import re
import warnings
from typing import Any

import gymnasium as gym
import numpy as np

from asyougo_gym.arrays import Array, Info
from asyougo_gym.errors import InputError
from asyougo_gym.policies.summaries import Summaries, summarised_space
from asyougo_gym.problems import Problem
from asyougo_gym.problems.task import Task

_WRAPPED = (
    "If it was trained behind a wrapper other than VecNormalize, VecFrameStack or SummariseLinks, "
    "give a function that applies the wrapper and then calls "
    "model.predict(observations, deterministic=True)."
)
_NAME_THEM = (
    "Its statistics are missing. Save them beside it as vecnormalize.pkl, or name them: "
    "model.zip+statistics.pkl, or make_agent(model, statistics=path)."
)
# The homes of wrappers that leave a model's view alone, or that `Model` applies itself.
_INERT = re.compile(
    r"asyougo_(gym|agents)\.|gymnasium\.wrappers\.(common|rendering|stateful_reward)$"
    r"|stable_baselines3\..*(monitor|normalize|frame_stack|check_nan|video_recorder)$"
)


class OtherSpaces(InputError):
    """A model was trained on other observations or actions than the problem's."""


def is_model(policy: Any) -> bool:
    """Whether `policy` is an SB3 model, or the policy of one."""
    return hasattr(policy, "predict") and hasattr(policy, "observation_space")


class _Changing(abc.ABC):  # noqa: B024
    """To `isinstance`, and so to SB3's `env_is_wrapped`: changes observations or actions."""

    @classmethod
    def __subclasshook__(cls, kind: type) -> bool:
        return issubclass(kind, (gym.ObservationWrapper, gym.ActionWrapper)) and not _is_inert(kind)


class _Strange(abc.ABC):  # noqa: B024
    """Likewise: has a `step` of its own, which may do anything."""

    @classmethod
    def __subclasshook__(cls, kind: Any) -> bool:
        return not _is_inert(kind) and kind.step not in (gym.Wrapper.step, gym.RewardWrapper.step)


def _is_inert(kind: type) -> bool:
    same = kind in (gym.wrappers.FlattenObservation, gym.wrappers.DtypeObservation)
    return same or bool(_INERT.match(kind.__module__))


def _check_wrappers(env: Any) -> None:
    """Ask SB3 what wraps a live model's environments, in whichever process they are."""
    inner, strange = env, False
    while hasattr(inner, "venv"):
        inner, strange = inner.venv, strange or not _is_inert(type(inner))
    try:
        if any(env.env_is_wrapped(_Changing)):
            raise InputError(f"A wrapper changes the model's observations or actions. {_WRAPPED}")
        strange |= any(env.env_is_wrapped(_Strange))
    except (OSError, EOFError):  # its processes have ended
        strange = True
    if strange:
        warnings.warn(
            f"The model's environment may have a wrapper that matters. {_WRAPPED}", stacklevel=2
        )


def was_normalised(model: Any, problem: Task) -> bool | None:
    """Whether a model's last observations had been through `VecNormalize`, if they show it."""
    last, original = (getattr(model, name, None) for name in ("_last_obs", "_last_original_obs"))
    if last is None:
        return None
    width = len(_frame(model, problem).low)
    if _is_raw(last, problem, width):
        return False
    return True if original is not None and _is_raw(original, problem, width) else None


def _frame(model: Any, problem: Task) -> Any:
    """The space of one of a model's observations: plain, or with summaries, which go below 0."""
    plain = problem.observation_space()
    summarised, low = summarised_space(plain), getattr(model.observation_space, "low", np.zeros(1))
    stacked = summarised.low.repeat(low.size // summarised.low.size)
    return summarised if np.array_equal(low, stacked) else plain


def _is_raw(seen: Any, problem: Task, width: int) -> bool:
    """Whether the newest frames could be the environment's own observations."""
    if np.ndim(seen) != 2 or seen.shape[1] < width:
        return False
    return problem.could_give(seen[:, -width:][:, : problem.width])


class Model:
    """An SB3 model's deterministic actions, behind the wrappers that it was trained with.

    Args:
        model: A model, a policy, or anything with a model's attributes.
        problem: Where it is to act.
        statistics: A `VecNormalize`. By default that of the model's environment.
    """

    def __init__(self, model: Any, problem: Task, statistics: Any = None) -> None:
        self._policy, self._problem = getattr(model, "policy", model), problem
        self._frames = _frames(self._policy, problem)
        self._width = width = len(_frame(self._policy, problem).low)
        if (env := getattr(model, "env", None)) is not None:
            _check_wrappers(env)
            statistics = statistics or model.get_vec_normalize_env()
        self._statistics: Any = statistics if statistics and statistics.norm_obs else None
        self._masked = "action_masks" in inspect.signature(self._policy.predict).parameters
        self.has_memory = (
            self._frames > 1 or width > problem.width or hasattr(self._policy, "lstm_actor")
        )
        self.forget()

        normalised = was_normalised(model, problem)
        seen, original = (getattr(model, key, None) for key in ("_last_obs", "_last_original_obs"))
        if self._statistics:
            shape, seen = self._statistics.obs_rms.mean.shape, original
            if shape not in ((width,), (width * self._frames,)):
                raise InputError(f"The statistics, of shape {shape}, are not this model's.")
            if normalised is False and model.num_timesteps:
                raise InputError("The model was trained on raw observations. Give no statistics.")
        elif normalised:
            raise InputError(f"The model was trained behind VecNormalize. {_NAME_THEM}")
        # Off-policy models keep an original in any case.
        elif seen is None and original is not None and not (statistics or hasattr(model, "tau")):
            warnings.warn(f"The model may have needed VecNormalize. {_NAME_THEM}", stacklevel=2)
        if seen is None:
            return
        if not _is_raw(seen, problem, width):
            raise InputError(
                f"The model last saw observations that this scenario does not give. {_WRAPPED}"
            )
        link = problem.link(seen[:, -width:][:, : problem.width])[:, : len(problem.powers_mw)]
        if (link[:, -1] - link[:, 0]).mean() > 0.05 and not problem.scenario.probe_packets:
            warnings.warn(
                f"The model last saw outages that rise with power. {_WRAPPED}", stacklevel=2
            )

    def forget(self) -> None:
        """Drop the recurrent state, the stacked frames and the summaries."""
        self._summaries: Summaries | None = None
        self._state: Any = None
        self._stack: Any = None

    def __call__(
        self, observations: Array, starts: Array | None = None, info: Info | None = None
    ) -> Array:
        """An action for each parallel environment ("path").

        Args:
            observations: The environment's raw observations, `(paths, width)`.
            starts: `(paths,)`, true where an episode begins, which clears the memory.
            info: The step's, which a model that was trained with summaries needs.
        """
        problem, inputs, width = self._problem, observations, self._width
        starts = np.zeros(len(inputs), bool) if starts is None else starts
        if width > problem.width:
            if not self._summaries:
                self._summaries = Summaries(Problem(problem.scenario, problem.id), len(inputs))
            self._summaries.add(info or {}, starts)
            inputs = self._summaries.after(inputs)
        early = self._statistics and self._statistics.obs_rms.mean.shape == (width,)
        if early:
            inputs = self._statistics.normalize_obs(inputs)
        if self._frames > 1:
            older = np.zeros((len(inputs), width * (self._frames - 1)), np.float32)
            if self._stack is not None:
                older[~starts] = self._stack[~starts, width:]
            inputs = self._stack = np.hstack([older, inputs])
        if self._statistics and not early:
            inputs = self._statistics.normalize_obs(inputs)
        masks = problem.masks_for(observations)
        masking = {"action_masks": masks.copy()} if self._masked else {}
        actions, self._state = self._policy.predict(
            inputs, self._state, starts, deterministic=True, **masking
        )
        return np.asarray(actions)


def _frames(policy: Any, problem: Task) -> int:
    """How many observations the policy sees at once."""
    ours, theirs = _frame(policy, problem), policy.observation_space
    frames = max(1, int(np.prod(theirs.shape or 0)) // len(ours.low))
    stacked = type(ours)(ours.low.repeat(frames), ours.high.repeat(frames))  # as VecFrameStack's
    if (theirs, policy.action_space) != (stacked, problem.action_space()):
        raise OtherSpaces(
            f"The model was trained for other spaces: {_describe(theirs, policy.action_space)}. "
            f"This scenario has {_describe(ours, problem.action_space())}. Use the scenario and "
            f"environment id that it was trained on. {_WRAPPED}"
        )
    return frames


def _describe(observations: Any, actions: Any) -> str:
    first = (
        f", the first up to {observations.high.flat[0]:g}" if hasattr(observations, "high") else ""
    )
    return f"observations of shape {observations.shape}{first}, and actions {actions}"
