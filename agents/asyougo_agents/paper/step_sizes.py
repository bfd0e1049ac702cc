"""Step sizes, or learning rates, for the paper's learners.

A schedule gives the step size `a(n)` of the `n`-th update, from `n = 1`. The paper's proofs need
the Robbins-Monro conditions: the sum of `a(n)` is infinite, and the sum of `a(n) ** 2` is finite.
A `StepSize` meets them if `0.5 < decay <= 1`.

`a(n)` is for the cost-to-go `V`. `b_out(N)` and `b_relay(N)` are for the Lagrange multipliers, at
the `N`-th relay. They must also be on a slower timescale, which means a larger `decay` than `a`'s.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from asyougo_gym import InputError
from asyougo_gym.arrays import Array
from asyougo_gym.errors import unknown

# From an array of update counts to their step sizes.
Schedule: TypeAlias = Callable[[Array], Array]


@dataclass(frozen=True)
class StepSize:
    """A step size that decays as a power of `n`, the number of the update, from 1.

        a(n) = min(cap, scale * (n + delay) ** -decay)

    Args:
        scale: The first step size, if there is no delay or cap.
        decay: The exponent. The larger it is, the sooner learning slows.
        delay: Added to `n`, which makes the first steps smaller.
        cap: The largest step size.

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
        """The step size `a(n)` for each `n` in the array `count`."""
        return np.minimum(self.scale * (count + float(self.delay)) ** -self.decay, self.cap)


# The schedules that have names. Each "tuned" one had the least regret (cost above the optimal
# policy's) in benchmarks/step_sizes.py.

# a(n) of OptAsYouGoLearning. The paper prints 120 / n for it (Section 6.2), which is above 1 for
# 119 updates and makes V diverge at first. So the default is the adaptive learner's a(n).
LEARNING_STEPS = {
    "default": StepSize(scale=1.0, decay=0.55),
    "printed": StepSize(scale=120, decay=1),
    "tuned": StepSize(scale=1, decay=0.85),
}

# a(n), b_out(N) and b_relay(N) of OptAsYouGoAdaptiveLearning. The defaults are from Section 6.3.
ADAPTIVE_STEPS = {
    "default": StepSize(scale=1.0, decay=0.55),
    "tuned": StepSize(scale=0.6, decay=0.7),
}
OUTAGE_PRICE_STEPS = {
    "default": StepSize(scale=100, decay=0.8),
    "tuned": StepSize(scale=30, decay=0.8),
}
RELAY_PRICE_STEPS = {
    "default": StepSize(scale=1, decay=0.8),
    "tuned": StepSize(scale=1, decay=0.8),
}


def schedule(choice: Schedule | str, named: Mapping[str, Schedule]) -> Schedule:
    """The schedule for a user's `choice`: a `StepSize`, a function, or a key of `named`."""
    if isinstance(choice, StepSize | _UsersSchedule):
        return choice
    if callable(choice):
        return _UsersSchedule(choice)
    if not isinstance(choice, str) or choice not in named:
        refusal = unknown("step size", choice, named)
        raise InputError(f"{refusal} Or pass a StepSize, or a function of the update count.")
    return named[choice]


class _UsersSchedule:
    """Makes a schedule of a user's function, even one that takes only one count at a time."""

    def __init__(self, function: Callable[[Any], Any]) -> None:
        self._function = function
        self._takes_arrays = True  # until it fails on one

    def __call__(self, count: Array) -> Array:
        if self._takes_arrays:
            try:
                return np.asarray(self._function(count), dtype=float)
            except (TypeError, ValueError, AttributeError, IndexError):
                self._takes_arrays = False  # it may use `min`, `if` or the math module
        # For speed, call it once for each distinct count: many paths have the same ones.
        distinct_counts, index = np.unique(count, return_inverse=True)
        sizes = np.array([self._function(int(n)) for n in distinct_counts], dtype=float)
        return sizes[index].reshape(count.shape)
