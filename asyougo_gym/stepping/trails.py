"""Where a batch of walkers is, with the ground ahead of them drawn in blocks."""

from typing import Any

import numpy as np

from asyougo_gym.arrays import Array, Paths
from asyougo_gym.errors import InputError
from asyougo_gym.ground import Ground, Simulated
from asyougo_gym.physics import channel, streams

_BLOCK_LINKS = 65_536


def trail_keys(seed_keys: Array, episodes: Any) -> Array:
    """The streams of the trails that these seeds give in these episodes."""
    return streams.branch(seed_keys, episodes)


class Trails:
    """One trail for each path. Drawing many steps at once spreads numpy's cost for each call."""

    def __init__(self, ground: Ground, paths: int) -> None:
        self.ground = ground
        self.keys = np.zeros(paths, dtype=np.uint64)
        self.position = np.ones(paths, dtype=np.int64)
        self._needed = np.empty((0, paths, ground.scenario.max_hop, ground.directions), np.float32)
        self._terrain = np.empty((0, paths, len(ground.varied)))
        self.before_row = np.arange(paths) * ground.scenario.max_hop - 1
        self._most = max(1, _BLOCK_LINKS // max(paths * ground.scenario.max_hop, 1))
        self._run = self._last_run = 0  # steps since the last start, and between the last two

    def start(self, paths: Paths, keys: Array) -> None:
        """Put these paths one step from the sink, on the trails that `keys` name."""
        self.keys[paths], self.position[paths] = keys, 1
        self._run, self._last_run = 0, self._run
        if keys.size == len(self.keys):
            self._needed, self._terrain = self._needed[:0], self._terrain[:0]
        elif len(self._needed):
            self._needed[:, paths] = self._draw(paths, 0, len(self._needed))
            if self.ground.varied:
                self._terrain[:, paths] = self.ground.terrain

    def advance(self, steps: int = 1) -> None:
        """Move every path on, over locations that have been asked for."""
        self.position += steps
        self._run += steps
        if len(self._needed):
            self._needed, self._terrain = self._needed[steps:], self._terrain[steps:]

    def stride(self) -> int:
        """How far ahead it pays to draw: a start wastes whatever was drawn past it."""
        return min(max(self._run, self._last_run, 1), self._most)

    def needed_mw(self, steps: int) -> Array:
        """`channel.needed_mw` from here on, by step, path, length and direction."""
        if (drawn := len(self._needed)) < steps:
            more = self._draw(slice(None), drawn, max(steps, self.stride()))
            self._needed = np.concatenate([self._needed, more]) if drawn else more
            if self.ground.varied:
                fresh = self.ground.terrain
                self._terrain = np.concatenate([self._terrain, fresh]) if drawn else fresh
        return self._needed[:steps]

    def link_needed_mw(self, length: Array) -> Array:
        """`needed_mw` of one link on each path, by path and direction."""
        margin_db = self.ground.link_db(self.keys, self.position, length)
        if margin_db is not None:
            return self._from_ground(margin_db, len(length))
        here = self.needed_mw(1)[0]
        return np.asarray(here.reshape(-1, here.shape[-1]).take(self.before_row + length, axis=0))

    def terrain(self, row: int = 0) -> dict[str, Array]:
        """Each varied field by path, `row` steps on from here."""
        return {name: self._terrain[row, :, k].copy() for k, name in enumerate(self.ground.varied)}

    def land(self, path: int, first: int, steps: int) -> Array | None:
        """The heights in metres along a stretch of one path's trail, unless the ground is flat."""
        if not (relief := self.ground.relief):
            return None
        keys, step_m = self.keys[path : path + 1], self.ground.scenario.step_m
        return relief.heights_m(keys, np.array([first]), steps, step_m)[:, 0]

    def _draw(self, paths: Paths, offset: int, steps: int) -> Array:
        keys, ground = self.keys[paths], self.ground
        margin_db = ground.margins_db(paths, keys, self.position[paths] + offset, steps)
        return np.ascontiguousarray(
            self._from_ground(margin_db, steps, len(keys), ground.scenario.max_hop)
        )

    def _from_ground(self, margin_db: Array, *axes: int) -> Array:
        ground = self.ground
        if type(ground) is not Simulated:
            margin_db, shape = np.asarray(margin_db, np.float32), (*axes, ground.directions)
            if margin_db.shape != shape:
                raise InputError(
                    f"{type(ground).__name__} gave margins of shape {margin_db.shape}, and not "
                    f"{shape}. Their axes are step, path, length and direction."
                )
        return channel.needed_mw(margin_db)
