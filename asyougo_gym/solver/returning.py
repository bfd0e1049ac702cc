"""One round of policy iteration for a walker who may go back, on any batch of terrains.

With `c` the hop cost, `z` the draw one step back and `W(r, z)` the value of walking on:

    W(r - 1, z) = E[min(c(r, z'), c(r - 1, z) + return_price + D, W(r, z')) | z] - λ
    λ = E min(c(1, z), W(1, z))        D = E W(1, z)

Arrays run by length, then any batch, then the cell of the draw, weakest first.
"""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np

from asyougo_gym.arrays import Array

Carry: TypeAlias = Callable[[Array, Array, Array], tuple[Array, Array]]
"""Takes amounts and the value of staying, by next cell, and the value of going back, by this one.
Gives E[amounts; the walker stays] and the chance of going back, by this cell."""
_COST, _STEPS, _RETURNS = range(3)


class Round(NamedTuple):
    cost: Array
    """The policy's λ."""
    second: Array
    """Its D."""
    walk: Array
    """W at the trial λ and D, and infinite at the last length."""
    per_step: Array
    """The long-run cost, steps, returns, and whatever else a hop spends."""


def improve(
    costs: Array,
    chances: Array,
    carry: Carry,
    price: float,
    trial: tuple[Array, Array],
    spending: Callable[[int], Array] | None = None,
) -> Round:
    """The best policy if λ and D were `trial`, and what it really costs.

    `spending(row)` gives more amounts to count for a hop of that length, on a last axis.
    """

    def placing(row: int) -> Array:
        amounts = costs[row, ..., None] * np.eye(3, dtype=costs.dtype)[_COST]
        return np.concatenate([amounts, spending(row)], axis=-1) if spending else amounts

    cost, second = (each[..., None] for each in trial)
    walk = np.full_like(costs, np.inf)
    staying = onward = placing(len(costs) - 1)  # amounts until the next relay
    for row in reversed(range(len(costs) - 1)):
        here, back = placing(row), costs[row] + price + second
        onward, returns = carry(staying, np.minimum(costs[row + 1], walk[row + 1]), back)
        onward += returns[..., None] * here
        onward[..., :3] += returns[..., None] * np.array([price, 0, 1], costs.dtype)
        onward[..., _STEPS] += 1
        walk[row] = onward[..., _COST] - cost * onward[..., _STEPS] + second * onward[..., _RETURNS]
        saving = costs[row] - walk[row]
        walks = saving > 0
        if spending:  # the share of each cell, which figures need and values do not
            walks = np.clip(0.5 + saving / (np.abs(np.gradient(saving, axis=-1)) + 1e-30), 0, 1)
        staying = (
            here + walks[..., None] * (onward - here)
            if spending
            else np.where(walks[..., None], onward, here)
        )
    # A hop starts at a new relay, or a step past one after going back.
    fresh, resumed = (
        (chances[..., None, :] @ each)[..., 0, :].astype(float) for each in (staying, onward)
    )
    fresh[..., _STEPS] += 1
    leaves = np.maximum(1 - resumed[..., _RETURNS, None], 1e-9)
    amounts = leaves * fresh + fresh[..., _RETURNS, None] * resumed
    per_step = amounts / amounts[..., _STEPS, None]
    cost = per_step[..., _COST]
    second = (resumed[..., _COST] - cost * resumed[..., _STEPS]) / leaves[..., 0]
    return Round(cost, second, walk, per_step)


def independent(chances: Array) -> Carry:
    """For one terrain whose draws do not persist. Stronger links are no dearer, so sums run."""
    weaker = np.append(0, chances.cumsum())

    def carry(amounts: Array, stay: Array, back: Array) -> tuple[Array, Array]:
        kept = np.minimum.accumulate(stay)[::-1].searchsorted(back, "right")
        totals = np.zeros((len(stay) + 1, amounts.shape[1]))
        np.cumsum((amounts * chances[:, None])[::-1], axis=0, out=totals[1:])
        return totals.take(kept, axis=0), weaker.take(len(stay) - kept)

    return carry


def correlated(kernel: Array) -> Carry:
    """`kernel` has the chance of each next cell on its last axis."""

    def carry(amounts: Array, stay: Array, back: Array) -> tuple[Array, Array]:
        kept = kernel * (stay[..., None, :] <= back[..., None].astype(stay.dtype))
        return kept @ amounts, (kernel - kept) @ np.ones(kernel.shape[-1], kernel.dtype)

    return carry
