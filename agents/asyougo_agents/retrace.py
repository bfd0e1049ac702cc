"""A model-free heuristic for a walker who may go one step back to place a relay.

Arrays have a row for each path, which is one of the parallel environments. Costs are in mW.
"""

import numpy as np

from asyougo_agents.base import BatchAgent, NotApplicable
from asyougo_gym.arrays import Array, Info
from asyougo_gym.problems import STEP_BACK, Problem, rule
from asyougo_gym.scenario import ScenarioLike

# A prior's weight: the steps that the initial rate counts for, and the imagined rises of 0 that
# each mean rise starts with.
_HEAD_START = 4
_FIRST_RATE = 0.7  # the initial rate, as a share of the cost of the first link
_MOST_RATES = 6  # a hop counts as at most this many rates, so that one dead hop does not set it
_HOPE = 0.3  # in rates: the credit for walking on, since the link may yet recover
_COSTLY_RETURN = 1.5  # in rates: above this return price, a fall in cost counts as a rise of 0


class Retrace(BatchAgent[Problem]):
    """Walks on until a step adds more to the hop's cost than a step is worth, and then goes back.

    It has no model of the channel, and learns two running means:

        rate     its own cost per step so far, which is what one more step of a hop is worth
        rise(r)  how much a link's hop cost grows from length r to r + 1. Each sample is capped at
                 return_price + rate, since going back undoes a larger rise at that cost.

    At `r` steps from the last node, with `c(r)` the cost of a hop over that link at its cheapest
    power, it takes the action whose estimated cost is least:

        place a relay here      c(r)
        go back, place there    c(r - 1) + return_price + rate
        walk on                 c(r) - 0.3 * rate if rise(r) < rate, and otherwise infinity

    It cannot walk on at `max_hop`, or go back at `r = 1`.
    """

    environments = (STEP_BACK,)

    def __init__(self, scenario: ScenarioLike = "forest", *, env: str = STEP_BACK) -> None:
        super().__init__(scenario, env=env)
        if self.scenario.has_budget:
            raise NotApplicable("Retrace keeps no budgets. Drop them, and set prices instead.")
        self.reset()

    def _forget(self) -> None:
        # The rate is total cost over total length. The cost is NaN until the first link is seen.
        self._total_cost = self._per_path(np.nan)
        self._total_length = self._per_path(_HEAD_START)
        # In these, column r - 1 is for links of length r.
        shape = (self._num_paths, self.problem.max_hop)
        self._rise_sums = np.zeros(shape)
        self._rise_counts = np.zeros(shape)
        self._last_costs = np.full(shape, np.nan)  # from one step back, or NaN if not measured

    def _act(self, observations: Array, info: Info) -> Array:
        problem = self.problem
        distance = problem.distance(observations)  # r
        cost_here = self._tariff.least_cost(problem.link(observations))  # c(r)
        cost_before = self._tariff.least_cost(problem.link_before(observations))  # c(r - 1)
        rate = self._rate(cost_here)
        self._learn_rises(info, rate)

        next_step_pays = self._mean_rise(distance) < rate
        would_walk_on = next_step_pays & ~problem.must_place(observations)
        walk_cost = np.where(would_walk_on, cost_here - _HOPE * rate, np.inf)
        going_back = problem.return_price + rate  # its price, and the step that the hop loses
        actions = rule.choose(problem, self._tariff, observations, walk_cost, going_back)
        actions = self._taken(actions)

        # Add each new hop to the totals that give the rate.
        placed = actions > 0
        went_back = actions > problem.full_power
        hop_cost = np.where(went_back, cost_before + problem.return_price, cost_here)
        hop_length = np.where(went_back, distance - 1, distance)
        self._total_cost += np.where(placed, np.minimum(hop_cost, _MOST_RATES * rate), 0.0)
        self._total_length += np.where(placed, hop_length, 0)
        return actions

    def _rate(self, cost_here: Array) -> Array:
        """The cost per step so far. At the first step, `cost_here` sets its initial value."""
        # The first link may be dead, so it counts for no more than a perfect link at full power.
        full_power_cost = self._tariff.relay_price + self._tariff.powers_mw[-1]
        first_rate = _FIRST_RATE * np.minimum(cost_here, full_power_cost)
        first_step = np.isnan(self._total_cost)
        self._total_cost = np.where(first_step, _HEAD_START * first_rate, self._total_cost)
        return np.asarray(self._total_cost / self._total_length)

    def _learn_rises(self, info: Info, rate: Array) -> None:
        """Take a sample of rise(r) from each node that was measured both here and a step back."""
        return_price = self.problem.return_price
        measured, outages = self._measurements(info)
        costs = np.where(measured, self._tariff.least_cost(outages), np.nan)
        # The node that was r steps away is r + 1 away. NaN marks the lengths that have no sample.
        rises = costs[:, 1:] - self._last_costs[:, :-1]
        rises = np.minimum(rises, return_price + rate[:, None])
        self._last_costs = costs

        # A rise is capped by the way back, but a dead link's recovery is not. A few recoveries
        # would outweigh many returns, and it would walk on into returns that it cannot afford.
        return_is_costly = return_price > _COSTLY_RETURN * rate
        rises[return_is_costly] = np.maximum(rises[return_is_costly], 0)

        sampled = ~np.isnan(rises)
        self._rise_sums[:, :-1] += np.where(sampled, rises, 0.0)
        self._rise_counts[:, :-1] += sampled  # one more for each length that has a sample

    def _mean_rise(self, distance: Array) -> Array:
        """rise(r) at each path's `distance`."""
        entry = (np.arange(self._num_paths), distance - 1)
        return np.asarray(self._rise_sums[entry] / (self._rise_counts[entry] + _HEAD_START))
