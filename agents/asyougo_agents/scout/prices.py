"""Scout's prices: the Lagrange multipliers with which it keeps its budgets, or constraints.

A hop costs `power + outage_price * outage + relay_price`, in mW. Without budgets the two prices are
the scenario's, and never move. A budget limits the sum of the hops' outages, or the number of
relays, per step walked. With either, each path (one of the parallel environments) does dual ascent
on the log of each price. After t steps, with `planned` the rate per step that the planner expects
at the current prices, and a gain of 0.7 for outage and 1.5 for relays:

    overspent = spent so far / budget - t                       in steps' worth of the budget
    lean      = clip(overspent / (0.7 t + 200), -0.25, 0.25)
    target    = budget * (1 - lean)
    log price += clip(gain * log(planned / target), -0.3, 0.3)

So the plan meets the budget, tightened to repay past overspending or loosened to use up savings.
The prices are then kept within bounds, which `Prices.adjust` gives. They start at the scenario's.
But if only one has a budget, the other starts and stays at the lower bound, which is nearly 0.
"""

from typing import NamedTuple

import numpy as np

from asyougo_gym import Scenario
from asyougo_gym.arrays import Array
from asyougo_gym.physics import channel


class _Horizon(NamedTuple):
    """Overspending is repaid over `share_of_walk * steps walked + extra_steps` steps."""

    share_of_walk: float
    extra_steps: int


# The rows of every array of shape (2, ...) here.
OUTAGE = 0
RELAY = 1

_HORIZON = _Horizon(share_of_walk=0.7, extra_steps=200)
_MOST_LEAN = 0.25  # the target stays within this share of the budget
_GAINS = np.array([[0.7], [1.5]])  # the step sizes of the log outage price and log relay price
_MOST_MOVE = 0.3  # of a log price in one step, so that one bad estimate does little harm
_TRUST_STEPS = 100  # the cap on the outage price grows by its first value every this many steps

_FREE_SHARE = 0.01  # of the lowest power: a price below that changes no decision
_RELAY_CAP_POWERS = 1000  # a relay may cost an outage of 1, plus this many times full power
_NO_BUDGET = 1e30  # never binds, so its price stays at the floor
_LEAST_BUDGET = 1e-9  # stands for a budget of 0, to allow division
_LEAST_PLANNED = 1e-30  # stands for a rate of 0, to allow its log


class Prices:
    """Each path's outage price and relay price.

    Attributes:
        now: The prices in mW, shape (2, paths), with rows `OUTAGE` and `RELAY`.
    """

    def __init__(self, scenario: Scenario, paths: int) -> None:
        powers_mw = channel.powers_mw(scenario)
        self._full_power_mw = powers_mw[-1]
        self._least_price = _FREE_SHARE * powers_mw[0]
        self._budgets = np.array(
            [[_limit(scenario.outage_budget)], [_limit(scenario.relay_budget)]]
        )
        self._spent = np.zeros((2, paths))
        self._steps = 0

        prices = np.array([[scenario.outage_price], [scenario.relay_price]])
        if scenario.has_budget:
            is_budgeted = self._budgets < _NO_BUDGET
            prices = np.maximum(np.where(is_budgeted, prices, 0), self._least_price)
        self.now: Array = np.repeat(prices, paths, axis=1)

    def adjust(self, planned: Array) -> None:
        """Take one step of dual ascent.

        Args:
            planned: The outage and relays per step expected at the prices `now`, shape (2, paths).
        """
        overspent_steps = self._spent / self._budgets - self._steps
        horizon_steps = _HORIZON.share_of_walk * self._steps + _HORIZON.extra_steps
        lean = np.clip(overspent_steps / horizon_steps, -_MOST_LEAN, _MOST_LEAN)
        log_excess = np.log(np.maximum(planned, _LEAST_PLANNED) / self._budgets / (1 - lean))
        prices = self.now * np.exp(np.clip(_GAINS * log_excess, -_MOST_MOVE, _MOST_MOVE))

        # An early estimate of the channel may call the budgets impossible, and the prices would
        # grow without end. So at first the budgeted outage may cost only full power at every step.
        most_outage_cost = self._full_power_mw * (1 + self._steps / _TRUST_STEPS)
        prices[OUTAGE] = np.minimum(prices[OUTAGE], most_outage_cost / self._budgets[OUTAGE])
        # If a relay cost far more than a dead hop, the walker would break the chain to save relays.
        most_relay_price = prices[OUTAGE] + _RELAY_CAP_POWERS * self._full_power_mw
        prices[RELAY] = np.minimum(prices[RELAY], most_relay_price)
        self.now = np.maximum(prices, self._least_price)

    def spend(self, outage: Array, placed: Array) -> None:
        """Count a step: the outage paid, and whether a relay was placed. Shapes are (paths,)."""
        self._spent[OUTAGE] += outage
        self._spent[RELAY] += placed
        self._steps += 1


def _limit(budget: float | None) -> float:
    """A budget per step as a positive number, even if it is absent or 0."""
    return _NO_BUDGET if budget is None else max(budget, _LEAST_BUDGET)
