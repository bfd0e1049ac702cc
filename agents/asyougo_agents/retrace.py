"""A simple learner for a walker who may go back."""

import numpy as np

from asyougo_agents.base import BatchAgent, NotApplicable
from asyougo_gym.arrays import Array, Info
from asyougo_gym.problems import STEP_BACK, rule
from asyougo_gym.scenario import ScenarioLike

_HEAD_START = 4  # the steps, and the rises, that its first guesses count for
_FIRST_RATE = 0.7  # times the cost of the first link
_MOST_RATES = 6  # a hop counts for no more, so that one dead hop does not set the rate
_HOPE = 0.3  # of a step's worth: the link may yet recover
_COSTLY_RETURN = 1.5  # times the cost per step: above this price, a fall in cost counts as no rise


class Retrace(BatchAgent):
    """Walks on until a step makes the hop dearer than the step is worth, and then goes back.

    It knows no channel. With `rate` its own cost per step so far, and `c` the hop cost, it goes
    back if `c(here) > c(back) + return_price + 1.3 rate`, or with 1 for 1.3 at `max_hop`. It places
    here if the next step, with the way back, has on average cost more than `rate` at this distance.
    """

    environments = (STEP_BACK,)

    def __init__(self, scenario: ScenarioLike = "forest", *, env: str = STEP_BACK) -> None:
        super().__init__(scenario, env=env)
        if self.scenario.has_budget:
            raise NotApplicable("Retrace keeps no budgets. Drop them, and set prices instead.")
        self.reset()

    def _forget(self) -> None:
        self._spent, self._steps = self._per_path(np.nan), self._per_path(_HEAD_START)
        self._rises, self._counts = np.zeros((2, self._num_paths, self.problem.max_hop))
        self._costs = np.full_like(self._rises, np.nan)  # of the last location's links

    def _act(self, observations: Array, info: Info) -> Array:
        problem, tariff, price = self.problem, self._tariff, self.problem.return_price
        here, back = (
            tariff.least_cost(f(observations)) for f in (problem.link, problem.link_before)
        )
        distance, must_place = problem.distance(observations), problem.must_place(observations)
        first = _FIRST_RATE * np.minimum(here, tariff.relay_price + tariff.powers_mw[-1])
        self._spent = np.where(np.isnan(self._spent), _HEAD_START * first, self._spent)
        rate = self._spent / self._steps

        measured, outages = self._measurements(info)
        before, self._costs = self._costs, np.where(measured, tariff.least_cost(outages), np.nan)
        rises = np.minimum(self._costs[:, 1:] - before[:, :-1], price + rate[:, None])
        # A rise is capped by the way back, but a dead link's recovery is not. A few recoveries
        # would outweigh many returns, and it would walk on into returns that it cannot afford.
        costly = price > _COSTLY_RETURN * rate
        rises[costly] = np.maximum(rises[costly], 0)
        self._rises[:, :-1] += np.nan_to_num(rises)
        self._counts[:, :-1] += ~np.isnan(rises)
        at = np.arange(len(rate)), distance - 1
        pays = self._rises[at] / (self._counts[at] + _HEAD_START) < rate

        # Walking on is taken to be worth a little less than placing here, or else more.
        walk = np.where(pays & ~must_place, here - _HOPE * rate, np.inf)
        actions = self._taken(rule.choose(problem, tariff, observations, walk, price + rate))
        returned = actions > problem.full_power
        paid = np.where(returned, back + price, here * (actions > 0))
        self._spent += np.minimum(paid, _MOST_RATES * rate)
        self._steps += (distance - returned) * (actions > 0)
        return actions
