"""A normal-inverse-gamma regression of link margin on log distance, one for each path."""

import numpy as np

from asyougo_gym import Scenario, channel
from asyougo_gym.arrays import Array
from asyougo_gym.solver.quadrature import live_margins_db

# The prior is weak: about the error of a guess from a table of terrains.
_GAIN_STD_DB, _EXPONENT_STD = 6.0, 1.3
_SHADOWING_WEIGHT = 6  # in links
_LEAST_STD_DB = 0.5
_SATURATED = 0.9999  # above this, a float32 outage says little about the margin


class ChannelBelief:
    """`mean_db` and `std_db` predict the margin of an unseen link, by path and length."""

    def __init__(self, scenario: Scenario, paths: int) -> None:
        self._packets = scenario.probe_packets
        self._powers_mw = channel.powers_mw(scenario)
        samples = scenario.shadowing_samples_db
        self._guess_db = channel.median_margin_db(scenario) + (np.mean(samples) if samples else 0)
        self._variance = max(float(np.std(samples)) if samples else scenario.shadowing_db, 2) ** 2
        metres = np.arange(1, scenario.max_hop + 1) * scenario.step_m
        self._design = np.column_stack([np.ones_like(metres), -10 * np.log10(metres)])
        self._precision = np.diag(self._variance / np.square([_GAIN_STD_DB, _EXPONENT_STD]))
        # Count, sum and sum of squares of the margins' departures from the guess.
        self._sums = np.zeros((3, paths, scenario.max_hop))

        # Where outages do not give a margin away, its posterior is computed on a grid.
        live = live_margins_db(scenario, 1.0)[:-25]
        far = np.arange(1, 25) ** 1.5 + 1
        self._grid_db = np.concatenate([live[0] - far[::-1], live, live[-1] + far])
        outages = channel.level_outages(self._grid_db, self._powers_mw)
        self._moments = np.column_stack([self._grid_db[:, None] ** np.arange(3), outages])
        log_arrives = -channel.needed_mw(self._grid_db) / self._powers_mw[:, None]
        self._log_terms = np.vstack(
            [np.log(outages.T), log_arrives, self._grid_db, self._grid_db**2]
        )
        self._log_base = np.log(np.gradient(self._grid_db))
        if not self._packets:
            self._log_terms = self._log_terms[-2:]
            self._log_base[outages[:, -1] < _SATURATED] = -np.inf
        self.refit()

    def update(self, measured: Array, outages: Array) -> Array:
        """Take in a location's links. Returns their expected true outages."""
        where = np.nonzero(measured)
        read = outages[where].astype(np.float64)
        mean_db, variance = np.zeros((2, len(read)))
        if self._packets:
            vague = np.arange(len(read))
            evidence = self._packets * np.hstack([read, 1 - read])
        else:
            mean_db = channel.margin_db_at(np.maximum(read[:, -1], 1e-37), self._powers_mw[-1])
            vague = np.flatnonzero(read[:, -1] > _SATURATED)
            evidence = np.empty((len(vague), 0))
        prior_mean, prior_precision = self.mean_db[where][vague], self.std_db[where][vague] ** -2
        terms = np.column_stack([evidence, prior_mean * prior_precision, -prior_precision / 2])
        moments = self._posterior(terms)
        mean_db[vague], variance[vague] = moments[:, 1], moments[:, 2] - moments[:, 1] ** 2
        departure = mean_db - self._guess_db[where[1]]
        self._sums[:, where[0], where[1]] += [
            np.ones_like(departure),
            departure,
            departure**2 + variance,
        ]
        if not self._packets:
            return outages
        expected = np.zeros(outages.shape)
        expected[where] = moments[:, 3:]
        return expected

    def refit(self) -> None:
        count, total, squares = self._sums
        design = self._design
        covariance = np.linalg.inv(
            self._precision + np.einsum("pr,ri,rj->pij", count, design, design)
        )
        pull = np.einsum("pr,ri->pi", total, design)
        shift = np.einsum("pij,pj->pi", covariance, pull)
        residual = squares.sum(axis=1) - (shift * pull).sum(axis=1)
        variance = (_SHADOWING_WEIGHT * self._variance + residual) / (
            _SHADOWING_WEIGHT + count.sum(axis=1)
        )
        doubt = 1 + np.einsum("ri,pij,rj->pr", design, covariance, design)
        self.mean_db: Array = self._guess_db + np.einsum("pi,ri->pr", shift, design)
        self.std_db: Array = np.sqrt(np.maximum(variance[:, None] * doubt, _LEAST_STD_DB**2))

    def _posterior(self, terms: Array) -> Array:
        """E[1, margin, margin², outages] for each link, from the terms of its log density."""
        density = terms @ self._log_terms
        density += self._log_base
        density -= density.max(axis=1, keepdims=True)
        np.maximum(density, -80, out=density)  # exp is slow where it underflows
        moments = np.exp(density, out=density) @ self._moments
        return np.asarray(moments / moments[:, :1])
