"""Two learners for the explore-forward problem, the alternative to the paper's as-you-go one.

Here the walker measures the link from the last node to each of the next `max_hop` locations, and
only then chooses one. With `c(u)` the cost in mW of a hop of `u` steps at its cheapest power, and
λ the optimal cost per step, the best choice is

    the u from 1 to max_hop with the least c(u) - λ * u

So only one number, λ, has to be learned. It is kept in every column of `values`, and the rule reads
the first. The environment still moves a step at a time: `_decide` walks on (action 0) until it
stands at the best location. Arrays have a row for each path, or parallel environment.
"""

import numpy as np

from asyougo_agents.paper.opt_as_you_go import PriceLearner, ThresholdAgent, budgets
from asyougo_agents.paper.step_sizes import Schedule, StepSize, schedule
from asyougo_gym.arrays import Array, Info
from asyougo_gym.problems import EXPLORE_FORWARD
from asyougo_gym.scenario import ScenarioLike

# The default step sizes. Those of the prices decay faster, which makes them the slow timescale.
_COST_STEP = StepSize(scale=1 / 3, decay=0.55)  # for λ
_OUTAGE_STEP = StepSize(scale=1000, decay=0.8)  # large, since outages are small and their price big
_RELAY_STEP = StepSize(scale=1, decay=0.8)


class ExploreForwardLearning(ThresholdAgent):
    """Estimates λ, the optimal cost per step, by its own average cost so far.

    It places each relay at the length `u` with the least `c(u) - λ * u`, where `c(u)` is the cost
    of a hop of `u` steps at its cheapest power. After each relay:

        λ = (total cost of its hops) / (total length of its hops)

    λ starts as the optimal one for `scenario`, and is `values[:, 0]`, in mW per step.

    Args:
        scenario: The agent's assumed model: the radio, the prices (cost weights) and the channel.
        env: `AsYouGoExploreForward-v0`.
    """

    environments = (EXPLORE_FORWARD,)

    def __init__(self, scenario: ScenarioLike = "forest", *, env: str = EXPLORE_FORWARD) -> None:
        super().__init__(scenario, env=env)
        self._start_from(self.scenario.without_budgets())

    def _forget(self) -> None:
        super()._forget()
        self._total_cost = self._per_path(0.0)  # mW
        self._total_length = self._per_path(0)  # steps

    def _act(self, observations: Array, info: Info) -> Array:
        actions = self._decide(observations)
        placed = actions > 0
        hop_cost = self._tariff.least_cost(self.problem.link(observations))  # c(u)
        length = self.problem.distance(observations)  # u

        self._total_cost += np.where(placed, hop_cost, 0.0)
        self._total_length += np.where(placed, length, 0)
        cost_per_step = self._total_cost / np.maximum(self._total_length, 1)  # λ
        self.values = np.where(placed[:, None], cost_per_step[:, None], self.values)
        return actions


class ExploreForwardAdaptiveLearning(ThresholdAgent):
    """Learns λ, the optimal cost per step, and the prices that meet its budgets (constraints).

    It places each relay at the length `u` with the least `c(u) - λ * u`, where `c(u)` is the cost
    of a hop of `u` steps at its cheapest power. Learning is stochastic approximation on two
    timescales. After the `N`-th relay, whose hop has length `U`, outage `Q` and cost `C`:

        λ            += a(N)       * (C - λ * U)
        outage_price += b_out(N)   * (Q - outage_budget * U)
        relay_price  += b_relay(N) * (1 - relay_budget * U)

    The prices are Lagrange multipliers, and each is then clipped, to lie between 0 and its
    maximum. λ is `values[:, 0]`, in mW per step.

    Args:
        scenario: The agent's assumed model: the radio, the initial prices and the channel. It
            needs at least one of the two budgets.
        step_size: `a(N)`: a function of `N`, or a `StepSize`.
        outage_step_size: `b_out(N)`, in either form.
        relay_step_size: `b_relay(N)`, in either form.
        max_outage_price: The largest outage price, in mW.
        max_relay_price: The largest relay price, in mW.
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
            budgets=budgets(self),
            outage_step=schedule(outage_step_size, {"default": _OUTAGE_STEP}),
            relay_step=schedule(relay_step_size, {"default": _RELAY_STEP}),
            highest=(max_outage_price, max_relay_price),
        )
        self._start_from(self.scenario.without_budgets())

    def _forget(self) -> None:
        super()._forget()
        self._relays = self._per_path(0.0)  # N

    def _act(self, observations: Array, info: Info) -> Array:
        problem = self.problem
        actions = self._decide(observations)
        placed = actions > 0
        self._relays += placed  # one more on each path that placed

        # U, Q and C are all 0 on a path that walked on, so its λ stays as it is.
        length = np.where(placed, problem.distance(observations), 0)
        outage = problem.paid_outage(problem.link(observations), actions)
        hop_cost = self._tariff.hop_cost(problem.action_mw[actions], outage, relays=placed)

        cost_per_step = self.values[:, 0]  # λ
        step_size = self._step_size(np.maximum(self._relays, 1))  # a(0) is undefined, and unused
        change = step_size * (hop_cost - cost_per_step * length)
        self.values = self.values + change[:, None]
        self._price_learner.update(self._tariff, self._relays, length, outage)
        return actions
