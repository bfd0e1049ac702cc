"""The threshold rule, and what an action loses against it."""

import numpy as np

from asyougo_gym.arrays import Array, Numbers
from asyougo_gym.problems.base import Problem
from asyougo_gym.problems.tariff import Tariff, Values

ROUNDING = 1e-14  # a loss below this share of a cost is no regret


def decide(problem: Problem, tariff: Tariff, values: Values, observations: Array) -> Array:
    """Take the cheapest of walking on, placing here, and going back to place."""
    walk = problem.walking_cost(tariff, values, observations)
    return choose(problem, tariff, observations, walk, problem.returning_cost(values, observations))


def choose(
    problem: Problem, tariff: Tariff, observations: Array, walk: Numbers, back: Numbers = np.inf
) -> Array:
    """`decide`, given what walking on is worth, and what going back adds to a hop's cost."""
    link = problem.link(observations)
    here = tariff.least_cost(link)
    actions = np.where(here <= walk, tariff.best_action(link), 0)
    if not problem.steps_back:
        return actions
    link = problem.link_before(observations)
    returns = tariff.least_cost(link) + back < np.minimum(here, walk)
    returns &= problem.distance(observations) > 1
    return np.where(returns, problem.full_power + tariff.best_action(link), actions)


def loss(
    problem: Problem,
    tariff: Tariff,
    walk: Array,
    observations: Array,
    actions: Array,
    back: Numbers = np.inf,
) -> Array:
    """The regret of actions, given true outages, and the optimum's `walk` and `back`.

    `actions` has paths on its last axis, and may have another before it.
    """
    link, distance = problem.link(observations), problem.distance(observations)
    actions = problem.taken(actions, distance, np.isinf(walk))
    best, extra = np.minimum(tariff.least_cost(link), walk), np.zeros(())
    if problem.steps_back:
        before, back = problem.link_before(observations), np.where(distance > 1, back, np.inf)
        best = np.minimum(best, tariff.least_cost(before) + back)
        link, extra = np.hstack([link, before]), np.where(actions > problem.full_power, back, 0)
    placed = tariff.hop_cost(problem.action_mw[actions], problem.paid_outage(link, actions))
    chosen = np.where(actions > 0, placed + extra, walk)
    return np.where(chosen - best > ROUNDING * np.abs(chosen), chosen - best, 0.0)
