"""What a walker's radio makes of links: their outages, true and as measured."""

import numpy as np

from asyougo_gym.arrays import Array, constants
from asyougo_gym.physics import channel, streams
from asyougo_gym.physics.binomial import binomial
from asyougo_gym.scenario import Scenario

_ZERO, _HALF, _ONE, _TWO, _SQUARE, _FOURTH, _SURE = constants(
    np.float32, 0, 1 / 2, 1, 2, 1 / 12, -1 / 720, 17.5 / 8
)


class Radio:
    """Works in float32. A link's outages are on the last axis: forward levels, then reverse."""

    def __init__(self, scenario: Scenario) -> None:
        self.packets = scenario.probe_packets
        self._factors = self._tiled = (1 / 8 / channel.powers_mw(scenario)).astype(np.float32)
        self._by_level = self._factors[:, None]

    def outages(self, needed: Array) -> Array:
        """True outages, from `channel.needed_mw` with directions on the last axis."""
        # Flat arrays, because numpy is slow to broadcast along a short last axis.
        flat = needed.repeat(len(self._factors))
        if len(flat) > len(self._tiled):
            self._tiled = np.tile(self._factors, needed.size)
        flat *= self._tiled[: len(flat)]
        shape = *needed.shape[:-1], needed.shape[-1] * len(self._factors)
        return _outage(flat).reshape(shape)

    def outages_by_column(self, needed: Array) -> Array:
        """`outages(needed).T` for `(paths, directions)`, which is faster."""
        return _outage(needed.T[:, None] * self._by_level).reshape(-1, len(needed))

    def measure(self, keys: Array, position: Array, length: Array, outages: Array) -> Array:
        """The truth, or the share of probe packets lost. The first three broadcast together."""
        if self.packets is None:
            return outages
        links = streams.branch(streams.place(keys, position, length), streams.PACKETS)
        # Columns go first meanwhile, which keeps numpy's inner loops long.
        counts = streams.branch(links.ravel(), np.arange(outages.shape[-1])[:, None])
        lost = binomial(counts, self.packets, outages.reshape(-1, len(counts)).T)
        return (lost / self.packets).T.astype(np.float32, order="C").reshape(outages.shape)


def _outage(y: Array) -> Array:
    """`channel.outage`, which is `1 - exp(-8y)`, to float32's rounding and written over `y`.

    Without AVX-512, numpy's `expm1` takes several times as long as this arithmetic, and
    `1 - exp` loses the small outages that learners invert.
    """
    y.clip(_ZERO, _SURE, out=y)  # which gives exactly 1, as not every large number does
    # u = 1 - exp(-y) = y / (1 + y/2 + y^2/12 - y^4/720 + ...)
    divisor = y * y
    divisor *= _FOURTH
    divisor += _SQUARE
    divisor *= y
    divisor += _HALF
    divisor *= y
    divisor += _ONE
    y /= divisor
    for _ in range(3):  # twice the y gives u (2 - u)
        y *= np.subtract(_TWO, y, out=divisor)
    return y
