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


def _address(keys: Array, position: Any, slot: Any) -> Array:
    return streams.at(streams.at(keys, position * _DRAWS_PER_LOCATION), slot)


class Ground:
    """The links that reach `length` steps back from `position` on the trails that `keys` name.

    Those three broadcast together. Directions or power levels go on a new first axis.
    """

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._scenario = scenario = problem.scenario
        self._shadowing = channel.Shadowing(scenario)
        # Lengths 2k + 1 and 2k + 2 take the two draws of one address.
        self._lengths = np.arange(1, problem.max_hop + 1 + problem.max_hop % 2)
        self._margin_db = channel.median_margin_db(scenario, self._lengths).astype(np.float32)
        self._powers_mw = problem.powers_mw.astype(np.float32)[:, None]

    def needed_mw(self, keys: Array, position: Any, length: Any) -> Array:
        """For each direction, the power that brings the mean signal to the sensitivity."""
        draws = self._draws(_address(keys, position, (length + 1) // 2), length)
        return self._needed_mw(draws, length)

    def needed_mw_behind(self, keys: Array, position: Array, steps: int) -> Array:
        """`needed_mw` for `steps` steps from `position`, by direction, step, length and path."""
        # Lengths go first while drawing, which keeps numpy's inner loops long.
        pairs, max_hop = self._lengths.reshape(-1, 2, 1, 1), self._problem.max_hop
        onward = np.arange(steps)[:, None] * _DRAWS_PER_LOCATION + pairs[:, 1:] // 2
        draws = self._draws(_address(keys, position, onward), pairs)
        by_length = draws.reshape(len(draws), len(self._lengths), steps, len(keys))
        needed = self._needed_mw(by_length[:, :max_hop], self._lengths[:max_hop, None, None])
        return np.ascontiguousarray(needed.swapaxes(1, 2))

    def outages(self, needed: Array) -> Array:
        """True outages at every level: forward, then reverse if there is one."""
        flat = channel.outage(needed.reshape(len(needed), 1, -1), self._powers_mw)
        return flat.reshape(self._problem.columns, *needed.shape[1:])

    def measure(self, keys: Array, position: Any, length: Any, outages: Array) -> Array:
        """What the walker reads: the truth, or the share of probe packets lost."""
        packets = self._scenario.probe_packets
        if packets is None:
            return outages
        links = streams.branch(_address(keys, position, length), _PACKETS)
        column = np.arange(len(outages)).reshape(-1, *[1] * links.ndim)
        lost = binomial(streams.branch(links, column), packets, outages)
        return (lost / packets).astype(np.float32)

    def survey(self, keys: Array, position: Any, length: Any) -> tuple[Array, Array]:
        """The true and the measured outages of links."""
        true = self.outages(self.needed_mw(keys, position, length))
        return true, self.measure(keys, position, length, true)

    def is_source(self, keys: Array, position: Any) -> Array:
        """Whether a trail that ends does so here."""
        return streams.uniform(_address(keys, position, 0)) < self._scenario.source_probability

    def _draws(self, address: Array, length: Array) -> Array:
        draws = streams.normal(address, length % 2)[None]
        if self._problem.two_way:
            shared = self._scenario.two_way_correlation
            own = streams.normal(streams.branch(address, _REVERSE), length % 2)
            draws = np.concatenate([draws, shared * draws + math.sqrt(1 - shared**2) * own])
        return draws

    def _needed_mw(self, draws: Array, length: Array) -> Array:
        margin_db = self._shadowing.from_normal(draws)
        margin_db += self._margin_db[length - 1]
        return channel.needed_mw(margin_db)
