"""A regression of link margin on log distance, one for each path."""

import numpy as np

from asyougo_agents.bayes.readings import LinkReader
from asyougo_agents.bayes.regression import Line, guess, products
from asyougo_gym import Scenario
from asyougo_gym.arrays import Array

# The prior is weak: about the error of a guess from a table of terrains.
_GAIN_STD_DB, _EXPONENT_STD = 6.0, 1.3
_SHADOWING_WEIGHT = 6  # in links
_LEAST_STD_DB = 0.5


class ChannelBelief:
    """`mean_db` and `std_db` predict the margin of an unseen link, by path and length."""

    def __init__(self, scenario: Scenario, paths: int) -> None:
        self._reader = LinkReader(scenario)
        self._guess_db, variance = guess(scenario)
        self._loss_db = -10 * np.log10(np.arange(1, scenario.max_hop + 1) * scenario.step_m)
        prior = [_GAIN_STD_DB**-2, 0, _EXPONENT_STD**-2, 0, 0, _SHADOWING_WEIGHT]
        self._sums = np.multiply.outer(prior, np.full(paths, variance))
        self._count = np.full(paths, _SHADOWING_WEIGHT)
        self.refit()

    def update(self, measured: Array, outages: Array) -> Array:
        """Take in a location's links. Returns their expected true outages."""
        margin_db, variance, outages = self._reader.read(
            measured, outages, self.mean_db, self.std_db
        )
        terms = np.array(
            [measured, measured * self._loss_db, measured * (margin_db - self._guess_db)]
        )
        self._sums += products(terms, terms).sum(axis=2)
        self._sums[-1] += variance.sum(axis=1)
        self._count += measured.sum(axis=1)
        return outages

    def refit(self) -> None:
        line, _ = Line.fit(self._sums[..., None], self._count[:, None])
        variance = line.variance * (1 + line.doubt(1, self._loss_db))
        self.mean_db: Array = self._guess_db + line.mean(1, self._loss_db)
        self.std_db: Array = np.sqrt(np.maximum(variance, _LEAST_STD_DB**2))
