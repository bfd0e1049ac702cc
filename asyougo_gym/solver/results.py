"""What the solver returns, and the renewal-reward ratio behind it."""

from dataclasses import dataclass

import numpy as np

from asyougo_gym.arrays import Array
from asyougo_gym.problems import Problem
from asyougo_gym.rule import Tariff


@dataclass(frozen=True, eq=False)
class Score:
    """A policy's long-run figures. `cost`, `power_mw` and `outage` are per step."""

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

    def tariff(self, problem: Problem) -> Tariff:
        """The prices that these figures are at."""
        return Tariff(problem.powers_mw, self.outage_price, self.relay_price)


@dataclass(frozen=True, eq=False)
class Solution(Score):
    """The optimal policy: place at distance `r` if the hop costs at most `thresholds[r - 1]`."""

    values: Array
    """V(1) to V(max_hop). Explore-forward has V(1) alone, and no thresholds."""
    thresholds: Array


def reached(placing: Array) -> Array:
    """The chance of reaching each distance (first axis), from the chance of placing at each."""
    walks = np.maximum(1 - placing[:-1], 0)
    return np.concatenate([np.ones_like(placing[:1]), np.cumprod(walks, axis=0)])


def long_run(problem: Problem, tariff: Tariff, hops: Array) -> Score:
    """Figures per step. Row `r - 1` of `hops` is E[1, power, outage; the hop has length r]."""
    hop = float(hops[:, 0] @ np.arange(1, len(hops) + 1) / hops[:, 0].sum())
    relays, power_mw, outage = (hops.sum(axis=0) / hop).tolist()
    cost = float(tariff.hop_cost(power_mw, outage, relays))
    total = cost / problem.scenario.source_probability if problem.ends else None
    prices = float(tariff.outage_price), float(tariff.relay_price)
    return Score(cost, power_mw, outage, hop, hops[:, 0], *prices, total)
