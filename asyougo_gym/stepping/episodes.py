"""Seeding for the vector environment: which random instance each episode gets.

A *path* is one of the parallel environments. A *trail* is one episode's random instance, and is
drawn from a 64-bit key: a hash of the path's seed and of the episode's number under that seed.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from gymnasium.vector import VectorEnv

from asyougo_gym.arrays import Array
from asyougo_gym.errors import InputError, whole_number
from asyougo_gym.physics import streams
from asyougo_gym.stepping.trails import trail_keys

OWN_GENERATOR = -1  # Gymnasium's `np_random_seed` once the caller has assigned `np_random`
_KEY_LIMIT = 2**64  # keys are below this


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
