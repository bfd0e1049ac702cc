"""The optimal policy for a walker who may go back one step to place, with or without correlation.

This file lays out the grid of links and runs policy iteration to convergence. The optimality
equation, with its two unknowns λ and D, and each round of the iteration are in `returning.py`.
"""

from typing import NamedTuple

import numpy as np

from asyougo_gym.arrays import Array
from asyougo_gym.physics import channel
from asyougo_gym.problems import Problem
from asyougo_gym.problems.outlook import REACH, Outlook
from asyougo_gym.problems.tariff import Tariff
from asyougo_gym.solver import returning
from asyougo_gym.solver.optimisers.base import Optimiser
from asyougo_gym.solver.results import Solution


class _Cells(NamedTuple):
    """The size of the grid. Correlated links get fewer cells, as they take cells² of work."""

    independent: int
    correlated: int


_FINE = _Cells(independent=65_536, correlated=2048)
_ROUGH = _Cells(independent=1024, correlated=512)  # for the fast twin; also the fewest ever used
_SHORT_HOPS = 8  # steps; a longer `max_hop` gets fewer cells, to bound the time
_MOST_ROUNDS = 100  # a safeguard
_SETTLED = 1e-5  # the iteration ends when λ and D move by less than this share of λ
_LEAST_STD_DB = 1e-3  # an `Outlook` finds a link's cell by dividing by the standard deviation
_SAMPLE_REACH = 6  # where the furthest shadowing sample lies on the grid, which runs to ±REACH
_LEAST_SPREAD_DB = 1  # per unit of the grid, for samples that are all near 0
_LEAST_TWICE_VARIANCE = 1e-12  # of the next draw, to avoid dividing by 0 when rho is 1
_LEAST_LOG_DENSITY = -40  # smaller numbers underflow in float32, which is slow


class Solved(NamedTuple):
    """The optimum for one set of channel parameters."""

    values: Array
    """The differential cost-to-go V in mW, shape (max_hop,)."""
    outlook: Outlook
    """The value of walking on from each link, and D."""
    per_step: Array
    """Long-run means: the cost, 1, and returns. With `figures`, they go on with the power in mW,
    the outage, and the hops of each length."""


class StepBackOptimiser(Optimiser):
    """Policy iteration on an even grid of the standard normal draw behind a link's shadowing.

    Args:
        problem: The rules and the scenario.
        cells: The size of the grid for independent links, and for correlated ones.
    """

    def __init__(self, problem: Problem, cells: tuple[int, int] = _FINE) -> None:
        super().__init__(problem)
        scenario = problem.scenario
        may_be_correlated = scenario.highest("decorrelation_m") > 0
        self._persists = may_be_correlated and not scenario.shadowing_samples_db

        count = _cell_count(_Cells(*cells), self._persists, problem.max_hop)
        edges_and_centres = np.linspace(-REACH, REACH, 2 * count + 1)
        self._draws = edges_and_centres[1::2]

        self._spread_db = None  # with samples: the dB in one unit of the grid
        if self.links.shadowing.discrete and "shadowing_db" not in (scenario.vary or ()):
            samples_db = np.array(scenario.shadowing_samples_db or [0.0])
            self._spread_db = max(np.abs(samples_db).max() / _SAMPLE_REACH, _LEAST_SPREAD_DB)
            self._persists = False
            weights = _linear_binning(samples_db / self._spread_db, self._draws)
        else:
            weights = np.exp(self._draws**2 / -2)
        self._chances = weights / weights.sum()

    def rough(self) -> "StepBackOptimiser":
        return StepBackOptimiser(self.problem, _ROUGH)

    def at(self, outage_price: float, relay_price: float) -> Solution:
        scenario = self.problem.scenario
        best = self.on(
            Tariff(self.problem.powers_mw, outage_price, relay_price),
            channel.median_margin_db(scenario),
            scenario.shadowing_db,
            float(channel.correlation(scenario)),
            figures=True,
        )
        cost, _steps, returns, power_mw, outage, *hops_by_length = best.per_step.tolist()
        mean_length = 1 / sum(hops_by_length)
        return Solution(
            cost=cost,
            power_mw=power_mw,
            outage=outage,
            hop=mean_length,
            hop_lengths=mean_length * np.array(hops_by_length),
            outage_price=outage_price,
            relay_price=relay_price,
            total_cost=None,
            returns=returns,
            values=best.values,
            thresholds=np.empty(0),
            outlook=best.outlook,
        )

    def on(
        self, tariff: Tariff, median_db: Array, std_db: float, rho: float, figures: bool = False
    ) -> Solved:
        """The optimum for one set of channel parameters.

        Args:
            tariff: The power levels and the cost weights.
            median_db: The margin of a link without shadowing, shape (max_hop,).
            std_db: The standard deviation of the shadowing.
            rho: The correlation of successive links' draws.
            figures: Whether to count power, outage and hop lengths too, which takes another round.
        """
        max_hop = len(median_db)
        std_db = self._spread_db or max(std_db, _LEAST_STD_DB)
        margin_db = median_db[:, None] + std_db * self._draws
        outages = channel.level_outages(margin_db, tariff.powers_mw)  # (max_hop, cells, levels)
        costs = np.ascontiguousarray(tariff.least_cost(outages))  # (max_hop, cells)
        if self._persists and rho:
            costs = costs.astype(np.float32)  # as the matrix is, for speed
            carry = returning.correlated(_transition_matrix(self._draws, rho))
        else:
            carry = returning.independent(self._chances)

        def spending(row: int) -> Array:
            """By cell: the power, the outage, and the hop's length as a one-hot vector."""
            level = tariff.best_action(outages[row]) - 1
            spent = np.zeros((len(level), 2 + max_hop), costs.dtype)
            spent[:, 0] = tariff.powers_mw[level]
            spent[:, 1] = outages[row, np.arange(len(level)), level]
            spent[:, 2 + row] = 1
            return spent

        # The first trial of λ is the cost of the best fixed spacing, had every link its median.
        median_costs = costs[:, len(self._draws) // 2]
        cost = (median_costs / np.arange(1, max_hop + 1)).min()
        second = np.zeros_like(cost)  # D
        price = self.problem.return_price
        for _ in range(_MOST_ROUNDS):
            found = returning.improve(costs, self._chances, carry, price, (cost, second))
            moved = max(abs(found.cost - cost), abs(found.second - second))
            if max_hop == 1 or moved < _SETTLED * found.cost:
                break
            cost, second = found.cost, found.second

        per_step = found.per_step
        if figures:
            counted = returning.improve(
                costs, self._chances, carry, price, (cost, second), spending
            )
            per_step = counted.per_step
            per_step[0] = found.cost  # counting shares out cells, which moves the cost a little

        walk = np.nan_to_num(found.walk, posinf=0)  # an `Outlook` never reads the last length
        values = found.cost + np.append(0, walk[:-1] @ self._chances)  # V(r + 1) = λ + E[W(r, z)]
        outlook = Outlook(  # for a batch of one channel
            median_db=median_db[None],
            std_db=np.array([std_db]),
            table=walk[None].astype(np.float32),
            returning=np.array([second]),
        )
        return Solved(values, outlook, per_step)


def _cell_count(cells: _Cells, correlated: bool, max_hop: int) -> int:
    """The size of the grid: `cells`, or fewer where hops can be long."""
    most = cells.correlated if correlated else cells.independent
    fewest = _ROUGH.correlated if correlated else _ROUGH.independent
    return max(int(most * min(_SHORT_HOPS / max_hop, 1)), fewest)


def _linear_binning(samples: Array, grid: Array) -> Array:
    """A histogram that shares each sample between the two points beside it, and keeps its mean."""
    position = np.interp(samples, grid, np.arange(len(grid)))
    below = position.astype(int)
    share_above = position % 1
    points = np.concatenate([below, below + 1])
    shares = np.concatenate([1 - share_above, share_above])
    return np.bincount(points, shares, minlength=len(grid))


def _transition_matrix(draws: Array, rho: float) -> Array:
    """P(z' | z) in float32, with z by row: z' is normal, with mean rho z and variance 1 - rho²."""
    squares = np.square(draws - rho * draws[:, None], dtype=np.float32)
    squares -= squares.min(axis=1, keepdims=True)  # each row then peaks at 1, however narrow it is
    twice_variance = max(2 * (1 - rho**2), _LEAST_TWICE_VARIANCE)
    matrix: Array = np.exp(np.maximum(squares / -twice_variance, _LEAST_LOG_DENSITY))
    matrix /= matrix.sum(axis=1, keepdims=True)
    return matrix
