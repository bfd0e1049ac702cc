"""The optimal policy for a walker who measures every link within reach before choosing one.

With c(u) the cost of a hop of u steps at its best power, and λ the optimal cost per step, the
walker takes the length u that has the least net cost c(u) - λ u. The optimality equation is

    E[min over u of (c(u) - λ u)] = 0

There is one decision to a hop, so there is no recursion over lengths.
"""

from typing import NamedTuple

import numpy as np

from asyougo_gym.arrays import Array
from asyougo_gym.problems import Problem
from asyougo_gym.solver.optimisers.base import Optimiser
from asyougo_gym.solver.quadrature import PANELS
from asyougo_gym.solver.results import reached

# Quadrature panels, shared among the lengths. The winner changes at margins that are not known in
# advance, so accuracy has to come from their number.
_FINE_PANELS = 25_000
_ROUGH_PANELS = 500


class _Nodes(NamedTuple):
    """The quadrature nodes of all lengths in one row: by length, and then weakest link first."""

    length: Array
    hazard: Array
    """The probability that this length's link is this node, given that it is no stronger one."""
    power_mw: Array
    outage: Array


class ExploreForwardOptimiser(Optimiser):
    """Finds the distribution of the least of `max_hop` independent net costs, by one sort."""

    def __init__(self, problem: Problem, panels: int = _FINE_PANELS) -> None:
        super().__init__(problem, panels=max(panels // problem.max_hop, PANELS))

    def rough(self) -> Optimiser:
        return ExploreForwardOptimiser(self.problem, _ROUGH_PANELS)

    def _reprice(self) -> None:
        super()._reprice()
        by_length = []
        for length in range(1, self.problem.max_hop + 1):
            _, weights, power_mw, outage = self._at_best_power(length, jumps_db=np.empty(0))
            hazard = weights / np.cumsum(weights)
            by_length.append(_Nodes(np.full(len(weights), length), hazard, power_mw, outage))
        self._nodes = _Nodes(*(np.concatenate(field) for field in zip(*by_length, strict=True)))

    def _improve(self, trial: float) -> tuple[Array, Array]:
        """Go through all nodes, cheapest first. The first that is its length's link wins.

        So P(node i wins) = hazard(i) times the product, over cheaper nodes j, of 1 - hazard(j).
        """
        length, hazard, power_mw, outage = self._nodes
        net_cost = self._tariff.hop_cost(power_mw, outage) - trial * length

        # The hazards assume that a length's stronger links come first in the sort. So undo any
        # rise in cost that is due to rounding, and break ties in favour of the later node.
        starts = np.flatnonzero(np.diff(length)) + 1
        for one_length in np.split(net_cost, starts):
            np.minimum.accumulate(one_length, out=one_length)  # a view: this edits `net_cost`
        cheapest_first = len(net_cost) - 1 - np.argsort(net_cost[::-1], kind="stable")

        wins = np.empty(len(net_cost))
        wins[cheapest_first] = hazard[cheapest_first] * reached(hazard[cheapest_first])
        row = length - 1
        hops = [np.bincount(row, amount) for amount in (wins, wins * power_mw, wins * outage)]
        return np.array([trial]), np.transpose(hops)
