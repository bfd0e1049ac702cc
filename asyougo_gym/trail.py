"""The ground: what any link of a seeded trail is like, whoever walks it."""

import math
from typing import Any

import numpy as np

from asyougo_gym import channel, streams
from asyougo_gym.arrays import Array
from asyougo_gym.binomial import binomial
from asyougo_gym.problems import Problem

_DRAWS_PER_LOCATION = 256  # above the largest max_hop, so that it does not change the trail
_REVERSE, _PACKETS = 1, 2


def trail_keys(seed_keys: Array, episodes: Any) -> Array:
    """The streams of the trails that these seeds give in these episodes."""
    return streams.branch(seed_keys, episodes)


def link_addresses(keys: Array, position: Any, length: Any) -> Array:
    """Name the links that reach `length` steps back from `position`. Arguments broadcast."""
    return streams.at(streams.at(keys, position * _DRAWS_PER_LOCATION), length)


class Ground:
    """Turns link addresses into link qualities. Directions and levels go on a new first axis."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._scenario = scenario = problem.scenario
        self._shadowing = channel.Shadowing(scenario)
        self._margin_db = channel.median_margin_db(scenario).astype(np.float32)
        self._powers_mw = channel.powers_mw(scenario).astype(np.float32)[:, None]

    def needed_mw(self, links: Array, length: Any) -> Array:
        """For each direction, the power that brings the mean signal to the sensitivity."""
        draws = streams.normal(links)[None]
        if self._problem.two_way:
            shared = self._scenario.two_way_correlation
            own = streams.normal(streams.branch(links, _REVERSE))
            draws = np.concatenate([draws, shared * draws + math.sqrt(1 - shared**2) * own])
        margin_db = self._shadowing.from_normal(draws)
        margin_db += self._margin_db[length - 1]
        return channel.needed_mw(margin_db)

    def outages(self, needed: Array) -> Array:
        """True outages at every level: forward, then reverse if there is one."""
        flat = channel.outage(needed.reshape(len(needed), 1, -1), self._powers_mw)
        return flat.reshape(self._problem.columns, *needed.shape[1:])

    def measure(self, links: Array, outages: Array) -> Array:
        """What the walker reads: the truth, or the share of probe packets lost."""
        packets = self._scenario.probe_packets
        if packets is None:
            return outages
        column = np.arange(len(outages)).reshape(-1, *[1] * links.ndim)
        keys = streams.branch(streams.branch(links, _PACKETS), column)
        return (binomial(keys, packets, outages) / packets).astype(np.float32)

    def survey(self, keys: Array, position: Any, length: Any) -> tuple[Array, Array]:
        """The true and the measured outages of links."""
        links = link_addresses(keys, position, length)
        true = self.outages(self.needed_mw(links, length))
        return true, self.measure(links, true)

    def is_source(self, keys: Array, position: Any) -> Array:
        """Whether a trail that ends does so here."""
        draw = streams.uniform(link_addresses(keys, position, 0))
        return draw < self._scenario.source_probability
