"""A repeatable random subsample, which keeps a large survey quick to fit."""

import numpy as np

from asyougo_gym.arrays import Array


def some(count: int, most: int) -> Array:
    """Ascending indices: all of `count`, or `most` of them drawn in the same way every time."""
    if count <= most:
        return np.arange(count)
    return np.sort(np.random.default_rng(0).choice(count, most, replace=False))
