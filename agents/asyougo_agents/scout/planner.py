"""Solves many guessed channels at once, each with its own correlation, shape and prices.

A link is a point on a grid of standardised margins. Arrays run by length, then guess, then point.
"""

from typing import NamedTuple

import numpy as np

from asyougo_agents.scout.shape import CELL, DRAWS, NORMAL
from asyougo_gym import channel
from asyougo_gym.arrays import Array
from asyougo_gym.problems import Problem
from asyougo_gym.rule import Tariff
from asyougo_gym.solver.quadrature import live_margins_db

_TABLE_DB, _PRICE_RATIO = 0.05, 1.15
_SETTLED, _MOST_ROUNDS = 0.03, 8


def _modes() -> tuple[Array, Array, Array]:
    """The modes of a random walk on the grid that keeps the normal law, and how fast each fades.

    In their terms, any correlation is one multiplication: Mehler's formula, on a grid.
    """
    root, flow = np.sqrt(NORMAL), np.sqrt(NORMAL[1:] * NORMAL[:-1])
    differences = np.diff(np.eye(len(DRAWS)), axis=0) / root
    rates, vectors = np.linalg.eigh(differences.T @ (flow[:, None] * differences))
    return root[:, None] * vectors, np.append(0, rates[1:] / rates[1]), vectors.T / root


_INTO, _RATES, _OUT_OF = _modes()


class Guesses(NamedTuple):
    """Channels to solve. The first three have a length or a point axis, and the rest none."""

    mean_db: Array
    std_db: Array
    ratios: Array
    rho: Array
    outage_price: Array
    relay_price: Array
    trial: Array
    """A first guess at the cost per step."""


class Plan(NamedTuple):
    values: Array
    """V(r, z), with each further step credited at `cost`."""
    cost: Array
    spent: Array
    """Outage and relays per step."""


class Planner:
    def __init__(self, problem: Problem) -> None:
        scenario = problem.scenario
        self._goes_on, self._budgeted = 1 - problem.optimiser().end_chance, scenario.has_budget
        self._margins_db, self._powers_mw = live_margins_db(scenario, _TABLE_DB), problem.powers_mw
        self._outages = channel.level_outages(self._margins_db, problem.powers_mw)
        self._rungs: dict[float, int] = {}
        self._table = np.empty((2, 0))

    def solve(self, guesses: Guesses) -> Plan:
        """Newton's method on the cost per step. From the last step's answer, one round will do."""
        power_mw, outage = self._at_best_power(guesses)
        costs = power_mw + guesses.outage_price[:, None] * outage + guesses.relay_price[:, None]
        fading = np.exp(np.maximum(np.log(np.maximum(guesses.rho, 1e-9))[:, None] * _RATES, -60))
        arrays = costs, outage, guesses.ratios, fading, guesses.trial[:, None]
        plan = self._sweep(*arrays)
        unsettled, trial = np.arange(len(guesses.trial)), guesses.trial
        for _ in range(_MOST_ROUNDS):
            unsettled = unsettled[np.abs(plan.cost[unsettled] - trial) > _SETTLED * trial]
            if not len(unsettled):
                break
            trial = plan.cost[unsettled]
            again = self._sweep(*(each[..., unsettled, :] for each in arrays[:-1]), trial[:, None])
            plan.values[:, unsettled], plan.cost[unsettled], plan.spent[:, unsettled] = again
        return plan

    def _sweep(
        self, costs: Array, outage: Array, ratios: Array, fading: Array, trial: Array
    ) -> Plan:
        def blurred(values: Array) -> Array:
            return np.asarray((values @ _INTO * fading) @ _OUT_OF)

        scale = 1 / np.maximum(blurred(ratios), 1e-12)
        values, steps, lost = costs.copy(), np.ones_like(costs), outage[-1]
        for row in reversed(range(len(costs) - 1)):
            saving = costs[row] + trial - blurred(values[row + 1] * ratios) * scale
            values[row] -= self._goes_on * np.maximum(saving, 0)
            walks = self._goes_on * (saving > 0)
            if self._budgeted:  # budgets need figures that move smoothly with the prices
                across = np.abs(np.gradient(saving, axis=1)) + 1e-12
                walks = self._goes_on * np.clip(0.5 + saving / across, 0, 1)
                lost = outage[row] + walks * (blurred(lost * ratios) * scale - outage[row])
            steps[row] += walks * (
                blurred(steps[row + 1] * ratios) * scale if row < len(costs) - 2 else 1
            )
        chances = ratios * NORMAL
        value, hop, lost = (np.vecdot(each, chances) for each in (values[0], steps[0], lost))
        change = (value - trial[:, 0]) / hop
        values -= (steps - 1) * change[:, None]
        return Plan(values, trial[:, 0] + change, np.array([lost / hop, 1 / hop]))

    def _at_best_power(self, guesses: Guesses) -> Array:
        """Power and outage, from tables made as they are needed for a ladder of outage prices."""
        ladder = np.rint(np.log(np.maximum(guesses.outage_price, 1e-20)) / np.log(_PRICE_RATIO))
        rungs, which = np.unique(ladder, return_inverse=True)
        first = np.array([self._rung(rung) for rung in rungs.tolist()])[which, None]
        entry = (guesses.std_db / _TABLE_DB)[..., None] * DRAWS
        entry += ((guesses.mean_db - self._margins_db[0]) / _TABLE_DB + 0.5)[..., None]
        entry.clip(0, len(self._margins_db) - 1, out=entry)
        return self._table.take(entry.astype(np.intp) + first, axis=1)

    def _rung(self, rung: float) -> int:
        if rung not in self._rungs:
            level = Tariff(self._powers_mw, _PRICE_RATIO**rung, 0).best_action(self._outages) - 1
            spent = [self._powers_mw[level], self._outages[np.arange(len(level)), level]]
            self._rungs[rung], self._table = self._table.shape[1], np.hstack([self._table, spent])
        return self._rungs[rung]


def expected(values: Array, ratios: Array, mean: Array, std: Array) -> Array:
    """The mean of `values` over a link whose standardised margin has this mean and spread."""
    spread = np.maximum(std, CELL * 0.6)[:, None]
    apart = (DRAWS - mean.clip(DRAWS[0], DRAWS[-1])[:, None]) / spread
    chances = np.exp(np.maximum(apart**2 / -2, -60)) * ratios
    return np.asarray(np.vecdot(values, chances) / chances.sum(axis=1))
