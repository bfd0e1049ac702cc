"""Counter-based random numbers: a draw is a pure function of its 64-bit address.

Any link of any trail can be drawn in any order and in any batch, with no generator state, and
no change to numpy's generators can alter a trail. The hash is SplitMix64's output function.
"""

import hashlib
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from asyougo_gym.arrays import Array, constants

_STRIDE, _FIRST, _SECOND, *_SHIFTS = constants(
    np.uint64, 0x9E3779B97F4A7C15, 0xBF58476D1CE4E5B9, 0x94D049BB133111EB, 30, 27, 31, 12
)
_TO_UNIT, _HALF_STEP, _MINUS_TWO, _PI = constants(np.float32, 2.0**-31, 2.0**-32, -2, math.pi)
TURNS = np.array([0, math.pi / 2], dtype=np.float32)
_SLOTS = 256  # at each location: above the largest max_hop, so that it does not change the trail
_LOCATION = np.array(_SLOTS * int(_STRIDE) % 2**64, np.uint64)
REVERSE, PACKETS = 1, 2  # branches of a link's address


def _scramble(address: Array) -> Array:
    bits: Array = np.right_shift(address, _SHIFTS[0], order="C")
    bits ^= address
    bits *= _FIRST
    shifted = bits >> _SHIFTS[1]
    bits ^= shifted
    bits *= _SECOND
    bits ^= np.right_shift(bits, _SHIFTS[2], out=shifted)
    return bits


def seed_keys(seeds: Sequence[int]) -> Array:
    """One stream for each seed, of any size."""
    words = [seed if seed < 2**64 else _fold(seed) for seed in seeds]
    return branch(np.array(words, dtype=np.uint64), 0)


def _fold(seed: int) -> int:
    return int.from_bytes(hashlib.blake2b(hex(seed).encode(), digest_size=8).digest())


def at(key: Array, index: Any) -> Array:
    """The address of a stream's `index`-th draw."""
    offset = np.array(index, dtype=np.uint64, ndmin=1)
    offset *= _STRIDE
    return np.asarray(key + offset)


def place(keys: Array, position: Any, slot: Any) -> Array:
    """The address of a draw that belongs to a location on a trail."""
    return at(at(keys, position * _SLOTS), slot)


def location(keys: Array, position: Array) -> Array:
    """`place` for slot 0, given int64 positions. Adding `at(0, slot)` gives any other slot."""
    address: Array = keys + position.view(np.uint64) * _LOCATION
    return address


def branch(key: Array, index: Any) -> Array:
    """The key of a new stream, unrelated to its parent's draws and to its siblings."""
    return _scramble(at(_scramble(~key), index))


def uniform(address: Array) -> Array:
    """Uniform float64 strictly between 0 and 1."""
    return np.asarray(((_scramble(address) >> _SHIFTS[3]).view(np.int64) + 0.5) * 2.0**-52)


def happens(address: Array, chance: float) -> Array:
    """True with this chance."""
    return np.asarray(_scramble(address) <= np.uint64(min(int(chance * 2**64), 2**64 - 1)))


def normal(address: Array, which: Array) -> Array:
    """Standard normal float32, by Box and Muller.

    An address holds two independent draws. `which` is 0 or 1, and broadcasts against it.
    """
    return normal_at(address, TURNS[which])


def normal_at(address: Array, turn: Array) -> Array:
    """`normal`, given `TURNS[which]`."""
    halves = _scramble(address).astype("<u8", copy=False).view("<i4").astype(np.float32)
    halves *= _TO_UNIT
    radius = np.abs(halves[..., 0::2])
    radius += _HALF_STEP
    np.log(radius, out=radius)
    radius *= _MINUS_TWO
    np.sqrt(radius, out=radius)
    draws: Array = halves[..., 1::2] * _PI + turn
    np.cos(draws, out=draws)
    draws *= radius
    return draws
