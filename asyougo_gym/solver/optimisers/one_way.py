"""The threshold rule's optimum: V(r) = E min(c(r), V(r+1) - V(1)), back from the longest hop."""

import numpy as np

from asyougo_gym.arrays import Array
from asyougo_gym.solver.optimisers.base import Optimiser
from asyougo_gym.solver.results import reached


class OneWayOptimiser(Optimiser):
    def _improve(self, trial: float) -> tuple[Array, Array]:
        max_hop, walk = self.problem.max_hop, np.inf
        values, placing = np.empty(max_hop), np.empty((max_hop, 3))
        for length in range(max_hop, 0, -1):
            chance, power_mw, outage = placing[length - 1] = self._placed(length, walk)
            walking = (1 - chance) * walk if length < max_hop else 0
            values[length - 1] = self._tariff.hop_cost(power_mw, outage, chance) + walking
            walk = values[length - 1] - trial
        return values, placing * reached(placing[:, 0])[:, None]

    def _placed(self, length: int, walk: float) -> Array:
        """E[1, power, outage; the hop costs at most `walk`]."""
        jumps_db = self._tariff.weakest_margin_db(np.array([walk - self._tariff.relay_price]))
        draws, weights, power_mw, outage = self._at_best_power(length, jumps_db)
        weights = weights * (draws >= self.links.least_draw(length, jumps_db))
        return np.array([weights.sum(), weights @ power_mw, weights @ outage])
