"""DQN's replay buffer as arrays, in each of SB3's layouts.

A buffer is a ring of rows, with one transition for each parallel environment in a row. `pos` is
the row to be written next.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
from stable_baselines3.common.buffers import ReplayBuffer

from asyougo_gym.arrays import Array


def state_of(buffer: ReplayBuffer) -> dict[str, Any]:
    """The rows in use of each of the buffer's arrays, and where it has got to."""
    rows = buffer.size()
    state: dict[str, Any] = {name: array[:rows] for name, array in _arrays(buffer).items()}
    if buffer.optimize_memory_usage:  # the row after a transition holds its next observation
        state["observations"] = buffer.observations[: rows + 1]
    return state | {"next_row": buffer.pos}


def restore(buffer: ReplayBuffer, state: Mapping[str, Array]) -> None:
    """Fill an empty buffer that was built alike, ready for transitions from new episodes."""
    for name, array in _arrays(buffer).items():
        if name in state:
            array[: len(state[name])] = state[name]
    buffer.pos = int(state["next_row"]) % buffer.buffer_size
    buffer.full = len(state["rewards"]) == buffer.buffer_size
    rows_stand_alone = type(buffer) is ReplayBuffer and not buffer.optimize_memory_usage
    if buffer.size() and not rows_stand_alone:
        _end_episodes(buffer)


def _arrays(buffer: ReplayBuffer) -> dict[str, Array]:
    """The arrays that have a row for each step. Which there are depends on the layout."""
    return {
        name: value
        for name, value in vars(buffer).items()
        if isinstance(value, np.ndarray) and value.shape[:1] == (buffer.buffer_size,)
    }


def _end_episodes(buffer: ReplayBuffer) -> None:
    """Cut the last row's episodes short, as a time limit would.

    N-step returns and `optimize_memory_usage` read on into the next row, which will be of other
    episodes.
    """
    last = buffer.pos - 1
    if buffer.handle_timeout_termination:
        still_going = buffer.dones[last] == 0
        buffer.timeouts[last, still_going] = 1
    else:
        buffer.dones[last] = 1
