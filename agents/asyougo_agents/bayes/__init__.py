"""Our learners: estimate the channel, then solve the problem that the estimate predicts."""

import math

import numpy as np

from asyougo_agents.bayes.channel_belief import ChannelBelief
from asyougo_agents.bayes.planner import Planner
from asyougo_agents.paper import ThresholdAgent, budgets
from asyougo_gym.arrays import Array, Info
from asyougo_gym.problems import AS_YOU_GO
from asyougo_gym.scenario import ScenarioLike

_INTERVAL = 0.12  # between solves, as a share of the steps walked
_HORIZON = 2, 200  # overspending is repaid over this share of the steps walked, plus these steps
_MOST_LEAN = 0.25  # of a budget


class Bayes(ThresholdAgent):
    """Regresses link gain on log distance, and solves V again on the predictive distribution.

    Args:
        scenario: Its belief: the radio, the prices and a guess at the terrain.
        env: `AsYouGo-v0`.
    """

    environments = (AS_YOU_GO,)

    def __init__(self, scenario: ScenarioLike = "forest", *, env: str = AS_YOU_GO) -> None:
        super().__init__(scenario, env=env)
        self._planner = Planner(self.scenario)
        self._start_from(self.scenario.without_budgets())

    def _forget(self) -> None:
        super()._forget()
        self._belief = ChannelBelief(self.scenario, self._num_paths)
        self._steps, self._next_solve = 0, 1

    def _act(self, observations: Array, info: Info) -> Array:
        outages = self._belief.update(*self._measurements(info))
        self._steps += 1
        if self._steps == self._next_solve:
            self._next_solve += math.ceil(self._steps * _INTERVAL)
            self._belief.refit()
            self._plan()
        link = outages[np.arange(self._num_paths), self.problem.distance(observations) - 1]
        judged = np.column_stack([observations[:, 0], link])
        actions = self._decide(judged)
        self._account(link, actions)
        return actions

    def _plan(self) -> None:
        self.values = self._planner.at_prices(self._belief.mean_db, self._belief.std_db)

    def _account(self, link: Array, actions: Array) -> None:
        """Note what the actions spent."""


class BayesBudget(Bayes):
    """`Bayes` for budgets: it solves for the prices too, and leans against its overspending.

    Args:
        scenario: Its belief: the radio, the prices and a guess at the terrain. It needs a budget.
        env: `AsYouGo-v0`.
    """

    def __init__(self, scenario: ScenarioLike, *, env: str = AS_YOU_GO) -> None:
        super().__init__(scenario, env=env)
        self._budgets = np.array(budgets(self))[:, None]

    def _forget(self) -> None:
        super()._forget()
        self._spent = np.zeros((2, self._num_paths))

    def _plan(self) -> None:
        overspent = self._spent - self._budgets * (self._steps - 1)
        lean = overspent / (_HORIZON[0] * self._steps + _HORIZON[1])
        most = _MOST_LEAN * self._budgets
        outage, relays = self._budgets - np.clip(lean, -most, most)
        self.values, self._tariff.outage_price, self._tariff.relay_price = self._planner.within(
            self._belief.mean_db, self._belief.std_db, outage, relays, self._steps
        )

    def _account(self, link: Array, actions: Array) -> None:
        self._spent += [self.problem.paid_outage(link, actions), actions > 0]
