"""Exact binomial counts from counter-based streams, which numpy's samplers cannot use."""

import functools
import math

import numpy as np

from asyougo_gym.arrays import Array
from asyougo_gym.physics import streams

_SMALL_MEAN = 10  # the rejection method is valid from here up
_MOST_TABULATED = 100_000  # trials
_LOG_FACTORIALS = np.array([math.lgamma(k + 1) for k in range(32)])


def binomial(keys: Array, trials: int, chance: Array) -> Array:
    """Successes in `trials` trials, for each stream in `keys`, which has the shape of `chance`."""
    keys, rare = keys.ravel(), chance.astype(np.float64).ravel()
    common = (rare > 0.5).nonzero()[0]
    rare[common] = 1 - rare[common]
    small, counts = rare * trials < _SMALL_MEAN, np.empty(len(rare))
    for method, chosen in (_by_inversion, small), (_by_rejection, ~small):
        some = chosen.nonzero()[0]
        counts[some] = method(keys.take(some), trials, rare.take(some))
    counts[common] = trials - counts[common]
    return counts.reshape(chance.shape)


def _by_inversion(keys: Array, trials: int, chance: Array) -> Array:
    counts = np.zeros(len(keys))
    pending = np.arange(len(keys))
    left = streams.uniform(keys)
    mass = np.exp(trials * np.log1p(-chance))
    odds = chance / (1 - chance)
    for count in range(1, min(trials, 10 * _SMALL_MEAN) + 1):
        left -= mass
        more = (left > 0).nonzero()[0]
        if not len(more):
            break
        pending, left, odds = pending.take(more), left.take(more), odds.take(more)
        mass = mass.take(more) * odds * ((trials - count + 1) / count)
        counts[pending] = count
    return counts


def _by_rejection(keys: Array, trials: int, chance: Array) -> Array:
    """Hörmann's transformed rejection (BTRS, 1993), whose constants these are."""
    counts = np.zeros(len(keys))
    pending = np.arange(len(keys))
    draw = 0
    while len(pending):
        p, address = chance.take(pending), keys.take(pending)
        spread = np.sqrt(trials * p * (1 - p))
        b = 1.15 + 2.53 * spread
        a = -0.0873 + 0.0248 * b + 0.01 * p
        u, v = streams.uniform(streams.at(address, [[draw], [draw + 1]]))
        edge = np.minimum(u, 1 - u)
        proposed = np.floor((2 * a / edge + b) * (u - 0.5) + trials * p + 0.5)
        count, mode = proposed.clip(0, trials), np.floor((trials + 1) * p)
        log_ratio = (count - mode) * np.log(p / (1 - p))
        log_ratio += _log_divisor(mode, trials) - _log_divisor(count, trials)
        height = v * (2.83 + 5.1 / b) * spread / (a / (edge * edge) + b)
        counts[pending] = count
        pending = pending.take(((count != proposed) | (np.log(height) > log_ratio)).nonzero()[0])
        draw += 2
    return counts


def _log_divisor(k: Array, trials: int) -> Array:
    """log(k! (trials - k)!)."""
    if trials <= _MOST_TABULATED:
        return _log_divisors(trials).take(k.astype(np.intp))
    return np.asarray(_log_factorial(k) + _log_factorial(trials - k))


@functools.lru_cache(maxsize=8)
def _log_divisors(trials: int) -> Array:
    logs = _log_factorial(np.arange(trials + 1.0))
    return np.asarray(logs + logs[::-1])


def _log_factorial(k: Array) -> Array:
    x = k + 1
    stirling = (x - 0.5) * np.log(x) - x + math.log(math.tau) / 2 + (1 - 1 / (30 * x * x)) / 12 / x
    listed = _LOG_FACTORIALS[np.minimum(k, 31).astype(int)]
    return np.asarray(np.where(k < 32, listed, stirling))
