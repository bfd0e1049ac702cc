"""The optimum of a walker who may go back one step, with or without correlation."""

import numpy as np

from asyougo_gym.arrays import Array
from asyougo_gym.physics import channel
from asyougo_gym.problems import Problem
from asyougo_gym.problems.outlook import REACH, Outlook
from asyougo_gym.problems.tariff import Tariff
from asyougo_gym.solver import returning
from asyougo_gym.solver.optimisers.base import Optimiser
from asyougo_gym.solver.results import Solution

# Cells of the draw, for independent and for correlated links: in full, and for a rough twin.
_FINE, _ROUGH = (65_536, 2048), (1024, 512)
_SHORT_HOPS = 8  # longer ones get fewer cells, to bound the time
_MOST_ROUNDS, _SETTLED = 100, 1e-5


class StepBackOptimiser(Optimiser):
    def __init__(self, problem: Problem, cells: tuple[int, int] = _FINE) -> None:
        super().__init__(problem)
        scenario = problem.scenario
        self._persists = (
            bool(scenario.highest("decorrelation_m")) and not scenario.shadowing_samples_db
        )
        fewer = int(cells[self._persists] * min(_SHORT_HOPS / problem.max_hop, 1))
        self._draws = np.linspace(-REACH, REACH, 2 * max(fewer, _ROUGH[self._persists]) + 1)[1::2]
        self._chances = np.exp(self._draws**2 / -2)
        self._spread_db = None
        if self.links.shadowing.discrete and "shadowing_db" not in (scenario.vary or ()):
            # Each sample is shared between the two cells beside it.
            samples = np.array(scenario.shadowing_samples_db or [0.0])
            self._spread_db, self._persists = max(np.abs(samples).max() / 6, 1), False
            spot = np.interp(samples / self._spread_db, self._draws, np.arange(len(self._draws)))
            below, past = spot.astype(int), spot % 1
            self._chances = np.bincount(
                np.r_[below, below + 1], np.r_[1 - past, past], len(self._draws)
            )
        self._chances /= self._chances.sum()

    def rough(self) -> "StepBackOptimiser":
        return StepBackOptimiser(self.problem, _ROUGH)

    def at(self, outage_price: float, relay_price: float) -> Solution:
        scenario = self.problem.scenario
        tariff = Tariff(self.problem.powers_mw, outage_price, relay_price)
        line = channel.median_margin_db(scenario), scenario.shadowing_db
        values, outlook, per_step = self.on(
            tariff, *line, float(channel.correlation(scenario)), True
        )
        cost, _, returns, power_mw, outage, *lengths = per_step.tolist()
        hop = 1 / sum(lengths)
        figures = cost, power_mw, outage, hop, hop * np.array(lengths), outage_price, relay_price
        return Solution(*figures, None, values, np.empty(0), outlook, returns=returns)

    def on(
        self, tariff: Tariff, median_db: Array, std_db: float, rho: float, figures: bool = False
    ) -> tuple[Array, Outlook, Array]:
        """V, the outlook and `Round.per_step` on one terrain. The cost alone needs no `figures`."""
        std_db = self._spread_db or max(std_db, 1e-3)
        outages = channel.level_outages(median_db[:, None] + std_db * self._draws, tariff.powers_mw)
        costs = np.ascontiguousarray(tariff.least_cost(outages))
        carry = returning.independent(self._chances)
        if self._persists and rho:
            apart = np.square(self._draws - rho * self._draws[:, None], dtype=np.float32)
            apart -= apart.min(axis=1, keepdims=True)
            kernel = np.exp(np.maximum(apart / -max(2 * (1 - rho**2), 1e-12), -40))
            kernel /= kernel.sum(axis=1, keepdims=True)
            costs, carry = costs.astype(np.float32), returning.correlated(kernel)

        def spending(row: int) -> Array:
            level = tariff.best_action(outages[row]) - 1
            spent = np.zeros((len(level), 2 + len(costs)), costs.dtype)
            spent[:, 0], spent[:, 2 + row] = tariff.powers_mw[level], 1
            spent[:, 1] = outages[row, np.arange(len(level)), level]
            return spent

        terrain = costs, self._chances, carry, self.problem.return_price
        # The first trial is the best fixed spacing, had every link its median.
        cost = (costs[:, len(self._draws) // 2] / np.arange(1, len(costs) + 1)).min()
        trial = cost, 0 * cost
        for _ in range(_MOST_ROUNDS):
            found = returning.improve(*terrain, trial)
            moved = np.abs(np.subtract(found[:2], trial)).max()
            if len(costs) == 1 or moved < _SETTLED * found.cost:
                break
            trial = found[:2]
        per_step = (
            returning.improve(*terrain, trial, spending).per_step if figures else found.per_step
        )
        per_step[0], table = found.cost, np.nan_to_num(found.walk, posinf=0)
        values = found.cost + np.append(0, table[:-1] @ self._chances)
        line = median_db[None], np.array([std_db])
        return (
            values,
            Outlook(*line, table[None].astype(np.float32), np.array([trial[1]])),
            per_step,
        )
