"""The threshold rule, which is the optimal policy, and the regret of any other action.

This is Algorithm 1 (OptAsYouGo) of arXiv:1709.01566, Section 3.2. At `r` steps from the last node,
the walker takes the cheapest of these action values, in mW. Each is the action's cost, less the
optimal cost per step, plus `V` at the next distance: 1, `r + 1` or 2.

    place a relay here      c(r)
    walk on                 V(r + 1) - V(1), or infinity where a relay must be placed
    go back, place there    c(r - 1) + return_price + V(2) - V(1), if stepping back is allowed

`V(r)` is the differential cost-to-go before the link is measured, shifted so that `V(1)` is the
optimal cost per step. `c(r)` is the cost of a hop over the measured link, whose outage is its
probability of losing a packet. `c(r - 1)` is that of the link measured one step back.

    c(r) = min over powers of (power + outage_price * outage at that power) + relay_price

A `Tariff` holds the power levels and those two prices, and its `least_cost` is `c`.

Action 0 walks on. Actions 1 to `problem.full_power` place here, one for each choice of power. Where
the walker may step back, `problem.full_power + a` goes back one step and takes action `a` there.
Arrays have a row for each path, which is one of the parallel environments. An observation has
`width` numbers: `r`, the link's outage at each power, and any that the problem adds.
"""

import numpy as np

from asyougo_gym.arrays import Array, Numbers
from asyougo_gym.problems.base import Problem
from asyougo_gym.problems.tariff import Tariff, Values

# A regret below this share of the action's cost is rounding error, and counts as 0.
ROUNDING = 1e-14
_WALK_ON = 0  # the action


def decide(problem: Problem, tariff: Tariff, values: Values, observations: Array) -> Array:
    """The action that is greedy with respect to `values`, for each path.

    Args:
        problem: The environment's rules.
        tariff: The power levels and prices.
        values: `V` in mW, shape (max_hop,) or (paths, max_hop). With correlated shadowing it is an
            `Outlook`, which gives the cost of walking on as a function of the present link.
        observations: Shape (paths, width).
    """
    walk = problem.walking_cost(tariff, values, observations)  # V(r + 1) - V(1)
    back = problem.returning_cost(values, observations)  # return_price + V(2) - V(1)
    return choose(problem, tariff, observations, walk, back)


def choose(
    problem: Problem, tariff: Tariff, observations: Array, walk: Numbers, back: Numbers = np.inf
) -> Array:
    """The cheapest action for each path. A tie goes to placing here, and then to walking on.

    Args:
        problem: The environment's rules.
        tariff: The power levels and prices.
        observations: Shape (paths, width).
        walk: The cost of walking on, in mW: one number, or one for each path. It must be infinite
            where a relay must be placed, since nothing else here forces one.
        back: What going back adds to the cost of the hop that is placed there, likewise.
    """
    link = problem.link(observations)  # the outage at each power, a row for each path
    place_cost = tariff.least_cost(link)  # c(r)
    actions = np.where(place_cost <= walk, tariff.best_action(link), _WALK_ON)
    if not problem.steps_back:
        return actions

    link_before = problem.link_before(observations)
    return_cost = tariff.least_cost(link_before) + back
    can_return = problem.distance(observations) > 1  # else one step back is the last node itself
    goes_back = can_return & (return_cost < np.minimum(place_cost, walk))
    return_actions = problem.full_power + tariff.best_action(link_before)
    return np.where(goes_back, return_actions, actions)


def loss(
    problem: Problem,
    tariff: Tariff,
    walk: Array,
    observations: Array,
    actions: Array,
    back: Numbers = np.inf,
) -> Array:
    """The regret of each action, in mW: its cost, less the cost of the cheapest action.

    This is the action gap, `Q*(s, a) - min Q*(s, .)`, where `Q*` is the optimal action value.

    Args:
        problem: The environment's rules.
        tariff: The power levels and prices.
        walk: The cost of walking on under the optimal `V`, in mW, shape (paths,). Infinite where
            a relay must be placed.
        observations: With true outages, not ones estimated from packets. Shape (paths, width).
        actions: Shape (paths,), or (n, paths) to judge `n` actions for each path.
        back: What going back adds to a hop's cost under the optimal `V`, in mW.

    Returns:
        The regrets, which are at least 0, in the shape of `actions`.
    """
    link = problem.link(observations)
    distance = problem.distance(observations)
    must_place = np.isinf(walk)
    # A masked action is judged as the one that the environment carries out in its place.
    actions = problem.taken(actions, distance, must_place)

    best_cost = np.minimum(tariff.least_cost(link), walk)
    links = link  # the outages that an action may pay for
    paid_to_return = np.zeros(())
    if problem.steps_back:
        link_before = problem.link_before(observations)
        back = np.where(distance > 1, back, np.inf)  # one step from the last node, it cannot
        best_cost = np.minimum(best_cost, tariff.least_cost(link_before) + back)
        links = np.hstack([link, link_before])
        goes_back = actions > problem.full_power
        paid_to_return = np.where(goes_back, back, 0)

    hop_cost = tariff.hop_cost(problem.action_mw[actions], problem.paid_outage(links, actions))
    places = actions > _WALK_ON
    chosen_cost = np.where(places, hop_cost + paid_to_return, walk)
    regret = chosen_cost - best_cost
    return np.where(regret > ROUNDING * np.abs(chosen_cost), regret, 0.0)
