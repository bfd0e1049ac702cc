"""The terrain under each path: drawn for each trail, and perhaps again along it."""

import numpy as np

from asyougo_gym.arrays import Array, Paths
from asyougo_gym.physics import streams
from asyougo_gym.scenario import VARIABLE, Scenario

_CHANGE_SLOT = 255  # of a location's draws. The fields take those just below.


class Terrains:
    """The values of a scenario's varied fields, in the order of `scenario.vary`."""

    def __init__(self, scenario: Scenario, paths: int) -> None:
        ranges = scenario.vary or {}
        self._low, high = np.reshape(list(ranges.values()), (-1, 2)).T[..., None]
        self._span = high - self._low
        self._slots = np.array([[_CHANGE_SLOT - 1 - VARIABLE.index(name)] for name in ranges])
        self._change_every = scenario.change_every
        self._latest = np.zeros((len(ranges), paths))
        self.pins = np.full_like(self._latest, np.nan)  # where a field is not drawn

    def along(self, paths: Paths, keys: Array, position: Array, steps: int) -> Array:
        """By field, step and path. Where nothing can change, one step stands for all."""
        before, pins = self._latest[:, paths], self.pins[:, paths]
        if len(fresh := (position == 1).nonzero()[0]):
            before[:, fresh] = self._draw(keys[fresh], position[fresh])
        values = before[:, None]
        if self._change_every:
            positions = position + np.arange(steps)[:, None]
            address = streams.place(keys, positions, _CHANGE_SLOT)
            changes = np.flatnonzero(streams.happens(address, 1 / self._change_every))
            drawn = self._draw(keys[changes % len(keys)], positions.take(changes))
            # Terrains are numbered in order of arrival, so the highest so far is underfoot.
            number = np.arange(len(keys))[None].repeat(steps, axis=0)
            number.put(changes, np.arange(len(keys), len(keys) + len(changes)))
            np.maximum.accumulate(number, axis=0, out=number)
            values = np.concatenate([before, drawn], axis=1).take(number, axis=1)
        if not np.isnan(pins).all():
            values = np.where(np.isnan(pins[:, None]), values, pins[:, None])
        self._latest[:, paths] = values[:, -1]
        return values

    def _draw(self, keys: Array, position: Array) -> Array:
        shares = streams.uniform(streams.place(keys, position, self._slots))
        return np.asarray(self._low + self._span * shares)
