"""The exact optimum of `AsYouGoMap-v0`. `induction.py` has its equations."""

from dataclasses import dataclass

import numpy as np

from asyougo_gym.arrays import Array
from asyougo_gym.maps.problem import MapProblem
from asyougo_gym.solver.maps.induction import pairs_of, solve_maps

_VALUES_IN_ALL = 40_000_000  # that `mean_optimum` works out, which takes a few seconds
_FEWEST_EPISODES = 10
_MOST_EPISODES = 1000
_VALUES_AT_ONCE = 8_000_000


@dataclass(frozen=True, eq=False)
class MapSolution:
    """The optimum of the map problem, which is exact for each episode, averaged over episodes.

    Attributes:
        cost: The mean of the episodes' optimal expected costs, in mW.
        standard_error: Of that mean, in mW.
        by_stock: The mean with 0, 1, ... `relay_stock` relays, on the same episodes.
        episodes: How many were solved. They are those of the seeds 0, 1, 2 and so on.
    """

    cost: float
    standard_error: float
    by_stock: Array
    episodes: int


def mean_optimum(problem: MapProblem) -> MapSolution:
    """Solve as many episodes as a few seconds allow on this grid."""
    affordable = _VALUES_IN_ALL // problem.numbers_per_path
    count = int(np.clip(affordable, _FEWEST_EPISODES, _MOST_EPISODES))
    observations, _ = problem.make_vector(count).reset(seed=0)
    heights = problem.state(observations).heights
    at_sink = pairs_of(problem.rows, problem.columns).index[0, 0]
    size = max(_VALUES_AT_ONCE // problem.numbers_per_path, 1)
    optima = np.empty((count, problem.relay_stock + 1))
    for first in range(0, count, size):
        some = slice(first, first + size)
        optima[some] = solve_maps(problem, heights[some])[:, at_sink]
    return MapSolution(
        cost=float(optima[:, -1].mean()),
        standard_error=float(optima[:, -1].std(ddof=1) / np.sqrt(count)),
        by_stock=optima.mean(axis=0),
        episodes=count,
    )
