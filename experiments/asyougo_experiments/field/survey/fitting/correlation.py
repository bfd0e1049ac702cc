"""How far shadowing persists along a track, and what that does to the standard errors.

Two links to one fixed radio, whose moving ends are `gap` apart, correlate by
`share * exp(-gap / length)`. The rest of the variance is fading and measurement noise.
"""

from dataclasses import dataclass, field

import numpy as np
from scipy.spatial.distance import cdist

from asyougo_experiments.field.survey.sampling import some
from asyougo_gym.arrays import Array

_FEWEST_LINKS = 12
_MOST_IN_BLOCK, _MOST_LINKS, _MOST_BLOCKS, _MOST_PAIRED = 360, 2000, 100, 700
_SHARES = np.array([0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.87, 0.93, 0.97, 0.99, 0.999])
_LENGTHS = 14
_HINTED, _SHOWN = 1.5, 3.5  # gains in log likelihood over independence
_APART_M = 1e9
INDEPENDENT_M = 6
"""The paper takes shadowing as independent from here on."""


@dataclass(frozen=True, eq=False)
class Correlation:
    decorrelation_m: float | None = None
    """0 where the survey shows no correlation, and None where it cannot tell."""
    widening: Array = field(default_factory=lambda: np.ones(3))
    """The factors on the standard errors of exponent, gain and shadowing."""


def measure(
    distances_m: Array,
    residuals_db: Array,
    rows: Array,
    ends_m: Array | None,
    ids: Array | None,
    bent: bool,
) -> Correlation:
    """Weigh a grid of lengths and shares by their restricted likelihood.

    Args:
        distances_m: Of each link: (links,).
        residuals_db: From the least-squares line.
        rows: Where each link comes in the file.
        ends_m: Its fixed and moving ends, (links, 2, 2), if they are known.
        ids: What else tells links apart.
        bent: Whether a floor may bend the line, which must not pass for correlation.
    """
    if len(rows) < _FEWEST_LINKS or residuals_db.std() < 1e-3:
        return Correlation()
    placed = ends_m is not None
    ends_m = _walk(distances_m, rows, ids) if ends_m is None else ends_m
    if ends_m is None or sum(map(len, blocks := _blocks(ends_m))) < _FEWEST_LINKS:
        return Correlation()
    gaps = [cdist(ends_m[block, 1], ends_m[block, 1]) for block in blocks]
    nearest = np.concatenate([np.where(gap > 0, gap, np.inf).min(axis=1) for gap in gaps])
    if not len(nearest := nearest[np.isfinite(nearest)]):
        return Correlation()
    spacing_m = float(np.median(nearest))
    lengths = np.geomspace(spacing_m / 2, max(gap.max() for gap in gaps), _LENGTHS)
    design = np.c_[-10 * np.log10(distances_m), np.ones(len(rows))]
    trend = np.vander(design[:, 0] - design[:, 0].mean(), 3 if bent else 2)
    table = np.c_[trend, residuals_db]
    tables = [table[block] for block in blocks]
    if np.linalg.matrix_rank(whole := np.concatenate(tables)) < table.shape[1]:
        return Correlation()
    logs, variances = np.stack([_likelihoods(gaps, tables, each) for each in lengths], axis=1)
    logs -= _restricted(whole, np.ones((1, len(whole))))[0]
    weights = np.exp(logs - logs.max())
    weights /= weights.sum()
    hop_m = float(np.median(distances_m)) / 5  # a short one: a small site has small steps
    lags_m = [max(min(metres, hop_m), spacing_m) for metres in (INDEPENDENT_M, 20)]
    near, far = (_alike(gaps, tables, lag_m) for lag_m in lags_m)
    found: float | None = None
    if logs.max() > _SHOWN and (near > np.exp(-1) or far > 0.2):
        # A scenario has no share, so it takes the length with the same area under the curve.
        # Lengths near the survey's own extent all fit alike, and are discounted.
        belief = weights * np.exp(-2 * lengths / lengths[-1])[:, None]
        areas = np.log(_SHARES * lengths[:, None])
        found = float(f"{np.exp(np.average(areas, weights=belief)):.3g}")
    elif placed and spacing_m < hop_m and (logs.max() < _HINTED or max(near, far) < 0.2):
        # Links far apart, or sorted by distance from all around, would hide a correlation.
        found, short = 0.0, lengths <= max(lags_m)
        weights = np.exp(logs - logs[short].max(), where=short[:, None], out=np.zeros_like(logs))
        weights /= weights.sum()
    if logs.max() < _HINTED:
        return Correlation(found)
    scales = variances / np.mean(whole[:, -1] ** 2)
    return Correlation(found, _widening(ends_m, design, lengths, weights, scales))


def _alike(gaps: list[Array], tables: list[Array], lag_m: float) -> float:
    """The plain correlation of residuals about `lag_m` apart: a check that needs no model."""
    products, squares = 0.0, 1e-9
    for gap, table in zip(gaps, tables, strict=True):
        paired, residuals = abs(gap - lag_m) <= lag_m / 2, table[:, -1]
        products += residuals @ paired @ residuals
        squares += paired.sum(axis=1) @ residuals**2
    return products / squares


def _walk(distances_m: Array, rows: Array, ids: Array | None) -> Array | None:
    """The links' ends if, in the file's order, they may be straight walks from or to the radio."""
    order = np.argsort(rows)
    moves = np.diff(distances_m[order])
    if np.median(abs(moves)) > 0.4 * distances_m.std():
        return None
    restarts = moves * np.sign(np.median(moves)) < -np.ptp(distances_m) / 2
    if ids is not None:
        restarts |= ids[order][1:] != ids[order][:-1]
    ends_m = np.zeros((len(rows), 2, 2))
    ends_m[order, :, 1] = _APART_M * np.r_[0, restarts.cumsum()][:, None]
    ends_m[:, 1, 0] = distances_m
    return ends_m


def _blocks(ends_m: Array) -> list[Array]:
    """Groups of links that share their fixed end, as many as can be weighed quickly."""
    pool = some(len(ends_m), 30_000)
    _, radio, sizes = np.unique(ends_m[pool, 0] @ [1, 1j], return_inverse=True, return_counts=True)
    shared = np.random.default_rng(0).permutation(np.flatnonzero(sizes > 1))[:_MOST_BLOCKS]
    blocks, links, work = [], 0, 0
    for each in shared:
        block = pool[radio == each]
        if len(block) > _MOST_IN_BLOCK:
            block = block[_clusters(ends_m[block, 1])]
        blocks.append(block)
        links, work = links + len(block), work + len(block) ** 3
        if links > _MOST_LINKS or work > _MOST_IN_BLOCK**3:
            break
    return blocks


def _clusters(places_m: Array) -> Array:
    """Some of the places, with neighbours at every scale."""
    centres = places_m[some(len(places_m), _MOST_IN_BLOCK // 9)]
    ranks = np.geomspace(1, max(len(places_m) / len(centres), 12), 9).round().astype(int) - 1
    return np.unique(np.argsort(cdist(centres, places_m), axis=1)[:, ranks])


def _likelihoods(gaps: list[Array], tables: list[Array], length_m: float) -> Array:
    """`_restricted` for each share. The shares have their eigenvectors in common."""
    bases = [np.linalg.eigh(np.exp(-np.minimum(gap / length_m, 30))) for gap in gaps]
    turned = [vectors.T @ table for (_, vectors), table in zip(bases, tables, strict=True)]
    values = np.concatenate([values for values, _ in bases])
    return _restricted(np.concatenate(turned), 1 + _SHARES[:, None] * (values - 1))


def _restricted(table: Array, variances: Array) -> Array:
    """The log likelihood and the scale, for each row of `variances`. The last column is fitted."""
    moments = np.einsum("ni,sn,nj->sij", table, 1 / variances, table)
    line, freedom = np.linalg.slogdet(moments[:, :-1, :-1])[1], len(table) - table.shape[1] + 1
    log_squares = np.linalg.slogdet(moments)[1] - line
    logs = -(np.log(variances).sum(axis=1) + line + freedom * log_squares) / 2
    return np.array([logs, np.exp(log_squares) / freedom])


def _widening(ends_m: Array, design: Array, lengths: Array, weights: Array, scales: Array) -> Array:
    """Least squares' errors under each correlation, averaged, over those for independent links."""
    links, chosen = len(design), some(len(design), _MOST_PAIRED)
    fixed, moving = ends_m[chosen, 0], ends_m[chosen, 1]
    across = cdist(fixed, moving)  # a link and its reverse are one path
    gaps = np.minimum(cdist(fixed, fixed) + cdist(moving, moving), across + across.T)
    np.fill_diagonal(gaps, np.inf)
    pairs = links * (links - 1) / (len(chosen) * (len(chosen) - 1))
    inverse, rows = np.linalg.pinv(design.T @ design), design[chosen]
    squares = np.zeros(3)
    for length_m, weight, scale in zip(lengths, weights, scales, strict=True):
        if weight.sum() > 1e-4:
            near = np.exp(-gaps / length_m)
            extra = pairs * inverse @ rows.T @ near @ rows
            line = 1 + np.outer(np.diag(extra @ inverse) / np.diag(inverse), _SHARES)
            # The line takes up some of the shadowing, so the scatter about it is too small.
            bias = 2 * links * (1 - scale**-0.5) ** 2 * (len(chosen) <= _MOST_IN_BLOCK)
            scatter = 1 + _SHARES**2 * pairs * np.sum(near**2) / links + bias
            squares += np.vstack([line, scatter]) @ (weight * scale)
    return np.asarray(np.sqrt(squares.clip(1)))
