"""Scout's filter: Bayesian online change-point detection over a regression with AR(1) noise.

It estimates the terrain, that is the hidden parameters of the radio channel, for each path (one
of the parallel environments). At each location the walker measures links back to recent nodes.
A link's strength is its margin, in dB above the receiver's sensitivity when sending 1 mW.

**Model.** For a link of r steps, from 1 to `max_hop`, measured at location t:

    y(t, r) = margin - guess_db[r]          its departure from the scenario's mean margin
    x(r)    = -10 log10(r)                  `loss_db`: 0 at one step, and then negative
    y(t, r) = level + slope * x(r) + e(t, r)
    e(t, r) = rho * e(t - 1, r - 1) + sqrt(1 - rho²) * Normal(0, sigma²)

So `level` is the true mean margin at one step less the scenario's, and `slope` is the true
path-loss exponent less the scenario's. The shadowing e has variance sigma². A link's predecessor,
(t - 1, r - 1), goes to the same node. Links to different nodes are independent.

`Prior` gives the prior of (level, slope, sigma²), and rho is one of `_RHOS`. At each step, with a
small probability, all four are drawn anew: a change point. With another, the location is an
outlier: its links come from a fresh draw of the terrain, with rho = 0, and the old terrain then
resumes. Both probabilities are learned (`_rate`).

**Regression.** Given rho and the last change point, the links since then make a conjugate Bayesian
regression (`bayes/regression.py`) of y on (a, b) = (1, x). It keeps a count nu of the links, and
the six sums `aa, ab, bb, ay, by, yy` of their products. The prior gives their starting values.

    P = [[aa, ab], [ab, bb]]
    (level, slope) = P⁻¹ (ay, by)                   the posterior mean
    s² = (yy - level * ay - slope * by) / nu        the estimate of sigma²
    leverage(a, b) = (a, b) P⁻¹ (a, b)ᵀ             the variance of the fit at (a, b), over sigma²

**Filter.** A hypothesis h says where the last change point was. Each pair (rho, h) has such a
regression, and a posterior probability w(rho, h). At each location, `TerrainBelief.update` does
this:

1. Replace the least probable hypothesis by "a change here" (`_start_hypothesis`).
2. Add the links to every regression, with the correlation removed (`_decorrelated_sums`).
3. Apply Bayes' rule, where L is a regression's marginal likelihood (`_fit`), and `pairs` counts
   the links whose predecessor is known. The last factor is the Jacobian of step 2:

       regular(rho, h) = w(rho, h) * L(with these links) / L(without) * (1 - rho²)^(-pairs / 2)

   Here w includes the factor `exp(support)` of `update`, for shadowing that is not normal.
   The hypothesis that step 1 started has no such factor.

4. Weigh that against the location's being an outlier (`_discount_outlier`).
5. Normalise w, and average each hypothesis's regressions over rho (`_set_posterior`).

The axes of arrays come in this order: (sums, correlations, hypotheses or lengths, paths).
Index i of a `lengths` axis is a link of i + 1 steps, and `correlations` runs over `_RHOS`.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import expit, gammaln

from asyougo_agents.bayes.regression import SUM_YY, Line, guess, products
from asyougo_gym import Scenario
from asyougo_gym.arrays import Array, Numbers
from asyougo_gym.physics import channel

_HYPOTHESES = 7  # kept by each path, so that a step takes constant time and memory

# The values that rho may take. They are closer together near 1, where a difference matters more.
_RHOS = np.array([0, 0.15, 0.3, 0.43, 0.54, 0.63, 0.71, 0.78, 0.85, 0.91, 0.96])
# This much of rho's prior goes to the value nearest the scenario's. The rest is uniform.
_GUESSED_RHO = 0.1
# After a change point, rho's prior is that one, counted as this many steps, plus rho's posterior
# at every step so far. So new terrain is expected to resemble the terrain already walked.
_HABIT_STEPS = 100

# The rates of change points and of outliers each have a beta prior: as if `_CHANGES` of them had
# been seen in `_IN_STEPS` steps.
_CHANGES = 0.2
_IN_STEPS = 100

_SLIGHT = 0.05  # up to this probability of an outlier, no links are taken back: it saves a refit
_LIKELY_OUTLIER = 0.5  # from this probability, a location's links do not predict the next ones
_LEAST_VARIANCE_DB2 = 0.25  # of a predicted margin, so that a measurement can always correct it

# Log probabilities. The two floors are relative to the best, and keep `exp` from underflowing.
_UNUSED_LOG_PRIOR = -1e3  # of the spare hypotheses at the start, so that they are replaced first
_LEAST_LOG_RHO = -50
_LEAST_LOG_HYPOTHESIS = -200

# A location's links are held as regression rows: an array of shape (4, lengths, paths), with these
# on its first axis. A link that was not measured has 0 in all four.
_ONE = 0  # 1, the term that `level` multiplies
_X = 1
_Y = 2
_Y_VARIANCE = 3  # of the measurement of y, in dB². It is 0 if the margin was read exactly


class Prior(NamedTuple):
    """The normal-inverse-gamma prior: how far the scenario's channel may be from the truth.

    With s0² the scenario's variance of shadowing:

        sigma²         ~ scaled inverse chi-squared(`links` degrees of freedom, scale s0²)
        (level, slope) ~ Normal(0, C * sigma² / s0²)
        C = [[level_db², cov], [cov, exponent²]],   cov = -together * level_db * exponent
    """

    level_db: float = 9.0
    """The standard deviation of the mean margin at one step."""
    exponent: float = 0.8
    """The standard deviation of the path-loss exponent."""
    together: float = 0.6
    """Minus the correlation of those two: a higher exponent goes with a weaker first step."""
    links: float = 8
    """How many measured links the scenario's shadowing counts for."""


class Links(NamedTuple):
    """Links as they were read. Each array has the shape (lengths, paths)."""

    measured: Array
    """Whether there is such a link, as booleans."""
    margin_db: Array
    variance: Array
    """Of the measurement of that margin, in dB²."""


class TerrainBelief:
    """The posterior over each path's terrain. The module's docstring has the model and the filter.

    Args:
        scenario: Its channel is the centre of the prior.
        paths: How many parallel environments there are.
        doubt: The width of the prior.

    Attributes:
        guess_db: The scenario's mean margin, shape (lengths,).
        loss_db: x(r), shape (lengths,).
        steps: How many locations have been seen.
        weights: Each hypothesis's probability, shape (hypotheses, paths) like all that follow.
        line: Its regression, averaged over rho.
        rho: Its posterior mean of rho.
        rho_variance: Its posterior variance of rho.
        links: nu, the number of links in its regression, with the prior's included.
        outlier_probability: That the latest location is an outlier, given the hypothesis.
    """

    def __init__(self, scenario: Scenario, paths: int, doubt: Prior) -> None:
        self.guess_db, guess_variance = guess(scenario)
        self.loss_db = -10 * np.log10(np.arange(1, scenario.max_hop + 1))
        self.steps = 0
        self._paths = np.arange(paths)
        self._last_rows = np.zeros((4, scenario.max_hop, paths))  # of the location before

        self._prior_sums = _prior_sums(doubt, guess_variance)[:, None, None]
        self._prior_links = np.float64(doubt.links)
        _, self._log_prior_marginal = _fit(self._prior_sums, np.full((1, 1), self._prior_links))
        rho_prior = _rho_prior(scenario)
        self._rho_counts = np.repeat(_HABIT_STEPS * rho_prior[:, None], paths, axis=1)

        by_hypothesis = (_HYPOTHESES, paths)
        self.links = np.full(by_hypothesis, self._prior_links)
        self.outlier_probability: Array = np.zeros(by_hypothesis)
        self._start_step = np.zeros(by_hypothesis)  # where its last change point is
        self._change_count = np.zeros(by_hypothesis)  # expected, over the whole walk
        self._outlier_count = np.zeros(by_hypothesis)  # likewise

        by_regression = (len(_RHOS), _HYPOTHESES, paths)
        self._sums = self._prior_sums[..., None] + np.zeros(by_regression)
        # log w = _log_offset + log L. Adding links to `_sums` changes L, and so multiplies w by
        # L(with) / L(without) at no further cost. Every other factor of w goes into the offset.
        self._log_offset = np.log(rho_prior)[:, None, None] + np.zeros(by_regression)
        self._log_offset[:, 1:] += _UNUSED_LOG_PRIOR
        self._set_posterior(*_fit(self._sums, self.links))

    def update(self, links: Links, late: Links | None = None, support: Numbers = 0) -> None:
        """Take in one location's links.

        Args:
            links: Those that reach back from it.
            late: For a walker who can go back, the link of one step from the location before. It
                comes late if they went back to place a relay. Its arrays have one length.
            support: The log of a factor on each hypothesis's probability, which corrects for
                shadowing that is not normal. Shape (hypotheses, paths).
        """
        self._log_offset += support
        if self.steps > 0:
            self._start_hypothesis()
        self.steps += 1

        rows = self._rows(*links)
        late_rows = np.zeros((4, 0, len(self._paths)))
        if late:
            late_rows = self._rows(*late)
            self._last_rows[:, :1] += late_rows
        # A link's predecessor is from one location ago, and so is a step shorter.
        predecessors = np.zeros_like(rows)
        predecessors[:, 1:] = np.where(links.measured[1:], self._last_rows[:, :-1], 0)
        pairs = predecessors[_ONE].sum(axis=0)
        new_rows = np.concatenate([rows, late_rows], axis=1)
        new_links = new_rows[_ONE].sum(axis=0)
        new_sums = _decorrelated_sums(rows, predecessors) + _squares(late_rows)

        # Steps 2 and 3: see `_log_offset` for why this is Bayes' rule.
        self._sums += new_sums[:, :, None]
        self.links += new_links
        log_jacobian = -np.log(1 - _RHOS[:, None] ** 2) / 2 * pairs  # (correlations, paths)
        self._log_offset += log_jacobian[:, None]
        lines, log_marginal = _fit(self._sums, self.links)

        self._discount_outlier(new_rows, new_sums, new_links, lines, log_marginal)
        self._set_posterior(lines, log_marginal)
        is_outlier = self._expected(self.outlier_probability) >= _LIKELY_OUTLIER
        self._last_rows = np.where(is_outlier, 0, rows)

    def likeliest(self) -> tuple[Line, Array]:
        """The regression and rho of each path's most probable hypothesis, of shape (paths,)."""
        best = (self.weights.argmax(axis=0), self._paths)
        return self.line.select(best), self.rho[best]

    def next_links(self) -> tuple[Array, Array]:
        """Predict the next location's margins, under the most probable hypothesis.

        With mu(r) = level + slope * x(r), s² the estimate of sigma², and y and v the departure of
        the link's predecessor and the variance of its measurement:

            mean     = guess_db[r] + mu(r) + rho * (y - mu(r - 1))
            variance = s² * (1 + leverage(1, x(r))) - rho² * (s² - min(v, s²))

        A link with no known predecessor has no terms in rho.

        Returns:
            The means and standard deviations in dB, each of shape (lengths, paths).
        """
        line, rho = self.likeliest()
        x = self.loss_db[:, None]
        departure_db = line.mean(1, x)
        variance = line.variance * (1 + line.leverage(1, x))

        predecessors = self._last_rows[:, :-1]
        has_predecessor = predecessors[_ONE] > 0
        link_rho = np.where(has_predecessor, rho, 0)
        known_variance = line.variance - np.minimum(predecessors[_Y_VARIANCE], line.variance)
        variance[1:] -= link_rho**2 * known_variance
        departure_db[1:] += link_rho * (predecessors[_Y] - departure_db[:-1])

        std_db = np.sqrt(np.maximum(variance, _LEAST_VARIANCE_DB2))
        return self.guess_db[:, None] + departure_db, std_db

    def _rows(self, measured: Array, margin_db: Array, variance: Array) -> Array:
        """Regression rows for links of 1, 2, ... steps, from arrays of shape (lengths, paths)."""
        lengths = len(measured)
        rows = np.empty((4, *measured.shape))
        rows[_ONE] = 1
        rows[_X] = self.loss_db[:lengths, None]
        rows[_Y] = margin_db - self.guess_db[:lengths, None]
        rows[_Y_VARIANCE] = variance
        return np.where(measured, rows, 0)

    def _expected(self, by_hypothesis: Array) -> Array:
        """The posterior mean over hypotheses, from shape (hypotheses, paths) to (paths,)."""
        return np.asarray((self.weights * by_hypothesis).sum(axis=0))

    def _rate(self, counts: Array) -> Array:
        """The probability per step of a change point, or of an outlier: a beta posterior's mean.

            rate = (E[counts] + _CHANGES) / (steps + _IN_STEPS)

        `counts` has how many each hypothesis has seen. The result has shape (paths,).
        """
        return np.asarray((self._expected(counts) + _CHANGES) / (self.steps + _IN_STEPS))

    def _start_hypothesis(self) -> None:
        """Step 1: replace each path's least probable hypothesis by "the terrain changes here".

        The old hypotheses' probabilities sum to 1 and are not scaled by (1 - change rate). The new
        one gets the odds instead, which is the same after normalising:

            w(rho, new) = prior(rho) * change_rate / (1 - change_rate)
        """
        paths = self._paths
        weakest = self.weights.argmin(axis=0)
        change_rate = self._rate(self._change_count)
        changes_so_far = self._expected(self._change_count)
        outliers_so_far = self._expected(self._outlier_count)

        # The dropped hypothesis leaves its probability to the one nearest in log age, where the
        # age is the steps since the change point.
        age = self.steps - self._start_step
        age_gap = np.abs(np.log(age / age[weakest, paths]))
        age_gap[weakest, paths] = np.inf
        heir = age_gap.argmin(axis=0)
        inherited_share = self.weights[weakest, paths] / self.weights[heir, paths]
        self._log_offset[:, heir, paths] += np.log1p(inherited_share)

        rho_prior = self._rho_counts / self._rho_counts.sum(axis=0)
        log_weight = np.log(rho_prior * change_rate / (1 - change_rate))
        self._log_offset[:, weakest, paths] = log_weight - self._log_prior_marginal
        self._sums[:, :, weakest, paths] = self._prior_sums
        self.links[weakest, paths] = self._prior_links
        self._start_step[weakest, paths] = self.steps
        self._change_count[weakest, paths] = changes_so_far + 1
        self._outlier_count[weakest, paths] = outliers_so_far
        # It had no probability a step ago, so it cannot call its first location an outlier.
        self._log_last_posterior[:, weakest, paths] = -np.inf

    def _discount_outlier(
        self, new_rows: Array, new_sums: Array, new_links: Array, lines: Line, log_marginal: Array
    ) -> None:
        """Step 4: take this location back out of each regression, as far as it is an outlier.

        With `regular` from step 3, and w as the last location left it, before `support` and step 1:

            outlier(rho, h) = w(rho, h) * outlier_rate * L(these links alone) / L(no links)
            q(h) = max outlier / (max outlier + max regular),   with each maximum over rho

        Where q exceeds `_SLIGHT`, the regression keeps only 1 - q of the new links, and the new w
        is regular + outlier. Elsewhere it is `regular`.

        Args:
            new_rows: This location's regression rows.
            new_sums: What they added to the sums, shape (6, correlations, paths).
            new_links: What they added to nu, shape (paths,).
            lines: The regressions, shape (correlations, hypotheses, paths). Changed in place.
            log_marginal: Their log L, of the same shape. Changed in place.
        """
        # Alone, the links have no predecessors, and so are independent.
        _, log_alone = _fit(self._prior_sums + _squares(new_rows), self._prior_links + new_links)
        log_likelihood = log_alone - self._log_prior_marginal
        log_rate = np.log(self._rate(self._outlier_count))
        log_outlier = self._log_last_posterior + (log_likelihood + log_rate)
        log_regular = self._log_offset + log_marginal
        self.outlier_probability = expit(log_outlier.max(axis=0) - log_regular.max(axis=0))
        self._outlier_count += self.outlier_probability

        hypothesis, path = np.nonzero(self.outlier_probability > _SLIGHT)
        q = self.outlier_probability[hypothesis, path]
        suspects = np.s_[..., hypothesis, path]  # an index: those hypotheses, at every rho
        self._sums[suspects] -= q * new_sums[..., path]
        self.links[suspects] -= q * new_links[path]
        refitted, log_marginal[suspects] = _fit(self._sums[suspects], self.links[suspects])
        for field, refitted_field in zip(lines, refitted, strict=True):
            field[suspects] = refitted_field
        log_either = np.logaddexp(log_regular[suspects], log_outlier[suspects])
        self._log_offset[suspects] = log_either - log_marginal[suspects]

    def _set_posterior(self, lines: Line, log_marginal: Array) -> None:
        """Step 5: normalise w, split it as P(h) * P(rho | h), and average over rho.

        The regressions and their log L have shape (correlations, hypotheses, paths).
        """
        # Two softmaxes, each with its largest term taken out: over rho, then over hypotheses.
        log_joint = self._log_offset + log_marginal
        hypothesis_peak = log_joint.max(axis=0)
        rho_weights = np.exp(np.maximum(log_joint - hypothesis_peak, _LEAST_LOG_RHO))
        rho_total = rho_weights.sum(axis=0)
        rho_weights /= rho_total  # P(rho | h)

        path_peak = hypothesis_peak.max(axis=0)
        weights = np.exp(np.maximum(hypothesis_peak - path_peak, _LEAST_LOG_HYPOTHESIS)) * rho_total
        total = weights.sum(axis=0)
        self.weights: Array = weights / total  # P(h)
        self._log_offset -= path_peak + np.log(total)
        self._log_last_posterior: Array = self._log_offset + log_marginal

        def mean_over_rho(values: Array) -> Array:
            return np.asarray((values * rho_weights).sum(axis=0))

        rhos = _RHOS[:, None, None]
        self.line = Line(*[mean_over_rho(field) for field in lines])
        self.rho = mean_over_rho(rhos)
        self.rho_variance = mean_over_rho(rhos**2) - self.rho**2
        self._rho_counts += (rho_weights * self.weights).sum(axis=1)


def _prior_sums(prior: Prior, guess_variance: float) -> Array:
    """The six sums that stand for the prior: P = s0² C⁻¹, ay = by = 0, and yy = links * s0²."""
    covariance = -prior.together * prior.level_db * prior.exponent
    precision = np.linalg.inv([[prior.level_db**2, covariance], [covariance, prior.exponent**2]])
    aa, ab, bb = precision[0, 0], precision[0, 1], precision[1, 1]
    return np.asarray(guess_variance * np.array([aa, ab, bb, 0, 0, prior.links]))


def _rho_prior(scenario: Scenario) -> Array:
    """The prior probability of each of `_RHOS`, at the start of the walk."""
    prior = np.full(len(_RHOS), (1 - _GUESSED_RHO) / len(_RHOS))
    nearest = np.abs(_RHOS - channel.correlation(scenario)).argmin()
    prior[nearest] += _GUESSED_RHO
    return prior


def _decorrelated_sums(rows: Array, predecessors: Array) -> Array:
    """Step 2: the six sums of a location's links at each rho, shape (6, correlations, paths).

    This is the Prais-Winsten transformation, which makes AR(1) noise independent. A link with a
    predecessor enters as `(row - rho * predecessor) / sqrt(1 - rho²)`, and any other as it is.
    Its measurement variance is then `(v + rho² * the predecessor's v) / (1 - rho²)`.

    For speed the square of the difference is expanded, so lengths are summed once for all rho.
    """
    has_predecessor = predecessors[_ONE] > 0
    paired = np.where(has_predecessor, rows, 0)
    unpaired = rows - paired
    cross = (products(paired, predecessors) + products(predecessors, paired)).sum(axis=1)[:, None]
    rho = _RHOS[:, None]
    paired_sums = (_squares(paired) - rho * cross + rho**2 * _squares(predecessors)) / (1 - rho**2)
    return np.asarray(_squares(unpaired) + paired_sums)


def _squares(terms: Array) -> Array:
    """The six sums of regression rows over their lengths, shape (6, 1, paths).

    A margin that was not read exactly counts by its expected square: y² plus its variance.
    """
    sums = products(terms, terms).sum(axis=1)
    sums[SUM_YY] += terms[_Y_VARIANCE].sum(axis=0)
    return np.asarray(sums[:, None])


def _fit(sums: Array, links: Array) -> tuple[Line, Array]:
    """Regressions from their sums and nu = `links`, and each one's log marginal likelihood.

    That is the log density of its data with (level, slope, sigma²) integrated out. Up to a constant
    of the prior, and with P the matrix [[aa, ab], [ab, bb]] of the sums:

        log L = log Gamma(nu / 2) - nu / 2 * log(pi * nu * s²) - log(det P) / 2
    """
    line, determinant = Line.fit(sums, links)
    count_terms = gammaln(links / 2) - links / 2 * np.log(np.pi * links)  # the same for every rho
    return line, count_terms - (links * np.log(line.variance) + np.log(determinant)) / 2
