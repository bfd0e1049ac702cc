"""95% confidence intervals, from independent rollouts along the first axis of an array."""

import math
from typing import Generic, NamedTuple, TypeVar, cast

import numpy as np
from scipy.special import stdtrit

from asyougo_gym.arrays import Array

__all__ = ["Interval", "mean_interval", "ratio_interval"]

Value = TypeVar("Value")


class Interval(NamedTuple, Generic[Value]):
    """An estimate with its 95% confidence interval. What cannot be estimated is NaN.

    The three fields are all floats, or all arrays of one shape.

    Args:
        mean: The estimate.
        low: The lower end of the interval.
        high: The upper end.
    """

    mean: Value
    low: Value
    high: Value

    def text(self, style: str) -> str:
        """The estimate and the interval's half-width as text, such as `1.85 ±0.02`.

        Args:
            style: A format specification for both numbers, such as `.2f`.
        """
        mean, low, high = cast("Interval[float]", self)
        if math.isnan(mean):
            return "-"
        shown = format(mean, style)
        if not any(digit in shown for digit in "123456789"):
            shown = format(abs(mean), style)  # what rounds to zero has no minus sign
        if math.isnan(high):
            return shown
        half_width = max(high - mean, mean - low)
        return f"{shown} ±{half_width:{style.lstrip('+')}}"

    def as_dict(self) -> dict[str, Value | None]:
        """`mean`, `low` and `high` as plain numbers or lists for JSON, with None for NaN."""
        ends = self._asdict().items()
        return {key: np.where(np.isfinite(end), end, np.array(None)).tolist() for key, end in ends}


def mean_interval(samples: Array) -> Interval[Array]:
    """The mean with Student's t interval: `mean ± t(0.975, n - 1) * std / sqrt(n)`.

    Args:
        samples: Shape `(n, ...)`, independent along the first axis.

    Returns:
        Arrays of shape `(...)`. With one sample, `low` and `high` are NaN.
    """
    count, mean = len(samples), samples.mean(axis=0)
    if count < 2:
        return Interval(mean, mean * np.nan, mean * np.nan)
    half = stdtrit(count - 1, 0.975) * samples.std(axis=0, ddof=1) / math.sqrt(count)
    return Interval(mean, mean - half, mean + half)


def ratio_interval(above: Array, below: Array) -> Interval[Array]:
    """The ratio `mean(above) / mean(below)`, with its interval by the delta method.

    Args:
        above: The numerators, shape `(n, ...)`, independent along the first axis.
        below: Their denominators, of the same shape.

    Returns:
        Arrays of shape `(...)`, which are NaN where `mean(below)` is not positive.
    """
    scale = np.where(below.mean(axis=0) > 0, below.mean(axis=0), np.nan)
    ratio = above.mean(axis=0) / scale
    error = mean_interval((above - ratio * below) / scale)
    half = (error.high - error.low) / 2
    return Interval(ratio, ratio - half, ratio + half)


def share_interval(hits: Array, tries: Array) -> Interval[Array]:
    """Wilson's interval for a proportion, which has a width even where there is no success."""
    count = tries.sum(axis=0)
    share, pull = hits.sum(axis=0) / count, 1.959964**2 / count
    middle, half = share + pull / 2, np.sqrt(pull * (share * (1 - share) + pull / 4))
    low, high = np.clip([middle - half, middle + half] / (1 + pull), 0, 1)
    return Interval(share, np.minimum(low, share), np.maximum(high, share))
