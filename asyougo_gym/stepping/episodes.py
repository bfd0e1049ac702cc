"""Seeding: which random instance each episode gets.

A *path* is one of the parallel environments. A *trail* is one episode's random instance, and is
drawn from a 64-bit key: a hash of the path's seed and of the episode's number under that seed.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from gymnasium import Env
from gymnasium.vector import VectorEnv

from asyougo_gym.arrays import Array
from asyougo_gym.errors import InputError, whole_number
from asyougo_gym.physics import streams
from asyougo_gym.stepping.trails import trail_keys

OWN_GENERATOR = -1  # Gymnasium's `np_random_seed` once the caller has assigned `np_random`
_KEY_LIMIT = 2**64  # keys are below this
_SEED_LIMIT = 2**63  # a seed drawn from the caller's generator is below this, to fit in an int64
# Episodes whose random keys are made in one numpy call, which matters when episodes are short.
_KEYS_AT_ONCE = 64


def path_seeds(seed: Any, paths: int) -> Sequence[int | None]:
    """Each path's seed: `seed + i` for path `i`, or its entry in a list. Empty for None."""
    if seed is None:
        return []
    if np.ndim(seed) == 0:
        first = whole_number("seed", seed, 0)
        return range(first, first + paths)
    if len(seed) != paths:
        raise InputError(f"Give one seed or a list of {paths}, not {len(seed)}.")
    return [None if each is None else whole_number("seed", each, 0) for each in seed]


class OneSeed:
    """A single environment's seed, and how many episodes it has begun under that seed."""

    def __init__(self) -> None:
        self._seed_key: Array | None = None  # the seed, hashed to 64 bits
        self._episode = 0  # counted from 0

    @property
    def is_first(self) -> bool:
        """Whether the present episode is its seed's first."""
        return self._episode == 0

    def coming_keys(self, most: int) -> Array:
        """The present episode's key, and those that follow it if no seed is given: up to `most`."""
        index = self._episode % _KEYS_AT_ONCE
        return self._keys[index : index + most]

    def next_key(self, env: Env[Any, Any], seed: int | None) -> Array:
        """Begin an episode, after Gymnasium's own `reset`, and return its key."""
        caller_assigned_generator = env.np_random_seed == OWN_GENERATOR
        if caller_assigned_generator:
            seed = int(env.np_random.integers(_SEED_LIMIT))
        if seed is None and self._seed_key is not None:
            self._episode += 1
        else:
            if seed is None:  # never seeded, so take the seed that Gymnasium chose at random
                seed = env.np_random_seed
            self._seed_key = streams.seed_keys([seed])
            self._episode = 0

        index = self._episode % _KEYS_AT_ONCE
        if index == 0:
            coming_episodes = self._episode + np.arange(_KEYS_AT_ONCE)
            self._keys = trail_keys(self._seed_key, coming_episodes)
        key: Array = self._keys[index]
        return key


class Episodes:
    """Each path's seed, and how many episodes it has begun under that seed.

    Args:
        envs: The vector environment, at its first `reset`.
        seeded: Whether that call has a seed.
    """

    def __init__(self, envs: VectorEnv[Any, Any, Any], seeded: bool) -> None:
        paths = envs.num_envs
        # `seed` sets a count to 0. Until then it is 1, so that `next_keys` sees no fresh seed.
        self._begun = np.ones(paths, dtype=np.int64)
        self._seed_keys = np.zeros(paths, dtype=np.uint64)
        if envs.np_random_seed == OWN_GENERATOR:
            return
        self._seed_keys = _random_keys(envs, paths)  # kept where a list of seeds has None
        if not seeded:  # take the seed that Gymnasium chose at random
            every_path = np.ones(paths, dtype=bool)
            self.seed(path_seeds(envs.np_random_seed, paths), every_path)

    def seed(self, seeds: Sequence[int | None], chosen: Array) -> None:
        """Give each path its seed, if it has one and the booleans `chosen` pick it."""
        by_path = {
            path: seed for path, seed in enumerate(seeds) if seed is not None and chosen[path]
        }
        paths = list(by_path)
        self._seed_keys[paths] = streams.seed_keys(list(by_path.values()))
        self._begun[paths] = 0

    def next_keys(self, envs: VectorEnv[Any, Any, Any], paths: Array) -> Array:
        """Begin an episode on the paths with these indices, and return their trails' keys."""
        if envs.np_random_seed == OWN_GENERATOR:  # each episode takes a new seed from it
            without_fresh_seed = paths[self._begun[paths] > 0]
            self._seed_keys[without_fresh_seed] = _random_keys(envs, len(without_fresh_seed))
            self._begun[without_fresh_seed] = 0
        episode_numbers = self._begun[paths]
        self._begun[paths] = episode_numbers + 1
        return trail_keys(self._seed_keys[paths], episode_numbers)


def _random_keys(envs: VectorEnv[Any, Any, Any], count: int) -> Array:
    return envs.np_random.integers(_KEY_LIMIT, size=count, dtype=np.uint64)
