"""What a hop costs, and what walking on is worth."""

from dataclasses import dataclass
from typing import TypeAlias, overload

import numpy as np
from numpy.typing import ArrayLike

from asyougo_gym.arrays import Array, Numbers
from asyougo_gym.physics import channel
from asyougo_gym.problems.outlook import Outlook
from asyougo_gym.scenario import Scenario

Values: TypeAlias = Array | Outlook


@dataclass
class Tariff:
    """Power levels and prices. A price is one number, or one for each path.

    Outages come with paths on the first axis and levels on the last, reverse after forward.
    """

    powers_mw: Array
    outage_price: Numbers
    relay_price: Numbers

    @classmethod
    def of(cls, scenario: Scenario) -> "Tariff":
        return cls(channel.powers_mw(scenario), scenario.outage_price, scenario.relay_price)

    @overload
    def hop_cost(self, power_mw: float, outage: float, relays: float = 1) -> float: ...
    @overload
    def hop_cost(self, power_mw: Array, outage: Array, relays: Numbers = 1) -> Array: ...
    def hop_cost(self, power_mw: Numbers, outage: Numbers, relays: Numbers = 1) -> Numbers:
        """In mW: `power_mw + outage_price * outage + relay_price * relays`."""
        return power_mw + self.relay_price * relays + self.outage_price * outage

    def least_cost(self, outages: Array) -> Array:
        """The hop cost at the best power."""
        return np.asarray(self._by_level(outages).min(axis=1).sum(axis=0) + self.relay_price).T

    def best_action(self, outages: Array) -> Array:
        """The action that places a relay at the best power."""
        levels = self._by_level(outages).argmin(axis=1)
        shape = [len(self.powers_mw)] * len(levels)
        return np.asarray(1 + np.ravel_multi_index(tuple(levels), shape)).T

    def weakest_margin_db(self, allowance: ArrayLike) -> Array:
        """The least margin at which one direction's power and outage cost at most `allowance`."""
        spare = np.asarray(allowance)[..., None] - self.powers_mw
        affordable = np.clip(spare, 0, self.outage_price) / (self.outage_price or 1)
        affordable[spare >= self.outage_price] = 1
        return np.asarray(channel.margin_db_at(affordable, self.powers_mw).min(axis=-1))

    def _by_level(self, outages: Array) -> Array:
        # Paths go last, where numpy is fast and prices broadcast.
        rest = outages.T.shape[1:]
        by_level = outages.T.astype(np.float64, order="C").reshape(-1, len(self.powers_mw), *rest)
        by_level *= self.outage_price
        by_level += self.powers_mw.reshape(-1, *[1] * len(rest))
        return by_level


def level_costs(powers_mw: list[float], outage_price: float, outages: list[float]) -> list[float]:
    """`Tariff`'s cost of each level for one link, less the relay. Numpy is slow at so few."""
    return [outage * outage_price + power for power, outage in zip(powers_mw, outages)]  # noqa: B905


def thresholds(values: Array) -> Array:
    """The cost of walking on from each distance: V(r+1) - V(1), and infinite at the last."""
    walk = np.empty_like(values)
    walk[..., :-1] = values[..., 1:] - values[..., :1]
    walk[..., -1] = np.inf
    return walk
