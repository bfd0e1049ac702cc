"""Torch modules and Stable-Baselines3 models as functions of a batch. Imports neither library."""

import inspect
import sys
from typing import Any

import numpy as np

from asyougo_gym.arrays import Array, Info
from asyougo_gym.errors import InputError
from asyougo_gym.problems import Problem
from asyougo_gym.summaries import Summaries, summarised_space

_WRAPPED = (
    "If it was trained behind a wrapper other than VecNormalize, VecFrameStack or SummariseLinks, "
    "give a function that applies the wrapper and then calls "
    "model.predict(observations, deterministic=True)."
)


class OtherSpaces(InputError):
    """A model was trained on other observations or actions than the problem's."""


def is_model(policy: Any) -> bool:
    """Whether `policy` is an SB3 model, or the policy of one."""
    return hasattr(policy, "predict") and hasattr(policy, "observation_space")


def is_module(policy: Any) -> bool:
    """Whether `policy` is a torch module."""
    return "torch" in sys.modules and isinstance(policy, sys.modules["torch"].nn.Module)


class Module:
    """The action with the highest score, from a torch module in evaluation mode.

    Args:
        module: Maps `(paths, width)` observations to a score for each action.
    """

    def __init__(self, module: Any) -> None:
        self._module = module
        if len(getattr(module, "in_keys", ())) > 1:
            raise InputError(
                f"This module reads {module.in_keys}, and not the observation alone. "
                "Wrap it in a function or an agent class that supplies the rest."
            )

    def __call__(self, observations: Array) -> Any:
        torch, module = sys.modules["torch"], self._module
        like = next((each for each in module.parameters() if each.is_floating_point()), None)
        inputs = torch.tensor(observations) if like is None else like.new_tensor(observations)
        modes = [(part, part.training) for part in module.modules()]
        try:
            module.eval()
            with torch.no_grad():
                scores = self._torchrl(inputs) if hasattr(module, "in_keys") else module(inputs)
        finally:
            for part, training in modes:
                part.training = training
        if not torch.is_tensor(scores):
            raise InputError(
                f"The module returns a {type(scores).__name__}, not a tensor of action scores. "
                "Give a function that calls it and returns actions or their probabilities."
            )
        if scores.isnan().any():
            raise InputError("The module's action scores hold NaN. Check its weights.")
        return scores

    def _torchrl(self, inputs: Any) -> Any:
        tensordict = sys.modules["tensordict"]
        data = tensordict.TensorDict({self._module.in_keys[0]: inputs}, [len(inputs)])
        with tensordict.nn.set_interaction_type(tensordict.nn.InteractionType.DETERMINISTIC):
            data = self._module(data)
        return data["action" if "action" in data else self._module.out_keys[0]]


def wrappers(model: Any) -> dict[str, Any]:
    """The wrappers around a live model's environment, by the names of their classes and bases.

    Args:
        model: An SB3 model. One without an environment has no wrappers.
    """
    found: dict[str, Any] = {}
    env = getattr(model, "env", None)
    while env is not None:
        if type(env).__name__ != "FlattenObservation":  # which changes nothing here
            found |= {kind.__name__: env for kind in type(env).__mro__}
        inner = vars(env)
        single = inner["envs"][0] if isinstance(inner.get("envs"), list) else inner.get("env")
        env = inner.get("venv", single)
    return found


def was_normalised(model: Any, problem: Problem) -> bool:
    """Whether the observations that a model last saw had been through `VecNormalize`.

    Args:
        model: An SB3 model, or anything with its attributes.
        problem: Whose plain observations they are compared with.
    """
    if getattr(model, "_last_original_obs", None) is None:
        return False
    if model._last_obs is None:  # off-policy models keep an original in any case
        return not hasattr(model, "replay_buffer")
    width = len(_frame(model, problem).low)
    last, original = model._last_obs, model._last_original_obs
    return not _is_raw(last, problem, width) and _is_raw(original, problem, width)


def _frame(model: Any, problem: Problem) -> Any:
    """The space of one of a model's observations: plain, or with summaries, which go below 0."""
    plain = problem.observation_space()
    summarised, low = summarised_space(plain), getattr(model.observation_space, "low", np.zeros(1))
    stacked = summarised.low.repeat(low.size // summarised.low.size)
    return summarised if np.array_equal(low, stacked) else plain


def _is_raw(seen: Any, problem: Problem, width: int) -> bool:
    """Whether the newest frames could be the environment's own observations."""
    if np.ndim(seen) != 2 or seen.shape[1] < width:
        return False
    newest = seen[:, -width:]
    outages = newest[:, 1 : problem.width - problem.extras].reshape(-1, len(problem.powers_mw))
    # More power lowers the outage, though counted packets show that only on average.
    falling = (outages[:, -1] - outages[:, 0]).mean() < 0.05
    whole = np.isin(newest[:, 0], range(1, problem.max_hop + 1)).all()
    return bool(whole and falling and outages.min() >= 0 and outages.max() <= 1)


class Model:
    """An SB3 model's deterministic actions, behind the wrappers that it was trained with.

    Args:
        model: A model, a policy, or anything with a model's attributes.
        problem: Where it is to act.
        statistics: A `VecNormalize`. By default that of the model's environment.
    """

    def __init__(self, model: Any, problem: Problem, statistics: Any = None) -> None:
        self._policy, self._problem = getattr(model, "policy", model), problem
        self._frames = _frames(self._policy, problem)
        self._width = width = len(_frame(self._policy, problem).low)
        around = wrappers(model)
        statistics = statistics or around.get("VecNormalize")
        self._statistics: Any = statistics if statistics and statistics.norm_obs else None
        self._masked = "action_masks" in inspect.signature(self._policy.predict).parameters
        self.has_memory = (
            self._frames > 1 or width > problem.width or hasattr(self._policy, "lstm_actor")
        )
        self.forget()

        for kind in "ObservationWrapper", "ActionWrapper":
            if kind in around:
                name = type(around[kind]).__name__
                raise InputError(f"The model's environment is wrapped in {name}. {_WRAPPED}")
        seen = getattr(model, "_last_obs", None)
        if self._statistics:
            shape = self._statistics.obs_rms.mean.shape
            if shape not in ((width,), (width * self._frames,)):
                raise InputError(f"The statistics, of shape {shape}, are not this model's.")
            if seen is not None and model.num_timesteps and _is_raw(seen, problem, width):
                raise InputError("The model was trained on raw observations. Give no statistics.")
            seen = getattr(model, "_last_original_obs", None)
        elif was_normalised(model, problem) and not (statistics and seen is None):
            raise InputError(
                "The model was trained behind VecNormalize, and its statistics are missing. Save "
                "them beside it as vecnormalize.pkl, or name them: model.zip+statistics.pkl, or "
                "make_agent(model, statistics=path)."
            )
        if seen is not None and not _is_raw(seen, problem, width):
            raise InputError(
                f"The model last saw observations that this scenario does not give. {_WRAPPED}"
            )

    def forget(self) -> None:
        """Drop the recurrent state, the stacked frames and the summaries."""
        self._summaries: Summaries | None = None
        self._state: Any = None
        self._stack: Any = None

    def __call__(
        self, observations: Array, starts: Array | None = None, info: Info | None = None
    ) -> Array:
        """An action for each path.

        Args:
            observations: The environment's own, `(paths, width)`.
            starts: `(paths,)`, true where an episode begins, which clears the memory.
            info: The step's, which a model that was trained with summaries needs.
        """
        problem, inputs, width = self._problem, observations, self._width
        starts = np.zeros(len(inputs), bool) if starts is None else starts
        if width > problem.width:
            self._summaries = self._summaries or Summaries(problem, len(inputs))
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
        masks = problem.action_masks(problem.must_place(observations)).astype(bool)
        masking = {"action_masks": masks.copy()} if self._masked else {}
        actions, self._state = self._policy.predict(
            inputs, self._state, starts, deterministic=True, **masking
        )
        return np.asarray(actions)


def _frames(policy: Any, problem: Problem) -> int:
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
