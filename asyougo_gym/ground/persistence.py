"""Shadowing that persists as the walker moves away from a node: Gudmundson's model."""

import numpy as np

from asyougo_gym.arrays import Array, Numbers, Paths


class Persistence:
    """`z(node, r + 1) = rho * z(node, r) + sqrt(1 - rho²) * e(node, r + 1)`."""

    def __init__(self, directions: int, max_hop: int, paths: int) -> None:
        self._latest = np.zeros((directions, max_hop, paths), dtype=np.float32)

    def apply(self, paths: Paths, draws: Array, rho: Numbers) -> None:
        """Turn `e` into `z`, by direction, length, step and path. `rho` is by step and path."""
        kept = np.array(rho, dtype=np.float32, ndmin=2)
        draws[:, 1:] *= np.sqrt(1 - np.square(rho), dtype=np.float32)
        # The link before is one step shorter and one step earlier. Loop over the shorter axis.
        draws[:, 1:, 0] += kept[0] * self._latest[:, :-1, paths]
        _, lengths, steps, _ = draws.shape
        if steps < lengths:
            for step in range(1, steps):
                draws[:, 1:, step] += kept[step % len(kept)] * draws[:, :-1, step - 1]
        else:
            later = kept[1:] if len(kept) > 1 else kept
            for row in range(1, lengths):
                draws[:, row, 1:] += later * draws[:, row - 1, :-1]
        self._latest[..., paths] = draws[:, :, -1]
