"""Rollouts on a trail, which has as many steps as were asked for. Metrics are mostly per step."""

import functools
from typing import Any

import numpy as np

from asyougo_agents import Agent
from asyougo_experiments.evaluation.results import Evaluation
from asyougo_experiments.evaluation.rollouts import Rollouts
from asyougo_experiments.evaluation.walking import AgentLoop
from asyougo_gym.arrays import Array
from asyougo_gym.errors import whole_number
from asyougo_gym.problems import Problem
from asyougo_gym.problems.tariff import Tariff
from asyougo_gym.routes import Ending, Yardstick
from asyougo_gym.solver import Solution
from asyougo_gym.solver.prices import optimum_of, tariff_for

_MOST_AT_ONCE = 2048  # paths in a batch
_OUTAGES_AT_ONCE = 250_000  # that a batch measures at one step, over its links and power levels
_ROUND_TENTHS = 10, 15, 20, 25, 30, 40, 50, 60, 80  # 1, 1.5, 2, ... 8: about even on a log scale
_HILL_STEPS = 40  # of a learning curve's trails on hills, which are as short as those of training
_HILL_PATHS = 5  # for each step of effort


class TrailRollouts(Rollouts[Problem]):
    """By default they are compared with the offline optimum (`planned`) where there are hills."""

    autoreset_mode = "SameStep"  # where an episode ends, the rollout goes on with its seed's next

    def __post_init__(self) -> None:
        super().__post_init__()
        wanted = log_steps(self.steps) if self.checkpoints is None else self.checkpoints
        steps = {whole_number("A checkpoint", each, 1, self.steps) for each in wanted}
        self.recorded_at = sorted({*steps, self.steps})
        self.time_limit = self.steps
        self.info_size = self.task.numbers_per_path
        self.paths_at_once = int(np.clip(_OUTAGES_AT_ONCE // self.info_size, 1, _MOST_AT_ONCE))
        if self.planned is None:
            self.planned = self.task.make_ground(self.ground).relief is not None

    def result(self, totals: dict[str, Array]) -> Evaluation:
        optimum, no_optimum = self.optimum
        totals["cost"] = total_cost(self.task, self.tariff(), totals)
        return Evaluation(optimum, np.array(self.recorded_at), totals, no_optimum)

    @functools.cached_property
    def optimum(self) -> tuple[Solution | None, str]:
        return optimum_of(self.task, self.ground)

    def tariff(self) -> Tariff:
        return tariff_for(self.task, self.ground)

    def loop(self, agent: Agent, envs: Any, first_path: int) -> AgentLoop:
        if self.planned:
            return PlannedLoop(agent, envs, self.seed, first_path, self.tariff(), self.steps)
        return super().loop(agent, envs, first_path)

    def hidden_parameters(self, envs: Any) -> dict[str, Array]:
        return dict(envs.unwrapped.terrain())

    def learning_curve(self, effort: int) -> tuple[dict[str, Any], list[str]]:
        size, names = super().learning_curve(effort)
        if self.task.steps_back:
            names.append("returns")
        if self.planned:
            size = {"steps": _HILL_STEPS, "paths": _HILL_PATHS * effort}
            names.append("over_planned")
        return size, names


class PlannedLoop(AgentLoop):
    """Keeps the offline optimum beside the agent's chain. Both end with a node at `last_step`.

    Attributes:
        placed: The actions that the latest step carried out, with the lengths of their hops. The
            last step may add a second pair, for the node that ends the walk.
    """

    def __init__(
        self, agent: Agent, envs: Any, seed: int, first_path: int, tariff: Tariff, last_step: int
    ) -> None:
        super().__init__(agent, envs, seed, first_path)
        self._tariff, self._last_step = tariff, last_step
        self._yardstick = Yardstick(envs.unwrapped, tariff)  # it updates totals of its own
        self.totals |= self._yardstick.totals
        self.placed: list[tuple[Array, Array]] = []

    def _act(self) -> None:
        self._yardstick.look()
        self.placed.clear()
        if self.steps < self._last_step:
            self._take(self._ask())
        else:
            self._end_trail()
        for actions, hop in self.placed:
            self._yardstick.note(actions, hop)

    def _take(self, actions: Array) -> None:
        super()._take(actions)
        self.placed.append((self.envs.unwrapped.action_carried_out, self.outcome["hop"]))

    def _end_trail(self) -> None:
        """The last step, which leaves a node at the last location whatever the agent asks for.

        The regret is still that of the action that it asked for.
        """
        ending = Ending(self.envs.unwrapped.problem, self._tariff)
        # Before the agent is asked, since it may write on the observations that it is given.
        placing = ending.instead_of_walking(self.observations)
        asked = self._ask()
        regret = np.nan
        if "regret" in self.info:
            regret_of = self.envs.referee.before()
            regret = regret_of(asked)
        walks_on = asked == 0
        self._take(np.where(walks_on, placing, asked))
        self.outcome["regret"] = regret

        # A relay that was placed one step back still leaves the last location without a node.
        returned = self.outcome.get("returns", False)
        if np.any(returned):
            truth = self.envs.unwrapped.true_observation()
            further = ending.after_going_back(returned, self.observations, truth)
            self.placed.append((further.actions, further.hop))
            for metric in "hop", "power_mw", "outage":
                self.outcome[metric] = self.outcome[metric] + getattr(further, metric)
            self.outcome["relays"] = np.where(returned, 2, self.outcome["relays"])
            further_cost = self._tariff.hop_cost(further.power_mw, further.outage, relays=returned)
            self.rewards = self.rewards - further_cost


def log_steps(steps: int) -> list[int]:
    """Checkpoints for a log axis: round numbers below `steps`, nine to a decade, and `steps`.

    Examples:
        >>> log_steps(22)
        [1, 2, 3, 4, 5, 6, 8, 10, 15, 20, 22]
    """
    checkpoints = {steps}
    for decade in range(len(str(steps))):
        for tenths in _ROUND_TENTHS:
            number = tenths * 10**decade // 10
            if number < steps:
                checkpoints.add(number)
    return sorted(checkpoints)


def total_cost(problem: Problem, tariff: Tariff, totals: dict[str, Array]) -> Array:
    """What rollouts have cost in mW: power, weighted outage and relays, and any steps back."""
    hops = tariff.hop_cost(totals["power_mw"], totals["outage"], totals["relays"])
    return np.asarray(hops + problem.return_price * totals.get("returns", 0))
