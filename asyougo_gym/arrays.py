"""Type names shared by all three packages, and ways round numpy's fixed costs."""

from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
Numbers: TypeAlias = float | Array
"""One number, or an array of them."""
Paths: TypeAlias = Array | slice
"""An index into the paths of a batch."""
Info: TypeAlias = dict[str, Any]
Policy: TypeAlias = Callable[[Array], Any]
"""Maps a batch of observations to as many actions."""


def constants(dtype: Any, *numbers: float) -> list[Array]:
    """Numbers as arrays, which numpy need not convert at every call."""
    return [np.array(number, dtype) for number in numbers]


def keep_freed_memory() -> None:
    """Stop glibc from handing each step's arrays to the system, which can double a step's time.

    It keeps twice the largest block that it has freed (mallopt(3)). This one is never touched.
    """
    np.empty(16 << 20, np.uint8)


def put_rows(target: Array, source: Array) -> None:
    """`target[...] = source`, moving each row as one item: numpy is slow along a short axis."""
    row = f"V{source.shape[-1] * source.itemsize}"
    target.view(row)[...] = source.view(row)
