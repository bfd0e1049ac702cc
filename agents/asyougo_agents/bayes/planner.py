"""Solves the optimality equation for thousands of normal channels at once.

The exact solver takes milliseconds for one channel. This one shares a grid of margins among all
paths and is good to a few parts in a thousand, far finer than a learner's estimate.
"""

from collections.abc import Callable

import numpy as np
from scipy.special import ndtr

from asyougo_gym import Scenario
from asyougo_gym.arrays import Array
from asyougo_gym.physics import channel
from asyougo_gym.problems.tariff import Tariff
from asyougo_gym.solver.quadrature import live_margins_db
from asyougo_gym.solver.results import reached

_CELL_DB, _SUBCELLS = 1.0, 16
_PRICE_RATIO = 1.05  # between the outage prices at which cells are tabulated
_FREE = 1e-3  # an outage price below this share of the lowest power changes nothing
_TRUST_STEPS = 100


class Planner:
    """Arrays here run by length, then path, then cell, with the strongest links first."""

    def __init__(self, scenario: Scenario) -> None:
        self._tariff = Tariff.of(scenario)
        self._edges_db = live_margins_db(scenario, _CELL_DB)[::-1][10:]
        inside = self._edges_db[:-1, None] - (np.arange(_SUBCELLS) + 0.5) * _CELL_DB / _SUBCELLS
        self._outages = channel.level_outages(inside, self._tariff.powers_mw)
        self._tables: dict[float, Array] = {}

    def at_prices(self, mean_db: Array, std_db: Array) -> Array:
        """V for each path, at the scenario's prices."""
        price = float(self._tariff.outage_price)
        cells = np.broadcast_to(self._cells(price)[:, None], (2, len(mean_db), len(self._outages)))
        links = _Links(self._chances(mean_db, std_db), cells, np.full(len(mean_db), price))
        return links.settle(float(self._tariff.relay_price), np.inf)[0]

    def within(
        self, mean_db: Array, std_db: Array, outage: Array, relays: Array, steps: int
    ) -> tuple[Array, Array, Array]:
        """V and the two prices for each path, at which it expects to keep these budgets."""
        chances, powers_mw = self._chances(mean_db, std_db), self._tariff.powers_mw

        def plan(price: Array) -> tuple[Array, Array, Array]:
            return _Links(chances, self._cells_between(price), price).settle(0, relays)

        low = np.full(len(mean_db), _FREE * powers_mw[0])
        # A young estimate may call the budgets impossible. Cap what is spent on its word: at
        # first, the budgeted outage may cost as much per step as a relay at full power.
        high = powers_mw[-1] * (1 + steps / _TRUST_STEPS) / np.maximum(outage, 1e-9)
        price = _bisect(lambda price: plan(price)[2] <= outage, low, np.maximum(high, low), 9)
        values, relay_price, _ = plan(price)
        return values, price, relay_price

    def _chances(self, mean_db: Array, std_db: Array) -> Array:
        stronger = ndtr((mean_db.T[..., None] - self._edges_db[1:-1]) / std_db.T[..., None])
        return np.asarray(np.diff(stronger, prepend=0, append=1))

    def _cells(self, price: float) -> Array:
        """Each cell's mean power and outage, at the best level for this outage price."""
        if price not in self._tables:
            level = Tariff(self._tariff.powers_mw, price, 0).best_action(self._outages) - 1
            outage = np.take_along_axis(self._outages, level[..., None], axis=2)[..., 0]
            self._tables[price] = np.mean([self._tariff.powers_mw[level], outage], axis=2)
        return self._tables[price]

    def _cells_between(self, prices: Array) -> Array:
        rung, above = np.divmod(np.log(prices) / np.log(_PRICE_RATIO), 1)
        rungs, row = np.unique([rung, rung + 1], return_inverse=True)
        tables = np.stack([self._cells(_PRICE_RATIO**each) for each in rungs], axis=1)
        lower, upper = (tables[:, rows] for rows in row.reshape(2, -1))
        return np.asarray(lower + above[:, None] * (upper - lower))


class _Links:
    """Running totals over the cells, at one outage price for each path."""

    def __init__(self, chances: Array, cells: Array, outage_price: Array) -> None:
        self._tariff = Tariff(np.empty(0), outage_price, 0)
        costs = self._tariff.hop_cost(cells[0].T, cells[1].T).T
        self._edge_costs = np.hstack(
            [costs[:, :1], (costs[:, 1:] + costs[:, :-1]) / 2, costs[:, -1:]]
        )
        self._totals = np.zeros((len(chances), 3, *self._edge_costs.shape))
        for column, spent in enumerate((1, costs, cells[1])):
            np.cumsum(chances * spent, axis=2, out=self._totals[:, column, :, 1:])

    def settle(self, relay_price: float, relays: Array | float) -> tuple[Array, Array, Array]:
        """V, the relay price and outage per step, at the least relay price that keeps `relays`."""

        def enough(trial: Array) -> Array:
            values, hop, _ = self._sweep(trial)
            return np.asarray((trial - values[0] >= relay_price) & (hop * relays >= 1))

        cheapest, dearest = self._edge_costs[:, [0, -1]].T + relay_price
        trial = _bisect(enough, cheapest / len(self._totals), 1.01 * dearest, 12)
        values, _, outage = self._sweep(trial)
        price = (
            np.full_like(trial, relay_price) if relay_price else np.maximum(trial - values[0], 0)
        )
        values += price
        values[0] = trial
        return values.T, price, outage

    def _sweep(self, trial: Array) -> tuple[Array, Array, Array]:
        """V less the relay price, the mean hop and the outage per step, if V(1) were `trial`.

        The relay price cancels from the threshold rule, so a trial V(1) implies one: the price
        that makes it right.
        """
        values, placing, outage = np.empty((3, len(self._totals), len(trial)))
        placing[-1], values[-1], outage[-1] = self._totals[-1, ..., -1]
        for row in reversed(range(len(values) - 1)):
            walk = values[row + 1] - trial
            placing[row], cost, outage[row] = self._up_to(row, walk)
            values[row] = cost + (1 - placing[row]) * walk
        reach = reached(placing)
        return values, reach.sum(axis=0), (reach * outage).sum(axis=0) / reach.sum(axis=0)

    def _up_to(self, row: int, limit: Array) -> Array:
        """E[1, cost, outage; cost at most `limit`], with costs spread evenly in each cell."""
        edges = self._edge_costs
        cell = np.count_nonzero(edges[:, 1:-1] < limit[:, None], axis=1)
        cell += np.arange(0, edges.size, edges.shape[1])
        low, high = edges.take(cell), edges.take(cell + 1)
        share = np.clip((limit - low) / np.maximum(high - low, 1e-100), 0, 1)
        totals = self._totals[row].reshape(3, -1)
        return np.asarray((1 - share) * totals.take(cell, 1) + share * totals.take(cell + 1, 1))


def _bisect(enough: Callable[[Array], Array], low: Array, high: Array, rounds: int) -> Array:
    """The least value that is enough, on a log scale, for every path at once."""
    for _ in range(rounds):
        middle = np.sqrt(low * high)
        met = enough(middle)
        low, high = np.where(met, low, middle), np.where(met, middle, high)
    return np.asarray(np.sqrt(low * high))
