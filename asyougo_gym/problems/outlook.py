"""What walking on is worth where the link matters: under correlation, or with a way back."""

from dataclasses import dataclass, field

import numpy as np

from asyougo_gym.arrays import Array

REACH = 7.0  # standard deviations that a table spans, on each side


@dataclass(frozen=True, eq=False)
class Outlook:
    """`E[V(r + 1, z') | z] - V(1)`, for one terrain or for one under each path.

    Attributes:
        median_db: The margin of a link without shadowing, by terrain and length.
        std_db: The shadowing, by terrain.
        table: The value in mW, by terrain, length and cell. The cells cut `z` evenly from -7 to 7.
        returning: `V(2) - V(1)` in mW, by terrain, where the walker may go back.
    """

    median_db: Array
    std_db: Array
    table: Array
    returning: Array = field(default_factory=lambda: np.zeros(1))

    def at(self, distance: Array, margin_db: Array) -> Array:
        """The value of walking on from each link, and infinity at `max_hop`.

        Args:
            distance: Steps from the last node, shape (links,).
            margin_db: The links' mean signal at 0 dBm, above the sensitivity.
        """
        terrains, max_hop, cells = self.table.shape
        row = np.arange(terrains) * max_hop + distance - 1
        draw = (margin_db - self.median_db.take(row)) / np.maximum(self.std_db, 1e-9)
        cell = np.clip((draw / REACH + 1) * (cells / 2) - 0.5, 0, cells - 1.001)
        below = cell.astype(np.intp)
        low, high = (self.table.take(row * cells + below + side) for side in (0, 1))
        return np.where(distance < max_hop, low + (cell - below) * (high - low), np.inf)
