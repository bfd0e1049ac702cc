"""What the solver returns."""

from dataclasses import dataclass, field

import numpy as np

from asyougo_gym.arrays import Array
from asyougo_gym.problems import Problem
from asyougo_gym.problems.outlook import Outlook
from asyougo_gym.problems.tariff import Tariff


@dataclass(frozen=True, eq=False)
class Score:
    """A policy's long-run figures.

    Attributes:
        cost: Per step, in mW: `power_mw + outage_price * outage + relay_price / hop`.
        power_mw: Per step.
        outage: Per step.
        outage_price: In mW. With budgets, the price that keeps them.
        relay_price: In mW, likewise.
    """

    cost: float
    power_mw: float
    outage: float
    hop: float
    """Mean hop length in steps."""
    hop_lengths: Array
    """The share of hops of each length, from 1 to `max_hop`."""
    outage_price: float
    relay_price: float
    total_cost: float | None
    """Expected cost of a whole trail, where trails end."""
    returns: float = field(default=0.0, kw_only=True)
    """Per step, where the walker may go back. `cost` includes their price."""

    def tariff(self, problem: Problem) -> Tariff:
        """The prices that these figures are at.

        Args:
            problem: Gives the power levels.
        """
        return Tariff(problem.powers_mw, self.outage_price, self.relay_price)


@dataclass(frozen=True, eq=False)
class Solution(Score):
    """The optimal policy, with its `Score`.

    It places at distance `r` if the hop costs at most `thresholds[r - 1]`.
    """

    values: Array
    """V(1) to V(max_hop). Explore-forward has V(1) alone, and no thresholds."""
    thresholds: Array
    """In mW, for distances 1 to `max_hop - 1`. Empty with an `outlook` or `cost_range`."""
    outlook: Outlook | None = None
    """Under correlation or with a way back, what takes the thresholds' place. `values` are then
    means over links."""
    cost_range: tuple[float, float] | None = None
    """On ground that varies, the least and greatest `cost` of a terrain. The rest are means."""


def reached(placing: Array) -> Array:
    """The chance of reaching each distance (first axis), from the chance of placing at each."""
    walks = np.maximum(1 - placing[:-1], 0)
    return np.concatenate([np.ones_like(placing[:1]), np.cumprod(walks, axis=0)])
