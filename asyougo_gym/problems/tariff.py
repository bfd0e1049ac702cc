"""The costs, in mW: that of a hop (the link between two successive nodes), and of walking on.

    hop cost = power_mw + outage_price * outage + relay_price

The outage is the probability that the hop loses a packet, and the prices are cost weights.
"""

from dataclasses import dataclass
from typing import TypeAlias, overload

import numpy as np
from numpy.typing import ArrayLike

from asyougo_gym.arrays import Array, Numbers
from asyougo_gym.physics import channel
from asyougo_gym.problems.outlook import Outlook
from asyougo_gym.scenario import Scenario

# The differential cost-to-go `V`: an array by distance, or a table by distance and link.
Values: TypeAlias = Array | Outlook


@dataclass
class Tariff:
    """The radio's power levels and the two cost weights, which together price any hop.

    Methods that take `outages` take a batch of links, of shape (paths, ..., columns), and answer
    with shape (paths, ...). A path is one of the parallel environments. A link has a column for
    each power level. With two-way traffic, the reverse direction's columns follow the forward's.

    Attributes:
        powers_mw: The power levels, ascending, shape (levels,).
        outage_price: What one unit of outage costs, in mW. One number, or one for each path.
        relay_price: What one relay costs, in mW. One number, or one for each path.
    """

    powers_mw: Array
    outage_price: Numbers
    relay_price: Numbers

    @classmethod
    def of(cls, scenario: Scenario) -> "Tariff":
        """The costs that a scenario states."""
        return cls(channel.powers_mw(scenario), scenario.outage_price, scenario.relay_price)

    @overload
    def hop_cost(self, power_mw: float, outage: float, relays: float = 1) -> float: ...
    @overload
    def hop_cost(self, power_mw: Array, outage: Array, relays: Numbers = 1) -> Array: ...
    def hop_cost(self, power_mw: Numbers, outage: Numbers, relays: Numbers = 1) -> Numbers:
        """In mW: `power_mw + outage_price * outage + relay_price * relays`."""
        return power_mw + self.relay_price * relays + self.outage_price * outage

    def least_cost(self, outages: Array) -> Array:
        """The hop cost at the best power, which each direction chooses for itself.

        relay_price + sum over directions of min over j of (power_j + outage_price * outage_j)
        """
        by_direction = self._by_level(outages).min(axis=1)
        cost = by_direction.sum(axis=0) + self.relay_price
        return np.asarray(cost).T  # paths first again

    def best_action(self, outages: Array) -> Array:
        """The action that places a relay at the best power.

        With `M` levels counted from 0, it is `1 + level`, or `1 + M * forward + reverse`.
        """
        best_levels = self._by_level(outages).argmin(axis=1)  # one for each direction
        directions = len(best_levels)
        choices = [len(self.powers_mw)] * directions
        action = 1 + np.ravel_multi_index(tuple(best_levels), choices)
        return np.asarray(action).T  # paths first again

    def weakest_margin_db(self, allowance: ArrayLike) -> Array:
        """The weakest link on which some level has `power + outage_price * outage <= allowance`.

        Args:
            allowance: In mW, for one direction, of any shape.

        Returns:
            That link's margin: its mean signal when sending at 0 dBm, in dB above the sensitivity.
            It is infinity if no link is good enough, and minus infinity if any is.
        """
        left_for_outage = np.asarray(allowance)[..., None] - self.powers_mw  # by level
        divisor = self.outage_price or 1  # if outage is free, this avoids 0 / 0
        most_outage = np.clip(left_for_outage, 0, self.outage_price) / divisor
        affords_any_outage = left_for_outage >= self.outage_price
        most_outage[affords_any_outage] = 1
        return np.asarray(channel.margin_db_at(most_outage, self.powers_mw).min(axis=-1))

    def _by_level(self, outages: Array) -> Array:
        """`power + outage_price * outage`, with shape (directions, levels, ..., paths).

        The axes are reversed to put paths last, where numpy is fast and prices broadcast.
        """
        levels = len(self.powers_mw)
        batch_shape = outages.T.shape[1:]
        costs = outages.T.astype(np.float64, order="C").reshape(-1, levels, *batch_shape)
        costs *= self.outage_price
        along_levels = (levels,) + (1,) * len(batch_shape)
        costs += self.powers_mw.reshape(along_levels)
        return costs


def level_costs(powers_mw: list[float], outage_price: float, outages: list[float]) -> list[float]:
    """`power + outage_price * outage` at each level of one link. Numpy is slow at so few."""
    return [outage * outage_price + power for power, outage in zip(powers_mw, outages)]  # noqa: B905


def thresholds(values: Array) -> Array:
    """The cost of walking on from each distance `r`: `V(r + 1) - V(1)`, and infinite at the last.

    The optimal policy places a relay when the hop costs no more than this threshold.

    Args:
        values: The differential cost-to-go `V(1), ..., V(max_hop)` in mW, on the last axis.
    """
    walk = np.empty_like(values)
    walk[..., :-1] = values[..., 1:] - values[..., :1]
    walk[..., -1] = np.inf
    return walk
