"""95% intervals over independent paths, which run along the first axis."""

import math
from typing import Generic, NamedTuple, TypeVar, cast

import numpy as np
from scipy.special import stdtrit

from asyougo_gym.arrays import Array

__all__ = ["Interval", "mean_interval", "ratio_interval"]

Value = TypeVar("Value")


class Interval(NamedTuple, Generic[Value]):
    """An `Interval[float]` or an `Interval[Array]`. What cannot be estimated is NaN.

    Args:
        mean: The estimate.
        low: The lower end of its 95% interval.
        high: The upper end.
    """

    mean: Value
    low: Value
    high: Value

    def text(self, style: str) -> str:
        """The mean and the half-width, in a format such as `.2f`.

        Args:
            style: That format.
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
        """For strict JSON: NaN becomes None."""
        ends = self._asdict().items()
        return {key: np.where(np.isfinite(end), end, np.array(None)).tolist() for key, end in ends}


def mean_interval(samples: Array) -> Interval[Array]:
    """Student's interval for a mean.

    Args:
        samples: Independent along the first axis.
    """
    count, mean = len(samples), samples.mean(axis=0)
    if count < 2:
        return Interval(mean, mean * np.nan, mean * np.nan)
    half = stdtrit(count - 1, 0.975) * samples.std(axis=0, ddof=1) / math.sqrt(count)
    return Interval(mean, mean - half, mean + half)


def ratio_interval(above: Array, below: Array) -> Interval[Array]:
    """The interval for a ratio of means, by the delta method.

    Args:
        above: The numerators, independent along the first axis.
        below: Their denominators.
    """
    scale = np.where(below.mean(axis=0) > 0, below.mean(axis=0), np.nan)
    ratio = above.mean(axis=0) / scale
    error = mean_interval((above - ratio * below) / scale)
    half = (error.high - error.low) / 2
    return Interval(ratio, ratio - half, ratio + half)


def share_interval(hits: Array, tries: Array) -> Interval[Array]:
    """Wilson's interval for a share, which has a width even where there is no hit."""
    count = tries.sum(axis=0)
    share, pull = hits.sum(axis=0) / count, 1.959964**2 / count
    middle, half = share + pull / 2, np.sqrt(pull * (share * (1 - share) + pull / 4))
    low, high = np.clip([middle - half, middle + half] / (1 + pull), 0, 1)
    return Interval(share, np.minimum(low, share), np.maximum(high, share))
