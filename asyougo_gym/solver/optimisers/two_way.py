"""The two-way optimum: the threshold rule on the sum of two correlated directions."""

import math

import numpy as np
from scipy.special import ndtr

from asyougo_gym.arrays import Array
from asyougo_gym.problems import Problem
from asyougo_gym.solver.optimisers.one_way import OneWayOptimiser


class TwoWayOptimiser(OneWayOptimiser):
    def __init__(self, problem: Problem) -> None:
        super().__init__(problem, panels=500)

    def _placed(self, length: int, walk: float) -> Array:
        tariff, shared = self._tariff, self.problem.scenario.two_way_correlation
        allowance = walk - tariff.relay_price
        jumps_db = tariff.weakest_margin_db(
            np.array([allowance / 2, allowance - tariff.powers_mw[0]])
        )
        draws, weights, power_mw, outage = self._at_best_power(length, jumps_db)
        # Given the forward link, the chance that the reverse one fits in what is left.
        left = allowance - tariff.hop_cost(power_mw, outage, 0)
        least = self.links.least_draw(length, tariff.weakest_margin_db(left))
        weights = weights * ndtr((shared * draws - least) / max(math.sqrt(1 - shared**2), 1e-12))
        # By symmetry the reverse direction spends as much as the forward one.
        return np.array([weights.sum(), 2 * weights @ power_mw, 2 * weights @ outage])
