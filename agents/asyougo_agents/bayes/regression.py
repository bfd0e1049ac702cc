"""Bayesian linear regression on two terms, with unknown noise, for many data sets at once.

The model is `y = level * a + slope * b + noise`, with normal noise of variance sigma². The agents
use it for log-distance path loss: y is a link's strength in dB, a is 1 and b is a log distance. A
link that was not measured has a = b = y = 0, which adds nothing to any sum.

The prior is the conjugate one, normal-inverse-gamma. So the posterior needs only a count nu of the
data and six sums over them, `aa, ab, bb, ay, by, yy`, where `ab` is the sum of a * b, and so on.
The prior enters as their starting values. Then:

    P = [[aa, ab], [ab, bb]]
    (level, slope) = P⁻¹ (ay, by)                 the posterior mean
    s² = (yy - level * ay - slope * by) / nu      the estimate of sigma²

Given sigma², the posterior covariance of (level, slope) is sigma² P⁻¹.
"""

from typing import Any, NamedTuple

import numpy as np

from asyougo_gym import Scenario
from asyougo_gym.arrays import Array
from asyougo_gym.physics import channel

# The two factors of each of aa, ab, bb, ay, by and yy, as indices into (a, b, y).
_LEFT = [0, 0, 1, 0, 1, 2]
_RIGHT = [0, 1, 1, 2, 2, 2]
SUM_YY = 5  # the index of yy among the six sums

_LEAST_PRIOR_STD_DB = 2  # a prior of no shadowing would be too sure for data to correct
_LEAST_SQUARED_ERROR = 1e-9  # keeps s² positive when the fit is perfect


def guess(scenario: Scenario) -> tuple[Array, float]:
    """The channel that a scenario states, for use as a prior.

    Returns:
        The mean margin of each link length in dB, shape (lengths,), and the variance of the
        shadowing in dB². A margin is the mean received power, when sending at 0 dBm, less the
        receiver's sensitivity.
    """
    mean_db = channel.median_margin_db(scenario)
    std_db = scenario.shadowing_db
    if scenario.shadowing_samples_db:
        mean_db = mean_db + np.mean(scenario.shadowing_samples_db)
        std_db = float(np.std(scenario.shadowing_samples_db))
    return mean_db, max(std_db, _LEAST_PRIOR_STD_DB) ** 2


def products(first: Array, second: Array) -> Array:
    """The products aa, ab, bb, ay, by and yy, with each left factor from `first`.

    Both arrays start with (a, b, y) on their first axis. The result has shape (6, ...).
    """
    return np.asarray(first[_LEFT] * second[_RIGHT])


class Line(NamedTuple):
    """The posterior of a regression. Each field has an entry for each data set."""

    level: Array
    slope: Array
    level_doubt: Array
    """P⁻¹[0, 0]: the posterior variance of `level`, over sigma²."""
    cross_doubt: Array
    """P⁻¹[0, 1]: the posterior covariance of `level` and `slope`, over sigma²."""
    slope_doubt: Array
    """P⁻¹[1, 1]: the posterior variance of `slope`, over sigma²."""
    variance: Array
    """s², the estimate of the noise's variance."""

    @classmethod
    def fit(cls, sums: Array, count: Array) -> tuple["Line", Array]:
        """The posterior, and the determinant of P.

        Args:
            sums: The six sums, with the prior's included. Shape (6, ...).
            count: nu, with the prior's included. It broadcasts against one sum.
        """
        aa, ab, bb, ay, by, yy = sums
        determinant = aa * bb - ab * ab
        reciprocal = 1 / determinant
        inverse_aa = bb * reciprocal
        inverse_ab = -ab * reciprocal
        inverse_bb = aa * reciprocal
        level = inverse_aa * ay + inverse_ab * by
        slope = inverse_ab * ay + inverse_bb * by
        variance = np.maximum(yy - level * ay - slope * by, _LEAST_SQUARED_ERROR) / count
        return cls(level, slope, inverse_aa, inverse_ab, inverse_bb, variance), determinant

    def select(self, index: Any) -> "Line":
        """The posteriors of some of the data sets, picked by a numpy index."""
        return Line(*[field[index] for field in self])

    def mean(self, a: Array | float, b: Array) -> Array:
        """The expected y at (a, b)."""
        return np.asarray(self.level * a + self.slope * b)

    def leverage(self, a: Array | float, b: Array) -> Array:
        """`(a, b) P⁻¹ (a, b)ᵀ`: the posterior variance of `mean(a, b)`, over sigma².

        So a new y at (a, b) is predicted with variance `s² * (1 + leverage)`.
        """
        return np.asarray(
            self.level_doubt * a * a + (2 * self.cross_doubt * a + self.slope_doubt * b) * b
        )

    def doubt(self, a: Array | float, b: Array) -> Array:
        """Another name for `leverage`."""
        return self.leverage(a, b)
