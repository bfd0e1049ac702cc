"""One round of policy iteration for a walker who may go back one step to place a relay.

At r steps past the last relay, with z' the draw behind this link's shadowing and z that behind the
link one step back, the walker may place here, go back and place there, or walk on. The optimality
equation of this average-cost MDP is

    W(r - 1, z) = E[min(c(r, z'), c(r - 1, z) + return_price + D, W(r, z')) | z] - λ
    λ = E[min(c(1, z), W(1, z))]
    D = E[W(1, z)]

c is the cost of a hop, W the value of walking on (infinite at r = `max_hop`), and λ the optimal
cost per step, all in mW. A walker who has gone back carries on from one step past the new relay,
and D is the value of that start, relative to a start at the relay.

`sweep.backward_sweep` does not fit. Its transition is one linear map, but here the minimum inside
the expectation involves both z and z', so the transition depends on the policy and on the length.
That transition is most of the work, and one pass through it both improves and evaluates the policy.

Arrays run by length (`row` is r - 1), then any batch of channels, then the cell of the draw,
weakest first. "Amounts" add a last axis: the expected totals, up to the next relay, of the cost,
the steps, the returns, and whatever else the caller counts.
"""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np

from asyougo_gym.arrays import Array
from asyougo_gym.solver.grid import share_positive

Carry: TypeAlias = Callable[[Array, Array, Array], tuple[Array, Array]]
"""The expectation over the next link z' given this one, z: `carry(amounts, stay, back)`.

`amounts` and `stay`, the value of not going back, are by z'. `back`, the value of going back, is
by z. The result is E[amounts 1{stay <= back} | z] and P(stay > back | z)."""

# The first columns of the amounts.
_COST = 0
_STEPS = 1
_RETURNS = 2
_COLUMNS = 3

_LEAST_LEAVING = 1e-9  # a probability; it avoids dividing by 0 for a policy that always goes back


class Round(NamedTuple):
    """What one round finds: the policy that is greedy for the trial, and its true λ and D."""

    cost: Array
    """The policy's λ, in the shape of the batch."""
    second: Array
    """Its D, likewise. The name is from D = V(2) - V(1), with V the differential cost-to-go."""
    walk: Array
    """W at the trial λ and D, shape (max_hop, *batch, cells)."""
    per_step: Array
    """The policy's long-run amounts per step, shape (*batch, amounts)."""


def improve(
    costs: Array,
    chances: Array,
    carry: Carry,
    price: float,
    trial: tuple[Array, Array],
    spending: Callable[[int], Array] | None = None,
) -> Round:
    """The greedy policy if λ and D were `trial`, and what it really costs.

    Args:
        costs: c in mW, shape (max_hop, *batch, cells).
        chances: The probability of each cell for the first link of a hop, shape (*batch, cells).
        carry: From `independent` or `correlated`.
        price: The cost of going back, in mW.
        trial: λ and D, each in the shape of the batch.
        spending: Maps `row` to more amounts to count for a hop of that length, shape
            (*batch, cells, more).
    """
    trial_cost, trial_second = (each[..., None] for each in trial)
    cost_column = np.array([1, 0, 0], costs.dtype)
    one_return = np.array([price, 0, 1], costs.dtype)  # its cost, steps and returns

    def placing(row: int) -> Array:
        """The amounts for placing a relay at this length."""
        amounts = costs[row, ..., None] * cost_column
        return np.concatenate([amounts, spending(row)], axis=-1) if spending else amounts

    # `onward` holds the amounts for a walker who walks on from this length. `staying` holds those
    # for one who does not go back from it, but takes the better of placing and walking on.
    walk = np.full_like(costs, np.inf)
    staying = placing(len(costs) - 1)
    onward = staying  # in case `max_hop` is 1
    for row in reversed(range(len(costs) - 1)):
        here = placing(row)

        # Take a step. From there the walker either stays ahead, or comes back to place here.
        value_of_staying = np.minimum(costs[row + 1], walk[row + 1])
        value_of_going_back = costs[row] + price + trial_second
        onward, goes_back = carry(staying, value_of_staying, value_of_going_back)
        onward += goes_back[..., None] * here
        onward[..., :_COLUMNS] += goes_back[..., None] * one_return
        onward[..., _STEPS] += 1
        walk[row] = (
            onward[..., _COST]
            - trial_cost * onward[..., _STEPS]
            + trial_second * onward[..., _RETURNS]
        )

        saving = costs[row] - walk[row]  # by walking on
        if spending:
            # Power and outage jump where the choice changes, so share out the cell that it is in.
            # Values do not jump there, and can do without.
            staying = here + share_positive(saving)[..., None] * (onward - here)
        else:
            staying = np.where(saving[..., None] > 0, onward, here)

    fresh = _expected(staying, chances)
    fresh[..., _STEPS] += 1  # from the relay to the first location
    cost, second, per_step = _evaluate(fresh, resumed=_expected(onward, chances))
    return Round(cost, second, walk, per_step)


def _expected(amounts: Array, chances: Array) -> Array:
    """The mean of amounts over the cells, shape (*batch, amounts)."""
    return np.asarray((chances[..., None, :] @ amounts)[..., 0, :].astype(float))


def _evaluate(fresh: Array, resumed: Array) -> tuple[Array, Array, Array]:
    """Policy evaluation: λ, D and the amounts per step, from the amounts of two kinds of hop.

    A fresh hop starts at a relay. A resumed one starts a step past it, because the hop before
    ended with a return. So the kinds form a two-state Markov chain, whose stationary probabilities
    are in the ratio P(resumed to fresh) : P(fresh to resumed).
    """
    to_resumed = fresh[..., _RETURNS]
    to_fresh = np.maximum(1 - resumed[..., _RETURNS], _LEAST_LEAVING)
    amounts = to_fresh[..., None] * fresh + to_resumed[..., None] * resumed
    per_step = amounts / amounts[..., _STEPS, None]
    cost = per_step[..., _COST]
    # Over a resumed hop, D = its cost - λ its steps + D P(it ends with a return). Solve for D.
    second = (resumed[..., _COST] - cost * resumed[..., _STEPS]) / to_fresh
    return cost, second, per_step


def independent(chances: Array) -> Carry:
    """The `Carry` for one channel with independent links, whose cells have these probabilities.

    It equals `correlated` with `chances` in every row of the matrix, but is much faster. Stronger
    links cost no more, so the walker stays on the n strongest cells for some n, and each
    expectation is an entry of a running sum.
    """
    chance_of_weakest = np.append(0, chances.cumsum())  # entry n covers the n weakest cells

    def carry(amounts: Array, stay: Array, back: Array) -> tuple[Array, Array]:
        cells = len(stay)
        strongest_first = np.minimum.accumulate(stay)[::-1]  # ascending, in spite of rounding
        stays_on = strongest_first.searchsorted(back, "right")  # n, for each z
        over_strongest = np.zeros((cells + 1, amounts.shape[1]))  # row n covers the n strongest
        np.cumsum((amounts * chances[:, None])[::-1], axis=0, out=over_strongest[1:])
        return over_strongest.take(stays_on, axis=0), chance_of_weakest.take(cells - stays_on)

    return carry


def correlated(kernel: Array) -> Carry:
    """The `Carry` for a transition matrix P(z' | z), shape (*batch, cells of z, cells of z')."""

    def carry(amounts: Array, stay: Array, back: Array) -> tuple[Array, Array]:
        stays = stay[..., None, :] <= back[..., None].astype(stay.dtype)
        staying = kernel * stays  # np.where(stays, kernel, 0), but faster
        going_back = kernel - staying
        ones = np.ones(kernel.shape[-1], kernel.dtype)
        return staying @ amounts, going_back @ ones  # going_back.sum(axis=-1), but faster

    return carry
