"""Counter-based random numbers: a draw is a pure function of its 64-bit address.

Any link of any trail can be drawn in any order and in any batch, with no generator state, and
no change to numpy's generators can alter a trail. The hash is SplitMix64's output function.
"""

import hashlib
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from asyougo_gym.arrays import Array

_STRIDE = np.uint64(0x9E3779B97F4A7C15)
_ROUNDS = ((30, np.uint64(0xBF58476D1CE4E5B9)), (27, np.uint64(0x94D049BB133111EB)))


def _scramble(address: Array) -> Array:
    bits = np.array(address, dtype="<u8", order="C", ndmin=1)
    shifted = np.empty_like(bits)
    for shift, factor in _ROUNDS:
        bits ^= np.right_shift(bits, shift, out=shifted)
        bits *= factor
    bits ^= np.right_shift(bits, 31, out=shifted)
    return bits


def seed_keys(seeds: Sequence[int]) -> Array:
    """One stream for each seed, of any size."""
    words = [seed if seed < 2**64 else _fold(seed) for seed in seeds]
    return branch(np.array(words, dtype=np.uint64), 0)


def _fold(seed: int) -> int:
    return int.from_bytes(hashlib.blake2b(hex(seed).encode(), digest_size=8).digest())


def at(key: Array, index: Any) -> Array:
    """The address of a stream's `index`-th draw."""
    return np.asarray(key + np.array(index, dtype=np.uint64, ndmin=1) * _STRIDE)


def branch(key: Array, index: Any) -> Array:
    """The key of a new stream, unrelated to its parent's draws and to its siblings."""
    return _scramble(at(_scramble(~key), index))


def uniform(address: Array) -> Array:
    """Uniform float64 strictly between 0 and 1."""
    return np.asarray(((_scramble(address) >> 12) + 0.5) * 2.0**-52)


def normal(address: Array) -> Array:
    """Standard normal float32, by Box and Muller from the two halves of one hash."""
    halves = _scramble(address).view("<i4").astype(np.float32)
    radius = halves[..., 0::2] * np.float32(2.0**-31)
    angle = halves[..., 1::2] * np.float32(math.pi * 2.0**-31)
    np.abs(radius, out=radius)
    radius += np.float32(2.0**-32)
    np.log(radius, out=radius)
    radius *= np.float32(-2)
    np.sqrt(radius, out=radius)
    radius *= np.cos(angle, out=angle)
    return radius
