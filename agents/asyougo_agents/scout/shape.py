"""The shape of each path's shadowing: normal, as far as its measurements allow."""

import numpy as np

from asyougo_gym.arrays import Array

CELL = 0.3  # standard deviations
DRAWS = np.arange(-15, 16) * CELL
NORMAL = np.exp(DRAWS**2 / -2) / np.exp(DRAWS**2 / -2).sum()

# Rivals, each a histogram that starts with this many normal links in it, and their prior chances.
_FAITH = np.array([1e12, 150, 6])[:, None]
_CHANCES = np.array([0.98, 0.01, 0.01])[:, None]
_BEND_ERRORS = 3.0  # a length's mean residual counts once it is this many standard errors


class Shape:
    """Standardised residuals about the line, trusted as far as they have predicted better.

    Attributes:
        ratios: The chance of each of `DRAWS` over the normal's, by path.
        bends: How far each length lies off the line, in standard deviations, by length and path.
    """

    def __init__(self, max_hop: int, paths: int) -> None:
        self._counts, self.ratios = np.zeros((paths, len(DRAWS))), np.ones((paths, len(DRAWS)))
        self._sums, self._links, self.bends = np.zeros((3, max_hop, paths))
        self._log_trust = np.log(_CHANCES) + np.zeros(paths)

    def support(self, residuals: Array, worth: Array) -> Array:
        """How much better than the normal the shape suits residuals by length, story and path."""
        cells, shares = self._cells(residuals - self.bends[:, None])
        ratios = (shares * self.ratios.take(cells)).sum(axis=0)
        bent = self.bends[:, None] * (residuals - self.bends[:, None] / 2)
        return np.asarray((np.log1p(worth * (ratios - 1)) + worth * bent).sum(axis=0))

    def update(self, residuals: Array, worth: Array) -> None:
        """Take in residuals by length and path, each `worth` up to one independent link."""
        (cells, shares), total = self._cells(residuals - self.bends), self._links.sum(axis=0)
        normal = (shares * NORMAL[cells % len(DRAWS)]).sum(axis=0)
        seen = (shares * self._counts.take(cells)).sum(axis=0) / normal
        ratio = (_FAITH[:, None] + seen) / (_FAITH + total)[:, None]
        self._log_trust += (worth * np.log(ratio)).sum(axis=1)
        self._log_trust -= self._log_trust.max(axis=0)
        np.maximum(self._log_trust, -30, out=self._log_trust)  # so that it can change its mind
        np.add.at(self._counts.reshape(-1), cells.ravel(), (shares * worth).ravel())
        self._sums += worth * residuals
        self._links += worth

        trust, total = np.exp(self._log_trust), self._links.sum(axis=0)
        each = (trust / (_FAITH + total)).sum(axis=0) / trust.sum(axis=0)
        self.ratios = (1 - each * total)[:, None] + each[:, None] * self._counts / NORMAL
        by_chance = _BEND_ERRORS**2 * (self._links + 1) / np.maximum(self._sums**2, 1e-9)
        self.bends = self._sums / (self._links + 1) * np.maximum(1 - by_chance, 0)

    def _cells(self, residuals: Array) -> tuple[Array, Array]:
        """The two cells beside each residual, among those of all paths, and their shares of it."""
        spot = np.clip((residuals - DRAWS[0]) / CELL, 0, len(DRAWS) - 1.001)
        below = spot.astype(np.intp)
        above, below = spot - below, below + np.arange(len(self.ratios)) * len(DRAWS)
        return np.array([below, below + 1]), np.array([1 - above, above])
