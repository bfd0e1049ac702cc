"""Exact binomial counts from counter-based streams, which numpy's samplers cannot use."""

import math
from typing import Any

import numpy as np

from asyougo_gym import streams
from asyougo_gym.arrays import Array

_SMALL_MEAN = 10  # the rejection method is valid from here up
_LOG_FACTORIALS = np.array([math.lgamma(k + 1) for k in range(32)])


def binomial(keys: Array, trials: int, chance: Array) -> Array:
    """Successes in `trials` trials, for each stream in `keys`, which has the shape of `chance`."""
    rare = np.minimum(chance, 1 - chance.astype(np.float64))
    small = rare * trials < _SMALL_MEAN
    counts = np.empty(rare.shape)
    counts[small] = _by_inversion(keys[small], trials, rare[small])
    counts[~small] = _by_rejection(keys[~small], trials, rare[~small])
    return np.where(chance > 0.5, trials - counts, counts)


def _by_inversion(keys: Array, trials: int, chance: Array) -> Array:
    counts = np.zeros(len(keys))
    pending = np.arange(len(keys))
    left = streams.uniform(keys)
    mass = np.exp(trials * np.log1p(-chance))
    odds = chance / (1 - chance)
    for count in range(1, min(trials, 10 * _SMALL_MEAN) + 1):
        more = np.flatnonzero(left > mass)
        if not len(more):
            break
        pending, left, odds = pending[more], (left - mass)[more], odds[more]
        mass = mass[more] * odds * ((trials - count + 1) / count)
        counts[pending] = count
    return counts


def _by_rejection(keys: Array, trials: int, chance: Array) -> Array:
    """Hörmann's transformed rejection (BTRS, 1993), whose constants these are."""
    counts = np.zeros(len(keys))
    pending = np.arange(len(keys))
    draw = 0
    while len(pending):
        p = chance[pending]
        spread = np.sqrt(trials * p * (1 - p))
        b = 1.15 + 2.53 * spread
        a = -0.0873 + 0.0248 * b + 0.01 * p
        u, v = streams.uniform(streams.at(keys[pending], [[draw], [draw + 1]]))
        edge = np.minimum(u, 1 - u)
        proposed = np.floor((2 * a / edge + b) * (u - 0.5) + trials * p + 0.5)
        count, mode = np.clip(proposed, 0, trials), np.floor((trials + 1) * p)
        log_ratio = (count - mode) * np.log(p / (1 - p))
        log_ratio += _log_factorial(mode) + _log_factorial(trials - mode)
        log_ratio -= _log_factorial(count) + _log_factorial(trials - count)
        height = v * (2.83 + 5.1 / b) * spread / (a / edge**2 + b)
        counts[pending] = count
        pending = pending[(count != proposed) | (np.log(height) > log_ratio)]
        draw += 2
    return counts


def _log_factorial(k: Array) -> Any:
    x = k + 1
    stirling = (x - 0.5) * np.log(x) - x + math.log(math.tau) / 2 + (1 - 1 / (30 * x * x)) / 12 / x
    return np.where(k < 32, _LOG_FACTORIALS[np.minimum(k, 31).astype(int)], stirling)
