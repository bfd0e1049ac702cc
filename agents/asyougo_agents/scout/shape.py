"""The shape of each path's shadowing: normal, as far as its measurements allow."""

import numpy as np

from asyougo_gym.arrays import Array

CELL = 0.3  # standard deviations
DRAWS = np.arange(-15, 16) * CELL
NORMAL = np.exp(DRAWS**2 / -2) / np.exp(DRAWS**2 / -2).sum()

# Rivals, each a histogram that starts with this many normal links in it, and their prior chances.
_FAITH = np.array([1e12, 150, 6])[:, None]
_CHANCES = np.array([0.98, 0.01, 0.01])[:, None]


class Shape:
    """Histograms of standardised residuals, trusted as far as they have predicted better."""

    def __init__(self, paths: int) -> None:
        self._counts, self._total = np.zeros((paths, len(DRAWS))), np.zeros(paths)
        self._log_trust = np.log(_CHANCES) + np.zeros(paths)

    def update(self, residuals: Array, worth: Array) -> None:
        """Take in residuals by length and path, each `worth` up to one independent link."""
        spot = np.clip((residuals - DRAWS[0]) / CELL, 0, len(DRAWS) - 1.001)
        below = spot.astype(np.intp)
        cells, shares = np.array([below, below + 1]), np.array([1 + below - spot, spot - below])
        flat = cells + np.arange(len(self._total)) * len(DRAWS)
        seen = (shares * self._counts.take(flat)).sum(axis=0) / (shares * NORMAL[cells]).sum(axis=0)
        ratio = (_FAITH[:, None] + seen) / (_FAITH + self._total)[:, None]
        self._log_trust += (worth * np.log(ratio)).sum(axis=1)
        self._log_trust -= self._log_trust.max(axis=0)
        np.maximum(self._log_trust, -30, out=self._log_trust)  # so that it can change its mind
        np.add.at(self._counts.reshape(-1), flat.ravel(), (shares * worth).ravel())
        self._total += worth.sum(axis=0)

    def ratios(self) -> Array:
        """The chance of each of `DRAWS` over the normal's, by path."""
        trust = np.exp(self._log_trust)
        each = (trust / (_FAITH + self._total)).sum(axis=0) / trust.sum(axis=0)
        return np.asarray((1 - each * self._total)[:, None] + each[:, None] * self._counts / NORMAL)
