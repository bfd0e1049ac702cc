"""Explore-forward's optimum: take the length u with the least c(u) - V(1) u."""

import numpy as np

from asyougo_gym.arrays import Array
from asyougo_gym.problems import Problem
from asyougo_gym.solver.optimisers.base import Optimiser
from asyougo_gym.solver.results import reached


class ExploreForwardOptimiser(Optimiser):
    def __init__(self, problem: Problem, panels: int = 25_000) -> None:
        super().__init__(problem, panels=max(panels // problem.max_hop, 40))

    def rough(self) -> Optimiser:
        return ExploreForwardOptimiser(self.problem, 500)

    def _reprice(self) -> None:
        super()._reprice()
        lengths = range(1, self.problem.max_hop + 1)
        nodes = [self._at_best_power(length, np.empty(0)) for length in lengths]
        length = np.repeat(lengths, [len(draws) for draws, *_ in nodes])
        # Take links cheapest first: each wins with its share of what its length has left.
        hazard = np.concatenate([weights / np.cumsum(weights) for _, weights, *_ in nodes])
        self._nodes = length, hazard, *np.concatenate(nodes, axis=1)[2:]

    def _improve(self, trial: float) -> tuple[Array, Array]:
        length, hazard, power_mw, outage = self._nodes
        net = self._tariff.hop_cost(power_mw, outage) - trial * length
        # Cost falls as the draw rises; make rounding respect that, since the shares rely on it.
        for part in np.split(net, np.flatnonzero(np.diff(length)) + 1):
            np.minimum.accumulate(part, out=part)
        order = len(net) - 1 - np.argsort(net[::-1], kind="stable")
        wins = np.empty(len(net))
        wins[order] = hazard[order] * reached(hazard[order])
        hops = [np.bincount(length - 1, wins * spent) for spent in (1, power_mw, outage)]
        return np.array([trial]), np.transpose(hops)
