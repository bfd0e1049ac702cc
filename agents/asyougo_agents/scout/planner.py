"""Scout's planner: solves the average-cost Bellman equation of many channels at once.

**State.** The walker is r steps past the last node, and the link back to it has the margin
`mean_db(r) + std_db(r) * z`. The standardised shadowing z lies on the fixed grid `DRAWS` of
`shape.py`. A new relay's first link has the distribution p(z) = ratios(z) * NORMAL(z), which sums
to 1, and each step on moves z by

    T(z, z') ∝ K(z, z') * ratios(z'),   with each row summing to 1

where K is the AR(1) transition z' ~ Normal(rho * z, 1 - rho²), on the grid. `Guesses` holds each
channel's mean_db, std_db, ratios and rho.

**Equation.** With c(r, z) the cost of placing a relay, at the best power, and B = `max_hop`:

    c(r, z) = power + outage_price * outage + relay_price
    W(r, z) = sum over z' of T(z, z') * J(r + 1, z') - λ        the cost of walking on
    J(r, z) = min(c(r, z), W(r, z)),   and J(B, z) = c(B, z)    the differential cost-to-go
    λ       = sum over z of p(z) * J(1, z)                      the optimal cost per step

Values are relative to the state just after placing, whose value is 0. So placing costs c and no
more, and the last line is that state's own equation, 0 = E[J(1, z)] - λ. Costs are in mW.

If the trail ends at each location with probability `end`, which forces a relay there, then
J = end * c + (1 - end) * min(c, W). `ScoutPlanner.solve` solves either case by policy iteration.
`ScoutPlanner.solve_back` solves the problem in which the walker may also step back.

**Answer.** The filter predicts the very next link better than T does. So for the walker's current
link, W = E[J(r + 1, z')] - λ is taken with weights ∝ Normal(z'; next_mean, next_std²) * ratios(z').

Arrays on the grid have shape (lengths, channels, points), with a point for each z. `row` is r - 1.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from asyougo_agents.scout.shape import CELL, DRAWS, NORMAL
from asyougo_gym.arrays import Array
from asyougo_gym.physics import channel
from asyougo_gym.problems import Problem
from asyougo_gym.problems.tariff import Tariff
from asyougo_gym.solver import returning
from asyougo_gym.solver.quadrature import live_margins_db
from asyougo_gym.solver.sweep import backward_sweep

# The best power and its outage are looked up in tables, one for each of a ladder of outage prices.
_TABLE_DB = 0.05  # between the margins in a table
_PRICE_RATIO = 1.15  # between neighbouring prices, or rungs, of the ladder
_LEAST_PRICE = 1e-20  # stands for an outage price of 0, to allow its log

_SETTLED = 0.05  # policy iteration stops once a round moves λ by less than this share of it
_MOST_ROUNDS = 8
_LINKS_AT_ONCE = 1000  # channels * lengths in one batch: small arrays stay in the cache

_LEAST_STD = 0.6 * CELL  # a narrower normal would fall between the grid's points
_LEAST_RHO = 1e-9  # stands for a correlation of 0, to allow its log
_LEAST_LOG = -60  # keeps `exp` from underflowing, where it is slow
_TINY = 1e-12  # avoids dividing by 0

# `f @ _GRADIENT` is `np.gradient(f, axis=-1)`, and faster.
_GRADIENT = np.gradient(np.eye(len(DRAWS)), axis=1)


def _modes() -> tuple[Array, Array, Array]:
    """Diagonalise the AR(1) transition K for every rho at once: Mehler's formula, on a grid.

    AR(1) is an Ornstein-Uhlenbeck process, seen after a time of -log(rho). On the grid, that
    process is a reversible random walk between neighbouring points, whose stationary distribution
    is `NORMAL`. Its eigenvectors, or modes, do not depend on rho, and mode k shrinks by a factor of
    rho^rates[k]. Off the grid, they would be the Hermite polynomials, with rates 0, 1, 2, ...

        sum over z' of K(z, z') * f(z') = ((f @ into) * rho**rates) @ out_of

    Returns:
        `into`, shape (points, modes); `rates`, shape (modes,); `out_of`, shape (modes, points).
    """
    root = np.sqrt(NORMAL)  # scaling by this makes the walk's generator symmetric
    flow = np.sqrt(NORMAL[1:] * NORMAL[:-1])  # of probability, each way between two neighbours
    differences = np.diff(np.eye(len(DRAWS)), axis=0) / root
    minus_generator = differences.T @ (flow[:, None] * differences)
    eigenvalues, eigenvectors = np.linalg.eigh(minus_generator)
    # Mode 0 is constant, and stays. Time is scaled so that mode 1, nearly z itself, shrinks by rho.
    rates = np.append(0, eigenvalues[1:] / eigenvalues[1])
    return root[:, None] * eigenvectors, rates, eigenvectors.T / root


_INTO, _RATES, _OUT_OF = _modes()


class Guesses(NamedTuple):
    """The channels to solve, and the walker's next link in each.

    A field has shape (channels,) unless it says otherwise.
    """

    mean_db: Array
    """The mean margin, shape (channels, lengths)."""
    std_db: Array
    """Its standard deviation, of the same shape."""
    ratios: Array
    """Each grid point's probability over its normal probability, shape (channels, points)."""
    rho: Array
    """The correlation of z from one step to the next."""
    outage_price: Array
    relay_price: Array
    cost: Array
    """The λ from which policy iteration starts."""
    next_row: Array
    """The next link's length, less 1."""
    next_mean: Array
    """The mean of the next link's z, given what has been measured."""
    next_std: Array
    """The standard deviation of that z."""


class _Plan(NamedTuple):
    """A policy's results, each of shape (channels,)."""

    walk_cost: Array
    cost_per_step: Array
    outage_per_step: Array
    relays_per_step: Array


class ScoutPlanner:
    """Solves batches of channels, for one problem's radio and rules."""

    def __init__(self, problem: Problem) -> None:
        self._end_probability = problem.optimiser().end_chance  # 0 on an endless trail
        self._has_budget = problem.scenario.has_budget
        self._return_price = problem.return_price
        self._powers_mw = problem.powers_mw
        self._margins_db = live_margins_db(problem.scenario, _TABLE_DB)
        self._outages = channel.level_outages(self._margins_db, problem.powers_mw)
        # The tables made so far, end to end, and the index at which each rung's starts.
        self._best_power_mw = np.empty(0)
        self._best_outage = np.empty(0)
        self._table_starts: dict[float, int] = {}

    def solve(self, guesses: Guesses) -> Array:
        """Solve each channel by policy iteration. From the last step's λ, one round usually does.

        Returns:
            Shape (4, channels). The rows are W for the walker's current link, λ, the outage per
            step and the relays per step. The outage is valid only if the scenario has a budget.
        """
        channels, lengths = guesses.mean_db.shape
        plans = np.empty((len(_Plan._fields), channels))
        trial = guesses.cost
        unsettled = np.arange(channels)
        for _ in range(_MOST_ROUNDS):
            batches = 1 + len(unsettled) * lengths // _LINKS_AT_ONCE
            for batch in np.array_split(unsettled, batches):
                batch_guesses = Guesses(*[field[batch] for field in guesses])
                plans[:, batch] = self._improve(batch_guesses, trial[batch])
            cost_per_step = _Plan(*plans).cost_per_step
            unsettled = np.flatnonzero(np.abs(cost_per_step - trial) > _SETTLED * trial)
            if len(unsettled) == 0:
                break
            trial = cost_per_step.copy()
        return plans

    def solve_back(self, guesses: Guesses, second: Array, here: Array) -> Array:
        """Solve each channel by policy iteration, for a walker who may step back and place.

        Going back leaves the walker one step past the new relay, with D the cost of walking on
        from there. `back` is the cost of returning from r + 1 steps to place at r:

            back(r, z) = c(r, z) + return_price + D
            W(r, z)    = E[min(c(r + 1, z'), W(r + 1, z'), back(r, z)) | z] - λ
            λ = E[min(c(1, z), W(1, z))]        D = E[W(1, z)]

        That minimum depends on z as well as z', so `backward_sweep` cannot take its expectation.
        The solver's `returning.improve` does each round instead. It takes T as a matrix, in which
        K is the normal density at the grid's points.

        Args:
            guesses: The channels.
            second: The D from which to start, shape (channels,).
            here: c of the walker's current link, shape (channels,).

        Returns:
            Shape (3, channels). The rows are W for the walker's current link, λ and D.
        """
        costs, _ = self._hop_costs(guesses)
        rho = guesses.rho[:, None, None]
        # Shape (channels, points, points). For speed, the rounds are in float32.
        transition = _probabilities(
            rho * DRAWS[:, None], np.sqrt(1 - rho**2), guesses.ratios[:, None], np.float32
        )
        carry = returning.correlated(transition)
        costs_float32 = costs.astype(np.float32)
        first_link = guesses.ratios * NORMAL

        cost_per_step = guesses.cost
        after_return = second
        for _ in range(_MOST_ROUNDS):
            trial = (cost_per_step, after_return)
            improved = returning.improve(
                costs_float32, first_link, carry, self._return_price, trial
            )
            settled = np.abs(improved.cost - cost_per_step).max() < _SETTLED * cost_per_step.min()
            cost_per_step = improved.cost
            after_return = improved.second
            if settled:
                break

        next_link = (guesses.next_row, np.arange(len(here)))
        place_or_walk = np.minimum(costs[next_link], improved.walk[next_link])  # (channels, points)
        going_back = here + self._return_price + after_return
        next_values = np.minimum(place_or_walk, going_back[:, None])
        walk_cost = np.vecdot(next_values, _next_link(guesses)) - cost_per_step
        return np.array([walk_cost, cost_per_step, after_return])

    def _improve(self, guesses: Guesses, trial: Array) -> _Plan:
        """One round of policy iteration: the greedy policy if λ were `trial`, and its true costs.

        Let N(r, z) count the locations until the next relay, this one included, so that E[N(1, z)]
        is the mean hop, in steps. With J_trial the J of a sweep at `trial`, the policy has:

            change = (E[J_trial(1, z)] - trial) / E[N(1, z)]
            λ = trial + change
            J = J_trial - (N - 1) * change          as each of the N - 1 steps to come subtracts λ

        This is also a step of Newton's method on E[J(1, z)] = λ.
        """
        costs, outages = self._hop_costs(guesses)
        expect_next = _transition(guesses)
        sweep = backward_sweep(costs, expect_next, trial[:, None], self._end_probability)

        # Evaluate the greedy policy, backwards too: N, and the outage of the hop that it ends with.
        locations = np.ones_like(costs)
        final_outage = outages[-1]
        for row in reversed(range(len(costs) - 1)):
            walks = self._walking_probability(saving=costs[row] - sweep.walk[row])
            locations[row] += walks * expect_next(locations[row + 1])
            if self._has_budget:  # nothing else needs it
                final_outage = outages[row] + walks * (expect_next(final_outage) - outages[row])

        first_link = guesses.ratios * NORMAL
        mean_hop = np.vecdot(locations[0], first_link)
        change = (np.vecdot(sweep.values[0], first_link) - trial) / mean_hop
        cost_per_step = trial + change

        next_link = (guesses.next_row, np.arange(len(trial)))
        next_values = sweep.values[next_link] - (locations[next_link] - 1) * change[:, None]
        return _Plan(
            walk_cost=np.vecdot(next_values, _next_link(guesses)) - cost_per_step,
            cost_per_step=cost_per_step,
            outage_per_step=np.vecdot(final_outage, first_link) / mean_hop,
            relays_per_step=1 / mean_hop,
        )

    def _walking_probability(self, saving: Array) -> Array:
        """P(the greedy policy walks on), from `saving` = c - W. Both are (channels, points)."""
        trail_goes_on = 1 - self._end_probability
        if not self._has_budget:
            return np.where(saving > 0, trail_goes_on, 0.0)
        # Dual ascent needs rates that move smoothly with the prices. So take the share of each
        # point's cell in which the saving is positive, as if it were linear across the cell.
        change_across_cell = np.abs(saving @ _GRADIENT) + _TINY
        return np.asarray(trail_goes_on * np.clip(0.5 + saving / change_across_cell, 0, 1))

    def _hop_costs(self, guesses: Guesses) -> tuple[Array, Array]:
        """c(r, z) and the outage in it, each of shape (lengths, channels, points).

        For speed the best power is looked up, at the nearest margin and the nearest outage price.
        """
        log_price = np.log(np.maximum(guesses.outage_price, _LEAST_PRICE))
        rungs, rung_index = np.unique(
            np.rint(log_price / np.log(_PRICE_RATIO)), return_inverse=True
        )
        table_starts = np.array([self._table_start(rung) for rung in rungs.tolist()])[rung_index]

        # The index is round((mean_db + std_db * z - the table's first margin) / _TABLE_DB). Large
        # arrays are worked on in place, and the copy makes them contiguous, both for speed.
        index_of_mean = (guesses.mean_db.T - self._margins_db[0]) / _TABLE_DB
        entries_per_std = (guesses.std_db.T / _TABLE_DB).copy()
        position = entries_per_std[..., None] * DRAWS
        position += (index_of_mean + 0.5)[..., None]  # so that `astype` rounds to the nearest
        position.clip(0, len(self._margins_db) - 1, out=position)
        position += table_starts[:, None]
        index = position.astype(np.intp)

        outages = self._best_outage.take(index)
        costs = outages * guesses.outage_price[:, None]
        costs += self._best_power_mw.take(index)
        costs += guesses.relay_price[:, None]
        return costs, outages

    def _table_start(self, rung: float) -> int:
        """Where the table for the outage price `_PRICE_RATIO**rung` starts. It is made if new."""
        if rung not in self._table_starts:
            tariff = Tariff(self._powers_mw, outage_price=_PRICE_RATIO**rung, relay_price=0)
            level = tariff.best_action(self._outages) - 1  # action 0 is to walk on
            outage = self._outages[np.arange(len(level)), level]
            self._table_starts[rung] = len(self._best_outage)
            self._best_power_mw = np.append(self._best_power_mw, self._powers_mw[level])
            self._best_outage = np.append(self._best_outage, outage)
        return self._table_starts[rung]


def _transition(guesses: Guesses) -> Callable[[Array], Array]:
    """T, as the function from f(z') to E[f(z') | z]. Both have shape (channels, points).

    For speed, no channel's matrix is built: K is applied through `_modes`, which they all share.
    """
    log_rho = np.log(np.maximum(guesses.rho, _LEAST_RHO))
    shrinkage = np.exp(np.maximum(log_rho[:, None] * _RATES, _LEAST_LOG))  # rho**rates

    def apply_k(values: Array) -> Array:
        return np.asarray(((values @ _INTO) * shrinkage) @ _OUT_OF)

    normaliser = 1 / np.maximum(apply_k(guesses.ratios), _TINY)

    def expect_next(values: Array) -> Array:
        return np.asarray(apply_k(values * guesses.ratios) * normaliser)

    return expect_next


def _next_link(guesses: Guesses) -> Array:
    """The distribution of the next link's z, shape (channels, points)."""
    mean = guesses.next_mean[:, None]
    std = guesses.next_std[:, None]
    return _probabilities(mean, std, guesses.ratios, float)


def _probabilities(mean: Array, std: Array, ratios: Array, dtype: type) -> Array:
    """Normal(mean, std²) at the grid's points, times `ratios`, and normalised.

    The points are the last axis of `ratios` and of the result. That of `mean` and `std` has size 1.
    """
    deviations = np.subtract(DRAWS, mean.clip(DRAWS[0], DRAWS[-1]), dtype=dtype)
    deviations /= np.maximum(std, _LEAST_STD, dtype=dtype)
    weights = np.exp(np.maximum(deviations**2 / -2, _LEAST_LOG)) * ratios.astype(dtype)
    return np.asarray(weights / weights.sum(axis=-1, keepdims=True))
