"""Ground that was measured: links are looked up, not drawn."""

import numpy as np
from numpy.typing import ArrayLike

from asyougo_gym.arrays import Array, Paths
from asyougo_gym.errors import InputError
from asyougo_gym.ground.base import Ground
from asyougo_gym.scenario import Scenario


class Recorded(Ground):
    """Trails of measured links, which end at a source. Every link past the end is dead.

    Pass `functools.partial(Recorded, signal_dbm=...)` as an environment's `ground`.

    Args:
        scenario: The radio. Its channel is not used.
        paths: How many paths are walked at once.
        directions: Must be 1.
        signal_dbm: The mean signal when sending at 0 dBm, shape (trails, steps, max_hop). Entry
            `[trail, p - 1, r - 1]` is the link from position `p` to `r` steps back. `-inf` is dead.
        in_order: Whether path `i` walks trail `i`, round and round. Else its key picks a trail.
    """

    def __init__(
        self,
        scenario: Scenario,
        paths: int,
        directions: int,
        *,
        signal_dbm: ArrayLike,
        in_order: bool = False,
    ) -> None:
        super().__init__(scenario, paths, directions)
        signal = np.asarray(signal_dbm, dtype=float)
        if directions != 1:
            raise InputError("A recording holds the links towards the sink. Use a one-way id.")
        if signal.ndim != 3 or not signal.size or signal.shape[2] != scenario.max_hop:
            raise InputError(
                f"signal_dbm must have shape (trails, steps, {scenario.max_hop}), the last being "
                f"max_hop, not {signal.shape}."
            )
        trails, self._steps, max_hop = signal.shape
        behind_sink = ~np.tri(self._steps, max_hop, dtype=bool)
        if np.isnan(signal[:, ~behind_sink]).any():
            raise InputError("signal_dbm holds NaN. Give every link, with -inf for a dead one.")
        margins = np.where(behind_sink, -np.inf, signal - scenario.sensitivity_dbm)
        past_end = np.full((trails, 1, max_hop), -np.inf)
        self._margins_db = np.concatenate([margins, past_end], axis=1).astype(np.float32)
        self._trail = np.arange(paths) % trails if in_order else None

    def margins_db(self, paths: Paths, keys: Array, position: Array, steps: int) -> Array:
        """See `Ground.margins_db`."""
        trail = (
            keys % np.uint64(len(self._margins_db)) if self._trail is None else self._trail[paths]
        )
        rows = np.minimum(position - 1 + np.arange(steps)[:, None], self._steps)
        return np.asarray(self._margins_db[trail.astype(np.intp), rows][..., None])

    def is_source(self, keys: Array, position: Array) -> Array:
        """See `Ground.is_source`. It is at the last location."""
        return np.asarray((position >= self._steps) & np.ones(np.shape(keys), dtype=bool))
