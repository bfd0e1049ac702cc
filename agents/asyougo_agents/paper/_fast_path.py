"""`OptAsYouGoLearning` for a single path, in Python floats. It is here only for speed.

These are the same equations as in `OptAsYouGoLearning._act`, which is the one to read. One path has
so few numbers that a call to numpy costs more than the arithmetic, and lists are five times as
fast. A change to the algorithm must be made in both places, and a test keeps them equal.
"""

from math import inf

import numpy as np

from asyougo_agents.paper.step_sizes import StepSize
from asyougo_gym.arrays import Array, Info
from asyougo_gym.problems import Problem
from asyougo_gym.problems.tariff import Tariff, level_costs

_STEP_SIZES_AT_ONCE = 512  # numpy computes this many in little more time than one
_MOST_STEP_SIZES_KEPT = 100_000  # so that a long walk does not fill the memory


class FastPath:
    """One step of Algorithm 2 for one walker. The agent keeps all that is learned."""

    def __init__(self, problem: Problem, step_size: StepSize) -> None:
        self._powers_mw: list[float] = problem.powers_mw.tolist()
        self._observation_shape = (problem.width,)
        self._outages_shape = (problem.max_hop, problem.columns)
        self._has_end_flag = bool(problem.extras)  # on a finite trail, an observation's last number
        self._step_size = step_size
        self._step_size_by_count: dict[float, float] = {}

    def accepts(self, observation: Array, info: Info) -> bool:
        """Whether this is a single environment's step. The general code takes or refuses others."""
        if "decided" in info:  # a person in the field has overruled the agent
            return False
        try:
            return bool(
                observation.shape == self._observation_shape
                and info["link_outages"].shape == self._outages_shape
                and info["measured"].ndim == 1
            )
        except (AttributeError, KeyError):
            return False

    def act(
        self, observation: Array, info: Info, values: Array, updates: Array, tariff: Tariff
    ) -> tuple[int, Array]:
        """The action, and the new V.

        Args:
            observation: The distance from the last node, and then that link's outage by power.
            info: Has `measured` and `link_outages`, in which row `r - 1` is for length `r`.
            values: V in mW, shape (1, max_hop).
            updates: The count of updates of each V(r), shape (1, max_hop). It is changed in place.
            tariff: The prices.
        """
        seen = observation.tolist()
        outages = info["link_outages"].tolist()
        v = values.tolist()[0]
        counts = updates[0]
        outage_price = np.asarray(tariff.outage_price).item()
        relay_price = np.asarray(tariff.relay_price).item()

        # V(r + 1) - V(1), from the V before the update. It is infinite where a relay must go.
        if self._has_end_flag and seen[-1]:
            walk_costs = [inf] * len(v)
        else:
            walk_costs = [value - v[0] for value in v[1:]]
            walk_costs.append(inf)

        # Equation (9).
        for row, measured in enumerate(info["measured"].tolist()):
            if measured:
                by_power = level_costs(self._powers_mw, outage_price, outages[row])
                place_cost = min(by_power) + relay_price
                count = counts.item(row) + 1
                counts[row] = count
                step_size = self._step_size_by_count.get(count) or self._cache_step_sizes(count)
                v[row] += step_size * (min(place_cost, walk_costs[row]) - v[row])

        # The threshold rule.
        distance = int(seen[0])
        by_power = level_costs(self._powers_mw, outage_price, seen[1:])
        cheapest = min(by_power)
        places = cheapest + relay_price <= walk_costs[distance - 1]
        action = 1 + by_power.index(cheapest) if places else 0
        return action, np.array([v])

    def _cache_step_sizes(self, count: float) -> float:
        """The step size at `count`. Those of the next counts are stored too."""
        if len(self._step_size_by_count) > _MOST_STEP_SIZES_KEPT:
            self._step_size_by_count.clear()
        counts = count + np.arange(_STEP_SIZES_AT_ONCE)
        sizes = self._step_size(counts)
        self._step_size_by_count.update(zip(counts.tolist(), sizes.tolist(), strict=True))
        return self._step_size_by_count[count]
