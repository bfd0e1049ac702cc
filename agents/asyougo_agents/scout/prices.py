"""The prices at which each path expects to keep its budgets."""

import numpy as np

from asyougo_gym import Scenario
from asyougo_gym.arrays import Array
from asyougo_gym.physics import channel

_HORIZON = 0.7, 200  # overspending is repaid over this share of the steps walked, plus these steps
_MOST_LEAN = 0.25  # of a budget
_GAINS = np.array([[0.7], [1.5]])
_MOST_MOVE = 0.3  # of a log price, in one step
_TRUST_STEPS = 100


class Prices:
    """Outage and relay prices by path. Each step moves them against the plan's overspending."""

    def __init__(self, scenario: Scenario, paths: int) -> None:
        stated = [[scenario.outage_price], [scenario.relay_price]]
        self.now: Array = np.repeat(stated, paths, axis=1)
        budgets = scenario.outage_budget, scenario.relay_budget
        self._budgets = np.array([[1e30 if each is None else max(each, 1e-9)] for each in budgets])
        lowest_mw, self._full_mw = channel.powers_mw(scenario)[[0, -1]]
        self._least = 0.01 * lowest_mw  # a price below this changes nothing
        self._spent, self._steps = np.zeros((2, paths)), 0
        if scenario.has_budget:
            self.now = np.maximum(self.now * (self._budgets < 1e30), self._least)

    def adjust(self, planned: Array) -> None:
        """Move the prices, given the outage and relays per step that they lead to, by path."""
        overspent = self._spent / self._budgets - self._steps
        lean = np.clip(
            overspent / (_HORIZON[0] * self._steps + _HORIZON[1]), -_MOST_LEAN, _MOST_LEAN
        )
        excess = np.log(np.maximum(planned, 1e-30) / self._budgets / (1 - lean))
        moved = self.now * np.exp(np.clip(_GAINS * excess, -_MOST_MOVE, _MOST_MOVE))
        # A young estimate may call the budgets impossible. Cap what is spent on its word, and let
        # a relay cost no more than a dead hop does, or it would break the chain to save relays.
        most = self._full_mw * (1 + self._steps / _TRUST_STEPS) / self._budgets[0]
        moved[0] = np.minimum(moved[0], most)
        moved[1] = np.minimum(moved[1], moved[0] + 1000 * self._full_mw)
        self.now = np.maximum(moved, self._least)

    def spend(self, outage: Array, placed: Array) -> None:
        """Note one step's spending."""
        self._spent += [outage, placed]
        self._steps += 1
