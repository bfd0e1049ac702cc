"""The three algorithms of the paper, arXiv:1709.01566, under the paper's own names.

A walker goes along a line, one step at a time. At each step it measures the radio link back to
the last node (a relay, or the base station at the start), and either walks on or places a relay
and sets its transmit power. It seeks the least cost per step in the long run: an average-cost MDP.

    OptAsYouGo                  Algorithm 1, Section 3.2   the optimum for a known channel
    OptAsYouGoLearning          Algorithm 2, Section 4.1   learns V
    OptAsYouGoAdaptiveLearning  Algorithm 3, Section 5.2   learns V and the Lagrange multipliers

The notation, here and in the paper:

    r             a link's length in steps, from 1 to `max_hop` (the paper's B)
    power         one of the radio's transmit powers, in mW
    Q(r, power)   the link's outage: the probability that it loses a packet, not an action value.
                  It is random, because each link's strength has a random part, the shadowing.
    outage_price  the cost of outage in mW, a Lagrange multiplier (ξ_out)
    relay_price   the cost of a relay in mW, a Lagrange multiplier (ξ_relay)
    c(r)          the cost in mW of a hop, which is a link that a relay is placed on:
                  c(r) = min over powers of (power + outage_price * Q(r, power)) + relay_price
    V(r)          the differential cost-to-go in mW at r steps from the last node, before the link
                  is measured. V(r) is `values[:, r - 1]`.

V is defined only up to a constant, which the paper chooses so that V(1) is the optimal cost per
step. An action's value is its cost, less the cost per step, plus the next V. So placing a relay
has the value c(r) - V(1) + V(1) = c(r), and walking on has 0 - V(1) + V(r + 1).

An agent acts in many parallel environments at once, called paths, and learns in each on its own.
Paths are the first axis of its arrays. Action 0 walks on, and each other one places a relay.
A `Tariff` holds the power levels and the two prices, and its `least_cost` is c(r).
"""

import functools
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from asyougo_agents.base import BatchAgent, NotApplicable
from asyougo_agents.paper import step_sizes
from asyougo_agents.paper._fast_path import FastPath
from asyougo_agents.paper.step_sizes import Schedule, StepSize, schedule
from asyougo_gym import InputError, Scenario
from asyougo_gym.arrays import Array, Info, Policy
from asyougo_gym.problems import AS_YOU_GO, FINITE, TWO_WAY, Problem, rule
from asyougo_gym.problems.tariff import Tariff, thresholds
from asyougo_gym.scenario import ScenarioLike
from asyougo_gym.solver import Solution, solve

# Per step. It stands for a missing budget, whose price then falls to 0 at the first relay.
# It is finite because budgets are multiplied by lengths of 0.
_BOUNDLESS = 1e30


class ThresholdAgent(BatchAgent[Problem]):
    """A `BatchAgent` that follows the paper's threshold rule, on a `V` of its own.

    At `r` steps from the last node, it places a relay at the cheapest power if

        c(r) <= V(r + 1) - V(1)

    and always at `r = max_hop`. `c(r)` is the cost of that hop, and `V` is the differential
    cost-to-go, which starts as the optimal one for the scenario's plain fields, without `vary` or
    `hills`. A subclass writes `_act`, which gets the rule's actions from
    `self._decide(observations)`, and learns by changing `values`.

    Args:
        scenario: The agent's assumed model: the radio, the prices (cost weights) and the channel.
        env: The environment's id.

    Attributes:
        values: `V` in mW, shape (paths, max_hop). `V(r)` is `values[:, r - 1]`.
    """

    @property
    def outage_price(self) -> Array:
        """The Lagrange multiplier of outage that each path uses, in mW, shape (paths,)."""
        return np.asarray(self._tariff.outage_price)

    @property
    def relay_price(self) -> Array:
        """The Lagrange multiplier of a relay that each path uses, in mW, shape (paths,)."""
        return np.asarray(self._tariff.relay_price)

    def policy(self, path: int = 0) -> Policy:
        """The policy that one path would follow if it stopped learning here, for `score`.

        Args:
            path: Which of the parallel environments, from 0.
        """
        tariff = replace(
            self._tariff, outage_price=self.outage_price[path], relay_price=self.relay_price[path]
        )
        # With correlated shadowing, the value of walking on depends on the link too. The solver
        # then gives an `outlook`, which is a table of that value, to use in place of V. Else None.
        values = self._start.outlook or self.values[path].copy()
        return lambda observations: rule.decide(self.problem, tariff, values, observations)

    def _decide(self, observations: Array) -> Array:
        """The threshold rule's action for each path, unless a person in the field overruled it."""
        actions = rule.decide(self.problem, self._tariff, self.values, observations)
        return self._taken(actions)

    def _forget(self) -> None:
        """Give every path the initial V and prices."""
        self.values = self._per_path(self._start.values)
        self._tariff.outage_price = self._per_path(self._start.outage_price)
        self._tariff.relay_price = self._per_path(self._start.relay_price)

    @functools.cached_property
    def _start(self) -> Solution:
        """The solution that gives the initial V and prices. `_begin` replaces this default."""
        return solve(_as_the_paper_assumes(self.scenario), env=self.problem.id)

    def _start_from(self, scenario: Scenario) -> None:
        """Start from the optimum for `scenario`, under the paper's assumptions."""
        self._begin(_as_the_paper_assumes(scenario))

    def _begin(self, scenario: Scenario) -> None:
        """Start from the optimum for `scenario`, just as it is."""
        self._start = solve(scenario, env=self.problem.id)
        self.reset()


class OptAsYouGo(ThresholdAgent):
    """The optimal policy for a known channel: Algorithm 1 of the paper, in Section 3.2.

    The solver finds the differential cost-to-go `V` from the average-cost optimality equation,
    the paper's (7), where `c(r)` is the random cost of a hop of `r` steps at its cheapest power:

        V(r)       = E[min(c(r), V(r + 1) - V(1))]    for r < max_hop
        V(max_hop) = E[c(max_hop)]

    The agent places a relay where `c(r) <= V(r + 1) - V(1)`, and always at `max_hop`. It never
    learns, so on a wrong model it is the paper's "fixed policy without update" (FPWU). If the
    scenario has budgets (constraints), the solver also finds the prices that meet them.

    `E` averages over the link's shadowing, which the paper takes to be independent between links.
    If it is correlated, the threshold depends on the measured link too: see `Outlook`.

    Args:
        scenario: The agent's assumed model: the radio, the prices (cost weights) and the channel.
        env: The environment's id.
    """

    stationary = True  # the action depends on the observation alone

    def __init__(self, scenario: ScenarioLike = "forest", *, env: str = AS_YOU_GO) -> None:
        super().__init__(scenario, env=env)
        self._begin(self.scenario.without_variation())

    def _act(self, observations: Array, info: Info) -> Array:
        threshold_rule = self.policy()  # nothing is learned, so all paths share one policy
        return np.asarray(threshold_rule(observations))


class OptAsYouGoLearning(ThresholdAgent):
    """Learns `V` by asynchronous stochastic approximation: Algorithm 2, in Section 4.1.

    At each step the walker measures the link to every earlier node within `max_hop` steps. It
    decides by the threshold rule of `OptAsYouGo`, on its present `V`. Then it applies the paper's
    equation (9) to every length `r` that it measured:

        V(r) += a(n(r)) * (min(c(r), V(r + 1) - V(1)) - V(r))

    `V` is the differential cost-to-go, and `c(r)` the cost of a hop over the measured link at its
    cheapest power. `a` is the step size, and `n(r)` counts the updates of `V(r)`, with this one.
    All lengths are updated at once, from the old `V`. At `r = max_hop`, or at the end of a finite
    trail, the walker cannot walk on, so the `min` is just `c(r)`.

    `V` starts as the optimal one for `scenario`. The prices stay fixed, and budgets are ignored.

    Args:
        scenario: The agent's assumed model: the radio, the prices (cost weights) and the channel.
        step_size: `a(n)`: a function of `n`, a `StepSize`, or the name `default`, `tuned` or
            `printed` (in the paper). `step_sizes.py` has their formulas.
        env: The environment's id.

    Attributes:
        values: `V` in mW, shape (paths, max_hop). `V(r)` is `values[:, r - 1]`.
    """

    environments = AS_YOU_GO, TWO_WAY, FINITE  # the ids that it works on

    def __init__(
        self,
        scenario: ScenarioLike = "forest",
        step_size: Schedule | str = "default",
        *,
        env: str = AS_YOU_GO,
    ) -> None:
        super().__init__(scenario, env=env)
        self._step_size = schedule(step_size, step_sizes.LEARNING_STEPS)
        self._fast_path = self._make_fast_path()
        self._start_from(self.scenario.without_budgets())

    def _forget(self) -> None:
        super()._forget()
        self._updates = np.zeros_like(self.values)  # n(r), the paper's nu(r, k)

    def _act(self, observations: Array, info: Info) -> Array:
        """Algorithm 2: decide with the present V, and then update V."""
        actions = self._decide(observations)
        self._update_values(observations, info)
        return actions

    def _update_values(self, observations: Array, info: Info) -> None:
        """Equation (9), for all paths and lengths at once. Arrays are (paths, max_hop)."""
        # `measured` is the paper's set I_k, as booleans. `outages` has a last axis of powers.
        measured, outages = self._measurements(info)
        place_cost = self._tariff.least_cost(outages)  # c(r)
        walk_cost = thresholds(self.values)  # V(r + 1) - V(1), and infinity at max_hop
        walk_cost[self.problem.at_end(observations)] = np.inf  # a finite trail has ended

        self._updates += measured  # one more for each length that was measured
        step_size = self._step_size(np.maximum(self._updates, 1))  # a(0) is undefined, and unused
        error = np.minimum(place_cost, walk_cost) - self.values
        # `measured` is the paper's indicator: V(r) moves only where it is true. Multiplying by it
        # is faster than `np.where(measured, self.values + step_size * error, self.values)`.
        self.values = self.values + measured * step_size * error

    # The rest of this class is only for speed. `_fast_path.py` repeats `_act` for a single path.

    def act(self, observation: Array, info: Info | None = None) -> Any:
        """Choose the next actions, and learn from the links in `info`. See `Agent.act`."""
        fast = self._fast_path
        if fast and self._num_paths == 1 and info and fast.accepts(observation, info):
            action, self.values = fast.act(
                observation, info, self.values, self._updates, self._tariff
            )
            return action
        return super().act(observation, info)

    def _make_fast_path(self) -> FastPath | None:
        """The fast path, or None where it might differ from `_act`."""
        if type(self) is not OptAsYouGoLearning:  # a subclass may change the algorithm
            return None
        if type(self._step_size) is not StepSize:  # a user's function may not be safe to cache
            return None
        if not self.problem.one_link:  # it knows only the paper's observation
            return None
        return FastPath(self.problem, self._step_size)


class OptAsYouGoAdaptiveLearning(OptAsYouGoLearning):
    """Learns `V` and the prices, to meet constraints: Algorithm 3, in Section 5.2.

    It seeks the least power per step, with at most `outage_budget` of outage and `relay_budget`
    relays per step. Each is a long-run sum over the hops, divided by the steps walked. The two
    prices are the Lagrange multipliers of those constraints.

    This is stochastic approximation on two timescales, the paper's equation (10). On the fast one,
    `V` is updated at every step as in `OptAsYouGoLearning`, at the present prices. On the slow
    one, after placing the `N`-th relay, whose hop has a length of `U` steps and a measured outage
    of `Q` at the chosen power:

        outage_price += b_out(N)   * (Q - outage_budget * U)
        relay_price  += b_relay(N) * (1 - relay_budget * U)

    Each price is then clipped, to lie between 0 and its maximum. The prices start as stated in
    `scenario`, and `V` as the optimal one at those prices.

    Args:
        scenario: The agent's assumed model: the radio, the initial prices and the channel. It
            needs at least one of the two budgets.
        step_size: `a(n)`, for `V`: a function of the count, a `StepSize`, or the name `default`
            or `tuned`.
        outage_step_size: `b_out(N)`, in mW, in any of the same forms.
        relay_step_size: `b_relay(N)`, in mW, in any of the same forms.
        max_outage_price: Where `outage_price` is clipped, in mW (the paper's A1).
        max_relay_price: Where `relay_price` is clipped, in mW (the paper's A2).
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
            budgets=budgets(self),
            outage_step=schedule(outage_step_size, step_sizes.OUTAGE_PRICE_STEPS),
            relay_step=schedule(relay_step_size, step_sizes.RELAY_PRICE_STEPS),
            highest=(max_outage_price, max_relay_price),
        )

    def _forget(self) -> None:
        super()._forget()
        self._relays = self._per_path(0.0)  # N

    def _act(self, observations: Array, info: Info) -> Array:
        """Algorithm 3: decide and update V as Algorithm 2 does, and then update the prices."""
        actions = super()._act(observations, info)

        placed = actions > 0
        self._relays += placed  # one more on each path that placed
        length = np.where(placed, self.problem.distance(observations), 0)  # U
        outage = self.problem.paid_outage(self.problem.link(observations), actions)  # Q
        self._price_learner.update(self._tariff, self._relays, length, outage)
        return actions


@dataclass(frozen=True)
class PriceLearner:
    """The slow timescale of equation (10): projected stochastic ascent on the multipliers.

    A price rises after a hop that used more than the budget allows for its length, and falls after
    one that used less.

    Attributes:
        budgets: The most outage per step, and the most relays per step.
        outage_step: The step size `b_out(N)`.
        relay_step: The step size `b_relay(N)`.
        highest: The largest outage price and the largest relay price, in mW.
    """

    budgets: tuple[float, float]
    outage_step: Schedule
    relay_step: Schedule
    highest: tuple[float, float]

    def __post_init__(self) -> None:
        if not all(price > 0 for price in self.highest):
            raise InputError("max_outage_price and max_relay_price must be above 0.")

    def update(self, tariff: Tariff, relays: Array, length: Array, outage: Array) -> None:
        """Change the prices in `tariff`, on the paths that have just placed a relay.

        Args:
            tariff: Holds each path's prices.
            relays: `N`, the relays placed so far, with this one. Shape (paths,).
            length: `U`, the new hop's length in steps, or 0 where the walker walked on.
            outage: `Q`, the new hop's outage probability.
        """
        outage_budget, relay_budget = self.budgets
        max_outage_price, max_relay_price = self.highest
        count = np.maximum(relays, 1)  # b(0) is undefined, and unused
        b_out = self.outage_step(count)
        b_relay = self.relay_step(count)

        outage_price = tariff.outage_price + b_out * (outage - outage_budget * length)
        relay_price = tariff.relay_price + b_relay * (1 - relay_budget * length)
        outage_price = outage_price.clip(0, max_outage_price)
        relay_price = relay_price.clip(0, max_relay_price)

        placed = length > 0
        tariff.outage_price = np.where(placed, outage_price, tariff.outage_price)
        tariff.relay_price = np.where(placed, relay_price, tariff.relay_price)


def budgets(agent: ThresholdAgent) -> tuple[float, float]:
    """An agent's constraints: the most outage per step, and the most relays per step.

    If only one is set, the other is given as a number too large ever to bind.
    """
    scenario = agent.scenario
    if not scenario.has_budget:
        raise NotApplicable(
            f"{type(agent).__name__} needs a budget. Set outage_budget, relay_budget or both."
        )
    outage_budget = _BOUNDLESS if scenario.outage_budget is None else scenario.outage_budget
    relay_budget = _BOUNDLESS if scenario.relay_budget is None else scenario.relay_budget
    return outage_budget, relay_budget


def _as_the_paper_assumes(scenario: Scenario) -> Scenario:
    """`scenario` with fixed channel parameters, and shadowing that is independent between links."""
    return scenario.without_variation().replace(decorrelation_m=0)
