"""Step-size schedules for the paper's learners."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from asyougo_gym import InputError
from asyougo_gym.arrays import Array
from asyougo_gym.errors import unknown

Schedule: TypeAlias = Callable[[Array], Array]


@dataclass(frozen=True)
class StepSize:
    """`min(cap, scale * (n + delay) ** -decay)` at the `n`-th update.

    Args:
        scale: The first step, without a delay or a cap.
        decay: The power of the count.
        delay: Added to the count.
        cap: The largest step.

    Examples:
        >>> StepSize(120, 1, cap=1)(np.array([1, 240]))
        array([1. , 0.5])
    """

    scale: float = 1.0
    decay: float = 0.55
    delay: float = 0.0
    cap: float = np.inf

    def __post_init__(self) -> None:
        finite = all(0 <= number < np.inf for number in (self.scale, self.decay, self.delay))
        if not (finite and self.cap > 0):
            raise InputError(f"A step size needs finite numbers of at least 0, not {self}.")

    def __call__(self, count: Array) -> Array:
        """The step at each count, from 1."""
        return np.minimum(self.scale * (count + float(self.delay)) ** -self.decay, self.cap)


# "tuned" are the winners of benchmarks/step_sizes.py.
LEARNING_STEPS = {"default": StepSize(), "printed": StepSize(120, 1), "tuned": StepSize(1, 0.85)}
ADAPTIVE_STEPS = {"default": StepSize(), "tuned": StepSize(0.6, 0.7)}
OUTAGE_PRICE_STEPS = {"default": StepSize(100, 0.8), "tuned": StepSize(30, 0.8)}
RELAY_PRICE_STEPS = dict.fromkeys(("default", "tuned"), StepSize(1, 0.8))


def schedule(choice: Schedule | str, named: Mapping[str, Schedule]) -> Schedule:
    """A schedule given as a function of the update count, or by name."""
    if isinstance(choice, StepSize | _UsersSchedule):
        return choice
    if callable(choice):
        return _UsersSchedule(choice)
    if not isinstance(choice, str) or choice not in named:
        refusal = unknown("step size", choice, named)
        raise InputError(f"{refusal} Or pass a StepSize, or a function of the update count.")
    return named[choice]


class _UsersSchedule:
    """A user's function, which may take an array of counts or only one count at a time."""

    def __init__(self, function: Callable[[Any], Any]) -> None:
        self._function, self._takes_arrays = function, True

    def __call__(self, count: Array) -> Array:
        if self._takes_arrays:
            try:
                return np.asarray(self._function(count), dtype=float)
            except (TypeError, ValueError, AttributeError, IndexError):
                self._takes_arrays = False  # as with `min`, `if` or the math module
        distinct, where = np.unique(count, return_inverse=True)
        steps = np.array([self._function(int(each)) for each in distinct], dtype=float)
        return steps[where].reshape(count.shape)
