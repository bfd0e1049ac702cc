"""The prices at which the optimal policy keeps its budgets: their Lagrange multipliers."""

import functools
import itertools
import warnings
from collections.abc import Callable

import numpy as np
from scipy.optimize import brentq

from asyougo_gym.arrays import Array
from asyougo_gym.errors import InputError, NoExactOptimum
from asyougo_gym.problems import AS_YOU_GO, Problem
from asyougo_gym.scenario import MAX_PRICE, Scenario, ScenarioLike
from asyougo_gym.solver.optimisers.base import Optimiser
from asyougo_gym.solver.optimisers.correlated import optimiser_for
from asyougo_gym.solver.results import Solution

_SLACK = 1e-9  # relative room for rounding in a budget that is met with equality
_ROUGHLY, _NEWTON_ROUNDS = 3e-3, 10
_AIM = (
    2.5e-5  # Newton's method aims this far inside a budget, since the figures move in small jumps
)
_NUDGES = (1, 1.001, 0.999, 1.01, 0.99, 1.05, 0.95, 1.2, 0.8, 1.5, 0.6, 2.5, 5)


class InfeasibleBudgets(InputError):
    """No policy keeps both budgets."""


def budget_prices(problem: Problem) -> tuple[float, float]:
    """The outage and relay prices that costs are reported at: the scenario's, without budgets."""
    scenario = problem.scenario
    if not scenario.has_budget:
        return scenario.outage_price, scenario.relay_price
    prices, excess = _search(scenario, type(problem))  # type: ignore[arg-type]
    if excess > 0.01:
        warnings.warn(
            "With shadowing that takes few values, no threshold policy meets the budgets exactly. "
            f"The cheapest found that keeps them uses {excess:.1%} more power than the Lagrangian "
            "bound, which a randomised policy could reach.",
            stacklevel=3,
        )
    return prices


def least_outage(scenario: ScenarioLike, *, env: str = AS_YOU_GO) -> float:
    """The least outage per step that any policy can have within the scenario's relay budget.

    Args:
        scenario: A `Scenario`, a built-in name, a TOML file or a dict of fields.
        env: The environment's id.
    """
    scenario = Scenario.load(scenario)
    loudest = scenario.replace(powers_dbm=scenario.powers_dbm[-1:])
    problem = Problem(loudest, env)
    return _Search(problem).outage_at(1e15 * problem.powers_mw[0])


@functools.lru_cache(maxsize=16)
def _search(scenario: Scenario, kind: type[Problem]) -> tuple[tuple[float, float], float]:
    """The prices, and how far their policy's power is above the Lagrangian bound."""
    problem = kind(scenario, kind.id)
    search = _Search(problem)
    if prices := search.from_rough():
        return prices, 0.0
    budget = search.outage_budget
    least = least_outage(scenario, env=kind.id)
    within = f"at relay_budget {scenario.relay_budget:.6g}" if scenario.relay_budget else "possible"
    refusal = InfeasibleBudgets(
        f"The budgets cannot be met: outage_budget is {budget:.6g}, and the least outage per step "
        f"{within} is {least:.4g}. Raise a budget."
    )
    if least >= budget:
        raise refusal
    price = _least_price(lambda price: search.outage_at(price) / budget - 1, problem.powers_mw[-1])
    if price > MAX_PRICE:
        raise refusal
    search.outage_at(price)
    found = search.last
    if not search.optimiser.links.shadowing.discrete:
        return (found.outage_price, found.relay_price), 0.0
    return search.cheapest_near(found)


def _least_price(excess: Callable[[float], float], scale: float, within: float = 1e-9) -> float:
    """The least price at which a falling `excess` is not positive; infinite if there is none."""
    excess = functools.cache(excess)
    if excess(0.0) <= _SLACK:
        return 0.0
    low, high = 0.0, float(scale)
    while excess(high) > _SLACK:
        if high > 1e15 * scale:
            return np.inf
        low, high = high, 4 * high
    root = brentq(lambda price: excess(price) - _SLACK, low, high, rtol=within, xtol=1e-14 * high)
    return float(root)


class _Search:
    """Nested root searches: the relay price inside, the outage price outside."""

    def __init__(self, problem: Problem) -> None:
        scenario = problem.scenario
        if scenario.vary:
            raise NoExactOptimum("for budgets on ground that varies; drop the budgets or vary")
        self.optimiser = optimiser_for(problem)
        if problem.steps_back:
            raise NoExactOptimum(f"for budgets on {problem.id}; drop the budgets, and set prices")
        self._lowest_mw, self._full_mw = problem.powers_mw[[0, -1]].tolist()
        self.outage_budget = np.inf if scenario.outage_budget is None else scenario.outage_budget
        self._relay_budget = scenario.relay_budget or np.inf
        self._tried: list[Solution] = []
        fewest = self.optimiser.fewest_relays
        if fewest > self._relay_budget * (1 + _SLACK):
            raise InfeasibleBudgets(
                f"relay_budget {self._relay_budget:.6g} cannot be met: with max_hop "
                f"{problem.max_hop} there are at least {fewest:.6g} relays per step. "
                "Raise relay_budget or max_hop."
            )

    def from_rough(self) -> tuple[float, float] | None:
        """The prices by a rough search and Newton's method from there, if that will do."""
        fine, rough = self.optimiser, self.optimiser.rough()
        if not rough or fine.links.shadowing.discrete:
            return None
        self.optimiser = rough
        try:
            price = _least_price(
                lambda price: self.outage_at(price, _ROUGHLY) / self.outage_budget - 1,
                self._full_mw,
                _ROUGHLY,
            )
            if price > MAX_PRICE:
                return None
            self.outage_at(price, _ROUGHLY)
        finally:
            self.optimiser, self._tried = fine, []
        prices = np.array([self.last.outage_price, self.last.relay_price])
        binds = prices > 0

        def excess(optimiser: Optimiser, prices: Array) -> Array:
            found = optimiser.at(*prices)
            return np.array([found.outage / self.outage_budget - 1, self._relays_over(found)])

        nudges = np.exp(0.05 * np.eye(2))[binds]
        slopes = [excess(rough, prices * by) - excess(rough, prices / by) for by in nudges]
        inverse = np.linalg.pinv(np.reshape(slopes, (-1, 2)).T[binds] / 0.1)
        for _ in range(_NEWTON_ROUNDS):
            over = excess(fine, prices)
            if (over <= _SLACK).all() and (over[binds] > -2 * _AIM).all():
                return float(prices[0]), float(prices[1])
            prices[binds] *= np.exp(np.clip(-inverse @ (over[binds] + _AIM), -0.5, 0.5))
        return None

    def outage_at(self, outage_price: float, within: float = 1e-9) -> float:
        """Outage per step at this outage price, with the relay price that keeps its budget."""
        start = len(self._tried)
        scale = self._lowest_mw + outage_price / 100
        price = _least_price(
            lambda price: self._relays_over(self._try(outage_price, price)), scale, within
        )
        nearest = sorted(self._tried[start:], key=lambda tried: abs(tried.relay_price - price))
        self.last = kept = next(s for s in nearest if self._relays_over(s) <= _SLACK)
        over = next((s for s in nearest if self._relays_over(s) > _SLACK), None)
        if over is None:
            return kept.outage
        # The relay rate may jump across its budget: mix the policies on either side.
        rates = [self._relays_over(kept), self._relays_over(over)]
        return float(np.interp(0, rates, [kept.outage, over.outage]))

    def cheapest_near(self, centre: Solution) -> tuple[tuple[float, float], float]:
        """Where figures jump, try prices around the multipliers for a policy that keeps both."""
        bound = max(self._bound(tried) for tried in self._tried)
        searched = self._tried[:]
        nearby = [
            self._try(centre.outage_price * first, centre.relay_price * second)
            for first, second in itertools.product(_NUDGES, _NUDGES)
        ]
        keeping = [tried for tried in nearby + searched if self._keeps(tried)]
        for tried in sorted(keeping, key=lambda tried: float(f"{tried.power_mw:.9g}")):
            # On a tie between policies rounding would choose, so skip prices at the very edge.
            shifts = itertools.product((1 - 1e-5, 1 + 1e-5), repeat=2)
            around = (self._try(tried.outage_price * a, tried.relay_price * b) for a, b in shifts)
            if all(self._keeps(other) for other in around):
                return (tried.outage_price, tried.relay_price), tried.power_mw / bound - 1
        raise InfeasibleBudgets(
            "Only a randomised policy could keep these budgets on shadowing with so few values; "
            "no threshold policy was found that does. Raise a budget."
        )

    def _try(self, outage_price: float, relay_price: float) -> Solution:
        self._tried.append(self.optimiser.at(outage_price, relay_price))
        return self._tried[-1]

    def _relays_over(self, solution: Solution) -> float:
        return 1 / solution.hop / self._relay_budget - 1

    def _keeps(self, solution: Solution) -> bool:
        return max(self._relays_over(solution), solution.outage / self.outage_budget - 1) <= _SLACK

    def _bound(self, solution: Solution) -> float:
        """No policy that keeps the budgets uses less power than this."""
        allowed = [
            (solution.outage_price, self.outage_budget),
            (solution.relay_price, self._relay_budget),
        ]
        return solution.cost - sum(price * budget for price, budget in allowed if price)
