"""The cost of walking on, as a table, for when it depends on the link that was just measured.

In the paper every link is independent, so walking on from distance `r` costs `V(r + 1) - V(1)`
whatever was measured, where `V` is the differential cost-to-go. But if shadowing is correlated, or
the walker may go back, this link says something about the next step.
"""

from dataclasses import dataclass, field

import numpy as np

from asyougo_gym.arrays import Array

REACH = 7.0  # standard deviations of shadowing that a table spans, on each side of 0
_LEAST_STD_DB = 1e-9  # stands in for no shadowing, to avoid dividing by 0
_SHORT_OF_LAST = 1.001  # cells: `cells - this` is just below the last index, so one lies above it


@dataclass(frozen=True, eq=False)
class Outlook:
    """The cost of walking on, given the link: `E[V(r + 1, z') | z] - V(1)`, in mW.

    `r` is the distance in steps from the last node. `z` is this link's shadowing in standard
    deviations, and `z'` the next link's. A terrain is one set of channel parameters. There is one
    terrain for all the parallel environments, or one for each.

    Attributes:
        median_db: The margin of a link without shadowing, shape (terrains, max_hop).
        std_db: The standard deviation of shadowing, shape (terrains,).
        table: The cost, shape (terrains, max_hop, cells). The cells cut `z` evenly from -7 to 7,
            and each holds the cost at its centre.
        returning: `V(2) - V(1)` in mW, shape (terrains,), if the walker may go back.
    """

    median_db: Array
    std_db: Array
    table: Array
    returning: Array = field(default_factory=lambda: np.zeros(1))

    def at(self, distance: Array, margin_db: Array) -> Array:
        """The cost of walking on from each link, by linear interpolation. Infinite at `max_hop`.

        Args:
            distance: Steps from the last node, shape (links,).
            margin_db: The links' mean signal when sending at 0 dBm, above the sensitivity.
        """
        terrains, max_hop, cells = self.table.shape
        # With this, `take` gives array[terrain, distance - 1], but faster.
        row = np.arange(terrains) * max_hop + distance - 1
        z = (margin_db - self.median_db.take(row)) / np.maximum(self.std_db, _LEAST_STD_DB)

        # Where z lies in the table, on a scale on which the centre of cell k is at k.
        cell = (z / REACH + 1) * (cells / 2) - 0.5
        cell = np.clip(cell, 0, cells - _SHORT_OF_LAST)
        cell_below = cell.astype(np.intp)
        index_below = row * cells + cell_below
        cost_below = self.table.take(index_below)
        cost_above = self.table.take(index_below + 1)
        cost = cost_below + (cell - cell_below) * (cost_above - cost_below)
        return np.where(distance < max_hop, cost, np.inf)
