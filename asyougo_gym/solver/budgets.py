"""The constrained problem: the Lagrange multipliers at which the optimal policy keeps its budgets.

A budget is a constraint on a long-run mean per step. The constrained MDP is

    minimise power,  subject to  outage <= outage_budget  and  relays <= relay_budget

Its Lagrangian is the cost that the optimisers minimise, with the prices as multipliers:

    power + outage_price * outage + relay_price * relays

Raising a price lowers the optimal policy's use of what it is charged on. So each multiplier is the
least price at which its budget is kept, and is 0 if the budget is slack (complementary slackness).
They are found by nested root searches: the relay price inside, and the outage price outside.
"""

import functools
import itertools
import warnings
from collections.abc import Callable
from typing import NamedTuple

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

# The root search for one price.
_EXACTLY = 1e-9  # its relative tolerance
_ROUGHLY = 3e-3  # the same, with a rough optimiser
_FINEST = 1e-14  # its absolute tolerance, as a share of the bracket: near float64's limit
_WIDENING = 4  # the factor by which its bracket grows
_HUGE = 1e15  # a price this many times another cost leaves that cost lost in rounding
_TYPICAL_OUTAGE = 0.01  # of a hop; it only sets where the search for a relay price starts

# Newton's method on the logarithms of the prices, from a rough answer.
_NEWTON_ROUNDS = 10  # if it takes more, the nested search is used
_AIM = 2.5e-5  # it aims this share inside a budget, since the outage and relays move in small jumps
_LOG_DIFFERENCE = 0.05  # to each side, for the Jacobian
_LONGEST_LOG_STEP = 0.5  # the Jacobian is not trusted further

# Shadowing that takes few values, where there may be a duality gap.
_NUDGES = (1, 1.001, 0.999, 1.01, 0.99, 1.05, 0.95, 1.2, 0.8, 1.5, 0.6, 2.5, 5)  # times a price
_OFF_A_TIE = (1 - 1e-5, 1 + 1e-5)  # times a price: enough to settle a tie between two policies
_POWER_DIGITS = 9  # significant ones; policies whose power agrees to as many count as equal
_WARNING_GAP = 0.01  # a share of the Lagrangian bound


class InfeasibleBudgets(InputError):
    """No policy keeps both budgets (the constraints on outage and on relays)."""


class _Multipliers(NamedTuple):
    """What the search finds."""

    prices: tuple[float, float]
    """The outage price and the relay price, in mW."""
    gap: float = 0.0
    """The share by which their policy's power is above the Lagrangian bound."""


def budget_prices(problem: Problem) -> tuple[float, float]:
    """The outage price and relay price, in mW, that costs are reported at.

    With budgets they are the Lagrange multipliers. Without, they are the scenario's own.
    """
    scenario = problem.scenario
    if not scenario.has_budget:
        return scenario.outage_price, scenario.relay_price
    prices, gap = _search(scenario, type(problem))  # type: ignore[arg-type]
    if gap > _WARNING_GAP:
        warnings.warn(
            "With shadowing that takes few values, no threshold policy meets the budgets exactly. "
            f"The cheapest found that keeps them uses {gap:.1%} more power than the Lagrangian "
            "bound, which a randomised policy could reach.",
            stacklevel=3,
        )
    return prices


def least_outage(scenario: ScenarioLike, *, env: str = AS_YOU_GO) -> float:
    """The least outage per step that any policy can have within the constraint `relay_budget`.

    Args:
        scenario: A `Scenario`, a built-in name, a TOML file or a dict of fields.
        env: The environment's id.
    """
    scenario = Scenario.load(scenario)
    full_power_only = scenario.replace(powers_dbm=scenario.powers_dbm[-1:])
    problem = Problem(full_power_only, env)
    return _Search(problem).outage_at(_HUGE * problem.powers_mw[0])


@functools.lru_cache(maxsize=16)
def _search(scenario: Scenario, kind: type[Problem]) -> _Multipliers:
    """The Lagrange multipliers for a scenario's budgets."""
    problem = kind(scenario, kind.id)
    search = _Search(problem)
    prices = search.from_rough()
    if prices is not None:
        return _Multipliers(prices)

    budget = search.outage_budget
    least = least_outage(scenario, env=kind.id)
    within = f"at relay_budget {scenario.relay_budget:.6g}" if scenario.relay_budget else "possible"
    refusal = InfeasibleBudgets(
        f"The budgets cannot be met: outage_budget is {budget:.6g}, and the least outage per step "
        f"{within} is {least:.4g}. Raise a budget."
    )
    if least >= budget:
        raise refusal

    found = search.nested(_EXACTLY)
    if found is None:
        raise refusal
    if search.optimiser.links.shadowing.discrete:
        return search.cheapest_near(found)
    return _Multipliers((found.outage_price, found.relay_price))


def _least_price(excess: Callable[[float], float], scale: float, within: float = _EXACTLY) -> float:
    """The least price at which a budget is kept, by Brent's method; infinite if there is none.

    Args:
        excess: Maps a price to the share by which the budget is exceeded. It falls with the price.
        scale: A typical price, where the search for a bracket starts.
        within: The relative tolerance.
    """
    excess = functools.cache(excess)
    if excess(0.0) <= _SLACK:
        return 0.0
    low = 0.0
    high = float(scale)
    while excess(high) > _SLACK:
        if high > _HUGE * scale:
            return np.inf
        low = high
        high *= _WIDENING
    root = brentq(lambda price: excess(price) - _SLACK, low, high, rtol=within, xtol=_FINEST * high)
    return float(root)


class _Search:
    """The search for one problem's multipliers.

    Attributes:
        optimiser: Gives the optimal policy at each pair of prices that is tried.
        outage_budget: Infinite if the scenario has none.
        last: The policy, within the relay budget, that `outage_at` last found.
    """

    def __init__(self, problem: Problem) -> None:
        scenario = problem.scenario
        if scenario.vary:
            raise NoExactOptimum(
                "for budgets with randomised channel parameters; drop the budgets or vary"
            )
        self.optimiser = optimiser_for(problem)
        if problem.steps_back:
            raise NoExactOptimum(f"for budgets on {problem.id}; drop the budgets, and set prices")
        self._lowest_mw = float(problem.powers_mw[0])
        self._full_mw = float(problem.powers_mw[-1])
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

    def nested(self, within: float) -> Solution | None:
        """The outer search: the policy at the least outage price that keeps its budget, if any."""

        def excess(outage_price: float) -> float:
            return self.outage_at(outage_price, within) / self.outage_budget - 1

        outage_price = _least_price(excess, self._full_mw, within)
        if outage_price > MAX_PRICE:
            return None
        self.outage_at(outage_price, within)
        return self.last

    def outage_at(self, outage_price: float, within: float = _EXACTLY) -> float:
        """The inner search: outage per step, at the least relay price that keeps its budget."""

        def excess(relay_price: float) -> float:
            return self._relays_over(self._try(outage_price, relay_price))

        start = len(self._tried)
        scale = self._lowest_mw + outage_price * _TYPICAL_OUTAGE
        price = _least_price(excess, scale, within)

        nearest = sorted(self._tried[start:], key=lambda tried: abs(tried.relay_price - price))
        keeping = [tried for tried in nearest if self._relays_over(tried) <= _SLACK]
        exceeding = [tried for tried in nearest if self._relays_over(tried) > _SLACK]
        self.last = keeping[0]
        if not exceeding:
            return self.last.outage
        # The relay rate may jump across its budget. A random mixture of the policies on either
        # side then meets the budget exactly, and this is the outage of that mixture.
        sides = [keeping[0], exceeding[0]]
        excesses = [self._relays_over(side) for side in sides]
        return float(np.interp(0, excesses, [side.outage for side in sides]))

    def from_rough(self) -> tuple[float, float] | None:
        """A shortcut for slow optimisers: search with a rough twin, and refine by Newton's method.

        It gives the outage price and the relay price, or None if it does not apply or converge.
        """
        fine = self.optimiser
        rough = fine.rough()
        if rough is None or fine.links.shadowing.discrete:
            return None
        self.optimiser = rough
        try:
            start = self.nested(_ROUGHLY)
        finally:
            self.optimiser = fine
            self._tried = []
        if start is None:
            return None

        def excess(optimiser: Optimiser, prices: Array) -> Array:
            found = optimiser.at(*prices)
            return np.array([self._outage_over(found), self._relays_over(found)])

        prices = np.array([start.outage_price, start.relay_price])
        binds = prices > 0  # the price of a slack budget stays at 0

        # d excess / d log price for the budgets that bind, by central differences on the twin.
        nudges = np.exp(_LOG_DIFFERENCE * np.eye(2))[binds]  # each row scales one price
        rises = [excess(rough, prices * by) - excess(rough, prices / by) for by in nudges]
        jacobian = np.reshape(rises, (-1, 2)).T[binds] / (2 * _LOG_DIFFERENCE)
        inverse = np.linalg.pinv(jacobian)

        for _ in range(_NEWTON_ROUNDS):
            over = excess(fine, prices)
            keeps_both = (over <= _SLACK).all()
            uses_up_those_that_bind = (over[binds] > -2 * _AIM).all()
            if keeps_both and uses_up_those_that_bind:
                return float(prices[0]), float(prices[1])
            log_step = -inverse @ (over[binds] + _AIM)
            prices[binds] *= np.exp(np.clip(log_step, -_LONGEST_LOG_STEP, _LONGEST_LOG_STEP))
        return None

    def cheapest_near(self, centre: Solution) -> _Multipliers:
        """Try prices around those of `centre`, for the least power that keeps both budgets.

        If shadowing takes few values there are few threshold policies, and the one at the
        multipliers may exceed a budget that only a randomised policy meets exactly.
        """
        searched = self._tried.copy()
        bound = max(self._bound(tried) for tried in searched)
        nearby = [
            self._try(centre.outage_price * outage_factor, centre.relay_price * relay_factor)
            for outage_factor, relay_factor in itertools.product(_NUDGES, repeat=2)
        ]
        keeping = [tried for tried in nearby + searched if self._keeps(tried)]
        keeping.sort(key=lambda tried: float(f"{tried.power_mw:.{_POWER_DIGITS}g}"))
        for tried in keeping:
            if self._keeps_off_a_tie(tried):
                prices = tried.outage_price, tried.relay_price
                return _Multipliers(prices, gap=tried.power_mw / bound - 1)
        raise InfeasibleBudgets(
            "Only a randomised policy could keep these budgets on shadowing with so few values; "
            "no threshold policy was found that does. Raise a budget."
        )

    def _try(self, outage_price: float, relay_price: float) -> Solution:
        """The optimal policy at these prices, which is also noted in `_tried`."""
        solution = self.optimiser.at(outage_price, relay_price)
        self._tried.append(solution)
        return solution

    def _outage_over(self, solution: Solution) -> float:
        """The share by which a policy exceeds the outage budget; negative if it is inside."""
        return solution.outage / self.outage_budget - 1

    def _relays_over(self, solution: Solution) -> float:
        """The share by which a policy exceeds the relay budget; negative if it is inside."""
        relays_per_step = 1 / solution.hop
        return relays_per_step / self._relay_budget - 1

    def _keeps(self, solution: Solution) -> bool:
        return max(self._relays_over(solution), self._outage_over(solution)) <= _SLACK

    def _keeps_off_a_tie(self, solution: Solution) -> bool:
        """Whether slightly different prices keep the budgets too. On a tie, rounding chooses."""
        for outage_factor, relay_factor in itertools.product(_OFF_A_TIE, repeat=2):
            outage_price = solution.outage_price * outage_factor
            relay_price = solution.relay_price * relay_factor
            if not self._keeps(self._try(outage_price, relay_price)):
                return False
        return True

    def _bound(self, solution: Solution) -> float:
        """The Lagrangian dual: no policy that keeps the budgets uses less power than this."""
        budgets_worth = 0.0
        # A missing budget is infinite, and has a price of 0.
        if solution.outage_price:
            budgets_worth += solution.outage_price * self.outage_budget
        if solution.relay_price:
            budgets_worth += solution.relay_price * self._relay_budget
        return solution.cost - budgets_worth
