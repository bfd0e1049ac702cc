"""The picture of a replay: every walker's chain on each trail."""

import math

import numpy as np
from matplotlib import colormaps
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure

from asyougo_experiments import plots
from asyougo_experiments.field.replay.walking import Replay
from asyougo_experiments.files import printable

_MOST_TRAILS, _MOST_STEPS = 8, 100


def draw(found: Replay) -> Figure:
    """One panel for each trail and one row for each walker, with hops coloured by outage.

    Args:
        found: The replay. Up to 8 trails are drawn, evenly chosen, for up to 100 steps.
    """
    best = found.best_spacing
    rows = [("planned", found.planned), *({best: found.spacings[best]} | found.agents).items()]
    trails, locations = found.locations_m.shape
    shown = range(0, trails, math.ceil(trails / _MOST_TRAILS))
    down, across = math.ceil(len(shown) / 2), min(len(shown), 2)
    figure, grid = plots.panels(down, across, 13, 0.9 + down * (0.7 + 0.26 * len(rows)))
    scale = ScalarMappable(LogNorm(1e-3, 1, clip=True), colormaps["plasma_r"])
    for axes, trail in zip(grid, shown, strict=False):
        metres = found.locations_m[trail]
        for row, (_, chains) in enumerate(rows):
            chain = chains[trail]
            nodes = metres[[0, *(p for p in chain.positions if p <= _MOST_STEPS)]]
            hops = len(nodes) - 1
            colours = np.asarray(scale.to_rgba(np.maximum(chain.outages[:hops], 1e-3))).tolist()
            axes.hlines([row] * hops, nodes[:-1], nodes[1:], colors=colours, lw=4)
            axes.plot(nodes[1:], [row] * hops, "ko", ms=4)
            axes.plot(nodes[0], row, "ks", ms=7)
        labels = [f"{printable(name)[-24:]}  {chains[trail].cost:.2f}" for name, chains in rows]
        axes.set_yticks(range(len(rows)), labels, parse_math=False)
        axes.set_ylim(len(rows) - 0.5, -0.5)
        axes.set_title(f"Trail {trail}, from {metres[0]:g} m", loc="left", fontsize=10)
    for axes in grid[len(shown) :]:
        axes.set_visible(False)
    figure.supxlabel("Position (m). A square is the sink. Beside each name: its cost per step.")
    if len(shown) < trails or locations - 1 > _MOST_STEPS:
        figure.suptitle(f"{len(shown)} of {trails} trails, for up to {_MOST_STEPS} steps")
    figure.colorbar(scale, ax=grid, label="Outage of the hop", aspect=12 * down)
    return figure
