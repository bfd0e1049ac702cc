"""What the student is shown: the links just measured, and lines fitted over five spans.

Trained weights depend on every number here, so other values need another format.
"""

import numpy as np

from asyougo_agents.bayes.readings import LinkReader
from asyougo_agents.bayes.regression import Line, products
from asyougo_gym.arrays import Array
from asyougo_gym.problems import Problem
from asyougo_gym.problems.tariff import Tariff

_KEPT = np.array([0.6, 0.85, 0.95, 0.985, 1.0])[:, None]  # of a link's weight at each step, by span
_SCORE_KEPT, _SCORE_SCALE = np.array([[0.85, 0.997], [1, 0.15]])[..., None, None]
_STEADY = 3  # the span that counted packets are read against
# A link counts as y, in tens of dB about this line, at x = log10(length) less `_MIDDLE`.
_FIRST_DB, _SLOPE_DB, _MIDDLE = 45.0, 45.0, 0.4
_PRIOR = np.array([0.3, 0, 0.5, 0, 0, 1.0])[:, None, None]  # the six sums, worth two links


def _log(values: Array) -> Array:
    """In float32, where numpy's is several times as fast."""
    return np.asarray(np.log(values, dtype=np.float32))


def _asinh(values: Array) -> Array:
    return np.asarray(np.copysign(_log(np.abs(values) + np.sqrt(values * values + 1)), values))


class Senses:
    """Each path's running sums. Arrays run by sum, then span or length, then path."""

    def __init__(self, problem: Problem, paths: int) -> None:
        self._reader, self._tariff = LinkReader(problem.scenario), Tariff.of(problem.scenario)
        decades = np.log10(np.arange(1, problem.max_hop + 1))[:, None]
        self._x = decades - _MIDDLE
        self._line_db = _FIRST_DB - _SLOPE_DB * decades - problem.scenario.powers_dbm[-1]
        # Six for the line, and four for the steps between successive links to one node.
        self._sums = np.zeros((10, len(_KEPT), paths))
        self._last = np.zeros((2, problem.max_hop, paths))  # what was measured, and its y
        # Of each span's forecasts: lately, and over the long run.
        self._scores = np.zeros((2, len(_KEPT), paths))

    @staticmethod
    def width(max_hop: int) -> int:
        return 10 * len(_KEPT) + 5 + 2 * max_hop

    def read(
        self, measured: Array, outages: Array, distance: Array, starts: Array
    ) -> tuple[Array, Array, Array]:
        """Take in a location. Gives the features, and the likely cost and best action of a hop."""
        self._sums[..., starts] = self._last[..., starts] = self._scores[..., starts] = 0
        x, here = self._x, (distance - 1, np.arange(len(distance)))
        old = self._fit()
        steady = Line(*(part[_STEADY] for part in old))
        prior = (
            self._line_db + 10 * steady.mean(1, x),
            10 * np.sqrt(steady.variance * (1 + steady.doubt(1, x))),
        )
        margin_db, variance, outages = self._reader.read(measured, outages, prior[0].T, prior[1].T)
        seen, doubt = measured.T.astype(float), variance.T / 100
        y = seen * (margin_db.T - self._line_db).clip(-60, 60) / 10

        terms = np.array([seen, seen * x, y])
        n, sx, sxx, sy, sxy, syy = new = products(terms, terms).sum(axis=1)
        paired = seen[1:] * self._last[0, :-1]
        dx, dy = paired * np.diff(x, axis=0), paired * (y[1:] - self._last[1, :-1])
        steps = np.array([paired, dx * dx, dx * dy, dy * dy]).sum(axis=1)
        # How these links lie against each span's line so far.
        level, slope, root = old.level, old.slope, np.sqrt(old.variance * n)
        shift = sy - level * n - slope * sx
        scatter = syy - 2 * slope * sxy + slope**2 * sxx - level * (2 * shift + level * n)
        surprise = n * (
            _log(old.variance) / 2 + 3 * _log(1 + np.maximum(scatter, 0) / (5 * root**2))
        )
        self._scores *= _SCORE_KEPT
        self._scores += surprise - surprise[_STEADY]
        new[-1] += doubt.sum(axis=0)
        self._sums *= _KEPT
        self._sums += np.concatenate([new, steps])[:, None]
        self._last[:] = seen, y

        line, (pairs, dxx, dxy, dyy) = self._fit(), self._sums[6:]
        rough = (dyy - 2 * line.slope * dxy + line.slope**2 * dxx) / (2 * line.variance)
        spans = [
            _log(1 + self._sums[0]) / 3 - 0.7,
            2 * line.level,
            line.slope,
            _log(line.variance) + 0.7,
            2 * np.tanh(_log((rough + 1.2) / (pairs + 2))) + 0.6,
            _asinh((y[here] - line.mean(1, x[here[0], 0])) / np.sqrt(line.variance)),
            _asinh(shift / root),
            _log(1 + np.maximum(scatter, 0) / root**2) - 0.6,
            *_asinh(self._scores * _SCORE_SCALE),
        ]
        link = outages[here[::-1]]
        cost = self._tariff.least_cost(link)
        now = [
            y[here],
            _log(1 + cost) - 1.5,
            3 * np.sqrt(doubt[here].clip(0)),
            n - 2,
            _asinh(dy.sum(axis=0)),
        ]
        places = np.arange(1, len(x) + 1)[:, None] == distance
        return np.concatenate([*spans, now, places, y / 2]).T, cost, self._tariff.best_action(link)

    def _fit(self) -> Line:
        return Line.fit(self._sums[:6] + _PRIOR, self._sums[0] + 2)[0]
