"""The table of agent names, and `make_agent`, which builds an agent from a name or a user's object.

A `belief` here is the scenario that an agent assumes, which may differ from the true one.
"""

import os
import re
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

from asyougo_agents import pretrained, weights_file
from asyougo_agents.base import Agent, BatchAgent
from asyougo_agents.baselines import Breadcrumb, FixedSpacing, RandomAgent
from asyougo_agents.bayes.agent import Bayes, BayesBudget
from asyougo_agents.knowledge import Level
from asyougo_agents.maps import model_based, trained
from asyougo_agents.maps.planners import MapOnly, MapOptimal
from asyougo_agents.maps.simple import Even, Farthest
from asyougo_agents.oracle import Oracle
from asyougo_agents.paper.explore_forward import (
    ExploreForwardAdaptiveLearning,
    ExploreForwardLearning,
)
from asyougo_agents.paper.opt_as_you_go import (
    OptAsYouGo,
    OptAsYouGoAdaptiveLearning,
    OptAsYouGoLearning,
)
from asyougo_agents.q_learning import QLearning
from asyougo_agents.retrace import Retrace
from asyougo_agents.scout.agent import Scout
from asyougo_agents.student import agent as student
from asyougo_agents.users import loading
from asyougo_gym import InputError, Scenario
from asyougo_gym.errors import unknown
from asyougo_gym.policies import models
from asyougo_gym.problems import AS_YOU_GO
from asyougo_gym.problems.task import Task
from asyougo_gym.scenario import ScenarioLike
from asyougo_gym.solver import InfeasibleBudgets, NoExactOptimum
from asyougo_gym.solver.optimisers.correlated import require_flat
from asyougo_gym.tasks import task_for


def fixed(belief: Scenario, env: str, warn: Callable[[str], object] = warnings.warn) -> Agent:
    """The optimal policy for `belief`, never updated.

    If `belief` cannot be solved, its budgets or its correlation are dropped, and `warn` is told.
    """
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
    """The optimal policy for a trail's true scenario."""
    require_flat(world)  # hills have no exact optimum
    if world.vary:
        return Oracle(world, env=env)
    return OptAsYouGo(world, env=env)


def _either(
    usual: Callable[..., Agent], other: type[BatchAgent[Any]], belief: Scenario, env: str
) -> Agent:
    """One name for two agents: `other` in the environments it is made for, and else `usual`."""
    if task_for(belief, env).id in other.environments:
        return other(belief, env=env)
    return usual(belief, env=env)


# Each is called as `build(scenario, env=env)`.
_SHIPPED: dict[str, Callable[..., Agent]] = {
    "optimal": partial(_either, _optimal, MapOptimal),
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
    "map-only": MapOnly,
    "even": Even,
    "model-based-map": model_based.shipped,
    "ppo-map": partial(trained.shipped, name="ppo-map"),
    "student-map": partial(trained.shipped, name="student-map"),
    **{name: partial(pretrained.Pretrained, name=name) for name in pretrained.ALL_NAMES},
}
# Names that end in a number, such as `spacing-3`. Each is called as `build(scenario, N, env=env)`.
_NUMBERED: dict[str, Callable[..., Agent]] = {
    "spacing": FixedSpacing,
    "breadcrumb": Breadcrumb,
    "farthest": Farthest,
}
# What each was told, by its name without any number.
_TOLD: dict[Level, tuple[str, ...]] = {
    "nothing": ("random",),
    "features": ("q-learning", "ppo-map", *pretrained.ALL_NAMES),
    "rules": ("spacing", "breadcrumb", "retrace", "even", "model-based-map"),
    "model": (
        *("fixed", "learning", "learning-tuned", "adaptive", "adaptive-tuned"),
        *("bayes", "bayes-budget", "scout", "map-only", "farthest"),
    ),
    "solver": ("optimal", "student", "student-map"),
}
# What must be said beside the results of the agents whose training had privileged labels.
CAVEATS = {"student": student.CAVEAT, "student-map": trained.CAVEAT}
AGENT_NAMES = (*_SHIPPED, *(f"{name}-N" for name in _NUMBERED))
_WITH_NUMBER = re.compile("(?P<kind>" + "|".join(_NUMBERED) + ")-(?P<number>[0-9]{1,9})")


def is_shipped(name: str) -> bool:
    """Whether `name` is one of our agents, and not a file or an import."""
    return name in _SHIPPED or bool(_WITH_NUMBER.fullmatch(name))


def level_of(name: str) -> Level:
    """What one of our agents was told."""
    numbered = _WITH_NUMBER.fullmatch(name)
    kind = numbered["kind"] if numbered else name
    return next(level for level, names in _TOLD.items() if kind in names)


def _split(name: str) -> tuple[str, str | None]:
    """The model and the statistics in `model.zip+statistics.pkl`, or else `name` and None.

    The statistics are those of SB3's `VecNormalize`. Either path may hold a plus of its own, so
    the split is at the first plus that has a model file before it.
    """
    if name.endswith(".pkl"):
        for plus in re.finditer(r"\+", name):
            model = name[: plus.start()]
            statistics = name[plus.end() :]
            if _model_file(model):
                return model, statistics
    return name, None


def _model_file(name: str) -> str | None:
    """Whichever of `name` and `name.zip` is a file. A Python file is never a model."""
    if name.endswith(".py"):
        return None
    for file in (name, f"{name}.zip"):
        if os.path.isfile(file):  # noqa: PTH113  # unlike Path's, it takes a name of any length
            return file
    return None


def model_path(name: str) -> str | None:
    """The model file that a name points to, if any. The `.zip` that SB3 adds may be left out."""
    model, _ = _split(name)
    return _model_file(model)


def statistics_path(name: str) -> str | None:
    """The statistics in a name of the form `model.zip+statistics.pkl`."""
    _, statistics = _split(name)
    return statistics


def _from_weights(path: str, scenario: ScenarioLike, env: str) -> Agent:
    """The agent whose weights are in a file, which its format number tells."""
    _, about = weights_file.read(path)
    if about.get("format") == trained.FORMAT:
        return trained.MapNetwork(scenario, path, env=env)
    if about.get("format") == model_based.FORMAT:
        return model_based.load(scenario, path)
    return student.Student(scenario, path, env=env)


def _from_model(model: Any, problem: Task, statistics: Any) -> Agent:
    """The agent for a Stable-Baselines3 model, or for the path of one."""
    from asyougo_agents.sb3 import ModelAgent  # imported late, since it loads torch

    return ModelAgent(problem.scenario, model, env=problem.id, statistics=statistics)


def _from_import(name: str, problem: Task, env: str, statistics: Any) -> Agent:
    """The agent for `module:Name` or `file.py:Name`, which runs with its own imported modules."""
    imports = loading.imports_of(name)
    found = loading.find(name, imports)
    with imports():
        built = make_agent(found, problem.scenario, env=env, statistics=statistics)
    if type(built) is Oracle:  # a wrapper would hide its `follow`
        return built
    return loading.Batch(built, imports)


def _from_name(name: str, problem: Task, env: str) -> Agent:
    """One of our own agents."""
    if name in _SHIPPED:
        return _SHIPPED[name](problem.scenario, env=env)
    numbered = _WITH_NUMBER.fullmatch(name)
    if numbered:
        build = _NUMBERED[numbered["kind"]]
        return build(problem.scenario, int(numbered["number"]), env=env)
    if is_shipped(name.partition("(")[0].strip()):
        raise InputError(
            "Our agents' short names take no arguments. Name the class instead, as in "
            "asyougo_agents:OptAsYouGoLearning(step_size='tuned')."
        )
    raise InputError(
        f"{unknown('agent', name, AGENT_NAMES)} "
        "Or give your own: module:Name, file.py:Name, or the path of a trained model."
    )


def make_agent(
    agent: Any,
    scenario: ScenarioLike = "forest",
    *,
    belief: ScenarioLike | None = None,
    env: str = AS_YOU_GO,
    statistics: Any = None,
) -> Agent:
    """An agent that takes batches of observations, for `evaluate`, `score` or a loop of your own.

    A name is read afresh on every call, with the user's modules that it imports.

    Args:
        agent: A name as the command line takes it; an agent class or instance; a function of one
            observation or of a batch; a torch module of action scores; or an SB3 model or its path.
        scenario: The true scenario. Only `optimal` is shown it, if there is a `belief`.
        belief: The scenario that the agent assumes, by default `scenario`.
        env: The environment's id.
        statistics: An SB3 model's `VecNormalize`, or the path of one, where it is not found.
    """
    is_optimal = isinstance(agent, str) and agent == "optimal"
    assumed = scenario if belief is None or is_optimal else belief
    problem = task_for(assumed, env)
    if isinstance(agent, os.PathLike):
        agent = os.fspath(agent)

    # A name that is not one of ours points to a saved model, or to a user's code.
    if isinstance(agent, str) and not is_shipped(agent):
        path = model_path(agent)
        if path and weights_file.is_weights(path):
            return _from_weights(path, problem.scenario, env)
        if path:
            return _from_model(path, problem, statistics or statistics_path(agent))
        if ":" in agent:
            return _from_import(agent, problem, env, statistics)

    if models.is_model(agent) and not hasattr(agent, "act"):
        return _from_model(agent, problem, statistics)
    if statistics is not None:
        raise InputError("statistics are for an SB3 model, or the path of one that exists.")
    if isinstance(agent, str):
        ours: Any = _from_name(agent, problem, env)
        ours.knows = level_of(agent)
        return ours  # type: ignore[no-any-return]
    if type(agent) is Oracle:  # a wrapper would hide its `follow`
        return agent
    return loading.adapt(agent, problem)  # a user's class, instance, function or torch module
