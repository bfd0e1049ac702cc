"""Draws one frame of a walk."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from asyougo_gym.arrays import Array
from asyougo_gym.rendering.scenery import Flat, Land, Profile
from asyougo_gym.rendering.sketch import Sketch

_INCHES, _DPI = (8.8, 3.2), 100
_INK, _GREY, _BLUE = "#1f2933", "#6b7683", "#1565c0"
_QUALITY = ((0.03, "#2e7d32"), (0.15, "#c77700"), (np.inf, "#c62828"))
_MOST_LABELS = 8


class Painter:
    """Paints frames into arrays, on one canvas that it keeps."""

    def __init__(self) -> None:
        self._canvas: Any = FigureCanvasAgg(Figure(figsize=_INCHES, dpi=_DPI, facecolor="white"))
        self._trail = self._canvas.figure.add_axes((0.01, 0.09, 0.73, 0.71))
        self._choice = self._canvas.figure.add_axes((0.795, 0.16, 0.19, 0.56))
        self._heading = self._canvas.figure.text(0.015, 0.915, "", size=12, weight="bold")
        self._canvas.figure.text(
            0.015,
            0.84,
            "Each step: walk on, or place a relay and set its power. "
            "Relays, power and lost packets all cost.",
            size=9.5,
            color=_GREY,
        )

    def paint(self, sketch: Sketch, land: Land) -> Array:
        self._heading.set_text(sketch.summary())
        _draw_trail(self._trail, sketch, land)
        _draw_choice(self._choice, sketch)
        self._canvas.draw()
        return np.array(self._canvas.buffer_rgba())[..., :3].copy()


def _colour(outage: float) -> str:
    return next(colour for limit, colour in _QUALITY if outage < limit)


def _draw_trail(axes: Axes, sketch: Sketch, land: Land) -> None:
    here, scenario = sketch.position, sketch.problem.scenario
    left = max(0, here - sketch.span)
    right = left + sketch.span + 1
    axes.clear()
    axes.set(xlim=(left - sketch.span / 20, right + 0.2), ylim=(-0.85, 2.1), yticks=[])
    axes.spines[:].set_visible(False)
    ticks = [spot for spot in range(left, right) if spot % (sketch.span // 6) == 0]
    metres = [f"{spot * scenario.step_m:,.0f} m" for spot in ticks]
    axes.set_xticks(ticks, metres, size=8, color=_GREY)
    axes.tick_params(length=2, color=_GREY)
    axes.axhspan(-0.85, 0, color="#f1ece0", lw=0)
    _draw_terrains(axes, sketch, left)
    first = left - sketch.span // 2  # the longest hop in view begins here
    heights_m = land(first, right + 1 - first)
    scene = (
        Flat(axes) if heights_m is None else Profile(axes, heights_m, first, right + 1, scenario)
    )
    spots = np.arange(left, right + 1)
    axes.plot(spots, scene.floor(spots), "|", color="#a1887f", ms=5)
    label: dict[str, Any] = {"ha": "center", "size": 8, "clip_on": True}

    hops = [hop for hop in sketch.hops if hop.end >= left]
    for hop in hops:
        colour = _colour(hop.outage)
        scene.link(hop.end - hop.length, hop.end, 0.35, color=colour, lw=2)
        scene.mast(hop.end, color=_INK, marker="^", ms=8)
        middle = hop.end - hop.length / 2
        if middle >= left and hop.length * 12 >= sketch.span:
            gap, lost = (" ", " lost") if hop.length * 6 >= sketch.span else ("\n", "")
            text = f"{hop.power_mw:.2g}{gap}mW\n{hop.outage:.1%}{lost}"
            axes.text(middle, -0.16, text, va="top", color=colour, **label)
    if hops and hops[-1].end > left and heights_m is None:
        axes.text(hops[-1].end - 0.12, 0.14, "relay", color=_INK, ha="right", size=8)
    scene.mast(0, color=_INK, marker="s", ms=11, lw=3)
    axes.text(0, float(scene.floor(0)) - 0.16, "sink" * (left == 0), va="top", color=_INK, **label)

    for order, length in enumerate(sketch.links()):
        height = 0.6 + 0.65 * length / scenario.max_hop
        scene.link(here - length, here, height, color=_BLUE, ls="--", alpha=0.35 if order else 1)
    limbs = np.array([[-1, 0, 1, 0, 0, -1, 0, 1], [0, 0.25, 0, 0.25, 0.48, 0.3, 0.48, 0.3]])
    feet, size = float(scene.floor(here)), 1 if heights_m is None else 0.6
    axes.text(here, 1.85 if heights_m is None else feet + 0.5, "measuring", color=_BLUE, **label)
    axes.plot(here + size * sketch.span / 80 * limbs[0], feet + size * limbs[1], color=_BLUE, lw=2)
    axes.plot(here, feet + size * 0.6, "o", color=_BLUE, ms=size * 9)
    axes.text(here, -0.62, "at the source" if sketch.at_source else "", color=_BLUE, **label)


def _draw_terrains(axes: Axes, sketch: Sketch, left: int) -> None:
    """Each terrain tints the ground from where it begins: by its first varied field."""
    ranges = sketch.problem.scenario.vary or {}
    for start, terrain in sketch.terrains:
        name, (low, high) = next(iter(ranges.items()))
        share = (terrain[name] - low) / (high - low or 1)
        tint = np.array([0.97, 0.95, 0.86]) - share * np.array([0.22, 0.12, 0.16])
        begins = start - 0.5 if start > 1 else -sketch.span
        axes.fill_between([begins, sketch.position + sketch.span], -0.85, 0, color=tint, lw=0)
        if begins > left:
            axes.plot([begins] * 2, [-0.55, 0.2], color=_GREY, ls=":")
    axes.text(0.01, 0.03, sketch.underfoot(), size=8, color=_INK, transform=axes.transAxes)


def _draw_choice(axes: Axes, sketch: Sketch) -> None:
    scenario = sketch.problem.scenario
    length, outages = next(iter(sketch.links().items()))
    levels = np.arange(len(scenario.powers_dbm))
    directions = np.reshape(outages, (-1, len(levels)))
    axes.clear()
    for side, lost in enumerate(directions):
        width = 0.8 / len(directions)
        spots = levels - 0.4 + width * (side + 0.5)
        axes.bar(spots, 100 * lost, width, color=[_colour(share) for share in lost])
    axes.set_yscale("symlog", linthresh=0.1, linscale=0.3)
    axes.set_ylim(0, 100)
    axes.set_yticks([0.1, 1, 10, 100], ["0.1%", "1%", "10%", "100%"], size=8)
    shown = levels[:: -(-len(levels) // _MOST_LABELS)]
    axes.set_xticks(shown, [f"{scenario.powers_dbm[level]:g}" for level in shown], size=8)
    axes.set_xlabel("power to set (dBm)", size=8, labelpad=2)
    axes.set_title(f"Packets lost over {length * scenario.step_m:,.0f} m", size=9, color=_BLUE)
    axes.spines[["top", "right"]].set_visible(False)
