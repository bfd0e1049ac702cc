"""The learners for the explore-forward problem."""

import numpy as np

from asyougo_agents.paper import PriceLearner, ThresholdAgent, budgets
from asyougo_agents.paper.step_sizes import Schedule, StepSize, schedule
from asyougo_gym.arrays import Array, Info
from asyougo_gym.problems import EXPLORE_FORWARD
from asyougo_gym.scenario import ScenarioLike

_COST_STEP, _OUTAGE_STEP, _RELAY_STEP = StepSize(1 / 3, 0.55), StepSize(1000, 0.8), StepSize(1, 0.8)


class ExploreForwardLearning(ThresholdAgent):
    """Places at the length `u` with the least `c(u) - λu`, where λ is its cost per step so far.

    Args:
        scenario: Its belief: the radio, the prices and a guess at the terrain.
        env: `AsYouGoExploreForward-v0`.
    """

    environments = (EXPLORE_FORWARD,)

    def __init__(self, scenario: ScenarioLike = "forest", *, env: str = EXPLORE_FORWARD) -> None:
        super().__init__(scenario, env=env)
        self._start_from(self.scenario.without_budgets())

    def _forget(self) -> None:
        super()._forget()
        self._cost, self._steps = self._per_path(0.0), self._per_path(0)

    def _act(self, observations: Array, info: Info) -> Array:
        actions = self._decide(observations)
        placed = actions > 0
        self._cost += placed * self._tariff.least_cost(self.problem.link(observations))
        self._steps += placed * self.problem.distance(observations)
        so_far = self._cost / np.maximum(self._steps, 1)
        self.values = np.where(placed[:, None], so_far[:, None], self.values)
        return actions


class ExploreForwardAdaptiveLearning(ThresholdAgent):
    """Learns λ, the cost per step, and more slowly the prices that keep its budgets.

    Relay `N` goes at the length `u` and power with the least `d = hop cost - λu`. Then
    `λ += step_size(N) * d`, and the prices move as in `OptAsYouGoAdaptiveLearning`.

    Args:
        scenario: Its belief, with budgets. It starts from the stated prices.
        step_size: Of λ, as a function of `N`.
        outage_step_size: Of the outage price.
        relay_step_size: Of the relay price.
        max_outage_price: In mW.
        max_relay_price: In mW.
        env: `AsYouGoExploreForward-v0`.
    """

    environments = (EXPLORE_FORWARD,)

    def __init__(
        self,
        scenario: ScenarioLike,
        step_size: Schedule = _COST_STEP,
        outage_step_size: Schedule = _OUTAGE_STEP,
        relay_step_size: Schedule = _RELAY_STEP,
        max_outage_price: float = 10_000,
        max_relay_price: float = 100,
        *,
        env: str = EXPLORE_FORWARD,
    ) -> None:
        super().__init__(scenario, env=env)
        self._step_size = schedule(step_size, {"default": _COST_STEP})
        self._price_learner = PriceLearner(
            budgets(self),
            schedule(outage_step_size, {"default": _OUTAGE_STEP}),
            schedule(relay_step_size, {"default": _RELAY_STEP}),
            (max_outage_price, max_relay_price),
        )
        self._start_from(self.scenario.without_budgets())

    def _forget(self) -> None:
        super()._forget()
        self._relays = self._per_path(0.0)

    def _act(self, observations: Array, info: Info) -> Array:
        problem, actions = self.problem, self._decide(observations)
        placed = actions > 0
        self._relays += placed
        length = problem.distance(observations) * placed
        outage = problem.paid_outage(problem.link(observations), actions)
        cost = self._tariff.hop_cost(problem.action_mw[actions], outage, placed)
        step = self._step_size(np.maximum(self._relays, 1))
        self.values = self.values + (step * (cost - self.values[:, 0] * length))[:, None]
        self._price_learner.update(self._tariff, self._relays, length, outage)
        return actions
