"""The paper's rules for choosing `max_hop` and the adaptive learner's price bounds."""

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

WORKABLE_OUTAGE = 0.03
WORKABLE_PROBABILITY = 0.2


def workable_probability(
    scenario: ScenarioLike, steps: ArrayLike, outage: float = WORKABLE_OUTAGE
) -> Array:
    """The chance that a link `steps` steps long has less than `outage` at full power.

    Args:
        scenario: A `Scenario`, a built-in name, a TOML file or a dict of fields.
        steps: Lengths, in any shape, which the result has too.
        outage: The most that a workable link loses at full power, from 0 to 1.
    """
    scenario = Scenario.load(scenario)
    _check_share("outage", outage)
    if scenario.hills:
        raise InputError("This rule knows a line and its shadowing alone. Set hills to false.")
    least_db = channel.margin_db_at(outage, channel.powers_mw(scenario)[-1])
    short_db = least_db - channel.median_margin_db(scenario, np.asarray(steps))
    return np.asarray(ndtr(-channel.Shadowing(scenario).to_normal(short_db)))


def choose_max_hop(
    scenario: ScenarioLike,
    outage: float = WORKABLE_OUTAGE,
    probability: float = WORKABLE_PROBABILITY,
) -> int:
    """The longest link, up to 200 steps, that is workable with more than `probability`.

    Args:
        scenario: A `Scenario`, a built-in name, a TOML file or a dict of fields.
        outage: The most that a workable link loses at full power, from 0 to 1.
        probability: From 0 to 1.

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

    At A1, full power is best on links of every length with probability above `1 - kappa`, and the
    outage budget holds when relays are free. At A2, the relay budget has room to spare at outage
    prices up to A1. The two also enclose the optimal prices.

    Args:
        scenario: A `Scenario`, a built-in name, a TOML file or a dict of fields. It needs a budget.
        kappa: From 0 to 1.

    Returns:
        The highest outage price and relay price, in mW.
    """
    _check_share("kappa", kappa)
    problem = Problem(scenario)
    scenario, optimiser = problem.scenario, optimiser_for(problem)
    if not scenario.has_budget:
        raise InputError("Price bounds need a budget. Set outage_budget, relay_budget or both.")
    outage_price, relay_price = budget_prices(problem)

    def full_power_rules(price: float) -> bool:
        changes_db, levels = best_levels(problem, Tariff(problem.powers_mw, price, 0))
        edges_db = np.concatenate([[-np.inf], changes_db, [np.inf]])
        draws = [optimiser.links.least_draw(r + 1, edges_db) for r in range(problem.max_hop)]
        chances = np.diff(ndtr(draws)) @ (levels == problem.full_power - 1)
        kept = optimiser.at(price, 0).outage <= (scenario.outage_budget or np.inf)
        return bool(chances.min() > 1 - kappa and kept)

    outage_bound = _double_until(full_power_rules, outage_price)
    shortest = min(1 / (scenario.relay_budget or np.inf), problem.max_hop * (1 - 1e-9))

    def hops_are_long(price: float) -> bool:
        outage_prices = np.append(outage_bound / 2.0 ** np.arange(24), 0)
        return all(optimiser.at(each, price).hop > shortest for each in outage_prices)

    return outage_bound, _double_until(hops_are_long, relay_price)


def _double_until(holds: Callable[[float], bool], above: float) -> float:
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
