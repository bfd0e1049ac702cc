"""Infers a link's margin from its measured outages.

The margin m is the link's strength: the mean received power when sending at 0 dBm, in dB above the
receiver's sensitivity. Under Rayleigh fading, a packet sent at P mW is lost with probability

    outage(m, P) = 1 - exp(-10^(-m / 10) / P)

An exact outage gives m away, by inverting that at full power. In two cases m is uncertain, and its
posterior is computed on a grid, from a normal prior and this likelihood:

- **Counted packets.** Of n probe packets at each power P, a share f(P) was lost. It is binomial:

      log likelihood = sum over P of n f(P) log outage(m, P) + n (1 - f(P)) log(1 - outage(m, P))

- **A dead link.** An exact outage that is almost 1 at full power is a censored measurement. The
  likelihood is 1 at the margins that give such an outage, and 0 at the others.
"""

from typing import NamedTuple

import numpy as np

from asyougo_gym import Scenario
from asyougo_gym.arrays import Array
from asyougo_gym.physics import channel
from asyougo_gym.solver.quadrature import live_margins_db

# The grid is even where outages depend on the margin, and has a sparse tail at each end.
_SPACING_DB = 1.0
_DROPPED_POINTS = 25  # at the strong end, where hardly a packet is lost and the tail will do
_TAIL_DB = np.arange(1, 25) ** 1.5 + 1  # distances beyond the even part, out to about 120 dB

_LEAST_OUTAGE = 1e-37  # about the least float32. An outage of 0 would give an infinite margin
_LEAST_LOG_WEIGHT = -80  # relative to the largest, since `exp` is slow where it underflows


class Reading(NamedTuple):
    """What is known of some links. The shapes are those that `LinkReader.read` gives."""

    margin_db: Array
    """The posterior mean of the margin, shape (paths, lengths)."""
    variance: Array
    """Its posterior variance in dB², of the same shape. It is 0 for an exact reading."""
    outages: Array
    """The expected true outage at each power, shape (paths, lengths, levels)."""

    def select(self, paths: Array, rows: Array | int) -> "Reading":
        """One link, of `rows` + 1 steps, for each of `paths`. The axis of lengths goes."""
        link = (paths, rows)
        return Reading(self.margin_db[link], self.variance[link], self.outages[link])


class LinkReader:
    """Reads margins for a scenario's radio: its power levels and its `probe_packets`.

    For speed, a link's log posterior over the grid is one matrix product. It is linear in a few
    numbers of the link's own, each of which multiplies a fixed function of m:

        packets lost at each power          log outage(m, P)
        packets received at each power      log(1 - outage(m, P))
        prior mean / prior variance         m
        -1 / (2 * prior variance)           m²
    """

    def __init__(self, scenario: Scenario) -> None:
        self._packets = scenario.probe_packets
        self._powers_mw = channel.powers_mw(scenario)

        even_db = live_margins_db(scenario, _SPACING_DB)[:-_DROPPED_POINTS]
        grid_db = np.concatenate([even_db[0] - _TAIL_DB[::-1], even_db, even_db[-1] + _TAIL_DB])
        outages = channel.level_outages(grid_db, self._powers_mw)  # (points, levels)
        self._integrands = np.column_stack([np.ones_like(grid_db), grid_db, grid_db**2, outages])
        self._log_widths = np.log(np.gradient(grid_db))  # each point stands for a cell this wide

        # The functions of m above, shape (terms, points).
        if self._packets:
            log_received = -channel.needed_mw(grid_db) / self._powers_mw[:, None]
            self._log_terms = np.vstack([np.log(outages.T), log_received, grid_db, grid_db**2])
        else:
            self._log_terms = np.vstack([grid_db, grid_db**2])
            # Only dead links come to the grid, so their likelihood is built in.
            is_alive = outages[:, -1] < channel.SATURATED
            self._log_widths[is_alive] = -np.inf

    def read(
        self, measured: Array, outages: Array, prior_db: Array, prior_std_db: Array
    ) -> Reading:
        """Read one location's links, in each of the parallel environments, or paths.

        Args:
            measured: Whether each link was measured, shape (paths, lengths).
            outages: As measured, shape (paths, lengths, levels), with full power last.
            prior_db: The prior mean of each margin, shape (paths, lengths).
            prior_std_db: Its prior standard deviation, of the same shape.

        Returns:
            The posterior. A link that was not measured has a margin and variance of 0.
        """
        links = np.nonzero(measured)
        observed = outages[links].astype(np.float64)  # (links, levels)
        read = self._read_counts if self._packets else self._read_exact
        found = read(observed, prior_db[links], prior_std_db[links])

        margin_db = np.zeros(measured.shape)
        margin_db[links] = found.margin_db
        variance = np.zeros(measured.shape)
        variance[links] = found.variance
        if self._packets:
            outages = np.zeros(outages.shape)
            outages[links] = found.outages
        return Reading(margin_db, variance, outages)

    def _read_counts(self, lost_shares: Array, prior_db: Array, prior_std_db: Array) -> Reading:
        """Read a flat list of links from the shares of packets lost, shape (links, levels)."""
        packets = self._packets * np.hstack([lost_shares, 1 - lost_shares])
        return self._posterior(packets, prior_db, prior_std_db)

    def _read_exact(self, outages: Array, prior_db: Array, prior_std_db: Array) -> Reading:
        """Read a flat list of links from their true outages, shape (links, levels)."""
        at_full_power = np.maximum(outages[:, -1], _LEAST_OUTAGE)
        margin_db = channel.margin_db_at(at_full_power, self._powers_mw[-1])
        variance = np.zeros(len(outages))

        dead = np.flatnonzero(at_full_power > channel.SATURATED)
        no_packets = np.empty((len(dead), 0))
        censored = self._posterior(no_packets, prior_db[dead], prior_std_db[dead])
        margin_db[dead] = censored.margin_db
        variance[dead] = censored.variance
        return Reading(margin_db, variance, outages)

    def _posterior(self, packets: Array, prior_db: Array, prior_std_db: Array) -> Reading:
        """Bayes' rule on the grid. `packets` has a row for each link: those lost, then received."""
        precision = prior_std_db**-2
        coefficients = np.column_stack([packets, prior_db * precision, -precision / 2])
        # Shape (links, points). It is the largest array here, so it is worked on in place.
        log_weights = coefficients @ self._log_terms
        log_weights += self._log_widths
        log_weights -= log_weights.max(axis=1, keepdims=True)
        np.maximum(log_weights, _LEAST_LOG_WEIGHT, out=log_weights)
        weights = np.exp(log_weights, out=log_weights)

        integrals = weights @ self._integrands  # of 1, m, m² and each level's outage
        means = integrals / integrals[:, :1]
        mean_db = means[:, 1]
        mean_square = means[:, 2]
        return Reading(mean_db, variance=mean_square - mean_db**2, outages=means[:, 3:])
