"""The planner of `Bayes`: solves the Bellman equation of thousands of normal channels at once.

Each path (one of the parallel environments) has its own channel. In it, the margin of a link of r
steps is Normal(mean_db(r), std_db(r)²), independently of other links. With B = `max_hop`, and the
cost c(r) of placing a relay at the best power, the differential cost-to-go V satisfies:

    c(r) = power + outage_price * outage + relay_price
    V(r) = E min(c(r), V(r + 1) - V(1)),   and V(B) = E c(B)

V(1) is the optimal cost per step, in mW. A trial V(1) gives the rest by a backward sweep, so it is
found by bisection.

The exact solver takes milliseconds for one channel. This one cuts the margins into cells that all
paths share, and is good to a few parts in a thousand, far finer than a learner's estimate. Cells
run from the strongest links to the weakest, so costs rise along them.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from asyougo_gym import Scenario
from asyougo_gym.arrays import Array, Numbers
from asyougo_gym.physics import channel
from asyougo_gym.problems.tariff import Tariff
from asyougo_gym.solver.quadrature import live_margins_db
from asyougo_gym.solver.results import reached
from asyougo_gym.solver.sweep import threshold_sweep

_CELL_DB = 1.0  # the width of a cell
_SUBCELLS = 16  # margins within a cell, over which its power and outage are averaged
_DROPPED_CELLS = 10  # at the strong end, where every link costs almost the same
_PRICE_RATIO = 1.05  # between the outage prices at which cells are tabulated

_FREE = 1e-3  # an outage price below this share of the lowest power changes nothing
_TRUST_STEPS = 100  # the cap on the outage price grows by its first value every this many steps
_LEAST_BUDGET = 1e-9  # stands for an outage budget of 0, to allow division

_PRICE_BISECTIONS = 9  # these find the outage price to about 2%
_COST_BISECTIONS = 12  # and these V(1) to about 0.1%
_HEADROOM = 1.01  # starts the search for V(1) just above the cost of the worst link
_LEAST_COST_RANGE = 1e-100  # avoids dividing by 0 in a cell whose cost is constant


class BayesPlanner:
    """Solves a batch of channels, for one scenario's radio.

    Every `mean_db` and `std_db` here is of the margin, and has shape (paths, lengths).
    """

    def __init__(self, scenario: Scenario) -> None:
        self._tariff = Tariff.of(scenario)
        self._edges_db = live_margins_db(scenario, _CELL_DB)[::-1][_DROPPED_CELLS:]
        below_edge_db = (np.arange(_SUBCELLS) + 0.5) * _CELL_DB / _SUBCELLS
        margins_db = self._edges_db[:-1, None] - below_edge_db
        # Shape (cells, subcells, levels).
        self._outages = channel.level_outages(margins_db, self._tariff.powers_mw)
        self._tables: dict[float, Array] = {}  # what `_cells` has given, by outage price

    def at_prices(self, mean_db: Array, std_db: Array) -> Array:
        """V at the scenario's prices, shape (paths, lengths)."""
        paths = len(mean_db)
        outage_price = float(self._tariff.outage_price)
        table = self._cells(outage_price)
        tables = np.broadcast_to(table[:, None], (2, paths, table.shape[1]))
        links = _Links(self._probabilities(mean_db, std_db), tables, np.full(paths, outage_price))
        return links.settle(float(self._tariff.relay_price), relays=np.inf).values

    def within(
        self, mean_db: Array, std_db: Array, outage: Array, relays: Array, steps: int
    ) -> tuple[Array, Array, Array]:
        """Solve the constrained problem: the least power per step that keeps two budgets.

        The prices are its Lagrange multipliers. An outer bisection finds the least outage price
        that keeps `outage`. At each trial, an inner one finds the least relay price that keeps
        `relays`.

        Args:
            mean_db: Each path's channel, with `std_db`.
            outage: The most outage per step, shape (paths,).
            relays: The most relays per step, shape (paths,).
            steps: How far the walk has come, which sets a cap on the outage price.

        Returns:
            V, shape (paths, lengths), then the outage price and the relay price, shape (paths,).
        """
        probabilities = self._probabilities(mean_db, std_db)
        powers_mw = self._tariff.powers_mw

        def plan_at(outage_price: Array) -> _Plan:
            links = _Links(probabilities, self._cells_between(outage_price), outage_price)
            return links.settle(relay_price=0, relays=relays)

        def keeps_outage_budget(outage_price: Array) -> Array:
            return plan_at(outage_price).outage_per_step <= outage

        lowest = np.full(len(mean_db), _FREE * powers_mw[0])
        # An early estimate of the channel may call the budgets impossible, and the price would
        # have no bound. So at first the budgeted outage may cost only full power at every step.
        most_outage_cost = powers_mw[-1] * (1 + steps / _TRUST_STEPS)
        highest = np.maximum(most_outage_cost / np.maximum(outage, _LEAST_BUDGET), lowest)
        outage_price = _bisect(keeps_outage_budget, lowest, highest, _PRICE_BISECTIONS)
        plan = plan_at(outage_price)
        return plan.values, outage_price, plan.relay_price

    def _probabilities(self, mean_db: Array, std_db: Array) -> Array:
        """Of each cell, shape (lengths, paths, cells). The two end cells take the tails."""
        inner_edges_db = self._edges_db[1:-1]
        above_edge = ndtr((mean_db.T[..., None] - inner_edges_db) / std_db.T[..., None])
        return np.asarray(np.diff(above_edge, prepend=0, append=1))

    def _cells(self, price: float) -> Array:
        """Each cell's mean power and outage, at the best power for an outage price: (2, cells)."""
        if price not in self._tables:
            tariff = Tariff(self._tariff.powers_mw, outage_price=price, relay_price=0)
            level = tariff.best_action(self._outages) - 1  # action 0 is to walk on
            outage = np.take_along_axis(self._outages, level[..., None], axis=2)[..., 0]
            self._tables[price] = np.mean([tariff.powers_mw[level], outage], axis=2)
        return self._tables[price]

    def _cells_between(self, prices: Array) -> Array:
        """`_cells` at each path's own outage price, shape (2, paths, cells).

        For speed it is interpolated between tables for the prices `_PRICE_RATIO**rung`.
        """
        rung_below, share_above = np.divmod(np.log(prices) / np.log(_PRICE_RATIO), 1)
        rungs, table_index = np.unique([rung_below, rung_below + 1], return_inverse=True)
        tables = np.stack([self._cells(_PRICE_RATIO**rung) for rung in rungs], axis=1)
        index_below, index_above = table_index.reshape(2, -1)
        below = tables[:, index_below]
        above = tables[:, index_above]
        return np.asarray(below + share_above[:, None] * (above - below))


class _Plan(NamedTuple):
    """The solution at one outage price for each path."""

    values: Array
    """V, shape (paths, lengths)."""
    relay_price: Array
    outage_per_step: Array


class _Trial(NamedTuple):
    """The greedy policy for a trial V(1)."""

    values_less_price: Array
    """V less the relay price, shape (lengths, paths)."""
    relay_price: Array
    """The price at which the trial would be the true V(1), shape (paths,) like the rest."""
    mean_hop: Array
    outage_per_step: Array


class _Links:
    """The distribution of each path's hop costs, at one outage price for each path.

    Costs here leave out the relay price.

    Args:
        chances: The probability of each cell, shape (lengths, paths, cells).
        cells: Each cell's power in mW and its outage, shape (2, paths, cells).
        outage_price: Shape (paths,).
    """

    def __init__(self, chances: Array, cells: Array, outage_price: Array) -> None:
        power_mw, outage = cells
        tariff = Tariff(powers_mw=np.empty(0), outage_price=outage_price, relay_price=0)
        costs = tariff.hop_cost(power_mw.T, outage.T).T  # a tariff's prices are on the last axis
        between_cells = (costs[:, 1:] + costs[:, :-1]) / 2
        self._edge_costs = np.hstack([costs[:, :1], between_cells, costs[:, -1:]])  # (paths, edges)

        # The probability, E[cost] and E[outage] over the cells before each edge. With these running
        # totals, an expectation up to a threshold is a look-up. Shape (lengths, 3, paths, edges).
        self._max_hop = len(chances)
        self._totals = np.zeros((self._max_hop, 3, *self._edge_costs.shape))
        for index, amount in enumerate((1, costs, outage)):
            np.cumsum(chances * amount, axis=2, out=self._totals[:, index, :, 1:])

    def settle(self, relay_price: float, relays: Array | float) -> _Plan:
        """Solve at a given relay price, or find the least price that keeps a budget of relays.

        A higher V(1) goes with a higher relay price and longer hops, so one bisection does either.

        Args:
            relay_price: The price, or 0 to find it.
            relays: The most relays per step, shape (paths,), or `inf` for no budget.
        """

        def is_high_enough(cost_per_step: Array) -> Array:
            trial = self._sweep(cost_per_step)
            pays_relay_price = trial.relay_price >= relay_price
            keeps_budget = trial.mean_hop * relays >= 1
            return np.asarray(pays_relay_price & keeps_budget)

        # V(1) lies between the best link at every `max_hop` steps, and the worst at every step.
        lowest = (self._edge_costs[:, 0] + relay_price) / self._max_hop
        highest = _HEADROOM * (self._edge_costs[:, -1] + relay_price)
        cost_per_step = _bisect(is_high_enough, lowest, highest, _COST_BISECTIONS)

        trial = self._sweep(cost_per_step)
        if relay_price > 0:
            prices = np.full_like(cost_per_step, relay_price)
        else:
            prices = np.maximum(trial.relay_price, 0)
        values = trial.values_less_price + prices
        values[0] = cost_per_step
        return _Plan(values.T, prices, trial.outage_per_step)

    def _sweep(self, cost_per_step: Array) -> _Trial:
        """The greedy policy if V(1) were `cost_per_step`, which has shape (paths,).

        Every hop pays the relay price once. So U = V - relay_price obeys the Bellman equation
        with that price left out of c, and a trial V(1) implies the price V(1) - U(1).
        """
        sweep = threshold_sweep(self._up_to, self._max_hop, cost_per_step)
        placing_probability, _, placed_outage = sweep.placed.swapaxes(0, 1)  # (lengths, paths)
        reaching_probability = reached(placing_probability)
        mean_hop = reaching_probability.sum(axis=0)
        outage_per_hop = (reaching_probability * placed_outage).sum(axis=0)
        return _Trial(
            values_less_price=sweep.values,
            relay_price=cost_per_step - sweep.values[0],
            mean_hop=mean_hop,
            outage_per_step=outage_per_hop / mean_hop,
        )

    def _up_to(self, row: int, limit: Numbers) -> Array:
        """P(places), E[cost 1{places}] and E[outage 1{places}], shape (3, paths).

        The link has `row + 1` steps, and the walker places if its cost is at most `limit`. Within
        a cell, costs are taken to be spread evenly.
        """
        must_place = row == self._max_hop - 1
        if must_place:
            return self._totals[row, :, :, -1]
        edges = self._edge_costs
        cell = np.count_nonzero(edges[:, 1:-1] < np.asarray(limit)[:, None], axis=1)
        # For speed, `edges[path, cell]` is read as `edges.take(start)`, by a flat index.
        start = cell + np.arange(0, edges.size, edges.shape[1])
        end = start + 1
        start_cost = edges.take(start)
        cost_range = np.maximum(edges.take(end) - start_cost, _LEAST_COST_RANGE)
        share = np.clip((limit - start_cost) / cost_range, 0, 1)
        totals = self._totals[row].reshape(3, -1)
        return np.asarray((1 - share) * totals.take(start, 1) + share * totals.take(end, 1))


def _bisect(enough: Callable[[Array], Array], low: Array, high: Array, rounds: int) -> Array:
    """For every path at once, the least value that is `enough`, by bisection on a log scale."""
    for _ in range(rounds):
        middle = np.sqrt(low * high)
        is_enough = enough(middle)
        low = np.where(is_enough, low, middle)
        high = np.where(is_enough, middle, high)
    return np.asarray(np.sqrt(low * high))
