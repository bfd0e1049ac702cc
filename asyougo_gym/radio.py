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
        self.factors = self._tiled = (0.5 / channel.powers_mw(scenario)).astype(np.float32)

    def outages(self, needed: Array) -> Array:
        """True outages, from `channel.needed_mw` with directions on the last axis."""
        # Flat arrays, because numpy is slow to broadcast along a short last axis.
        flat = needed.repeat(len(self.factors))
        if len(flat) > len(self._tiled):
            self._tiled = np.tile(self.factors, needed.size)
        flat *= self._tiled[: len(flat)]
        shape = *needed.shape[:-1], needed.shape[-1] * len(self.factors)
        return channel.outage_in_place(flat).reshape(shape)

    def measure(self, keys: Array, position: Array, length: Array, outages: Array) -> Array:
        """The truth, or the share of probe packets lost. The first three broadcast together."""
        if self.packets is None:
            return outages
        links = streams.branch(streams.place(keys, position, length), streams.PACKETS)
        # Columns go first meanwhile, which keeps numpy's inner loops long.
        counts = streams.branch(links.ravel(), np.arange(outages.shape[-1])[:, None])
        lost = binomial(counts, self.packets, outages.reshape(-1, len(counts)).T)
        return (lost / self.packets).T.astype(np.float32, order="C").reshape(outages.shape)
