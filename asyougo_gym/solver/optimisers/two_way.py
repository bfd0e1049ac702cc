"""The optimal policy when a hop must carry traffic both ways, with a power level for each.

The equation is that of `one_way.py`, with the hop cost

    c(r, z, y) = d(r, z) + d(r, y) + relay_price
    d(r, z)    = min over power levels P of  P + outage_price * outage(r, z, P)

where z and y are the standard normal draws behind the forward and the reverse link's shadowing.
Their correlation is rho, so y given z is normal, with mean rho z and variance 1 - rho². The
expectation over y is then a normal tail, and only that over z needs quadrature.
"""

import math

import numpy as np
from scipy.special import ndtr

from asyougo_gym.arrays import Array
from asyougo_gym.problems import Problem
from asyougo_gym.solver.optimisers.one_way import OneWayOptimiser

_PANELS = 500  # many, since the normal tail is steep in z when rho is near 1
_LEAST_STD = 1e-12  # of y given z, to avoid dividing by 0 when rho is 1


class TwoWayOptimiser(OneWayOptimiser):
    """The threshold rule on the sum of the two directions' costs."""

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem, panels=_PANELS)

    def _placed(self, length: int, walk: float) -> Array:
        tariff = self._tariff
        rho = self.problem.scenario.two_way_correlation
        allowance = walk - tariff.relay_price  # the walker places if d(r, z) + d(r, y) <= this

        # The integrand can jump where the forward link takes half of the allowance (if rho is 1),
        # and where it leaves too little for even the lowest power on the reverse link.
        jumps_mw = np.array([allowance / 2, allowance - tariff.powers_mw[0]])
        jumps_db = tariff.weakest_margin_db(jumps_mw)
        draws, weights, power_mw, outage = self._at_best_power(length, jumps_db)

        # Given each forward link, the probability that the reverse one fits in what is left.
        left = allowance - tariff.hop_cost(power_mw, outage, relays=0)
        weakest_reverse = self.links.least_draw(length, tariff.weakest_margin_db(left))
        reverse_std = max(math.sqrt(1 - rho**2), _LEAST_STD)
        weights = weights * ndtr((rho * draws - weakest_reverse) / reverse_std)

        # By symmetry the reverse direction spends as much as the forward one.
        return np.array([weights.sum(), 2 * weights @ power_mw, 2 * weights @ outage])
