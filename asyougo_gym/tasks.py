"""From an environment id to its `Task`. This is where it is decided which kind it is."""

from typing import Any

from asyougo_gym.maps.problem import MapProblem
from asyougo_gym.problems import AS_YOU_GO, Problem
from asyougo_gym.problems.task import Task
from asyougo_gym.scenario import Scenario, ScenarioLike

KINDS: dict[str, type[Task]] = {MapProblem.id: MapProblem}  # any other id is a trail's


def task_for(scenario: ScenarioLike, env: str = AS_YOU_GO) -> Task:
    """The task with the id `env`, or `module:Id`, on this scenario."""
    return _kind(env)(scenario, env)  # type: ignore[no-any-return]


def scenario_for(scenario: ScenarioLike, env: str) -> Scenario:
    """The scenario that a name, file or dict of keywords stands for under an id."""
    return _kind(env).completed(scenario)  # type: ignore[no-any-return]


def _kind(env: str) -> Any:
    return KINDS.get(str(env).rpartition(":")[2], Problem)
