"""The best chain for each number of relays: a shortest path with a limit on its hops.

A chain's delivery is the product of its hops', so the logarithms add. With `best[k][j]` the highest
log delivery from the sink to place `j` in at most `k` hops, this is Bellman and Ford's recursion:

    best[k + 1][j] = max over i <= j of  best[k][i] + log delivery(i, j)

where `i = j` stands for using no further hop. No link may pass over a place that must have a relay.

Most links lose to others even at a rough upper bound. So each starts at that, and is worked out
more finely only while it wins a maximum. The result is the same as if all were exact, except among
hopeless chains: those are compared by their bounds, which saves much of the time on a long route.
"""

from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from asyougo_experiments.field.plan.links import Links
from asyougo_gym.arrays import Array

HOPELESS = 1e-4  # a delivery
_STRIDES = 256, 16, 4, 1  # of `Links.delivery`, from the roughest bound to the exact value


class BestChain(NamedTuple):
    places: Array
    """Those with a node, by number, from the sink to the source."""
    hop_deliveries: Array
    weak_hops: float
    """How many of its hops are expected to fail the check."""

    @property
    def delivery(self) -> float:
        return float(self.hop_deliveries.prod())


def best_chains(links: Links, fixed: Array) -> Iterator[BestChain]:
    """The best chain with a relay at each `fixed` place, and at most 0, 1, 2, ... others.

    They end when more relays cannot help.
    """
    table = _LinkTable(links, fixed)
    every_place = np.arange(len(fixed))
    best = np.where(every_place == 0, 0, -np.inf)  # with no hop, only the sink is reached
    history = []
    chosen = None
    while True:
        previous = table.best_starts(best)
        one_more_hop = best[previous] + table.log_delivery[every_place, previous]
        improved = one_more_hop > best
        if not improved.any():
            return
        history.append(np.where(improved, previous, every_place))  # a tie spends no relay
        best = np.maximum(best, one_more_hop)
        if best[-1] == -np.inf:  # too few hops yet to stop at every fixed place
            continue

        nodes = _trace_back(history)
        margins_db = links.margins_db(nodes[:-1], nodes[1:])
        weak_hops = float(links.forecast.failure(margins_db).sum())
        chain = BestChain(nodes, links.forecast.delivery(margins_db), weak_hops)
        if chosen is None or chain.delivery > chosen.delivery:
            chosen = chain
        yield chosen


class _LinkTable:
    """The log delivery of every link, or an upper bound on it, by end and then start."""

    def __init__(self, links: Links, fixed: Array) -> None:
        self._links = links
        places = len(fixed)
        starts, ends = np.triu_indices(places, 1)
        fixed_so_far = np.cumsum(fixed)
        passes_none = fixed_so_far[ends - 1] == fixed_so_far[starts]
        starts, ends = starts[passes_none], ends[passes_none]
        self.log_delivery = np.full((places, places), -np.inf)  # no link leads backwards
        self.log_delivery[ends, starts] = np.log(links.delivery(starts, ends, _STRIDES[0]))
        np.fill_diagonal(self.log_delivery, 0)
        self._stride = np.full((places, places), _STRIDES[0])
        np.fill_diagonal(self._stride, 1)

    def best_starts(self, best: Array) -> Array:
        """For each place `j`, the `i` that maximises `best[i] + log delivery(i, j)`."""
        winners = np.empty(len(best), int)
        ends = np.arange(len(best))
        while len(ends):
            starts = np.argmax(best + self.log_delivery[ends], axis=1)
            winners[ends] = starts
            hopeful = best[starts] + self.log_delivery[ends, starts] > np.log(HOPELESS)
            unsure = hopeful & (self._stride[ends, starts] > 1)
            starts, ends = starts[unsure], ends[unsure]
            self._refine(starts, ends)
        return winners

    def _refine(self, starts: Array, ends: Array) -> None:
        """Work each link out again, with the next finer stride."""
        strides = self._stride[ends, starts]
        for coarse, fine in pairwise(_STRIDES):
            start, end = starts[strides == coarse], ends[strides == coarse]
            self.log_delivery[end, start] = np.log(self._links.delivery(start, end, fine))
            self._stride[end, start] = fine


def _trace_back(history: list[Array]) -> Array:
    """The chain's places, from each round's node before each place."""
    source = len(history[0]) - 1
    chain = [source]
    for previous in reversed(history):
        if previous[chain[-1]] != chain[-1]:
            chain.append(int(previous[chain[-1]]))
    return np.array(chain[::-1])
