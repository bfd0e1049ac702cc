"""A buffer of the links that lie ahead of each walker.

A *trail* is one episode's random instance, named by a 64-bit key, and a *path* is one of the
parallel environments. No action changes a trail, so its links can be drawn before they are met.
The *ground* (the channel model) is asked for many locations at once, which is much faster in numpy.

A link is kept as `needed_mw`: the transmit power at which its mean signal just equals the
receiver's sensitivity. Its outage at any power is `1 - exp(-needed_mw / power_mw)`.
"""

from typing import Any

import numpy as np

from asyougo_gym.arrays import Array, Paths
from asyougo_gym.errors import InputError
from asyougo_gym.ground import Ground, Simulated
from asyougo_gym.physics import channel, streams

# Links drawn at once, over all paths: enough to spread numpy's cost for a call, in little memory.
_BLOCK_LINKS = 65_536


def trail_keys(seed_keys: Array, episodes: Any) -> Array:
    """The keys of the trails that these hashed seeds give in these episodes, counted from 0."""
    return streams.branch(seed_keys, episodes)


class Trails:
    """One trail for each path, with the buffer starting at each path's `position`.

    Attributes:
        ground: The channel model.
        keys: Each path's trail, shape (paths,).
        position: Steps from the sink, shape (paths,).
        before_row: Shape (paths,). Once an array of shape (paths, max_hop) is flattened,
            `before_row + length` indexes each path's link of that length. That is faster than
            `array[paths, length - 1]`.
    """

    def __init__(self, ground: Ground, paths: int) -> None:
        max_hop = ground.scenario.max_hop
        self.ground = ground
        self.keys = np.zeros(paths, dtype=np.uint64)
        self.position = np.ones(paths, dtype=np.int64)
        self.before_row = np.arange(paths) * max_hop - 1
        # The buffers, of links and of channel parameters. Their first axis is steps from here.
        self._needed = np.empty((0, paths, max_hop, ground.directions), np.float32)
        self._terrain = np.empty((0, paths, len(ground.varied)))
        links_per_step = max(paths * max_hop, 1)
        self._longest_stride = max(1, _BLOCK_LINKS // links_per_step)
        self._steps_since_start = 0
        self._steps_between_starts = 0  # the last two

    def start(self, paths: Paths, keys: Array) -> None:
        """Put these paths one step from the sink, on the trails that `keys` name."""
        self.keys[paths] = keys
        self.position[paths] = 1
        self._steps_between_starts = self._steps_since_start
        self._steps_since_start = 0
        all_paths_start = keys.size == len(self.keys)
        buffered_steps = len(self._needed)
        if all_paths_start:  # empty the buffers
            self._needed = self._needed[:0]
            self._terrain = self._terrain[:0]
        elif buffered_steps:  # refill these paths' part of them
            self._needed[:, paths] = self._draw(paths, offset=0, steps=buffered_steps)
            if self.ground.varied:
                self._terrain[:, paths] = self.ground.terrain

    def advance(self, steps: int = 1) -> None:
        """Move every path on. The links of the locations it leaves must have been asked for."""
        self.position += steps
        self._steps_since_start += steps
        if len(self._needed):
            self._needed = self._needed[steps:]
            self._terrain = self._terrain[steps:]

    def stride(self) -> int:
        """How many steps it pays to draw at once: about as many as lie between two starts.

        A new episode wastes whatever was drawn past its start.
        """
        expected_steps = max(self._steps_since_start, self._steps_between_starts, 1)
        return min(expected_steps, self._longest_stride)

    def needed_mw(self, steps: int) -> Array:
        """The links back from the next `steps` locations, of which the first is the current one.

        Returns:
            Shape (steps, paths, max_hop, directions). Link `k - 1` reaches `k` steps back.
        """
        if len(self._needed) < steps:
            self._extend(max(steps, self.stride()))
        return self._needed[:steps]

    def link_needed_mw(self, length: Array) -> Array:
        """On each path, the one link that reaches `length` steps back: (paths, directions)."""
        margin_db = self.ground.link_db(self.keys, self.position, length)
        if margin_db is not None:  # the ground can draw it without the others
            return self._from_ground(margin_db, len(length))
        here = self.needed_mw(1)[0]
        by_link = here.reshape(-1, here.shape[-1])
        return np.asarray(by_link.take(self.before_row + length, axis=0))

    def terrain(self, row: int = 0) -> dict[str, Array]:
        """Each randomised channel parameter, `row` steps on from here, with shape (paths,)."""
        return {
            name: self._terrain[row, :, column].copy()
            for column, name in enumerate(self.ground.varied)
        }

    def land(self, path: int, first: int, steps: int) -> Array | None:
        """Elevations in metres along one path's trail, from position `first`. None if flat."""
        relief = self.ground.relief
        if not relief:
            return None
        keys = self.keys[path : path + 1]
        return relief.heights_m(keys, np.array([first]), steps, self.ground.scenario.step_m)[:, 0]

    def _extend(self, steps: int) -> None:
        """Add this many locations to the buffers, for every path."""
        buffered_steps = len(self._needed)
        links = self._draw(slice(None), offset=buffered_steps, steps=steps)
        self._needed = np.concatenate([self._needed, links]) if buffered_steps else links
        if self.ground.varied:
            terrain = self.ground.terrain  # that of the locations just drawn
            self._terrain = np.concatenate([self._terrain, terrain]) if buffered_steps else terrain

    def _draw(self, paths: Paths, offset: int, steps: int) -> Array:
        """Ask the ground for these paths' links, from `offset` steps ahead of where they stand."""
        keys = self.keys[paths]
        margin_db = self.ground.margins_db(paths, keys, self.position[paths] + offset, steps)
        needed = self._from_ground(margin_db, steps, len(keys), self.ground.scenario.max_hop)
        return np.ascontiguousarray(needed)

    def _from_ground(self, margin_db: Array, *axes: int) -> Array:
        """Turn the ground's margins, of shape (*axes, directions), into `needed_mw`."""
        ground = self.ground
        if type(ground) is not Simulated:  # it may be a user's, so check what it gave
            margin_db = np.asarray(margin_db, np.float32)
            shape = (*axes, ground.directions)
            if margin_db.shape != shape:
                raise InputError(
                    f"{type(ground).__name__} gave margins of shape {margin_db.shape}, and not "
                    f"{shape}. Their axes are step, path, length and direction."
                )
        return channel.needed_mw(margin_db)
