"""The exact cost of assuming that shadowing is independent, when it is correlated."""

import functools
import os
from pathlib import Path
from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import FormatStrFormatter, NullFormatter

from asyougo_agents import FixedSpacing, OptAsYouGo
from asyougo_experiments import files, plots
from asyougo_gym import Scenario
from asyougo_gym.physics import channel
from asyougo_gym.solver import score, solve

OUTPUTS = "correlation.png", "correlation.csv"
TABLED_M = 0, 6, 15, 20, 30, 60, 200
_PLOTTED_M = -Scenario().step_m / np.log(np.linspace(0.05, 0.95, 19))


class Costs(NamedTuple):
    """Costs per step in the forest, in mW, at one decorrelation distance.

    Attributes:
        decorrelation_m: The scenario's field.
        rho: The correlation between successive links to one node.
        optimum: The least possible.
        paper: Of the paper's rule: the optimum for the same forest without correlation.
        spacing: Of the best fixed spacing.
    """

    decorrelation_m: float
    rho: float
    optimum: float
    paper: float
    spacing: float


def costs_at(decorrelation_m: float) -> Costs:
    """Score each way of walking."""
    forest, world = Scenario(), Scenario(decorrelation_m=decorrelation_m)
    rho, paper = float(channel.correlation(world)), score(OptAsYouGo(forest), world).cost
    return Costs(world.decorrelation_m, rho, solve(world).cost, paper, _spacing_cost())


@functools.cache
def _spacing_cost() -> float:
    """A fixed spacing chooses no link over another, so correlation cannot change its cost."""
    forest = Scenario()
    return min(score(FixedSpacing(forest, row + 1)).cost for row in range(forest.max_hop))


def study(out: str | os.PathLike[str], *, overwrite: bool = False) -> list[Costs]:
    """Write `OUTPUTS`, and return their rows, from no correlation to the most."""
    picture, sheet = (Path(out, name) for name in OUTPUTS)
    for path in picture, sheet:
        files.claim(path, overwrite)
    rows = [costs_at(metres) for metres in sorted([*TABLED_M, *_PLOTTED_M])]
    files.write(picture, plots.image(_draw(rows)))
    files.write(sheet, files.csv_text([Costs._fields, *rows]))
    return rows


def _draw(rows: list[Costs]) -> Figure:
    figure, (axes,) = plots.panels(1, 1, 7.5, 4.4)
    _, rho, optimum, paper, spacing = np.transpose(rows)
    axes.plot(rho, paper, color=plots.COLOURS[1], label="The paper's rule")
    axes.plot(rho, spacing, "--", color=plots.COLOURS[6], label="Best fixed spacing")
    axes.plot(rho, optimum, color=plots.COLOURS[0], label="Optimum")
    axes.set(xlim=(0, 1), yscale="log", yticks=[1.5, 2, 3, 4, 5, 6])
    axes.yaxis.set(major_formatter=FormatStrFormatter("%g"), minor_formatter=NullFormatter())
    axes.set_xlabel("Correlation of shadowing from one step to the next")
    axes.set_ylabel("Exact cost per step in the forest (mW)")
    axes.legend(loc="upper left", frameon=False)
    return figure
