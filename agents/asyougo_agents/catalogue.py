"""The one table of agent names."""

import os
import re
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

from asyougo_agents import pretrained, student
from asyougo_agents.base import Agent, BatchAgent
from asyougo_agents.baselines import Breadcrumb, FixedSpacing, RandomAgent
from asyougo_agents.bayes import Bayes, BayesBudget
from asyougo_agents.oracle import Oracle
from asyougo_agents.paper import OptAsYouGo, OptAsYouGoAdaptiveLearning, OptAsYouGoLearning
from asyougo_agents.paper.explore_forward import (
    ExploreForwardAdaptiveLearning,
    ExploreForwardLearning,
)
from asyougo_agents.q_learning import QLearning
from asyougo_agents.retrace import Retrace
from asyougo_agents.scout import Scout
from asyougo_agents.users import loading
from asyougo_gym import InputError, Scenario
from asyougo_gym.errors import unknown
from asyougo_gym.policies import models
from asyougo_gym.problems import AS_YOU_GO, Problem
from asyougo_gym.scenario import ScenarioLike
from asyougo_gym.solver import InfeasibleBudgets, NoExactOptimum
from asyougo_gym.solver.optimisers.correlated import require_flat


def fixed(belief: Scenario, env: str, warn: Callable[[str], object] = warnings.warn) -> Agent:
    """The optimum for a belief, or the nearest that can be solved, of which `warn` is told."""
    try:
        return OptAsYouGo(belief, env=env)
    except InfeasibleBudgets:
        warn("The budgets cannot be met on the guessed channel, so `fixed` uses its stated prices.")
        return fixed(belief.without_budgets(), env, warn)
    except NoExactOptimum:
        if not belief.decorrelation_m:
            raise
        warn("`fixed` has no exact optimum here, so it ignores correlation.")
        return fixed(belief.replace(decorrelation_m=0), env, warn)


def _optimal(world: Scenario, env: str) -> Agent:
    require_flat(world)
    return (Oracle if world.vary else OptAsYouGo)(world, env=env)


def _either(usual: type[BatchAgent], other: type[BatchAgent], belief: Scenario, env: str) -> Agent:
    """`other` on the ids that it is made for."""
    return (other if Problem(belief, env).id in other.environments else usual)(belief, env=env)


_SHIPPED: dict[str, Callable[..., Agent]] = {
    "optimal": _optimal,
    "fixed": fixed,
    "learning": partial(_either, OptAsYouGoLearning, ExploreForwardLearning),
    "learning-tuned": partial(OptAsYouGoLearning, step_size="tuned"),
    "adaptive": partial(_either, OptAsYouGoAdaptiveLearning, ExploreForwardAdaptiveLearning),
    "adaptive-tuned": partial(
        OptAsYouGoAdaptiveLearning,
        step_size="tuned",
        outage_step_size="tuned",
        relay_step_size="tuned",
    ),
    "bayes": Bayes,
    "bayes-budget": BayesBudget,
    "scout": Scout,
    "retrace": Retrace,
    "student": student.Student,
    "q-learning": QLearning,
    "random": RandomAgent,
    **{name: partial(pretrained.Pretrained, name=name) for name in pretrained.ALL_NAMES},
}
_NUMBERED: dict[str, Callable[..., Agent]] = {"spacing": FixedSpacing, "breadcrumb": Breadcrumb}
AGENT_NAMES = (*_SHIPPED, *(f"{name}-N" for name in _NUMBERED))
_WITH_NUMBER = re.compile(f"({'|'.join(_NUMBERED)})-([0-9]{{1,9}})")


def is_shipped(name: str) -> bool:
    """Whether `name` is one of our agents, and not a file or an import."""
    return name in _SHIPPED or bool(_WITH_NUMBER.fullmatch(name))


def _split(name: str) -> tuple[str, str | None]:
    """The two parts of `model.zip+statistics.pkl`. Either may hold a plus of its own."""
    if name.endswith(".pkl"):
        for plus in re.finditer(r"\+", name):
            if _model_file(name[: plus.start()]):
                return name[: plus.start()], name[plus.end() :]
    return name, None


def _model_file(name: str) -> str | None:
    files = () if name.endswith(".py") else (name, f"{name}.zip")
    return next(filter(os.path.isfile, files), None)


def model_path(name: str) -> str | None:
    """The file that a name points to. SB3 adds `.zip` when it saves, so that may be left out."""
    return _model_file(_split(name)[0])


def statistics_path(name: str) -> str | None:
    """The statistics in a name of the form `model.zip+statistics.pkl`."""
    return _split(name)[1]


def _from_model(model: Any, problem: Problem, statistics: Any) -> Agent:
    from asyougo_agents.sb3 import ModelAgent  # loads torch

    return ModelAgent(problem.scenario, model, env=problem.id, statistics=statistics)


def make_agent(
    agent: Any,
    scenario: ScenarioLike = "forest",
    *,
    belief: ScenarioLike | None = None,
    env: str = AS_YOU_GO,
    statistics: Any = None,
) -> Agent:
    """An agent that takes batches, for `evaluate`, `score` or a loop of your own.

    A name is read afresh on every call, with the user's modules that it imports.

    Args:
        agent: A name as the command line takes it; an agent class or instance; a function of one
            observation or of a batch; a torch module of action scores; or an SB3 model or its path.
        scenario: The true world. Only `optimal` is shown it, if there is a `belief`.
        belief: What the agent is built on, by default `scenario`.
        env: The environment's id.
        statistics: An SB3 model's `VecNormalize`, or the path of one, where it is not found.
    """
    informed = belief is None or (isinstance(agent, str) and agent == "optimal")
    problem = Problem(scenario if informed else belief, env)  # type: ignore[arg-type]
    if isinstance(agent, os.PathLike):
        agent = os.fspath(agent)
    if isinstance(agent, str) and not is_shipped(agent):
        if (path := model_path(agent)) and student.is_weights(path):
            return student.Student(problem.scenario, path, env=env)
        if path:
            return _from_model(path, problem, statistics or statistics_path(agent))
        if ":" in agent:
            found = loading.find(agent, imports := loading.imports_of(agent))
            with imports():
                built = make_agent(found, problem.scenario, env=env, statistics=statistics)
            return built if type(built) is Oracle else loading.Batch(built, imports)
    if models.is_model(agent) and not hasattr(agent, "act"):
        return _from_model(agent, problem, statistics)
    if statistics is not None:
        raise InputError("statistics are for an SB3 model, or the path of one that exists.")
    if type(agent) is Oracle:
        return agent
    if not isinstance(agent, str):
        return loading.adapt(agent, problem)
    if agent in _SHIPPED:
        return _SHIPPED[agent](problem.scenario, env=env)
    if found := _WITH_NUMBER.fullmatch(agent):
        return _NUMBERED[found[1]](problem.scenario, int(found[2]), env=env)
    raise InputError(
        f"{unknown('agent', agent, AGENT_NAMES)} "
        "Or give your own: module:Name, file.py:Name, or the path of a trained model."
    )
