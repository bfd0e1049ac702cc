"""Solves many guessed channels at once, each with its own correlation, shape and prices.

A link is a point on a grid of standardised margins. Arrays run by length, then guess, then point.
"""

from typing import NamedTuple

import numpy as np

from asyougo_agents.scout.shape import CELL, DRAWS, NORMAL
from asyougo_gym.arrays import Array
from asyougo_gym.physics import channel
from asyougo_gym.problems import Problem
from asyougo_gym.problems.tariff import Tariff
from asyougo_gym.solver import returning
from asyougo_gym.solver.quadrature import live_margins_db

_TABLE_DB, _PRICE_RATIO = 0.05, 1.15
_SETTLED, _MOST_ROUNDS = 0.05, 8
_LINKS_AT_ONCE = 1000  # small arrays stay in the cache
_GRADIENT = np.gradient(np.eye(len(DRAWS)), axis=1)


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
    """Channels to solve, and where the walker stands in each. Every array starts with the guess."""

    mean_db: Array
    """By length, as is `std_db`."""
    std_db: Array
    ratios: Array
    """The chance of each point over the normal's."""
    rho: Array
    outage_price: Array
    relay_price: Array
    cost: Array
    """A first guess at the cost per step."""
    next_row: Array
    """The next link's length less 1, and the mean and spread of its standardised margin."""
    next_mean: Array
    next_std: Array


class Planner:
    def __init__(self, problem: Problem) -> None:
        scenario = problem.scenario
        self._goes_on, self._budgeted = 1 - problem.optimiser().end_chance, scenario.has_budget
        self._margins_db, self._powers_mw = live_margins_db(scenario, _TABLE_DB), problem.powers_mw
        self._outages = channel.level_outages(self._margins_db, problem.powers_mw)
        self._return_price = problem.return_price
        self._rungs: dict[float, int] = {}
        self._table = np.empty((2, 0))

    def solve(self, guesses: Guesses) -> Array:
        """For each guess: the value of walking on, and the cost, outage and relays per step.

        This is Newton's method on the cost. From the last step's answer, one round will do.
        """
        plans, cost = np.empty((4, len(guesses.cost))), guesses.cost.copy()
        unsettled = np.arange(len(cost))
        for _ in range(_MOST_ROUNDS):
            parts = 1 + len(unsettled) * guesses.mean_db.shape[1] // _LINKS_AT_ONCE
            for some in np.array_split(unsettled, parts):
                plans[:, some] = self._sweep(Guesses(*(each[some] for each in guesses)), cost[some])
            unsettled = np.flatnonzero(np.abs(plans[1] - cost) > _SETTLED * cost)
            if not len(unsettled):
                break
            cost = plans[1].copy()
        return plans

    def solve_back(self, guesses: Guesses, second: Array, here: Array) -> Array:
        """Where the walker may go back, for each guess: what walking on is worth, λ and D.

        `second` is a first guess at D, and `here` what the hop underfoot costs.
        """
        power_mw, outage = self._at_best_power(guesses)
        costs = power_mw + outage * guesses.outage_price[:, None] + guesses.relay_price[:, None]
        rho, ratios = guesses.rho[:, None, None], guesses.ratios
        kernel = _chances(rho * DRAWS[:, None], np.sqrt(1 - rho**2), ratios[:, None], np.float32)
        terrain = costs.astype(np.float32), ratios * NORMAL, returning.correlated(kernel)
        cost = guesses.cost
        for _ in range(_MOST_ROUNDS):
            found = returning.improve(*terrain, self._return_price, (cost, second))
            settled = np.abs(found.cost - cost).max() < _SETTLED * cost.min()
            cost, second = found.cost, found.second
            if settled:
                break
        ahead = guesses.next_row, np.arange(len(cost))
        stay, back = np.minimum(costs, found.walk)[ahead], here + self._return_price + second
        walk = np.vecdot(np.minimum(stay, back[:, None]), _next_link(guesses)) - cost
        return np.array([walk, cost, second])

    def _sweep(self, guesses: Guesses, cost: Array) -> Array:
        power_mw, outage = self._at_best_power(guesses)
        values = outage * guesses.outage_price[:, None]
        values += power_mw
        values += guesses.relay_price[:, None]
        fading = np.exp(np.maximum(np.log(np.maximum(guesses.rho, 1e-9))[:, None] * _RATES, -60))
        ratios, steps, lost = guesses.ratios, np.ones_like(values), outage[-1]

        def blurred(values: Array) -> Array:
            return np.asarray((values @ _INTO * fading) @ _OUT_OF)

        scale = 1 / np.maximum(blurred(ratios), 1e-12)
        for row in reversed(range(len(values) - 1)):
            saving = values[row] + cost[:, None] - blurred(values[row + 1] * ratios) * scale
            values[row] -= self._goes_on * np.maximum(saving, 0)
            if self._budgeted:  # budgets need figures that move smoothly with the prices
                across = np.abs(saving @ _GRADIENT) + 1e-12
                walks = self._goes_on * np.clip(0.5 + saving / across, 0, 1)
                lost = outage[row] + walks * (blurred(lost * ratios) * scale - outage[row])
            else:
                walks = self._goes_on * (saving > 0)
            steps[row] += walks * blurred(steps[row + 1] * ratios) * scale
        value, hop, lost = (
            np.vecdot(each, ratios * NORMAL) for each in (values[0], steps[0], lost)
        )
        change = (value - cost) / hop
        ahead, chances = (guesses.next_row, np.arange(len(cost))), _next_link(guesses)
        walk = np.vecdot(values[ahead] - steps[ahead] * change[:, None], chances) - cost
        return np.array([walk, cost + change, lost / hop, 1 / hop])

    def _at_best_power(self, guesses: Guesses) -> tuple[Array, Array]:
        """Power and outage, from tables made as they are needed for a ladder of outage prices."""
        ladder = np.rint(np.log(np.maximum(guesses.outage_price, 1e-20)) / np.log(_PRICE_RATIO))
        rungs, which = np.unique(ladder, return_inverse=True)
        first = np.array([self._rung(rung) for rung in rungs.tolist()])[which, None]
        entry = (guesses.std_db.T / _TABLE_DB).copy()[..., None] * DRAWS
        entry += ((guesses.mean_db.T - self._margins_db[0]) / _TABLE_DB + 0.5)[..., None]
        entry.clip(0, len(self._margins_db) - 1, out=entry)
        entry += first
        index = entry.astype(np.intp)
        return self._table[0].take(index), self._table[1].take(index)

    def _rung(self, rung: float) -> int:
        if rung not in self._rungs:
            level = Tariff(self._powers_mw, _PRICE_RATIO**rung, 0).best_action(self._outages) - 1
            spent = [self._powers_mw[level], self._outages[np.arange(len(level)), level]]
            self._rungs[rung], self._table = self._table.shape[1], np.hstack([self._table, spent])
        return self._rungs[rung]


def _next_link(guesses: Guesses) -> Array:
    """The chance of each point."""
    return _chances(guesses.next_mean[:, None], guesses.next_std[:, None], guesses.ratios, float)


def _chances(mean: Array, std: Array, ratios: Array, dtype: type) -> Array:
    """The chance of each point, on a last axis, for a draw of this mean and spread."""
    apart = np.subtract(DRAWS, mean.clip(DRAWS[0], DRAWS[-1]), dtype=dtype)
    apart /= np.maximum(std, CELL * 0.6, dtype=dtype)
    chances = np.exp(np.maximum(apart**2 / -2, -60)) * ratios.astype(dtype)
    return np.asarray(chances / chances.sum(axis=-1, keepdims=True))
