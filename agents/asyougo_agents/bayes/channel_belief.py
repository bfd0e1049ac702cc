"""The channel model that `Bayes` learns: log-distance path loss with normal shadowing.

A link's margin is its strength, in dB above the receiver's sensitivity. For a link of r steps:

    x(r)   = -10 log10(r * step_m)
    margin = guess_db(r) + level + slope * x(r) + Normal(0, sigma²)

`guess_db` is the mean margin in the agent's scenario. So `level` is the error in the scenario's
gain at 1 m, and `slope` is the error in its path-loss exponent. Links are independent. Each path
(one of the parallel environments) fits this by Bayesian linear regression (`regression.py`).
"""

import numpy as np

from asyougo_agents.bayes.readings import LinkReader
from asyougo_agents.bayes.regression import SUM_YY, Line, guess, products
from asyougo_gym import Scenario
from asyougo_gym.arrays import Array

# The prior is weak: about the error of taking a site's parameters from a table of typical ones.
_GAIN_STD_DB = 6.0  # the standard deviation of `level`
_EXPONENT_STD = 1.3  # and of `slope`
_SHADOWING_WEIGHT = 6  # how many measured links the scenario's shadowing counts for

_LEAST_STD_DB = 0.5  # of a predicted margin, so that a measurement can always correct it


class ChannelBelief:
    """Each path's posterior over the channel.

    Attributes:
        mean_db: The predicted margin of an unseen link, shape (paths, lengths), as of `refit`.
        std_db: The standard deviation of that prediction, of the same shape.
    """

    def __init__(self, scenario: Scenario, paths: int) -> None:
        self._reader = LinkReader(scenario)
        self._guess_db, guess_variance = guess(scenario)
        self._loss_db = -10 * np.log10(np.arange(1, scenario.max_hop + 1) * scenario.step_m)  # x(r)
        # The prior, as the regression's six sums: aa, ab, bb, ay, by and yy.
        prior = np.array([_GAIN_STD_DB**-2, 0, _EXPONENT_STD**-2, 0, 0, _SHADOWING_WEIGHT])
        self._sums = np.repeat(guess_variance * prior[:, None], paths, axis=1)
        self._count = np.full(paths, _SHADOWING_WEIGHT)
        self.refit()

    def update(self, measured: Array, outages: Array) -> Array:
        """Add a location's links to the regression's sums.

        Args:
            measured: 1 for each link that was measured, or else 0. Shape (paths, lengths).
            outages: As measured, at each power level. Shape (paths, lengths, levels).

        Returns:
            The links' expected true outages, in the shape of `outages`.
        """
        links = self._reader.read(measured, outages, self.mean_db, self.std_db)
        terms = np.empty((3, *measured.shape))  # the regression's a, b and y
        terms[0] = 1
        terms[1] = self._loss_db
        terms[2] = links.margin_db - self._guess_db
        terms *= measured  # zeroes the links that were not measured, faster than `np.where`
        self._sums += products(terms, terms).sum(axis=2)
        # A margin that was not read exactly counts by its expected square: y² plus its variance.
        self._sums[SUM_YY] += links.variance.sum(axis=1)
        self._count += measured.sum(axis=1)
        return links.outages

    def refit(self) -> None:
        """Set `mean_db` and `std_db` to the posterior predictive distribution, taken as normal.

            mean_db(r) = guess_db(r) + level + slope * x(r)
            std_db(r)² = s² * (1 + leverage(1, x(r)))

        Here s² is the regression's estimate of sigma².
        """
        line, _ = Line.fit(self._sums[..., None], self._count[:, None])
        variance = line.variance * (1 + line.leverage(1, self._loss_db))
        self.mean_db: Array = self._guess_db + line.mean(1, self._loss_db)
        self.std_db: Array = np.sqrt(np.maximum(variance, _LEAST_STD_DB**2))
