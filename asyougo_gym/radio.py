"""What a walker's radio makes of links: their outages, true and as measured."""

import numpy as np

from asyougo_gym import channel, streams
from asyougo_gym.arrays import Array
from asyougo_gym.binomial import binomial
from asyougo_gym.scenario import Scenario


class Radio:
    """Works in float32. A link's outages are on the last axis: forward levels, then reverse."""

    def __init__(self, scenario: Scenario) -> None:
        self.packets = scenario.probe_packets
        self._powers_mw = self._tiled_mw = channel.powers_mw(scenario).astype(np.float32)

    def outages(self, needed: Array) -> Array:
        """True outages, from `channel.needed_mw` with directions on the last axis."""
        # Flat arrays, because numpy is slow to broadcast along a short last axis.
        flat = needed.repeat(len(self._powers_mw))
        if len(flat) > len(self._tiled_mw):
            self._tiled_mw = np.tile(self._powers_mw, needed.size)
        lost = channel.outage(flat, self._tiled_mw[: len(flat)])
        return lost.reshape(*needed.shape[:-1], needed.shape[-1] * len(self._powers_mw))

    def measure(self, keys: Array, position: Array, length: Array, outages: Array) -> Array:
        """The truth, or the share of probe packets lost. The first three broadcast together."""
        if self.packets is None:
            return outages
        links = streams.branch(streams.place(keys, position, length), streams.PACKETS)
        counts = streams.branch(links[..., None], np.arange(outages.shape[-1]))
        return (binomial(counts, self.packets, outages) / self.packets).astype(np.float32)
