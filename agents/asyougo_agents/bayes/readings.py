"""What a link's measured outages say about its margin."""

import numpy as np

from asyougo_gym import Scenario
from asyougo_gym.arrays import Array
from asyougo_gym.physics import channel
from asyougo_gym.solver.quadrature import live_margins_db


class LinkReader:
    """Exact outages give a margin away. For counts and dead links, it is inferred on a grid."""

    def __init__(self, scenario: Scenario) -> None:
        self._packets = scenario.probe_packets
        self._powers_mw = channel.powers_mw(scenario)
        live = live_margins_db(scenario, 1.0)[:-25]
        far = np.arange(1, 25) ** 1.5 + 1
        grid_db = np.concatenate([live[0] - far[::-1], live, live[-1] + far])
        outages = channel.level_outages(grid_db, self._powers_mw)
        self._moments = np.column_stack([grid_db[:, None] ** np.arange(3), outages])
        log_arrives = -channel.needed_mw(grid_db) / self._powers_mw[:, None]
        self._log_terms = np.vstack([np.log(outages.T), log_arrives, grid_db, grid_db**2])
        self._log_base = np.log(np.gradient(grid_db))
        if not self._packets:
            self._log_terms = self._log_terms[-2:]
            self._log_base[outages[:, -1] < channel.SATURATED] = -np.inf

    def read(
        self, measured: Array, outages: Array, prior_db: Array, prior_std_db: Array
    ) -> tuple[Array, Array, Array]:
        """The margins' means and variances by path and length, and the expected true outages.

        The priors are by path and length too. What was not measured gets zeros.
        """
        where = np.nonzero(measured)
        read = outages[where].astype(np.float64)
        mean_db, variance = np.zeros((2, len(read)))
        if self._packets:
            vague = np.arange(len(read))
            evidence = self._packets * np.hstack([read, 1 - read])
        else:
            mean_db = channel.margin_db_at(np.maximum(read[:, -1], 1e-37), self._powers_mw[-1])
            vague = np.flatnonzero(read[:, -1] > channel.SATURATED)
            evidence = np.empty((len(vague), 0))
        prior_mean, prior_precision = prior_db[where][vague], prior_std_db[where][vague] ** -2
        terms = np.column_stack([evidence, prior_mean * prior_precision, -prior_precision / 2])
        moments = self._posterior(terms)
        mean_db[vague], variance[vague] = moments[:, 1], moments[:, 2] - moments[:, 1] ** 2
        margins = np.zeros((2, *measured.shape))
        margins[0][where], margins[1][where] = mean_db, variance
        if self._packets:
            outages = np.zeros(outages.shape)
            outages[where] = moments[:, 3:]
        return margins[0], margins[1], outages

    def _posterior(self, terms: Array) -> Array:
        """E[1, margin, margin², outages] for each link, from the terms of its log density."""
        density = terms @ self._log_terms
        density += self._log_base
        density -= density.max(axis=1, keepdims=True)
        np.maximum(density, -80, out=density)  # exp is slow where it underflows
        moments = np.exp(density, out=density) @ self._moments
        return np.asarray(moments / moments[:, :1])
