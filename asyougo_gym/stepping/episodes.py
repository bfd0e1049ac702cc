"""Which trail each path walks next, from the seeds that a vector environment is given."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from gymnasium.vector import VectorEnv

from asyougo_gym.arrays import Array
from asyougo_gym.errors import InputError, whole_number
from asyougo_gym.physics import streams
from asyougo_gym.stepping.trails import trail_keys

OWN_GENERATOR = -1  # Gymnasium's `np_random_seed` once the caller has assigned `np_random`


def path_seeds(seed: Any, paths: int) -> Sequence[int | None]:
    """The seed of each path, from one seed or a list of them. None gives none."""
    if seed is None:
        return []
    if np.ndim(seed) == 0:
        first = whole_number("seed", seed, 0)
        return range(first, first + paths)
    if len(seed) != paths:
        raise InputError(f"Give one seed or a list of {paths}, not {len(seed)}.")
    return [None if each is None else whole_number("seed", each, 0) for each in seed]


class Episodes:
    """Each path's seed, and how many trails it has begun under that seed."""

    def __init__(self, envs: VectorEnv[Any, Any, Any], seeded: bool) -> None:
        self._begun = np.ones(envs.num_envs, dtype=np.int64)
        self._seed_keys = np.zeros(envs.num_envs, dtype=np.uint64)
        if envs.np_random_seed != OWN_GENERATOR:
            self._seed_keys = envs.np_random.integers(2**64, size=envs.num_envs, dtype=np.uint64)
            if not seeded:
                self.seed(path_seeds(envs.np_random_seed, envs.num_envs), self._begun > 0)

    def seed(self, seeds: Sequence[int | None], chosen: Array) -> None:
        """Give the `chosen` paths their seeds, where they have one."""
        given = {path: s for path, s in enumerate(seeds) if s is not None and chosen[path]}
        self._seed_keys[list(given)] = streams.seed_keys(list(given.values()))
        self._begun[list(given)] = 0

    def next_keys(self, envs: VectorEnv[Any, Any, Any], paths: Array) -> Array:
        """The keys of these paths' next trails."""
        if envs.np_random_seed == OWN_GENERATOR:
            drawn = paths[self._begun[paths] > 0]
            self._seed_keys[drawn] = envs.np_random.integers(2**64, size=len(drawn), dtype="u8")
            self._begun[drawn] = 0
        begun = self._begun[paths]
        self._begun[paths] = begun + 1
        return trail_keys(self._seed_keys[paths], begun)
