"""The student's input features: the links just measured, and running regressions on earlier ones.

A link's margin is its strength, in dB above the receiver's sensitivity. For a link of r steps:

    x = log10(r) - `_MIDDLE`
    y = (margin - a fixed reference line at r) / 10

Each path (one of the parallel environments) fits `y = level + slope * x + Normal(0, s²)` by
Bayesian least squares (`bayes/regression.py`) with exponential forgetting. It does so at five rates
of forgetting, called spans, so the network can tell a change in the channel from noise.

The features are those of `Senses._span_features`, for every span, and then those of
`Senses._link_features`. The bare numbers in those two only shift and scale a feature to about
-1 to 1. Trained weights depend on every number in this file, so other values need another `FORMAT`.
"""

from typing import NamedTuple

import numpy as np

from asyougo_agents.bayes.readings import LinkReader
from asyougo_agents.bayes.regression import SUM_YY, Line, products
from asyougo_gym.arrays import Array
from asyougo_gym.problems import Problem
from asyougo_gym.problems.tariff import Tariff

# The forgetting factors: the share of a link's weight that each span keeps per step. (spans, 1).
_KEPT = np.array([0.6, 0.85, 0.95, 0.985, 1.0])[:, None]
_STEADY = 3  # the reference span: it gives the prior for reading margins, and scores the others

# Each span has two running scores of its predictions, a recent and a long-run one. (2, 1, 1).
_SCORE_KEPT = np.array([0.85, 0.997])[:, None, None]  # their forgetting factors
_SCORE_SCALE = np.array([1, 0.15])[:, None, None]  # brings the two to a like size
_DEGREES_OF_FREEDOM = 5  # of the Student-t loss in those scores, which one odd link cannot swamp

# The reference line is a typical channel, at full power.
_FIRST_DB = 45.0  # the signal above the sensitivity at one step
_SLOPE_DB = 45.0  # its fall for ten times the distance
_MIDDLE = 0.4  # log10 of a typical length in steps, which centres x
_UNIT_DB = 10  # the unit of y
_MOST_DEPARTURE_DB = 60  # from the reference line. Margins are clipped to it

# The regression's prior: its six sums (aa, ab, bb, ay, by, yy), and how many links they count for.
_PRIOR = np.array([0.3, 0, 0.5, 0, 0, 1.0])[:, None, None]
_PRIOR_LINKS = 2
# The prior of `_roughness`: as if this many pairs of links had shown this value.
_PRIOR_PAIRS = 2
_PRIOR_ROUGHNESS = 0.6

_FEATURES_PER_SPAN = 10
_FEATURES_PER_LENGTH = 2
_OTHER_FEATURES = 5


class _Location(NamedTuple):
    """One location's links. Each field has shape (lengths, paths), and is 0 where unmeasured."""

    measured: Array
    """1 for a link that was measured."""
    y: Array
    y_variance: Array
    """Of the measurement. It is 0 too where the margin was read exactly."""


class _Errors(NamedTuple):
    """The errors e = y - (level + slope * x) of a location's links, before they are learned."""

    links: Array
    """n, how many links were measured, shape (paths,)."""
    total: Array
    """The sum of e, shape (spans, paths) like those that follow."""
    squared: Array
    """The sum of e²."""
    expected_root: Array
    """sqrt(n * s²): the standard deviation of `total`, and the root of the expected `squared`."""


def _log(values: Array) -> Array:
    """The natural log, in float32, where numpy's is several times as fast."""
    return np.asarray(np.log(values, dtype=np.float32))


def _asinh(values: Array) -> Array:
    """`np.arcsinh`, by way of the faster `_log`. It squashes large values of either sign."""
    return np.asarray(np.copysign(_log(np.abs(values) + np.sqrt(values * values + 1)), values))


class Senses:
    """Keeps each path's running sums, and makes the features from them."""

    def __init__(self, problem: Problem, paths: int) -> None:
        self._reader = LinkReader(problem.scenario)
        self._tariff = Tariff.of(problem.scenario)
        self._lengths = np.arange(1, problem.max_hop + 1)[:, None]  # r, shape (lengths, 1)
        log_lengths = np.log10(self._lengths)
        self._x = log_lengths - _MIDDLE
        self._line_db = _FIRST_DB - _SLOPE_DB * log_lengths - problem.scenario.powers_dbm[-1]

        spans = len(_KEPT)
        self._sums = np.zeros((6, spans, paths))  # the regression's: of 1, x, x², y, xy and y²
        # A pair is two links to one node, from successive locations. They differ by dx and dy.
        self._pair_sums = np.zeros((4, spans, paths))  # of 1, dx², dx * dy and dy²
        self._scores = np.zeros((len(_SCORE_KEPT), spans, paths))
        self._last_measured = np.zeros((problem.max_hop, paths))
        self._last_y = np.zeros((problem.max_hop, paths))

    @staticmethod
    def width(max_hop: int) -> int:
        """The number of features."""
        return _FEATURES_PER_SPAN * len(_KEPT) + _OTHER_FEATURES + _FEATURES_PER_LENGTH * max_hop

    def read(
        self, measured: Array, outages: Array, distance: Array, starts: Array
    ) -> tuple[Array, Array, Array]:
        """Take in one location's links.

        Args:
            measured: Whether each link was measured, shape (paths, lengths).
            outages: As measured, at each power level. Shape (paths, lengths, levels).
            distance: Steps since the last node, shape (paths,). The link to it is the current one.
            starts: Whether each path has just begun an episode, and so forgets. Shape (paths,).

        Returns:
            The features, shape (paths, features). Then the expected cost in mW of placing a relay
            here at the best power, and the action that does so, each of shape (paths,).
        """
        if starts.any():
            self._forget(starts)
        old_lines = self._fit()
        location, expected_outages = self._read_links(measured, outages, old_lines.select(_STEADY))

        terms = np.array([location.measured, location.measured * self._x, location.y])
        new_sums = products(terms, terms).sum(axis=1)
        errors = _errors(new_sums, old_lines)
        self._score(errors, old_lines)
        # A margin that was not read exactly counts by its expected square: y² plus its variance.
        new_sums[SUM_YY] += location.y_variance.sum(axis=0)
        self._sums *= _KEPT
        self._sums += new_sums[:, None]
        total_dy = self._learn_pairs(location)

        paths = np.arange(len(distance))
        row = distance - 1
        link = expected_outages[paths, row]
        hop_cost = self._tariff.least_cost(link)
        features = [
            *self._span_features(errors, self._x[row, 0], location.y[row, paths]),
            *self._link_features(location, distance, hop_cost, errors.links, total_dy),
        ]
        return np.concatenate(features).T, hop_cost, self._tariff.best_action(link)

    def _forget(self, starts: Array) -> None:
        for memory in self._sums, self._pair_sums, self._scores, self._last_measured, self._last_y:
            memory[..., starts] = 0

    def _fit(self) -> Line:
        """Each span's regression, shape (spans, paths)."""
        links = self._sums[0]
        lines, _ = Line.fit(self._sums + _PRIOR, links + _PRIOR_LINKS)
        return lines

    def _read_links(self, measured: Array, outages: Array, line: Line) -> tuple[_Location, Array]:
        """The links as y, and their expected true outages. `line` gives each margin's prior."""
        prior_db = self._line_db + _UNIT_DB * line.mean(1, self._x)
        prior_std_db = _UNIT_DB * np.sqrt(line.variance * (1 + line.leverage(1, self._x)))
        links = self._reader.read(measured, outages, prior_db.T, prior_std_db.T)
        departure_db = links.margin_db.T - self._line_db
        departure_db = departure_db.clip(-_MOST_DEPARTURE_DB, _MOST_DEPARTURE_DB)
        location = _Location(
            measured=measured.T.astype(float),
            y=np.where(measured.T, departure_db / _UNIT_DB, 0),
            y_variance=links.variance.T / _UNIT_DB**2,
        )
        return location, links.outages

    def _score(self, errors: _Errors, lines: Line) -> None:
        """Add each span's loss, less the reference span's, to its running scores.

        The loss is a Student-t negative log likelihood with k degrees of freedom, for n links:

            n * (log(s²) / 2 + (k + 1) / 2 * log(1 + sum of e² / (k * n * s²)))
        """
        k = _DEGREES_OF_FREEDOM
        misfit = _log(1 + errors.squared / (k * errors.expected_root**2))
        loss = errors.links * (_log(lines.variance) / 2 + (k + 1) / 2 * misfit)
        self._scores *= _SCORE_KEPT
        self._scores += loss - loss[_STEADY]

    def _learn_pairs(self, location: _Location) -> Array:
        """Add a location's pairs to `_pair_sums`. Returns the sum of their dy, shape (paths,)."""
        # A link's predecessor was a step shorter. `paired` is 1 if both were measured, or else 0.
        paired = location.measured[1:] * self._last_measured[:-1]
        dx = paired * (self._x[1:] - self._x[:-1])
        dy = paired * (location.y[1:] - self._last_y[:-1])
        self._pair_sums *= _KEPT
        self._pair_sums += np.array([paired, dx * dx, dx * dy, dy * dy]).sum(axis=1)[:, None]
        self._last_measured[:] = location.measured
        self._last_y[:] = location.y
        return np.asarray(dy.sum(axis=0))

    def _roughness(self, lines: Line) -> Array:
        """An estimate of 1 - rho, where rho is the correlation of a pair's shadowing.

        It is the mean of (dy - slope * dx)² / (2 s²) over pairs, as in a variogram, with a prior.
        """
        pairs, dx_dx, dx_dy, dy_dy = self._pair_sums
        total = (dy_dy - 2 * lines.slope * dx_dy + lines.slope**2 * dx_dx) / (2 * lines.variance)
        return np.asarray((total + _PRIOR_PAIRS * _PRIOR_ROUGHNESS) / (pairs + _PRIOR_PAIRS))

    def _span_features(self, errors: _Errors, current_x: Array, current_y: Array) -> list[Array]:
        """Ten features of each span's regression, each of shape (spans, paths)."""
        lines = self._fit()
        remembered_links = self._sums[0]
        current_residual = (current_y - lines.mean(1, current_x)) / np.sqrt(lines.variance)
        recent_score, long_run_score = _asinh(self._scores * _SCORE_SCALE)
        return [
            _log(1 + remembered_links) / 3 - 0.7,
            2 * lines.level,
            lines.slope,
            _log(lines.variance) + 0.7,
            2 * np.tanh(_log(self._roughness(lines))) + 0.6,
            _asinh(current_residual),
            _asinh(errors.total / errors.expected_root),  # has the mean shifted?
            _log(1 + errors.squared / errors.expected_root**2) - 0.6,  # has the spread?
            recent_score,
            long_run_score,
        ]

    def _link_features(
        self, location: _Location, distance: Array, hop_cost: Array, links: Array, total_dy: Array
    ) -> list[Array]:
        """Features of this location alone: five of shape (paths,), then two for each length."""
        current = (distance - 1, np.arange(len(distance)))
        summary = [
            location.y[current],
            _log(1 + hop_cost) - 1.5,
            3 * np.sqrt(location.y_variance[current].clip(0)),
            links - 2,
            _asinh(total_dy),
        ]
        one_hot_distance = self._lengths == distance
        return [np.array(summary), one_hot_distance, location.y / 2]


def _errors(sums: Array, lines: Line) -> _Errors:
    """A location's errors against each span's line, from its six sums, shape (6, paths).

    For speed, the sums of e and e² are expanded in those six, so no array has a length and a span.
    """
    n, sum_x, sum_xx, sum_y, sum_xy, sum_yy = sums
    level = lines.level
    slope = lines.slope
    total = sum_y - level * n - slope * sum_x
    squared_about_slope = sum_yy - 2 * slope * sum_xy + slope**2 * sum_xx  # of y - slope * x
    squared = squared_about_slope - level * (2 * total + level * n)
    return _Errors(n, total, np.maximum(squared, 0), expected_root=np.sqrt(lines.variance * n))
