"""Functions of a link's shadowing on an even grid, and their expectation at the next link.

Shadowing comes from a standard normal draw z. The draw behind the next link to the same relay is
z' = rho z + sqrt(1 - rho²) noise, an AR(1) process. A function of z is held as one value for each
cell, on the last axis of an array. The cells cut z evenly from -REACH to REACH.
"""

import numpy as np
from scipy import fft
from scipy.special import ndtr

from asyougo_gym.arrays import Array
from asyougo_gym.problems.outlook import REACH
from asyougo_gym.solver.quadrature import Links, centres

FINE = 8192  # cells, where one channel is solved or scored
_LEAST_LOG_GAIN = -200  # of the blur; smaller numbers can underflow, which is slow
_JUST_INSIDE = 1e-9  # of a cell, so that a point at the last centre still has a cell above it
_LEAST_SLOPE = 1e-30  # avoids dividing by 0 where a function is flat; float32 can hold it


class Grid:
    """The cells, and the transition from one link's draw to the next.

    Args:
        cells: How many.
        rho: The correlation rho of successive draws: one number, or shape (channels,).

    Attributes:
        draws: The centre of each cell, shape (cells,).
        weights: The probability of each.
    """

    def __init__(self, cells: int, rho: Array) -> None:
        self._edges = np.linspace(-REACH, REACH, cells + 1)
        self.draws = centres(self._edges)
        self.weights = _density(self.draws) / _density(self.draws).sum()
        rho = np.asarray(rho, dtype=float)[..., None]

        # A Gaussian blur multiplies the cosine of frequency ω by exp(-variance ω² / 2). Linear
        # interpolation blurs too, by a sixth of a cell squared, so this blurs that much less.
        cell_width = 2 * REACH / cells
        variance = np.maximum(1 - rho**2 - cell_width**2 / 6, 0)
        frequencies = np.arange(cells) * (np.pi / 2 / REACH)
        self._blur = np.exp(np.maximum(variance * (frequencies**2 / -2), _LEAST_LOG_GAIN))

        # Where rho z lies, counted in cells from the first centre.
        position = (rho * self.draws / REACH + 1) * (cells / 2) - 0.5
        position = np.minimum(position, cells - 1 - _JUST_INSIDE)
        below = position.astype(np.intp)
        self._share_above = position - below
        channel_starts = cells * np.arange(rho.size).reshape(rho.shape)
        self._below = below + channel_starts  # an index into a flattened (channels, cells) array

    def carried(self, values: Array) -> Array:
        """E[f(z') | z] for f = `values`, shape (cells,), or (channels, cells) with a rho for each.

        The plain form is a product with a cells × cells transition matrix. For speed, this blurs f
        with the noise's normal density, by a cosine transform, and reads the result off at rho z.
        The process is reversible, so the same call gives E[f(z) | z'].
        """
        blurred = fft.idct(fft.dct(values) * self._blur, overwrite_x=True).ravel()
        below = blurred.take(self._below)
        rise = blurred[1:].take(self._below) - below  # to the next cell
        return np.asarray(below + self._share_above * rise)

    def hops(self, placing: Array) -> Array:
        """The distribution of a policy's hops, by a forward pass over the lengths.

        Args:
            placing: Shape (max_hop, 3, cells). For a walker who has reached this length and
                cell: P(places), E[power 1{places}] and E[outage 1{places}].

        Returns:
            Shape (max_hop, 3): the same three for the event that a hop has each length.
        """
        hops = np.empty(placing.shape[:2])
        reaches = np.ones(len(self.draws))  # P(the walker gets to this length | its link's cell)
        for row, placed in enumerate(placing):
            hops[row] = placed @ (reaches * self.weights)
            walks_on = reaches * (1 - placed[0])
            reaches = np.maximum(self.carried(walks_on), 0)  # the transform can dip below 0
        return hops

    def pieces(self, links: Links, length: int, jumps_db: Array) -> Array:
        """The cells' edges, with more wherever an integrand jumps, for `means`.

        With sampled shadowing that is where the margin jumps. Otherwise it is at `jumps_db`.
        """
        shadowing = links.shadowing
        jumps = shadowing.cuts if shadowing.discrete else links.least_draw(length, jumps_db)
        return np.union1d(self._edges, jumps[np.abs(jumps) < REACH])

    def means(self, edges: Array, values: Array) -> Array:
        """Each cell's mean of `values`, whose last axis runs over the pieces between `edges`."""
        first_pieces = edges.searchsorted(self._edges[:-1])
        integrals = np.add.reduceat(values * np.diff(edges), first_pieces, axis=-1)
        return np.asarray(integrals / np.diff(self._edges))


def share_positive(values: Array) -> Array:
    """The share of each cell in which a function is above 0, if it is linear across the cell.

    It is `values > 0`, smoothed in the cells where the sign changes.
    """
    rise_per_cell = np.abs(np.gradient(values, axis=-1)) + _LEAST_SLOPE
    return np.asarray(np.clip(0.5 + values / rise_per_cell, 0, 1))


def sample_weights(cuts: Array) -> tuple[Array, Array]:
    """A draw for each value of sampled shadowing, and that value's probability.

    Each value stands for a slice of the standard normal, and `cuts` are the slices' edges.
    """
    return centres(np.clip(cuts, -REACH, REACH)), np.diff(ndtr(cuts))


def _density(draws: Array) -> Array:
    """The standard normal density, up to a constant factor."""
    return np.asarray(np.exp(draws**2 / -2))
