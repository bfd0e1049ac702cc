"""Knows the optimum of the ground under each path of an environment, and charges regret."""

import functools
from collections.abc import Callable
from math import inf
from typing import Any, NamedTuple

import numpy as np

from asyougo_gym.arrays import Array
from asyougo_gym.physics.channel import SATURATED
from asyougo_gym.problems import Problem, rule
from asyougo_gym.problems.outlook import Outlook
from asyougo_gym.problems.tariff import level_costs, thresholds
from asyougo_gym.solver import Solution, solve
from asyougo_gym.solver.prices import require_simulated, tariff_for
from asyougo_gym.solver.terrains import TerrainSolver


class Labels(NamedTuple):
    """What the optimum says of the next action."""

    action_regrets: Array
    """In mW, by path and action."""
    optimal_action: Array
    """By path, the lowest allowed action that has no regret."""


class Referee:
    """Judges one unwrapped environment, single or vector, under its present scenario."""

    def __init__(self, env: Any) -> None:
        require_simulated(env.ground)
        self._env = env
        self.problem: Problem = env.problem
        self._solver = TerrainSolver(self.problem) if self.problem.scenario.vary else None
        self._terrain: Array = np.empty(0)
        self.tariff = tariff_for(self.problem)
        self._thresholds: list[float] = []
        self._powers_mw: list[float] = self.problem.powers_mw.tolist()
        if not self._solver:
            self._values: Array | Outlook = self.optimum.outlook or self.optimum.values
            if self.problem.one_link and not self.optimum.outlook:
                self._thresholds = thresholds(self.optimum.values).tolist()

    @functools.cached_property
    def optimum(self) -> Solution:
        """What `solve` gives for the scenario."""
        return solve(self.problem.scenario, env=self.problem.id)

    def values(self) -> Array | Outlook:
        """V, or the outlook, of the terrain underfoot. Only terrains that are new are solved."""
        if self._solver:
            fields = self._env.terrain()
            terrain = np.array(list(fields.values())).reshape(len(fields), -1)
            new = (terrain != self._terrain).any(axis=0) if self._terrain.size else slice(None)
            if terrain[:, new].size:
                values, outlook = self._solver.solve(
                    dict(zip(fields, terrain[:, new], strict=True))
                )
                self._keep(new, outlook or values)
            self._terrain = terrain
        return self._values

    def before(self) -> Callable[[Array], Array]:
        """Call it before a step, for what each path's action then loses, in mW."""
        problem, values = self.problem, self.values()
        truth = np.atleast_2d(self._env.true_observation())
        walk = problem.walking_cost(self.tariff, values, truth)
        if isinstance(values, Outlook) and (dead := problem.link(truth)[:, -1] > SATURATED).any():
            true_walk = values.at(problem.distance(truth), self._env.true_margin_db())
            walk = np.where(dead & np.isfinite(walk), true_walk, walk)
        back = problem.returning_cost(values, truth)
        return functools.partial(rule.loss, problem, self.tariff, walk, truth, back=back)

    def every_action(self) -> Array:
        """What each action would lose if it were taken now, in mW, by path and action."""
        actions = np.arange(self.problem.action_count)[:, None]
        return np.ascontiguousarray(self.before()(actions).T)

    def labels(self) -> Labels:
        """What each action would lose if it were taken now, and which to take."""
        regrets = self.every_action()
        # A masked action ties with the one that is carried out in its place.
        allowed = np.where(self._env.action_masks(), regrets, inf)
        return Labels(regrets, allowed.argmin(axis=1).astype(np.int64))

    def before_one(self) -> Any:
        """What `charge_one` must know from before a single environment's step."""
        return self._env.true_observation().tolist() if self._thresholds else self.before()

    def charge_one(self, before: Any, action: int) -> float:
        """What the action lost, without numpy where the thresholds are fixed."""
        if not self._thresholds:
            return float(before(np.array([action]))[0])
        distance, *link = before
        walk = inf if self.problem.extras and link[-1] else self._thresholds[int(distance) - 1]
        best, chosen = self.optimum, walk
        costs = level_costs(self._powers_mw, best.outage_price, link)
        if action:
            chosen = self.tariff.hop_cost(self._powers_mw[action - 1], link[action - 1])
        lost = chosen - min(min(costs) + best.relay_price, walk)
        return lost if lost > rule.ROUNDING * abs(chosen) else 0.0

    def _keep(self, paths: Array | slice, found: Array | Outlook) -> None:
        if isinstance(paths, slice):
            self._values = found
            return
        kept, new = (
            vars(each).values() if isinstance(each, Outlook) else [each]
            for each in (self._values, found)
        )
        for array, rows in zip(kept, new, strict=True):
            array[paths] = rows
