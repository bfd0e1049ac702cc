"""Backward induction over hop lengths: the recursion that the solver and planning agents share.

A walker who is r steps past the last relay measures the link back to it, then either places a
relay or walks on. At r = `max_hop` it must place. This is an optimal stopping problem inside an
average-cost MDP, whose optimality (Bellman) equation is

    J(r, z) = min(c(r, z), W(r, z))             differential cost-to-go, once the link is seen
    W(r, z) = E[J(r + 1, z') | z] - λ           value of walking on; infinite at r = max_hop
    V(r)    = E[J(r, z)]                        differential cost-to-go, before it is seen

Here z and z' are the shadowing (the random part of the mean signal) of this link and of the next,
c(r, z) is the cost of placing a relay at the best power, and λ is the optimal cost per step.
Placing leads to r = 1, so its value is c - λ + V(1). Differential values have a free constant,
which is set so that V(1) = λ, leaving c alone. Costs are in mW.

A sweep takes a trial λ and works back from r = `max_hop` to 1. A hop (from one relay to the next)
of L steps walks on L - 1 times, so the sweep finds V(1) - λ = min over policies of E[c - λ L]. The
caller improves the trial and sweeps again, until that is 0. The expectation is taken in two ways:

- `backward_sweep` holds J on a fixed grid of z. It suits any correlation between links.
- `threshold_sweep` is for independent links, where W(r) is one number. The caller integrates up to
  that threshold, which can be more exact or faster than a sum over a grid.

Lengths run along the first axis of every array, so `row` is r - 1. In shapes, `cells` counts the
grid's values of z, and `*batch` is any axes, or none, of separate problems that are swept at once.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from asyougo_gym.arrays import Array, Numbers


class Sweep(NamedTuple):
    """What `backward_sweep` finds. The greedy policy walks on where `walk[row] < costs[row]`."""

    values: Array
    """J, in the shape of `costs`."""
    walk: list[Array]
    """W for r = 1 to `max_hop - 1`, each in the shape that `expect_next` returns."""


def backward_sweep(
    costs: Array,
    expect_next: Callable[[Array], Array],
    trial: Numbers,
    end_chance: float = 0.0,
    expected_last: Array | None = None,
) -> Sweep:
    """J and W on a grid of links, if the cost per step were `trial`.

    Args:
        costs: c(r, z), shape (max_hop, *batch, cells). It is left unchanged.
        expect_next: The transition. It maps f(z'), shape (*batch, cells), to E[f(z') | z], of the
            same shape, or of shape (*batch, 1) if links are independent.
        trial: λ, as one number or in shape (*batch, 1).
        end_chance: The probability p that the trail ends at a location, which forces a relay
            there. Then J = p c + (1 - p) min(c, W).
        expected_last: `expect_next(costs[-1])`, which no trial changes. For speed, a caller who
            sweeps the same costs many times may work it out once.
    """
    values = np.empty_like(costs)
    values[-1] = costs[-1]
    walk: list[Array] = []
    for row in reversed(range(len(costs) - 1)):
        if expected_last is not None and row == len(costs) - 2:
            walking = expected_last - trial
        else:
            walking = expect_next(values[row + 1]) - trial
        np.minimum(costs[row], walking, out=values[row])
        if end_chance:
            values[row] += end_chance * (costs[row] - values[row])
        walk.insert(0, walking)
    return Sweep(values, walk)


class ThresholdSweep(NamedTuple):
    """What `threshold_sweep` finds."""

    values: Array
    """V, shape (max_hop, *batch)."""
    placed: Array
    """What `placing` returned at each length, shape (max_hop, amounts, *batch)."""


def threshold_sweep(
    placing: Callable[[int, Numbers], Array], max_hop: int, trial: Numbers
) -> ThresholdSweep:
    """V for independent links, if the cost per step were `trial`.

    The greedy policy places if c(r, z) is at most the threshold W(r) = V(r + 1) - λ, so

        V(r) = E[c(r, z) 1{places}] + (1 - P(places)) W(r)

    Args:
        placing: Maps `row` and the threshold W(r) to an array of shape (amounts, *batch). Its first
            two amounts are P(places) and E[c 1{places}], for a walker who has reached r. Any
            others, such as the power spent, are handed back unread. At the last row the threshold
            is `inf`.
        max_hop: The longest hop, in steps.
        trial: λ, as one number or in shape (*batch,).
    """
    at_max_hop = placing(max_hop - 1, np.inf)
    placed = np.empty((max_hop, *at_max_hop.shape))
    values = np.empty((max_hop, *at_max_hop.shape[1:]))
    placed[-1] = at_max_hop
    values[-1] = at_max_hop[1]  # the walker must place, so V is the expected cost alone
    for row in reversed(range(max_hop - 1)):
        threshold = values[row + 1] - trial
        placed[row] = placing(row, threshold)
        probability, cost = placed[row, :2]
        values[row] = cost + (1 - probability) * threshold
    return ThresholdSweep(values, placed)
