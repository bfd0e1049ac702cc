"""The optimal policy for an endless trail and independent one-way links (arXiv:1709.01566).

A walker builds a chain of radio relays. At r steps past the last one it measures the link back to
it, then walks on or places the next. The link's margin is its mean signal when sending at 0 dBm
(1 mW), in dB above the receiver's sensitivity. Shadowing, its random part, is `shadowing_db * z`
for a standard normal z that is drawn afresh at each step (or else the quantile at z of the
scenario's shadowing samples). At power P, in mW, a packet is lost with probability outage(r, z, P):

    path loss(r)    = 10 * path_loss_exponent * log10(r * step_m) - reference_gain_db
    margin(r, z)    = shadowing_db * z - path loss(r) - sensitivity_dbm
    outage(r, z, P) = 1 - exp(-10^(-margin(r, z) / 10) / P)        (Rayleigh fading)

Walking on is free, and is allowed while r < `max_hop`. Placing leads to r = 1, and costs

    c(r, z) = min over power levels P of  P + outage_price * outage(r, z, P) + relay_price

in mW, where the prices are cost weights. The aim is the least long-run cost per step, λ. The
optimality (Bellman) equation of this average-cost MDP, which `sweep.py` explains, is

    V(max_hop) = E[c(max_hop, z)]
    V(r)       = E[min(c(r, z), V(r + 1) - λ)]        for r < max_hop
    λ          = V(1)

where V(r) is the differential cost-to-go before the link is seen. So the optimal policy is a
threshold rule: place at r if c(r, z) <= V(r + 1) - λ.

This file holds the improvement step of policy iteration. `Optimiser.at` repeats it, each time
setting the trial λ to the last policy's E[cost of a hop] / E[length of a hop], until λ settles.
A hop is the stretch from one relay to the next.
"""

import numpy as np

from asyougo_gym.arrays import Array, Numbers
from asyougo_gym.solver.optimisers.base import Optimiser
from asyougo_gym.solver.results import reached
from asyougo_gym.solver.sweep import threshold_sweep


class OneWayOptimiser(Optimiser):
    """Solves the equation above. Subclasses change what placing involves, in `_placed`."""

    def _improve(self, trial: float) -> tuple[Array, Array]:
        """The greedy policy if λ were `trial`.

        Returns:
            V, shape (max_hop,), and `hops`, shape (max_hop, 3). Row r - 1 of `hops` is
            P(A), E[power 1{A}] and E[outage 1{A}], for the event A that a hop is r steps long.
            1{A} is 1 if A happens, and otherwise 0.
        """

        def placing(row: int, threshold: Numbers) -> Array:
            length = row + 1
            probability, power_mw, outage = self._placed(length, float(threshold))
            # E[c 1{places}] = power_mw + outage_price * outage + relay_price * probability
            cost = self._tariff.hop_cost(power_mw, outage, relays=probability)
            return np.array([probability, cost, power_mw, outage])

        sweep = threshold_sweep(placing, self.problem.max_hop, trial)
        probability, _cost, power_mw, outage = sweep.placed.T  # each by length
        # A hop is r steps long if the walker passes every earlier location, and then places.
        reaches = reached(probability)  # the product over k < r of 1 - P(places at k)
        hops = np.column_stack([reaches * probability, reaches * power_mw, reaches * outage])
        return sweep.values, hops

    def _placed(self, length: int, walk: float) -> Array:
        """P(places), E[power 1{places}] and E[outage 1{places}], for a walker who has got here.

        The walker places if c(`length`, z) <= `walk`, the value of walking on in mW. The
        expectations are sums over quadrature nodes z, whose weights are probabilities.
        """
        # The cost falls as the margin rises with z, so the walker places from some z upwards.
        allowance = walk - self._tariff.relay_price  # for power and outage
        weakest_db = self._tariff.weakest_margin_db(np.array([allowance]))
        weakest_draw = self.links.least_draw(length, weakest_db)

        # The integral is split at that margin, so that no error comes from the jump there.
        draws, weights, power_mw, outage = self._at_best_power(length, jumps_db=weakest_db)
        places = draws >= weakest_draw
        weights = np.where(places, weights, 0)
        return np.array([weights.sum(), weights @ power_mw, weights @ outage])
