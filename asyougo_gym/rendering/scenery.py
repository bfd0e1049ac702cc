"""What a frame's masts stand on, and how a link runs between them."""

from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from matplotlib.axes import Axes

from asyougo_gym.arrays import Array, Numbers
from asyougo_gym.scenario import Scenario

Land: TypeAlias = Callable[[int, int], Array | None]
"""The heights in metres from a position on, for so many steps. None where the ground is flat."""
_SOIL, _EDGE, _IN_THE_WAY = "#f1ece0", "#a1887f", "#e57373"
_LOWEST, _RISE = 0.05, 1.35  # of the land, in the frame's units
_LEAST_RANGE_M = 30


class Flat:
    """No geography: a link is an arc."""

    _mast = 0.55

    def __init__(self, axes: Axes) -> None:
        self._axes = axes
        axes.axhline(0, color=_EDGE)

    def floor(self, spots: Numbers) -> Array:
        return np.zeros(np.shape(spots))

    def mast(self, spot: int, **style: Any) -> None:
        self._axes.plot(
            [spot] * 2, self.floor(spot) + np.array([0, self._mast]), markevery=[1], **style
        )

    def link(self, start: int, end: int, height: float, **style: Any) -> None:
        angle = np.linspace(0, np.pi, 40)
        spots = start + (end - start) * (1 - np.cos(angle)) / 2
        self._axes.plot(spots, self._mast + height * np.sin(angle), **style)


class Profile(Flat):
    """Real heights, with masts to scale. A link is its line of sight, and land above it is red."""

    def __init__(self, axes: Axes, heights_m: Array, first: int, last: int, site: Scenario) -> None:
        self._axes, self._spots = axes, np.linspace(first, last, len(heights_m))
        low, high = np.sort(heights_m[self._spots >= axes.get_xlim()[0]])[[0, -1]]
        scale = _RISE / max(high - low + site.mast_m, _LEAST_RANGE_M)
        self._floor, self._mast = _LOWEST + scale * (heights_m - low), scale * site.mast_m
        axes.fill_between(self._spots, -0.02, self._floor.clip(0), color=_SOIL, lw=0)
        axes.plot(self._spots, self._floor, color=_EDGE, lw=1)
        about = f"land from {low:z,.0f} to {high:z,.0f} m high; red where it blocks a line of sight"
        axes.text(0.99, 0.02, about, size=8, color="#6b7683", ha="right", transform=axes.transAxes)

    def floor(self, spots: Numbers) -> Array:
        return np.asarray(np.interp(spots, self._spots, self._floor))

    def link(self, start: int, end: int, height: float, **style: Any) -> None:
        spots = np.linspace(start, end, 80)
        sight = np.linspace(self.floor(start), self.floor(end), 80) + self._mast
        land = self.floor(spots)
        self._axes.plot(spots, sight, **style)
        if style.get("alpha", 1) == 1:  # links to older nodes are faint, and would clutter
            self._axes.fill_between(spots, sight, np.maximum(land, sight), color=_IN_THE_WAY, lw=0)
