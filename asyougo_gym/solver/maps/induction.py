"""The map problem's optimum, by backward induction over the grid.

Let `V(l, p, k)` be the expected cost from arriving at the place `p`, before measuring, with the
last node at `l` and `k` relays left. `c(l, p)` is the random cost of that hop at the best power,
and `p'` is either next place. Then

    walk(l, p, k)   = min over p' of V(l, p', k)
    V(l, source, k) = E c(l, source)
    V(l, p, k)      = E min(c(l, p) + walk(p, p, k - 1), walk(l, p, k))     the first only if k > 0

No relay can go where the last node stands, so `V(p, p, k) = walk(p, p, k)`. The optimum of an
episode is `V(sink, sink, relay_stock)`.

Places are numbered `row * columns + column`. A *pair* is an `(l, p)` in which `p` can be reached
from `l`.
"""

import functools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from asyougo_gym.arrays import Array
from asyougo_gym.maps import links
from asyougo_gym.maps.links import Place
from asyougo_gym.maps.problem import MapProblem
from asyougo_gym.problems.tariff import Tariff
from asyougo_gym.solver.maps.expectations import NormalExpectations, expectations_for

# These keep numpy's arrays in the processor's cache, which is several times as fast.
_HEIGHTS_AT_ONCE = 60_000
_MOST_MAPS_AT_ONCE = 32
_VALUES_AT_ONCE = 2_000_000


class Pairs:
    """The pairs of one grid, in order of the steps from the sink to `p`.

    Attributes:
        last: The number of each pair's `l`, shape (pairs,).
        here: That of its `p`.
        index: Where each pair is in that order, by `l` and `p`. Shape (places, places).
        east: For each place, the next one to the east. At the edge it is the other next place.
        south: Likewise.
        by_position: The slice of the pairs whose `p` is 0, 1, 2... steps from the sink.
    """

    def __init__(self, rows: int, columns: int) -> None:
        places = np.arange(rows * columns)
        row, column = np.divmod(places, columns)
        last, here = np.nonzero((row[:, None] <= row) & (column[:, None] <= column))
        position = (row + column)[here]
        order = np.argsort(position, kind="stable")
        self.last, self.here = last[order], here[order]
        self.index = np.zeros((len(places), len(places)), np.int32)
        self.index[self.last, self.here] = np.arange(len(order))

        has_east, has_south = column < columns - 1, row < rows - 1
        self.east = np.select([has_east, has_south], [places + 1, places + columns], places)
        self.south = np.select([has_south, has_east], [places + columns, places + 1], places)
        ends = np.searchsorted(position[order], np.arange(rows + columns))
        self.by_position = [slice(ends[step], ends[step + 1]) for step in range(len(ends) - 1)]


pairs_of = functools.lru_cache(maxsize=4)(Pairs)


class Model(NamedTuple):
    """All that planning takes the links and their costs to be. It may be true, or learned.

    Attributes:
        median_db: The median margins of links, from the land and the places of their two ends.
        expectations: Over a link's margin, given its median.
        tariff: What a hop costs, once its link is measured.
    """

    median_db: Callable[[links.Land, Place, Place], Array]
    expectations: NormalExpectations
    tariff: Tariff


def true_model(problem: MapProblem) -> Model:
    """The scenario's own."""
    site = problem.scenario
    median_db = functools.partial(links.median_margin_db, np, site)
    return Model(median_db, expectations_for(site), Tariff.of(site))


def solve_maps(
    problem: MapProblem, heights: Array, measures: bool = True, model: Model | None = None
) -> Array:
    """`V` on each of some maps.

    Args:
        problem: The grid, the radio and the stock.
        heights: In metres, shape (maps, rows, columns).
        measures: If false, nodes are placed without measuring: `E c` takes the place of `c`.
        model: If given, only the grid and the stock are taken from `problem`.

    Returns:
        In mW, shape (maps, pairs, relay_stock + 1).
    """
    model = model or true_model(problem)
    pairs = pairs_of(problem.rows, problem.columns)
    values = np.empty((len(heights), len(pairs.last), problem.relay_stock + 1))
    size = int(np.clip(_VALUES_AT_ONCE // problem.numbers_per_path, 1, _MOST_MAPS_AT_ONCE))
    for first in range(0, len(heights), size):
        some = slice(first, first + size)
        median_db = median_margins_db(problem, heights[some], model)
        values[some] = _induction(problem, median_db, model.expectations, measures).transpose(
            2, 0, 1
        )
    return values


def median_margins_db(problem: MapProblem, heights: Array, model: Model | None = None) -> Array:
    """The median margin of every pair, shape (pairs, maps)."""
    model = model or true_model(problem)
    pairs = pairs_of(problem.rows, problem.columns)
    by_place = np.ascontiguousarray(heights.reshape(len(heights), -1).T, dtype=np.float32)

    def heights_at(places: Array, shifts: tuple[int, ...]) -> list[Array]:
        """On every map at once, which is the last axis."""
        return [by_place.take(places[..., 0] + shift, axis=0, mode="clip") for shift in shifts]

    land = links.Land(problem.columns, heights_at)
    margins_db = np.empty((len(pairs.last), len(heights)), np.float32)
    size = max(_HEIGHTS_AT_ONCE // (links.PROFILE_POINTS * len(heights)), 1)
    for first in range(0, len(margins_db), size):
        some = slice(first, first + size)
        start = Place(*np.divmod(pairs.last[some, None], problem.columns))
        end = Place(*np.divmod(pairs.here[some, None], problem.columns))
        margins_db[some] = model.median_db(land, start, end)
    return margins_db


def _induction(
    problem: MapProblem, median_db: Array, expect: NormalExpectations, measures: bool
) -> Array:
    """`V`, shape (pairs, relay_stock + 1, maps), from the source back to the sink."""
    pairs = pairs_of(problem.rows, problem.columns)
    values = np.empty((len(median_db), problem.relay_stock + 1, median_db.shape[1]))
    *on_the_way, at_source = pairs.by_position
    values[at_source] = expect.mean_cost(median_db[at_source])[:, None]

    for now in reversed(on_the_way):
        last, here = pairs.last[now], pairs.here[now]
        going_east = values[pairs.index[last, pairs.east[here]]]
        going_south = values[pairs.index[last, pairs.south[here]]]
        walk = values[now] = np.minimum(going_east, going_south)

        # With k > 0 relays, a hop that costs less than `limit` is better than walking on, so
        # V = walk - E max(limit - c, 0).
        after_placing = values[pairs.index[here, here], :-1]  # walk(p, p, k - 1)
        limit = walk[:, 1:] - after_placing
        if measures:
            saving = expect.saving(median_db[now, None], limit)
        else:
            saving = np.maximum(limit - expect.mean_cost(median_db[now, None]), 0)
        saving[last == here] = 0
        values[now, 1:] -= saving
    return values
