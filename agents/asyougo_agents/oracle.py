"""`optimal` on ground that varies: the one agent that is shown the terrain underfoot."""

from typing import Any

from asyougo_agents.base import BatchAgent
from asyougo_gym import InputError
from asyougo_gym.arrays import Array, Info
from asyougo_gym.problems import AS_YOU_GO, rule
from asyougo_gym.scenario import ScenarioLike
from asyougo_gym.solver.referee import Referee
from asyougo_gym.solver.terrains import TerrainSolver


class Oracle(BatchAgent):
    """Acts as is optimal for each path's terrain, as if that terrain lasted."""

    def __init__(self, scenario: ScenarioLike, *, env: str = AS_YOU_GO) -> None:
        super().__init__(scenario, env=env)
        TerrainSolver(self.problem)  # refuses now what has no exact optimum
        self._referee: Referee | None = None
        self._env: Any = None

    def follow(self, env: Any) -> None:
        """Read the terrain from `env`, which is the environment or native vector that it walks."""
        self._env = env.unwrapped
        self._referee = getattr(env, "referee", None) or Referee(env.unwrapped)

    def _act(self, observations: Array, info: Info) -> Array:
        if not self._referee:
            raise InputError(
                "On ground that varies, `optimal` must see the terrain. Walk it with evaluate, "
                "or call agent.follow(env) first."
            )
        if self._referee.problem is not self._env.problem:  # a reset has changed the scenario
            self._referee = Referee(self._env)
        referee = self._referee
        return rule.decide(referee.problem, referee.tariff, referee.values(), observations)
