"""Functions of a link's normal draw on an even grid, carried from one length to the next."""

import numpy as np
from scipy import fft
from scipy.special import ndtr

from asyougo_gym.arrays import Array
from asyougo_gym.problems.outlook import REACH
from asyougo_gym.solver.quadrature import Links

FINE = 8192  # cells, where one terrain is solved or scored


class Grid:
    """`rho` is the correlation of successive draws: one number, or one for each terrain."""

    def __init__(self, cells: int, rho: Array) -> None:
        self._edges = np.linspace(-REACH, REACH, cells + 1)
        self.draws = (self._edges[1:] + self._edges[:-1]) / 2
        self.weights = _density(self.draws) / _density(self.draws).sum()
        rho = np.asarray(rho, dtype=float)[..., None]
        # Interpolating blurs too, by a sixth of a cell squared, so the normal blurs that much less.
        variance = np.maximum(1 - rho**2 - (2 * REACH / cells) ** 2 / 6, 0)
        waves = np.arange(cells) * (np.pi / 2 / REACH)
        self._blur = np.exp(np.maximum(variance * (waves**2 / -2), -200))
        spot = np.minimum((rho * self.draws / REACH + 1) * (cells / 2) - 0.5, cells - 1 - 1e-9)
        below = spot.astype(np.intp)
        self._above = spot - below
        self._below = below + cells * np.arange(rho.size).reshape(rho.shape)

    def carried(self, values: Array) -> Array:
        """`E[f(z') | z]`. The draws are reversible, so this is `E[f(z) | z']` as well."""
        blurred = fft.idct(fft.dct(values) * self._blur, overwrite_x=True).ravel()
        low = blurred.take(self._below)
        return np.asarray(low + self._above * (blurred[1:].take(self._below) - low))

    def hops(self, placing: Array) -> Array:
        """E[1, power, outage; the hop has each length], from those three by length and cell."""
        reach, hops = np.ones(len(self.draws)), np.empty(placing.shape[:2])
        for row, placed in enumerate(placing):
            hops[row] = placed @ (reach * self.weights)
            reach = np.maximum(self.carried(reach * (1 - placed[0])), 0)
        return hops

    def pieces(self, links: Links, length: int, jumps_db: Array) -> Array:
        """The edges of the cells, cut again wherever a link's margin or a policy jumps."""
        shadowing = links.shadowing
        jumps = shadowing.cuts if shadowing.discrete else links.least_draw(length, jumps_db)
        return np.union1d(self._edges, jumps[np.abs(jumps) < REACH])

    def means(self, edges: Array, values: Array) -> Array:
        """Each cell's mean of `values`, which have one of these pieces in each column."""
        starts = edges.searchsorted(self._edges[:-1])
        totals = np.add.reduceat(values * np.diff(edges), starts, axis=-1)
        return np.asarray(totals / np.diff(self._edges))


def sample_weights(cuts: Array) -> tuple[Array, Array]:
    """A draw for each value of sampled shadowing, and its chance."""
    edges = np.clip(cuts, -REACH, REACH)
    return (edges[1:] + edges[:-1]) / 2, np.diff(ndtr(cuts))


def _density(draws: Array) -> Array:
    return np.asarray(np.exp(draws**2 / -2))
