"""The one table of agent names."""

import os
import re
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

from asyougo_agents import loading, pretrained
from asyougo_agents.base import Agent
from asyougo_agents.baselines import FixedSpacing, RandomAgent
from asyougo_agents.bayes import Bayes, BayesBudget
from asyougo_agents.explore_forward import ExploreForwardLearning
from asyougo_agents.paper import OptAsYouGo, OptAsYouGoAdaptiveLearning, OptAsYouGoLearning
from asyougo_agents.q_learning import QLearning
from asyougo_gym import InputError, Scenario
from asyougo_gym.errors import unknown
from asyougo_gym.problems import AS_YOU_GO, Problem
from asyougo_gym.scenario import ScenarioLike
from asyougo_gym.solver import InfeasibleBudgets


def _fixed(belief: Scenario, env: str) -> Agent:
    try:
        return OptAsYouGo(belief, env=env)
    except InfeasibleBudgets:
        warnings.warn(
            "The budgets cannot be met on the guessed channel, so `fixed` uses its stated prices.",
            stacklevel=3,
        )
        return OptAsYouGo(belief.without_budgets(), env=env)


def _learning(belief: Scenario, env: str) -> Agent:
    looks_ahead = Problem(belief, env).looks_ahead
    return (ExploreForwardLearning if looks_ahead else OptAsYouGoLearning)(belief, env=env)


_SHIPPED: dict[str, Callable[..., Agent]] = {
    "optimal": OptAsYouGo,
    "fixed": _fixed,
    "learning": _learning,
    "learning-tuned": partial(OptAsYouGoLearning, step_size="tuned"),
    "adaptive": OptAsYouGoAdaptiveLearning,
    "adaptive-tuned": partial(
        OptAsYouGoAdaptiveLearning,
        step_size="tuned",
        outage_step_size="tuned",
        relay_step_size="tuned",
    ),
    "bayes": Bayes,
    "bayes-budget": BayesBudget,
    "q-learning": QLearning,
    "random": RandomAgent,
    **{name: partial(pretrained.Pretrained, name=name) for name in pretrained.NAMES},
}
AGENT_NAMES = (*_SHIPPED, "spacing-N")
_SPACING = re.compile(r"spacing-([0-9]{1,9})")


def is_shipped(name: str) -> bool:
    return name in _SHIPPED or bool(_SPACING.fullmatch(name))


def model_path(name: str) -> str | None:
    """The file that a name points to. SB3 adds `.zip` when it saves, so that may be left out."""
    files = () if name.endswith(".py") else (name, f"{name}.zip")
    return next(filter(os.path.isfile, files), None)


def _from_model(model: Any, problem: Problem) -> Agent:
    from asyougo_agents.sb3 import ModelAgent  # loads torch

    return ModelAgent(problem.scenario, model, env=problem.id)


def make_agent(
    agent: Any,
    scenario: ScenarioLike = "forest",
    *,
    belief: ScenarioLike | None = None,
    env: str = AS_YOU_GO,
) -> Agent:
    """An agent that takes batches, built on `belief`. Only `optimal` is shown the true `scenario`.

    `agent` is a name as the command line takes it, an agent class or instance, an SB3 model, or
    a function from one observation to one action.
    """
    informed = belief is None or (isinstance(agent, str) and agent == "optimal")
    problem = Problem(scenario if informed else belief, env)  # type: ignore[arg-type]
    if isinstance(agent, os.PathLike):
        agent = os.fspath(agent)
    if hasattr(agent, "predict") and hasattr(agent, "policy"):
        return _from_model(agent, problem)
    if not isinstance(agent, str):
        return loading.adapt(agent, problem)
    if agent in _SHIPPED:
        return _SHIPPED[agent](problem.scenario, env=env)
    if spacing := _SPACING.fullmatch(agent):
        return FixedSpacing(problem.scenario, int(spacing[1]), env=env)
    if path := model_path(agent):
        return _from_model(path, problem)
    if ":" in agent:
        return loading.adapt(loading.find(agent), problem)
    raise InputError(
        f"{unknown('agent', agent, AGENT_NAMES)} "
        "Or give your own: module:Name, file.py:Name, or the path of a trained model."
    )
