"""95% intervals over independent paths, which run along the first axis."""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy.special import stdtrit

from asyougo_gym.arrays import Array

__all__ = ["Interval", "mean_interval", "ratio_interval"]


class Interval(NamedTuple):
    """Numbers, or arrays of them. What cannot be estimated is NaN."""

    mean: Any
    low: Any
    high: Any

    def text(self, style: str) -> str:
        """The mean and the half-width, in a format such as `.2f`."""
        if math.isnan(self.mean):
            return "-"
        error = "" if math.isnan(self.high) else f" ±{self.high - self.mean:{style.lstrip('+')}}"
        return f"{self.mean:{style}}{error}"

    def as_dict(self) -> dict[str, Any]:
        """For strict JSON: NaN becomes None."""
        return {key: _plain(np.asarray(value).tolist()) for key, value in self._asdict().items()}


def _plain(value: Any) -> Any:
    if isinstance(value, list):
        return [_plain(each) for each in value]
    return value if math.isfinite(value) else None


def mean_interval(samples: Array) -> Interval:
    """Student's interval for a mean."""
    count, mean = len(samples), samples.mean(axis=0)
    if count < 2:
        return Interval(mean, mean * np.nan, mean * np.nan)
    half = stdtrit(count - 1, 0.975) * samples.std(axis=0, ddof=1) / math.sqrt(count)
    return Interval(mean, mean - half, mean + half)


def ratio_interval(above: Array, below: Array) -> Interval:
    """The interval for a ratio of means, by the delta method."""
    scale = np.where(below.mean(axis=0) > 0, below.mean(axis=0), np.nan)
    ratio = above.mean(axis=0) / scale
    error = mean_interval((above - ratio * below) / scale)
    half = (error.high - error.low) / 2
    return Interval(ratio, ratio - half, ratio + half)
