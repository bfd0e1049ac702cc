"""The agent `optimal`, for scenarios whose channel parameters are randomised (`vary`).

Those parameters, called the terrain, are a hidden context. This is the one agent that sees them.
"""

from typing import Any

from asyougo_agents.base import BatchAgent
from asyougo_gym import InputError
from asyougo_gym.arrays import Array, Info
from asyougo_gym.problems import AS_YOU_GO, Problem, rule
from asyougo_gym.scenario import ScenarioLike
from asyougo_gym.solver.referee import Referee
from asyougo_gym.solver.terrains import TerrainSolver


class Oracle(BatchAgent[Problem]):
    """In each parallel environment, takes the optimal action for the current channel parameters.

    It acts as if they would never change. It gets their optimal values from a `Referee`, the
    object that also measures regret.
    """

    def __init__(self, scenario: ScenarioLike, *, env: str = AS_YOU_GO) -> None:
        super().__init__(scenario, env=env)
        TerrainSolver(self.problem)  # raises at once if there is no exact optimum
        self._referee: Referee | None = None
        self._env: Any = None

    def follow(self, env: Any) -> None:
        """Read the channel parameters from `env`, the single or vector environment it acts in."""
        self._env = env.unwrapped
        # A regret wrapper has a referee already. Sharing it saves solving each terrain twice.
        self._referee = getattr(env, "referee", None) or Referee(env.unwrapped)

    def _act(self, observations: Array, info: Info) -> Array:
        if not self._referee:
            raise InputError(
                "Where the channel parameters vary, `optimal` must see the terrain, which is their "
                "current values. Run it with evaluate, or call agent.follow(env) first."
            )
        if self._referee.problem is not self._env.problem:  # a reset has changed the scenario
            self._referee = Referee(self._env)
        referee = self._referee
        return rule.decide(referee.problem, referee.tariff, referee.values(), observations)
