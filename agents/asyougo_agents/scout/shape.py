"""Scout's estimate of the shadowing's distribution: normal, until the measurements say otherwise.

The data are standardised residuals z = (margin - the regression's mean) / s, one for each measured
link, where s is the shadowing's estimated standard deviation. Each has a weight u from 0 to 1
(`worth`): how much of an independent observation it is. `Scout._learn` computes both. Each path
(one of the parallel environments) learns two corrections to Normal(0, 1).

**An offset for each link length r**, for ground where the mean is not linear in log distance. With
n(r) the sum of u and S(r) the sum of u * z at that length, it is a mean that is shrunk to 0 unless
it is significant (the non-negative garrote):

    score(r) = S(r) / sqrt(n(r) + 1)                            the mean, in standard errors
    bend(r)  = S(r) / (n(r) + 1) * max(0, 1 - _BEND_ERRORS² / score(r)²)

**A histogram of z - bend(r)** on the grid `DRAWS`, by Bayesian model averaging. Model k has a
Dirichlet prior, centred on the normal, with concentration alpha(k). With count(j) the weight seen
at grid point j, and n the total weight:

    p(j | k)  = (alpha(k) * NORMAL(j) + count(j)) / (alpha(k) + n)
    P(k)      ∝ P(k) * p(z - bend(r) | k)^u                     at each new residual
    ratios(j) = sum over k of P(k) * p(j | k) / NORMAL(j)

A residual between two grid points is shared between them, by linear interpolation.
"""

import numpy as np

from asyougo_gym.arrays import Array

CELL = 0.3  # the grid's spacing, in standard deviations
DRAWS = np.arange(-15, 16) * CELL  # the fixed grid of z: 31 points, out to 4.5 standard deviations
NORMAL = np.exp(DRAWS**2 / -2) / np.exp(DRAWS**2 / -2).sum()  # each point's normal probability

# The three models, shape (models, 1): exactly normal, nearly normal, and of almost any shape.
_CONCENTRATIONS = np.array([1e12, 150, 6])[:, None]  # alpha, in links
_MODEL_PRIOR = np.array([0.98, 0.01, 0.01])[:, None]
_LEAST_LOG_MODEL = -30  # a floor on log P(k), relative to the best, so that a model can recover

_BEND_ERRORS = 3.0  # a length's mean residual counts once it is this many standard errors
_LEAST_SQUARED_SUM = 1e-9  # avoids dividing by 0 at a length that has no residuals
_LAST_POSITION = len(DRAWS) - 1.001  # just short of the last index, so there is a point above it


class Shape:
    """The distribution of each path's standardised shadowing, as in the module's docstring.

    Attributes:
        ratios: Each grid point's probability over its normal probability, shape (paths, points).
        bends: Each length's offset, in standard deviations, shape (lengths, paths).
    """

    def __init__(self, max_hop: int, paths: int) -> None:
        self.ratios = np.ones((paths, len(DRAWS)))
        self.bends = np.zeros((max_hop, paths))
        self._counts = np.zeros((paths, len(DRAWS)))
        self._residual_sums = np.zeros((max_hop, paths))  # S(r)
        self._links = np.zeros((max_hop, paths))  # n(r)
        self._log_model_weights = np.log(_MODEL_PRIOR) + np.zeros(paths)  # log P(k) + a constant

    def support(self, residuals: Array, worth: Array) -> Array:
        """The log likelihood ratio of this distribution to Normal(0, 1), for a location's links.

        It is this sum over lengths, in which a weight u below 1 tempers both terms:

            log(1 + u * (ratios(z - bend) - 1)) + u * bend * (z - bend / 2)

        Args:
            residuals: z under each of the filter's hypotheses, shape (lengths, hypotheses, paths).
            worth: u, of the same shape. It is 0 for a link that was not measured.

        Returns:
            Shape (hypotheses, paths).
        """
        bends = self.bends[:, None]
        points, shares = self._neighbours(residuals - bends)
        ratios = (shares * self.ratios.take(points)).sum(axis=0)
        log_histogram_ratio = np.log1p(worth * (ratios - 1))
        log_offset_ratio = bends * (residuals - bends / 2)  # of Normal(bend, 1) to Normal(0, 1)
        return np.asarray((log_histogram_ratio + worth * log_offset_ratio).sum(axis=0))

    def update(self, residuals: Array, worth: Array) -> None:
        """Take in a location's `residuals` z and weights u, each of shape (lengths, paths)."""
        points, shares = self._neighbours(residuals - self.bends)
        self._weigh_models(points, shares, worth)  # on their predictions, so before counting
        np.add.at(self._counts.reshape(-1), points.ravel(), (shares * worth).ravel())
        self._residual_sums += worth * residuals
        self._links += worth
        self.ratios = self._averaged_ratios()
        self.bends = self._shrunk_means()

    def _weigh_models(self, points: Array, shares: Array, worth: Array) -> None:
        """Bayes' rule for P(k). Each likelihood is over the normal's, which is the same for all."""
        normal = (shares * NORMAL[points % len(DRAWS)]).sum(axis=0)
        count = (shares * self._counts.take(points)).sum(axis=0)
        total = self._links.sum(axis=0)
        alpha = _CONCENTRATIONS[:, None]
        likelihood = (alpha + count / normal) / (alpha + total)  # (models, lengths, paths)
        log_weights = self._log_model_weights + (worth * np.log(likelihood)).sum(axis=1)
        log_weights -= log_weights.max(axis=0)
        self._log_model_weights = np.maximum(log_weights, _LEAST_LOG_MODEL)

    def _averaged_ratios(self) -> Array:
        """`ratios`. In the average over models each count gets E[1 / (alpha + n)] of probability.

        The normal gets the rest.
        """
        weights = np.exp(self._log_model_weights)
        total = self._links.sum(axis=0)
        per_count = (weights / (_CONCENTRATIONS + total)).sum(axis=0) / weights.sum(axis=0)
        normal_share = 1 - per_count * total
        return np.asarray(normal_share[:, None] + per_count[:, None] * self._counts / NORMAL)

    def _shrunk_means(self) -> Array:
        """`bends`: each length's mean residual, less the part that noise could explain."""
        links = self._links + 1  # as if one residual of 0 had been seen
        squared_sums = np.maximum(self._residual_sums**2, _LEAST_SQUARED_SUM)
        shrinkage = _BEND_ERRORS**2 * links / squared_sums
        return np.asarray(self._residual_sums / links * np.maximum(1 - shrinkage, 0))

    def _neighbours(self, residuals: Array) -> tuple[Array, Array]:
        """The grid points below and above each residual, and their shares in interpolating it.

        `residuals` has shape (..., paths), and both results (2, ..., paths). For speed, a point is
        given as an index into a flattened array of shape (paths, points).
        """
        position = np.clip((residuals - DRAWS[0]) / CELL, 0, _LAST_POSITION)
        below = position.astype(np.intp)
        share_above = position - below
        path_starts = np.arange(len(self.ratios)) * len(DRAWS)
        flat_below = below + path_starts
        return np.array([flat_below, flat_below + 1]), np.array([1 - share_above, share_above])
