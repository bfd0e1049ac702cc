"""A normal-inverse-gamma regression on two terms, for any number of data sets at once."""

from typing import NamedTuple

import numpy as np

from asyougo_gym import Scenario
from asyougo_gym.arrays import Array
from asyougo_gym.physics import channel

# The six sums that a regression of y on (a, b) needs: aa, ab, bb, ay, by and yy.
_LEFT, _RIGHT = [0, 0, 1, 0, 1, 2], [0, 1, 1, 2, 2, 2]


def guess(scenario: Scenario) -> tuple[Array, float]:
    """A scenario's mean margin at each length, and a variance of shadowing that is not too sure."""
    samples = scenario.shadowing_samples_db
    mean_db = channel.median_margin_db(scenario) + (np.mean(samples) if samples else 0)
    return mean_db, max(float(np.std(samples)) if samples else scenario.shadowing_db, 2) ** 2


def products(first: Array, second: Array) -> Array:
    """The six products, of two arrays that hold (a, b, y) on their first axis."""
    return np.asarray(first[_LEFT] * second[_RIGHT])


class Line(NamedTuple):
    """The posterior of `y = level * a + slope * b`. Doubts are covariances over the variance."""

    level: Array
    slope: Array
    level_doubt: Array
    cross_doubt: Array
    slope_doubt: Array
    variance: Array

    @classmethod
    def fit(cls, sums: Array, count: Array) -> tuple["Line", Array]:
        """From the six sums and the count, with the prior in them. Also a determinant."""
        aa, ab, bb, ay, by, yy = sums
        determinant = aa * bb - ab * ab
        scale = 1 / determinant
        level_doubt, cross_doubt, slope_doubt = bb * scale, -ab * scale, aa * scale
        level, slope = level_doubt * ay + cross_doubt * by, cross_doubt * ay + slope_doubt * by
        variance = np.maximum(yy - level * ay - slope * by, 1e-9) / count
        return cls(level, slope, level_doubt, cross_doubt, slope_doubt, variance), determinant

    def mean(self, a: Array | float, b: Array) -> Array:
        return np.asarray(self.level * a + self.slope * b)

    def doubt(self, a: Array | float, b: Array) -> Array:
        """The variance of `mean`, over `variance`."""
        return np.asarray(
            self.level_doubt * a * a + (2 * self.cross_doubt * a + self.slope_doubt * b) * b
        )
