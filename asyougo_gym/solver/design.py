"""The paper's rules for choosing `max_hop` and the adaptive learner's price bounds.

A price is a Lagrange multiplier, and a budget is the constraint that it enforces.
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtr

from asyougo_gym.arrays import Array
from asyougo_gym.errors import InputError
from asyougo_gym.physics import channel
from asyougo_gym.problems import Problem
from asyougo_gym.problems.tariff import Tariff
from asyougo_gym.scenario import MAX_HOP, MAX_PRICE, Scenario, ScenarioLike
from asyougo_gym.solver.budgets import budget_prices
from asyougo_gym.solver.optimisers.base import best_levels
from asyougo_gym.solver.optimisers.correlated import optimiser_for

# The paper's choices: a link is workable if it loses less than this share of packets at full power,
WORKABLE_OUTAGE = 0.03
# and a length is worth allowing if its link is workable with more than this probability.
WORKABLE_PROBABILITY = 0.2

_HALVINGS = 24  # A2 is checked at this many outage prices, halving from A1, and at 0
_ROUNDING = 1e-9  # a mean hop within this share of `max_hop` counts as equal to it


def workable_probability(
    scenario: ScenarioLike, steps: ArrayLike, outage: float = WORKABLE_OUTAGE
) -> Array:
    """The probability that a link `steps` steps long has less than `outage` at full power.

    Args:
        scenario: A `Scenario`, a built-in name, a TOML file or a dict of fields.
        steps: Lengths, in any shape, which the result has too.
        outage: The most that a workable link loses at full power, from 0 to 1.
    """
    scenario = Scenario.load(scenario)
    _check_share("outage", outage)
    if scenario.hills:
        raise InputError(
            "This rule covers only log-distance path loss with shadowing. Set hills to false."
        )
    least_db = channel.margin_db_at(outage, channel.powers_mw(scenario)[-1])
    shadowing_needed_db = least_db - channel.median_margin_db(scenario, np.asarray(steps))
    least_draw = channel.Shadowing(scenario).to_normal(shadowing_needed_db)
    return np.asarray(ndtr(-least_draw))  # the standard normal's upper tail


def choose_max_hop(
    scenario: ScenarioLike,
    outage: float = WORKABLE_OUTAGE,
    probability: float = WORKABLE_PROBABILITY,
) -> int:
    """The longest link, up to 200 steps, that is workable with more than `probability`.

    Args:
        scenario: A `Scenario`, a built-in name, a TOML file or a dict of fields.
        outage: The most that a workable link loses at full power, from 0 to 1.
        probability: How often the longest link must be workable, from 0 to 1.

    Examples:
        >>> choose_max_hop("forest")
        5
    """
    _check_share("probability", probability)
    chances = workable_probability(scenario, np.arange(1, MAX_HOP + 1), outage)
    if chances[0] <= probability:
        raise InputError(
            f"Even a link of one step is workable with probability {chances[0]:.2g} only. "
            "Shorten step_m or raise the power."
        )
    return int(np.count_nonzero(chances > probability))


def price_bounds(scenario: ScenarioLike, kappa: float = 0.05) -> tuple[float, float]:
    """The paper's A1 and A2, as the least powers of two that meet its conditions.

    They cap the adaptive learner's Lagrange multipliers: A1 the outage price, and A2 the relay
    price. At A1, full power is best on links of every length with probability above `1 - kappa`,
    and the outage budget (constraint) holds when relays are free. At A2, the relay budget has room
    to spare at outage prices up to A1. The two also enclose the optimal prices.

    Args:
        scenario: A `Scenario`, a built-in name, a TOML file or a dict of fields. It needs a budget.
        kappa: The share of links on which a lower power may still be best at A1, from 0 to 1.

    Returns:
        The highest outage price and relay price, in mW.
    """
    _check_share("kappa", kappa)
    problem = Problem(scenario)
    scenario = problem.scenario
    optimiser = optimiser_for(problem)
    if not scenario.has_budget:
        raise InputError("Price bounds need a budget. Set outage_budget, relay_budget or both.")
    outage_price, relay_price = budget_prices(problem)

    def full_power_rules(price: float) -> bool:
        """The conditions on A1."""
        # The best level is constant on each band of margins. Add up the bands of full power.
        changes_db, levels = best_levels(problem, Tariff(problem.powers_mw, price, 0))
        edges_db = np.concatenate([[-np.inf], changes_db, [np.inf]])
        lengths = range(1, problem.max_hop + 1)
        edge_draws = [optimiser.links.least_draw(length, edges_db) for length in lengths]
        band_probabilities = np.diff(ndtr(edge_draws))  # (max_hop, bands)
        is_full_power = levels == problem.full_power - 1
        full_power_probabilities = band_probabilities[:, is_full_power].sum(axis=1)

        keeps_budget = optimiser.at(price, 0).outage <= (scenario.outage_budget or np.inf)
        return bool(full_power_probabilities.min() > 1 - kappa and keeps_budget)

    outage_bound = _double_until(full_power_rules, above=outage_price)
    budgeted_hop = 1 / scenario.relay_budget if scenario.relay_budget else 0
    hop_to_exceed = min(budgeted_hop, problem.max_hop * (1 - _ROUNDING))

    def hops_are_long(price: float) -> bool:
        """The condition on A2."""
        outage_prices = np.append(outage_bound / 2.0 ** np.arange(_HALVINGS), 0)
        return all(optimiser.at(each, price).hop > hop_to_exceed for each in outage_prices)

    return outage_bound, _double_until(hops_are_long, above=relay_price)


def _double_until(holds: Callable[[float], bool], above: float) -> float:
    """The least of the prices 1, 2, 4, ... that is more than `above` and meets a condition."""
    price = 1.0
    while price <= above or not holds(price):
        price *= 2
        if price > MAX_PRICE:
            raise InputError(
                "No price meets the paper's conditions: too many links are hopeless, where the "
                "lowest power is cheapest. Raise kappa or lower max_hop."
            )
    return price


def _check_share(name: str, value: float) -> None:
    if not 0 < value < 1:
        raise InputError(f"{name} must lie strictly between 0 and 1, not {value!r}.")
