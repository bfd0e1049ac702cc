"""What the solver returns: a policy's long-run metrics, and the optimal policy itself."""

from dataclasses import dataclass, field

import numpy as np

from asyougo_gym.arrays import Array
from asyougo_gym.problems import Problem
from asyougo_gym.problems.outlook import Outlook
from asyougo_gym.problems.tariff import Tariff


@dataclass(frozen=True, eq=False)
class Score:
    """A policy's long-run metrics.

    Attributes:
        cost: Per step, in mW: `power_mw + outage_price * outage + relay_price / hop`.
        power_mw: The transmit power of the relays placed, per step.
        outage: The sum of their links' outage probabilities, per step.
        outage_price: The cost weight of outage, in mW. With budgets (constraints), it is the
            Lagrange multiplier.
        relay_price: The cost of a relay, in mW, likewise.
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
        """The cost weights that these metrics are at.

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
    """The differential cost-to-go in mW, V(1) to V(max_hop), where V(1) is `cost`. Explore-forward
    has V(1) alone, and no thresholds."""
    thresholds: Array
    """The value of walking on, V(r + 1) - V(1) in mW, for distances 1 to `max_hop - 1`. Empty with
    an `outlook` or `cost_range`."""
    outlook: Outlook | None = None
    """The value of walking on given the link, which takes the thresholds' place under correlation
    or with a way back. `values` are then means over links."""
    cost_range: tuple[float, float] | None = None
    """With randomised channel parameters (`vary`), the least and greatest `cost` over them. The
    other metrics are then means."""


def reached(placing: Array) -> Array:
    """The probability of reaching each distance: the product of 1 - `placing` at all earlier ones.

    `placing` is the probability that a walker who has reached a distance places there. Distances
    run along the first axis.
    """
    walks_on = np.maximum(1 - placing[:-1], 0)
    return np.concatenate([np.ones_like(placing[:1]), np.cumprod(walks_on, axis=0)])
