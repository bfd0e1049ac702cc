"""Checks that a policy is stationary, and gives its action probabilities for exact evaluation.

A stationary policy depends on the current observation alone. This is tested by asking it the same
observations in different orders and batches.
"""

import contextlib
import inspect
import os
import random
import sys
import warnings
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from asyougo_gym.arrays import Array
from asyougo_gym.errors import InputError, brief
from asyougo_gym.policies import models, networks
from asyougo_gym.policies.functions import Function
from asyougo_gym.policies.generators import seeded
from asyougo_gym.policies.snapshots import Snapshot
from asyougo_gym.problems import Problem
from asyougo_gym.problems.task import Task

_TRIALS, _ALONE = 1000, 8
_ROUNDS_IF_SUSPECT = 50
_TWO_ANSWERS = (
    "The policy gave two answers to one observation, so it draws random numbers or has memory, "
    "and score would not be exact. Make it deterministic, have it return the probabilities of the "
    "actions, or simulate with evaluate."
)


class NotExact(InputError):
    """The policy or the scenario has no exact score. Simulate it instead."""


@contextlib.contextmanager
def probabilities(policy: Any, problem: Problem) -> Iterator[Callable[[Array], Array]]:
    """Lend `policy` as a `Function`. Raises `NotExact` if its answers vary, before or after."""
    imports = getattr(getattr(policy, "__self__", policy), "_own_imports", contextlib.nullcontext)
    with seeded(0), imports():
        function = _function(policy, problem)
        trials, twin = problem.trial_observations(_TRIALS, 1), function.copy(0)
        before, dice = Snapshot(twin.function), _dice()
        first, held = twin(trials), Snapshot(twin.function)
        # Randomness or memory may matter only rarely, so any sign of them earns a longer test.
        suspect = held != before or held.has_dice or _dice() != dice
        for seed in range(_ROUNDS_IF_SUSPECT if suspect else 1):
            order = np.random.default_rng(seed).permutation(_TRIALS)
            _same(twin(trials[order]), first[order], twin.rounding)
        for row in range(_ALONE):
            _same(twin(trials[row : row + 1]), first[row], twin.rounding)
        if not function.repeatable:
            raise NotExact(_TWO_ANSWERS)
        yield function
        with seeded(1):
            _same(function(trials), first, twin.rounding)
        if suspect:  # a cache would have settled by now
            held, later = (Snapshot(twin.function) for _ in map(twin, [trials] * 2))
            if held != later:
                warnings.warn(
                    f"{brief(policy)} changes its internal state at every call. Its answers did "
                    "not change, but if they do later, this score is wrong: use evaluate.",
                    stacklevel=4,
                )


def _dice() -> tuple[Any, ...]:
    """The state of the global generators."""
    torch = sys.modules.get("torch")
    numpy: Any = np.random.get_state()  # noqa: NPY002
    return random.getstate(), numpy[1].tobytes(), numpy[2], torch and torch.get_rng_state().tolist()


def _same(answers: Array, expected: Array, rounding: float) -> None:
    if np.abs(answers - expected).max() > rounding:
        raise NotExact(_TWO_ANSWERS)


def _function(policy: Any, problem: Problem) -> Function:
    owner = getattr(policy, "__self__", None)
    if hasattr(owner, "stationary") and policy.__name__ == "act":
        policy = owner
    if isinstance(policy, str | os.PathLike) or inspect.isclass(policy):
        raise InputError(
            f"Build {brief(policy)} first: score(asyougo_agents.make_agent(policy, scenario), "
            "scenario)."
        )
    if hasattr(policy, "act") and hasattr(policy, "reset"):
        if getattr(policy, "stationary", False) is not True:
            raise NotExact(
                "This agent may have memory or draw random numbers, so score would not be exact. "
                "Simulate with evaluate. If it acts on the observation alone, set stationary = "
                "True on it."
            )
        if isinstance(function := getattr(policy, "_function", None), Function):
            return _fitting(function, policy.problem, problem)
        policy.reset()
        return Function(_Acting(policy, problem), problem, _ours(policy) or None)
    if models.is_model(policy):
        model = models.Model(policy, problem)
        if model.has_memory:
            raise NotExact(
                "A recurrent or frame-stacked model has memory, so score would not be exact. "
                "Simulate with evaluate."
            )
        return Function(model, problem, batched=True)
    if not (callable(policy) or networks.is_module(policy)):
        raise InputError(
            f"{brief(policy)} is not a policy. Give a function of one observation or of a batch, "
            "a torch module, a model or an agent."
        )
    return Function(policy, problem)


def _ours(agent: Any) -> bool:
    """Whether the agent is of our making, and so known to take batches."""
    return isinstance(getattr(agent, "problem", None), Task)


def _fitting(function: Function, built_for: Problem, problem: Problem) -> Function:
    if (built_for.width, built_for.full_power) != (problem.width, problem.full_power):
        raise InputError("The agent was built for another scenario or id. Give score the same.")
    return function


class _Acting:
    """An agent's `act`, told only what follows from the observation."""

    def __init__(self, agent: Any, problem: Problem) -> None:
        self._agent, self._problem = agent, problem

    def __call__(self, observations: Array) -> Any:
        problem, rows = self._problem, np.atleast_2d(observations)
        masks = problem.allowed(problem.distance(rows), problem.must_place(rows))
        info = _Mask(action_mask=masks if observations.ndim == 2 else masks[0])
        return self._agent.act(observations, info)


class _Mask(dict[str, Array]):
    def __missing__(self, key: str) -> Array:
        raise NotExact(
            f"The agent reads info[{key!r}], so score would not be exact. Simulate with evaluate."
        )
