"""The optimum for thousands of terrains at once, to a relative error of 1e-4.

A terrain is one set of channel parameters: the path-loss exponent, the shadowing's standard
deviation, the reference gain and the decorrelation distance. A scenario with `vary` draws them at
random. Each terrain is solved as if it lasted for ever, and no answer depends on another.

The equation and its symbols are in `sweep.py`. With V(1) the result of a sweep at a trial cost
per step λ, and L the length of the greedy policy's hop, Newton's method on V(1) - λ = 0 is

    λ <- λ + (V(1) - λ) / E[L]
"""

import functools
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from asyougo_gym.arrays import Array, keep_freed_memory
from asyougo_gym.errors import NoExactOptimum
from asyougo_gym.physics import channel
from asyougo_gym.problems import Problem
from asyougo_gym.problems.outlook import Outlook
from asyougo_gym.problems.tariff import Tariff
from asyougo_gym.scenario import VARIABLE
from asyougo_gym.solver.budgets import budget_prices
from asyougo_gym.solver.grid import Grid, sample_weights
from asyougo_gym.solver.optimisers.correlated import is_correlated, optimiser_for, require_flat
from asyougo_gym.solver.sweep import backward_sweep

# The grid over a link's shadowing.
_CELLS_PER_DB = 100  # of its standard deviation
_LEAST_STD_DB = 5  # narrower shadowing gets as many cells as this
_CELL_BLOCK = 256  # the count is rounded up to a multiple of this, for fast transforms
_CELLS_AT_ONCE = 250_000  # over the lengths and terrains of a batch: small arrays stay in the cache

# The table of hop cost against margin.
_TABLE_DB = 0.001  # its spacing
_EXACT_EVERY = 10  # entries; those between are interpolated
_DEAD_DB = 15  # it starts this far below the sensitivity at full power, where the outage is 1
_CLEAR_DB = 60  # it ends this far past where the outage costs as much as the lowest power

_MOST_ROUNDS = 100  # of Newton's method; a safeguard
_SETTLED = 2e-5  # a terrain is done when its λ would move by less than this share


class _Batch(NamedTuple):
    """The optimum for some terrains. Each array has them on its first axis."""

    values: Array
    """V in mW, shape (terrains, max_hop)."""
    median_db: Array
    """The margin of a link without shadowing, in the same shape."""
    walk: Array
    """W in mW, shape (terrains, max_hop, cells), with one cell if links are independent."""


class TerrainSolver:
    """Solves a problem at its scenario's prices (cost weights), for other channel parameters."""

    def __init__(self, problem: Problem) -> None:
        scenario = problem.scenario
        self._scenario = scenario
        require_flat(scenario)
        self._tariff = Tariff(problem.powers_mw, *budget_prices(problem))  # refuses budgets
        if not (problem.one_link or problem.steps_back):
            raise NoExactOptimum(f"on {problem.id} with vary")
        self.correlated = is_correlated(problem)

        # If any terrain has no exact optimum this one has none, and `optimiser_for` refuses it.
        highest = {name: scenario.highest(name) for name in VARIABLE}
        hardest = Problem(dict(scenario.without_variation()) | highest, problem.id)
        self._end_chance = optimiser_for(hardest).end_chance
        self._back: Any = problem.optimiser().rough() if problem.steps_back else None

        self._shadowing = channel.Shadowing(scenario)
        cells_needed = max(highest["shadowing_db"], _LEAST_STD_DB) * _CELLS_PER_DB
        self._cells = _CELL_BLOCK * int(np.ceil(cells_needed / _CELL_BLOCK))
        if scenario.shadowing_samples_db:
            self._draws, self._weights = sample_weights(self._shadowing.cuts)
        else:
            grid = Grid(self._cells, rho=np.array(0))
            self._draws, self._weights = grid.draws, grid.weights
        # Transforms need float64. Sums of positive terms do not, and are then twice as fast.
        self._dtype = np.float64 if self.correlated else np.float32
        self._weakest_db = -scenario.powers_dbm[-1] - _DEAD_DB
        keep_freed_memory()  # for speed: every sweep makes and frees large arrays

    def solve(self, terrains: Mapping[str, Array]) -> tuple[Array, Outlook | None]:
        """The optimum for each terrain.

        Args:
            terrains: Arrays of shape (terrains,), by the name of the scenario's field. Fields
                that are left out keep the scenario's value.

        Returns:
            The differential cost-to-go V in mW, shape (terrains, max_hop); and the value of
            walking on, where that depends on the link, or else None.
        """
        given = [terrains.get(name, getattr(self._scenario, name)) for name in VARIABLE]
        fields = np.array(np.broadcast_arrays(*given))  # (4, terrains), in the order of VARIABLE
        if self._back:
            return self._one_by_one(fields)

        count = fields.shape[1]
        size = max(1, _CELLS_AT_ONCE // (self._scenario.max_hop * len(self._draws)))
        batches = [self._solve(*fields[:, start : start + size]) for start in range(0, count, size)]
        values = np.concatenate([batch.values for batch in batches])
        if not self.correlated:
            return values, None
        return values, Outlook(
            median_db=np.concatenate([batch.median_db for batch in batches]),
            std_db=fields[VARIABLE.index("shadowing_db")],
            table=np.concatenate([batch.walk for batch in batches]),
            returning=np.zeros(count),
        )

    def _one_by_one(self, fields: Array) -> tuple[Array, Outlook]:
        """`solve` for a walker who may go back, whose optimiser takes one terrain at a time."""
        values, outlooks = [], []
        for exponent, std_db, gain_db, decorrelation_m in fields.T.tolist():
            median_db = channel.median_margin_db(self._scenario, None, exponent, gain_db)
            rho = float(channel.correlation(self._scenario, decorrelation_m))
            best = self._back.on(self._tariff, median_db, std_db, rho)
            values.append(best.values)
            outlooks.append(best.outlook)
        return np.stack(values), Outlook(
            median_db=np.concatenate([each.median_db for each in outlooks]),
            std_db=np.concatenate([each.std_db for each in outlooks]),
            table=np.concatenate([each.table for each in outlooks]),
            returning=np.concatenate([each.returning for each in outlooks]),
        )

    def _solve(
        self, exponent: Array, std_db: Array, gain_db: Array, decorrelation_m: Array
    ) -> _Batch:
        """Newton's method on λ, for a batch. `costs` has shape (max_hop, terrains, cells)."""
        max_hop = self._scenario.max_hop
        lengths = np.arange(1, max_hop + 1)[:, None]
        median_db = channel.median_margin_db(self._scenario, lengths, exponent, gain_db)
        costs = self._costs(median_db, std_db)
        weights = self._weights.astype(self._dtype)

        def mean(values: Array) -> Array:
            """E[f(z)], which leaves an axis of one cell."""
            return np.asarray(np.vecdot(values, weights)[..., None])

        expect_next: Callable[[Array], Array] = mean
        if self.correlated:
            rho = channel.correlation(self._scenario, decorrelation_m)
            expect_next = Grid(self._cells, rho).carried

        def mean_length(walk: list[Array]) -> Array:
            """E[L] for the greedy policy, by a backward pass that counts steps."""
            steps: Array = np.ones_like(trial)  # to come, for a walker who walks on from `row`
            for row in reversed(range(max_hop - 1)):
                walks = walk[row] < costs[row]
                further = walks * steps  # np.where(walks, steps, 0), but faster
                # The first link of a hop is to a new relay, so no earlier link bears on it.
                expected = mean(further) if row == 0 else expect_next(further)
                steps = 1 + (1 - self._end_chance) * expected
            return steps

        # The first trial is the cost of the best fixed spacing. Its shape is (terrains, 1).
        trial = (mean(costs) / lengths[..., None].astype(self._dtype)).min(axis=0)
        expected_last = expect_next(costs[-1])
        for _ in range(_MOST_ROUNDS):
            sweep = backward_sweep(costs, expect_next, trial, self._end_chance, expected_last)
            change = (mean(sweep.values[0]) - trial) / mean_length(sweep.walk)
            unsettled = np.abs(change) > _SETTLED * trial
            if not unsettled.any():
                break
            # A settled terrain keeps its trial, so that its answer is the same in any batch.
            trial = np.where(unsettled, trial + change, trial)

        values = mean(sweep.values)
        values[0] = trial + change  # V(1) = λ
        table = np.zeros((len(trial), max_hop, expected_last.shape[-1]), np.float32)
        for row, walk in enumerate(sweep.walk):
            table[:, row] = walk
        return _Batch(values[..., 0].T.astype(float), median_db.T, table)

    def _costs(self, median_db: Array, std_db: Array) -> Array:
        """The hop cost in mW at the best power, shape (max_hop, terrains, cells)."""
        if self._scenario.shadowing_samples_db:
            return self._least_cost(median_db[..., None] + self._shadowing.from_normal(self._draws))
        # This is `_least_cost(median_db + std_db * draws)`, from the nearest entry of the table.
        median_entry = (median_db - self._weakest_db) / _TABLE_DB + 0.5  # the half rounds it
        shadowing_entries = np.outer(std_db / _TABLE_DB, self._draws)
        entry = median_entry.astype(np.float32)[..., None] + shadowing_entries.astype(np.float32)
        return np.asarray(self._table.take(entry.astype(np.intp), mode="clip"))

    @functools.cached_property
    def _table(self) -> Array:
        """The hop cost by margin. Looking it up is several times faster than trying every level."""
        lowest_mw = self._tariff.powers_mw[0]
        price_ratio = max(self._scenario.outage_price / lowest_mw, 1)
        strongest_db = _CLEAR_DB + 10 * np.log10(price_ratio / lowest_mw)
        margin_db = np.arange(self._weakest_db, strongest_db, _TABLE_DB)
        exact_db = margin_db[::_EXACT_EVERY]
        return np.asarray(np.interp(margin_db, exact_db, self._least_cost(exact_db)), self._dtype)

    def _least_cost(self, margin_db: Array) -> Array:
        """The hop cost in mW at the best power, for links with these margins."""
        outages = channel.level_outages(margin_db, self._tariff.powers_mw)
        return self._tariff.least_cost(outages).astype(self._dtype, order="C")
