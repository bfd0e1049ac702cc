"""The three algorithms of arXiv:1709.01566."""

import functools
from dataclasses import dataclass, replace
from math import inf
from typing import Any

import numpy as np

from asyougo_agents.base import BatchAgent, NotApplicable
from asyougo_agents.paper import step_sizes
from asyougo_agents.paper.step_sizes import Schedule, schedule
from asyougo_gym import InputError, Scenario
from asyougo_gym.arrays import Array, Info, Policy
from asyougo_gym.problems import AS_YOU_GO, FINITE, TWO_WAY, rule
from asyougo_gym.problems.tariff import Tariff, level_costs, thresholds
from asyougo_gym.scenario import ScenarioLike
from asyougo_gym.solver import Solution, solve

_BOUNDLESS = 1e30


class ThresholdAgent(BatchAgent):
    """A `BatchAgent` that places a relay where the hop costs at most `V(r + 1) - V(1)`.

    `V` starts as the optimal one for the scenario. A subclass writes `_act`, which gets that
    rule's actions from `self._decide(observations)`, and learns by changing `values`.

    Args:
        scenario: The agent's assumed model: the radio, the prices and the channel.
        env: The environment's id.

    Attributes:
        values: `V`, the differential cost-to-go in mW, shape (paths, max_hop).
    """

    @functools.cached_property
    def _start(self) -> Solution:
        """The policy that every path starts from, unless `_begin` has chosen another."""
        plain = self.scenario.without_variation().replace(decorrelation_m=0)
        return solve(plain, env=self.problem.id)

    def _start_from(self, scenario: Scenario) -> None:
        """Start from the paper's rule, which knows one terrain and no correlation."""
        self._begin(scenario.without_variation().replace(decorrelation_m=0))

    def _begin(self, scenario: Scenario) -> None:
        self._start = solve(scenario, env=self.problem.id)
        self.reset()

    def _forget(self) -> None:
        self.values = self._per_path(self._start.values)
        self._tariff.outage_price = self._per_path(self._start.outage_price)
        self._tariff.relay_price = self._per_path(self._start.relay_price)

    @property
    def outage_price(self) -> Array:
        """The price that each path works at, in mW."""
        return np.asarray(self._tariff.outage_price)

    @property
    def relay_price(self) -> Array:
        """The price that each path works at, in mW."""
        return np.asarray(self._tariff.relay_price)

    def policy(self, path: int = 0) -> Policy:
        """What one path would do from now on if it stopped learning, for `score`.

        Args:
            path: Which path, from 0.
        """
        prices = {"outage_price": self.outage_price[path], "relay_price": self.relay_price[path]}
        tariff = replace(self._tariff, **prices)
        values = self._start.outlook or self.values[path].copy()
        return lambda observations: rule.decide(self.problem, tariff, values, observations)

    def _decide(self, observations: Array) -> Array:
        return self._taken(rule.decide(self.problem, self._tariff, self.values, observations))


class OptAsYouGo(ThresholdAgent):
    """The optimal policy for a scenario, budgets included. On a guess, it is the paper's FPWU.

    It places, at the best power, where `c(r) <= V(r + 1) - V(1)`.

    Args:
        scenario: Its belief: the radio, the prices and a guess at the terrain.
        env: The environment's id.
    """

    stationary = True

    def __init__(self, scenario: ScenarioLike = "forest", *, env: str = AS_YOU_GO) -> None:
        super().__init__(scenario, env=env)
        self._begin(self.scenario.without_variation())

    def _act(self, observations: Array, info: Info) -> Array:
        return np.asarray(self.policy()(observations))


class OptAsYouGoLearning(ThresholdAgent):
    """Learns V by stochastic approximation, from the V that is optimal for its belief.

    For each length `r` that is measured, at its `n`-th update:
    `V(r) += step_size(n) * (min(c(r), V(r + 1) - V(1)) - V(r))`.
    It works at its belief's prices, and pays budgets no heed.

    Args:
        scenario: Its belief: the radio, the prices and a guess at the terrain.
        step_size: Of V: a function of the count, a `StepSize`, or a name such as `tuned`.
        env: The environment's id.

    Attributes:
        values: V in mW, shape (paths, max_hop).
    """

    environments = AS_YOU_GO, TWO_WAY, FINITE

    def __init__(
        self,
        scenario: ScenarioLike = "forest",
        step_size: Schedule | str = "default",
        *,
        env: str = AS_YOU_GO,
    ) -> None:
        super().__init__(scenario, env=env)
        self._step_size = schedule(step_size, step_sizes.LEARNING_STEPS)
        problem, self._powers_mw = self.problem, self.problem.powers_mw.tolist()
        self._steps: dict[float, float] = {}
        # The shapes that `_act_by_hand` takes. A subclass or a schedule may do what it does not.
        plain = type(self) is OptAsYouGoLearning and type(self._step_size) is step_sizes.StepSize
        shapes = (problem.width,), (problem.max_hop, problem.columns), 1
        self._by_hand = shapes if plain and problem.one_link else None
        self._start_from(self.scenario.without_budgets())

    def _forget(self) -> None:
        super()._forget()
        self._updates = np.zeros_like(self.values)

    def act(self, observation: Array, info: Info | None = None) -> Any:
        """Learn from the step's links, and decide. See `Agent.act`."""
        if self._by_hand and self._num_paths == 1 and info and "decided" not in info:
            try:
                shapes = observation.shape, info["link_outages"].shape, info["measured"].ndim
            except (AttributeError, KeyError):
                shapes = None
            if shapes == self._by_hand:
                return self._act_by_hand(observation.tolist(), info)
        return super().act(observation, info)

    def _act_by_hand(self, observation: list[float], info: Info) -> int:
        """`_act` for one path, in plain Python, which is five times as fast at so few numbers."""
        (values,), updates = self.values.tolist(), self._updates[0]
        links = info["link_outages"].tolist()
        outage_price, relay_price = self.outage_price.item(), self.relay_price.item()
        walk = [value - values[0] for value in values[1:]] + [inf]
        if self.problem.extras and observation[-1]:
            walk = [inf] * len(walk)
        for row, measured in enumerate(info["measured"].tolist()):
            if measured:
                cost = min(level_costs(self._powers_mw, outage_price, links[row])) + relay_price
                count = updates[row] = updates.item(row) + 1
                step = self._steps.get(count) or self._steps_from(count)
                values[row] += step * (min(cost, walk[row]) - values[row])
        self.values = np.array([values])
        costs = level_costs(self._powers_mw, outage_price, observation[1:])
        least = min(costs)
        return 1 + costs.index(least) if least + relay_price <= walk[int(observation[0]) - 1] else 0

    def _steps_from(self, count: float) -> float:
        """Tabulate the next step sizes, since one call to numpy costs as much as many."""
        counts = count + np.arange(512)
        if len(self._steps) > 100_000:
            self._steps.clear()
        self._steps |= zip(counts.tolist(), self._step_size(counts).tolist(), strict=True)
        return self._steps[count]

    def _act(self, observations: Array, info: Info) -> Array:
        actions = self._decide(observations)
        measured, outages = self._measurements(info)
        walk = thresholds(self.values)
        walk[self.problem.at_end(observations)] = np.inf  # the source cannot be walked past
        target = np.minimum(self._tariff.least_cost(outages), walk)
        self._updates += measured
        step = self._step_size(np.maximum(self._updates, 1))
        self.values = self.values + measured * step * (target - self.values)
        return actions


class OptAsYouGoAdaptiveLearning(OptAsYouGoLearning):
    """Learns V and, more slowly, the prices that keep its budgets, from its belief's prices.

    After the `N`-th relay, of length `U` and outage `Q`:
    `outage_price += outage_step_size(N) * (Q - outage_budget * U)`, and
    `relay_price += relay_step_size(N) * (1 - relay_budget * U)`.

    Args:
        scenario: Its belief: the radio, the prices and a guess at the terrain. It needs a budget.
        step_size: Of V: a function of the count, a `StepSize`, or a name such as `tuned`.
        outage_step_size: Likewise.
        relay_step_size: Likewise.
        max_outage_price: The paper's A1, in mW.
        max_relay_price: The paper's A2, in mW.
        env: The environment's id.
    """

    def __init__(
        self,
        scenario: ScenarioLike,
        step_size: Schedule | str = "default",
        outage_step_size: Schedule | str = "default",
        relay_step_size: Schedule | str = "default",
        max_outage_price: float = 10_000,
        max_relay_price: float = 100,
        *,
        env: str = AS_YOU_GO,
    ) -> None:
        super().__init__(scenario, schedule(step_size, step_sizes.ADAPTIVE_STEPS), env=env)
        self._price_learner = PriceLearner(
            budgets(self),
            schedule(outage_step_size, step_sizes.OUTAGE_PRICE_STEPS),
            schedule(relay_step_size, step_sizes.RELAY_PRICE_STEPS),
            (max_outage_price, max_relay_price),
        )

    def _forget(self) -> None:
        super()._forget()
        self._relays = self._per_path(0.0)

    def _act(self, observations: Array, info: Info) -> Array:
        actions = super()._act(observations, info)
        self._relays += actions > 0
        length = self.problem.distance(observations) * (actions > 0)
        outage = self.problem.paid_outage(self.problem.link(observations), actions)
        self._price_learner.update(self._tariff, self._relays, length, outage)
        return actions


@dataclass(frozen=True)
class PriceLearner:
    """The slow timescale. After the `N`-th relay, of length `U` and outage `Q`:

    outage_price += outage_step(N) * (Q - outage_budget * U)
    relay_price += relay_step(N) * (1 - relay_budget * U)
    """

    budgets: tuple[float, float]
    outage_step: Schedule
    relay_step: Schedule
    highest: tuple[float, float]

    def __post_init__(self) -> None:
        if not all(price > 0 for price in self.highest):
            raise InputError("max_outage_price and max_relay_price must be above 0.")

    def update(self, tariff: Tariff, relays: Array, length: Array, outage: Array) -> None:
        """Move the prices of the paths that placed, which are those whose `length` is not 0."""
        placed, count = length > 0, np.maximum(relays, 1)
        outage_price = tariff.outage_price + self.outage_step(count) * (
            outage - self.budgets[0] * length
        )
        relay_price = tariff.relay_price + self.relay_step(count) * (1 - self.budgets[1] * length)
        tariff.outage_price = np.where(
            placed, outage_price.clip(0, self.highest[0]), tariff.outage_price
        )
        tariff.relay_price = np.where(
            placed, relay_price.clip(0, self.highest[1]), tariff.relay_price
        )


def budgets(agent: BatchAgent) -> tuple[float, float]:
    """A budgeted agent's outage and relay budgets. A missing one is too large ever to bind."""
    scenario = agent.scenario
    if not scenario.has_budget:
        raise NotApplicable(
            f"{type(agent).__name__} needs a budget. Set outage_budget, relay_budget or both."
        )
    outage, relays = scenario.outage_budget, scenario.relay_budget
    return _BOUNDLESS if outage is None else outage, _BOUNDLESS if relays is None else relays
