"""Maximum-likelihood fit of path loss, when packets under a floor are censored or truncated."""

from dataclasses import dataclass

import numpy as np
from scipy import optimize, special

from asyougo_experiments.field.survey.fitting.line import Gains, Line, least_squares
from asyougo_experiments.field.survey.sampling import some
from asyougo_gym.arrays import Array

_MOST_LINKS, _MOST_FADING_LINKS = 20_000, 2000
_QUANTILES = (np.arange(12) + 0.5) / 12
_LEAST_SHADOWING_DB, _MOST_SHADOWING_DB = 0.1, 60
_NEPERS = np.log(10) / 10


@dataclass(frozen=True, eq=False)
class Evidence:
    """What is known of each link's mean gain."""

    heard_m: Array
    gains_db: Array
    """The gains that each heard link may have: (heard, points)."""
    log_weights: Array
    """The log likelihood of its packets at each of them."""
    edge_m: Array
    """Censored: the links never heard. Truncated: the heard ones."""
    edges_db: Array
    """Equally likely gains under which such a link is never heard: (links, quantiles)."""
    censored: bool


def evidence(packets: Gains, floor_dbm: float, censored: bool) -> Evidence:
    """Sum up each link. No packet that was heard may lie under `floor_dbm`."""
    links = len(packets.distances_m)
    top_dbm = np.full(links, -np.inf)  # a link's highest power tells most, and gives it one floor
    np.maximum.at(top_dbm, packets.link, packets.tx_dbm)
    packets = packets.only(packets.tx_dbm == top_dbm[packets.link])
    got = packets.only(~np.isnan(packets.gain_db))
    sent, count, ratio = packets.total(), got.total(), 10 ** (got.gain_db / 10)
    mean = got.total(ratio) / np.maximum(count, 1)
    heard, floor_db = np.flatnonzero(count), floor_dbm - top_dbm
    clearance = mean[heard] / 10 ** (floor_db[heard] / 10)
    strong = heard[clearance >= np.quantile(clearance, 0.75)]
    usual, repeated = np.median(sent[strong]), strong[count[strong] > 1]
    # Weak links log fewer packets, unless the surveyor waited for a set number on each.
    thinned = count[heard[clearance <= np.quantile(clearance, 0.25)]].mean() < 0.9 * usual
    fades = usual >= 2 and len(repeated) > 0
    used = np.flatnonzero(sent)
    used = used[some(len(used), _MOST_FADING_LINKS if fades else _MOST_LINKS)]
    heard = used[count[used] > 0]
    edge = used[count[used] == 0] if censored else heard
    gains_db, edges_db = 10 * np.log10(mean[heard, None]), floor_db[edge, None]
    log_weights = np.zeros_like(gains_db)
    if fades:
        # Nakagami's m, from the links that the floor cuts least: E[s² / mean²] = n / (n m + 1).
        n = count[repeated]
        squares = got.total(ratio**2)[repeated] / mean[repeated] ** 2 - n
        spread = max(squares.sum() / (n - 1).sum(), 1e-3)
        shape = max(1 / spread - np.average(1 / n, weights=n - 1), 0.5)
        tries = sent[edge, None] if censored else usual
        best = special.gammaincinv(shape, _QUANTILES ** (1 / tries)) / shape
        edges_db = edges_db - 10 * np.log10(best)
        missed = (sent - count)[heard, None] if censored else None
        known = gains_db, count[heard, None], floor_db[heard, None]
        gains_db, log_weights = _faded(*known, shape, missed, usual, thinned)
    metres = packets.distances_m
    return Evidence(metres[heard], gains_db, log_weights, metres[edge], edges_db, censored)


def _faded(
    mean_db: Array,
    count: Array,
    floor_db: Array,
    shape: float,
    missed: Array | None,
    usual: float,
    thinned: bool,
) -> tuple[Array, Array]:
    """A grid of gains for each link, narrowed to where its packets are likely.

    A packet's power is Gamma(`shape`) about its link's. `missed` counts each link's lost packets,
    where they were recorded, and `usual` is the count on a strong link.
    """
    low, high, rows = mean_db - 40, mean_db + 20, np.arange(len(count))[:, None]
    for points in (16, 16, 40):
        grid = low + (high - low) * np.linspace(0, 1, points)
        logs = -count * shape * (_NEPERS * (grid - mean_db) + 10 ** ((mean_db - grid) / 10))
        cut = shape * 10 ** ((floor_db - grid) / 10)
        if missed is not None:
            logs += missed * np.log(special.gammainc(shape, cut).clip(1e-6))
        elif thinned:
            logs -= usual * special.gammaincc(shape, cut)  # the count heard is Poisson
        else:
            above = special.gammaincc(shape, cut).clip(1e-300, 1 - 1e-16)
            logs += np.log(-np.expm1(usual * np.log1p(-above))) - count * np.log(above)
        logs -= logs.max(axis=1, keepdims=True)
        first, last = (each.argmax(axis=1)[:, None] for each in (logs > -9, logs[:, ::-1] > -9))
        low, high = grid[rows, (first - 1).clip(0)], grid[rows, -last.clip(1)]
    return grid, logs


def maximise(known: Evidence) -> tuple[Line | None, float]:
    """The likeliest line, or None if there is no peak, and its log likelihood less a constant.

    With z = (gain - line) / shadowing, a heard link counts the sum over its grid of
    weight φ(z) / shadowing. Censored, each link never heard multiplies that by mean Φ(z) over its
    edges. Truncated, each heard link divides it by mean Φ(-z).
    """
    middle = np.mean(10 * np.log10(known.heard_m))
    near, far = (10 * np.log10(m)[:, None] - middle for m in (known.heard_m, known.edge_m))
    sign = 1 if known.censored else -1

    def cost(point: Array) -> tuple[float, Array]:
        exponent, level_db, sigma = point[0], point[1], np.exp(point[2])
        z = (known.gains_db - level_db + exponent * near) / sigma
        logs = known.log_weights - z**2 / 2
        heard = _log_sum(logs)
        pull = np.exp(logs - heard) * z
        u = (known.edges_db - level_db + exponent * far) / sigma
        edge = _log_sum(special.log_ndtr(sign * u))
        push = np.exp(-(u**2) / 2 - edge) / np.sqrt(2 * np.pi)
        slope = (
            ((pull * near).sum() - (push * far).sum()) / sigma,
            (push.sum() - pull.sum()) / sigma,
            len(z) - (pull * z).sum() + (push * u).sum(),
        )
        return len(z) * point[2] - heard.sum() - sign * edge.sum(), np.array(slope)

    likeliest = np.take_along_axis(known.gains_db, known.log_weights.argmax(axis=1)[:, None], 1)
    plain = least_squares(known.heard_m, likeliest[:, 0])
    limits = np.log([_LEAST_SHADOWING_DB, _MOST_SHADOWING_DB])
    start = plain.exponent, likeliest.mean(), np.log(np.clip(plain.shadowing_db, 1, 30))
    bounds = (-100, 100), (-1000, 1000), limits
    found = optimize.minimize(cost, start, jac=True, bounds=bounds, options={"ftol": 1e-12})
    point = found.x
    curvature = np.array([cost(point + h)[1] - cost(point - h)[1] for h in 1e-4 * np.eye(3)]) / 2e-4
    if point[2] < limits[0] + 1e-6:  # no scatter, so no peak in that direction
        curvature[2], curvature[:, 2], curvature[2, 2] = 0, 0, 2 * len(near)
    if point[2] > limits[1] - 1e-6 or np.linalg.eigvalsh(curvature).min() <= 0:
        return None, -found.fun
    sigma = float(np.exp(point[2]))
    change = np.array([[1, 0, 0], [middle, 1, 0], [0, 0, sigma]])
    errors = np.sqrt(np.diag(change @ np.linalg.inv(curvature) @ change.T))
    return Line(float(point[0]), float(point[1] + point[0] * middle), sigma, errors), -found.fun


def _log_sum(logs: Array) -> Array:
    """Along rows. SciPy's logsumexp spends longer on its checks than this takes."""
    top = logs.max(axis=1, keepdims=True)
    return np.asarray(top + np.log(np.exp(logs - top).sum(axis=1, keepdims=True)))
