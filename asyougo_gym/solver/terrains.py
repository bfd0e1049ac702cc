"""The optimum on thousands of terrains at once, to 1e-4. No terrain's answer depends on another."""

import functools
from collections.abc import Mapping
from typing import Any

import numpy as np

from asyougo_gym.arrays import Array
from asyougo_gym.errors import NoExactOptimum
from asyougo_gym.physics import channel
from asyougo_gym.problems import Problem
from asyougo_gym.problems.outlook import Outlook
from asyougo_gym.problems.tariff import Tariff
from asyougo_gym.scenario import VARIABLE
from asyougo_gym.solver.budgets import budget_prices
from asyougo_gym.solver.grid import Grid, sample_weights
from asyougo_gym.solver.optimisers.correlated import is_correlated, optimiser_for, require_flat

_CELLS_PER_DB = 100  # of shadowing
_TABLE_DB = 0.001
_CELLS_AT_ONCE = 250_000
_MOST_ROUNDS, _SETTLED = 100, 2e-5


class TerrainSolver:
    """Solves a problem at its scenario's prices, with other values for the varied fields."""

    def __init__(self, problem: Problem) -> None:
        self._scenario = scenario = problem.scenario
        require_flat(scenario)
        self._tariff = Tariff(problem.powers_mw, *budget_prices(problem))  # refuses budgets
        if not (problem.one_link or problem.steps_back):
            raise NoExactOptimum(f"on {problem.id} with vary")
        self.correlated = is_correlated(problem)
        worst = {name: scenario.highest(name) for name in VARIABLE}
        hardest = Problem(dict(scenario.without_variation()) | worst, problem.id)
        self._end_chance = optimiser_for(hardest).end_chance
        self._back: Any = problem.optimiser().rough() if problem.steps_back else None
        self._shadowing = channel.Shadowing(scenario)
        self._cells = 256 * int(np.ceil(max(worst["shadowing_db"], 5) * _CELLS_PER_DB / 256))
        grid = Grid(self._cells, np.array(0))
        self._draws, self._weights = grid.draws, grid.weights
        if scenario.shadowing_samples_db:
            self._draws, self._weights = sample_weights(self._shadowing.cuts)
        # Transforms need float64. Sums of positive terms do not, and are then twice as fast.
        self._dtype = np.float64 if self.correlated else np.float32
        self._weakest_db = -scenario.powers_dbm[-1] - 15

    def solve(self, terrains: Mapping[str, Array]) -> tuple[Array, Outlook | None]:
        """V by terrain and length, and what walking on is worth where that depends on the link."""
        given = [terrains.get(name, getattr(self._scenario, name)) for name in VARIABLE]
        fields = np.array(np.broadcast_arrays(*given))
        if self._back:
            return self._one_by_one(fields)
        size = max(1, _CELLS_AT_ONCE // (self._scenario.max_hop * len(self._draws)))
        parts = [self._solve(*fields[:, k : k + size]) for k in range(0, fields.shape[1], size)]
        values, median_db, table = map(np.concatenate, zip(*parts, strict=True))
        outlook = Outlook(median_db, fields[1], table, np.zeros(len(table)))
        return values, outlook if self.correlated else None

    def _one_by_one(self, fields: Array) -> tuple[Array, Outlook]:
        scenario, found = self._scenario, []
        for exponent, std_db, gain_db, decorrelation_m in fields.T.tolist():
            median_db = channel.median_margin_db(scenario, None, exponent, gain_db)
            rho = float(channel.correlation(scenario, decorrelation_m))
            values, outlook, _ = self._back.on(self._tariff, median_db, std_db, rho)
            found.append((values[None], *vars(outlook).values()))
        values, *parts = map(np.concatenate, zip(*found, strict=True))
        return values, Outlook(*parts)

    def _solve(
        self, exponent: Array, std_db: Array, gain_db: Array, decorrelation_m: Array
    ) -> tuple[Array, Array, Array]:
        """Newton's method on V(1). Arrays run by length, terrain and draw."""
        lengths = np.arange(1, self._scenario.max_hop + 1)[:, None]
        median_db = channel.median_margin_db(self._scenario, lengths, exponent, gain_db)
        costs, weights = self._costs(median_db, std_db), self._weights.astype(self._dtype)

        def mean(values: Array) -> Array:
            return np.asarray(np.vecdot(values, weights)[..., None])

        carry = mean
        if self.correlated:
            carry = Grid(self._cells, channel.correlation(self._scenario, decorrelation_m)).carried
        values = mean(costs)
        trial = (values / lengths[..., None].astype(self._dtype)).min(axis=0)  # a fixed spacing
        longest = carry(costs[-1])
        table = np.zeros((len(costs), *longest.shape), self._dtype)
        for _ in range(_MOST_ROUNDS):
            onward, steps = longest, np.ones_like(trial)  # the value and the steps still to come
            for row in reversed(range(len(costs) - 1)):
                walk = np.subtract(onward, trial, out=table[row])
                value, walks = np.minimum(costs[row], walk), (walk < costs[row]) * steps
                if self._end_chance:
                    value += self._end_chance * (costs[row] - value)
                values[row] = mean(value)
                onward = carry(value) if row and self.correlated else values[row]
                steps = 1 + (1 - self._end_chance) * (carry if row else mean)(walks)
            change = (onward - trial) / steps if len(costs) > 1 else 0 * trial
            unsettled = np.abs(change) > _SETTLED * trial
            if not unsettled.any():
                break
            trial += change * unsettled
        values[0] = trial + change
        return values[..., 0].T.astype(float), median_db.T, table.swapaxes(0, 1).astype(np.float32)

    def _costs(self, median_db: Array, std_db: Array) -> Array:
        """The hop cost at the best power."""
        if self._scenario.shadowing_samples_db:
            return self._least_cost(median_db[..., None] + self._shadowing.from_normal(self._draws))
        middle = ((median_db - self._weakest_db) / _TABLE_DB + 0.5).astype(np.float32)[..., None]
        entry = middle + np.outer(std_db / _TABLE_DB, self._draws).astype(np.float32)
        return np.asarray(self._table.take(entry.astype(np.intp), mode="clip"))

    @functools.cached_property
    def _table(self) -> Array:
        """Looking a cost up is several times faster than trying every level."""
        lowest_mw, price = self._tariff.powers_mw[0], self._scenario.outage_price
        strongest_db = 60 + 10 * np.log10(max(price / lowest_mw, 1) / lowest_mw)
        margin_db = np.arange(self._weakest_db, strongest_db, _TABLE_DB)
        coarse_db = margin_db[::10]
        return np.asarray(np.interp(margin_db, coarse_db, self._least_cost(coarse_db)), self._dtype)

    def _least_cost(self, margin_db: Array) -> Array:
        outages = channel.level_outages(margin_db, self._tariff.powers_mw)
        return self._tariff.least_cost(outages).astype(self._dtype, order="C")
