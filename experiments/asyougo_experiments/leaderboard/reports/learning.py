"""The figure of a suite of learners: cost above the optimum, against training steps."""

from typing import TYPE_CHECKING

import numpy as np

from asyougo_experiments import plots
from asyougo_experiments.intervals import Interval
from asyougo_experiments.leaderboard.board import Board
from asyougo_experiments.leaderboard.measures import measure_of
from asyougo_experiments.leaderboard.reports.curves import Pen

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_FLOOR = 1e-4  # the bottom of the logarithmic axis, at which all that is lower is drawn
_MOST_TICKS = 5
# The ranked metrics that say how far above the optimum a cost is, with their values at it.
_AT_OPTIMUM = {"gap": 0.0, "over_optimum": 1.0}


def label(board: Board, track: str) -> str:
    """Of a track's vertical axis."""
    measure = measure_of(board.suite, track)
    if measure.track.rank_by in _AT_OPTIMUM:
        return "Cost above the optimum"
    title = measure.titles[measure.track.rank_by]
    return title[0].upper() + title[1:]


def draw(axes: "Axes", board: Board, track: str, pens: dict[str, Pen]) -> None:
    """One track's means and 95% intervals, on logarithmic axes with no names or labels."""
    measure = measure_of(board.suite, track)
    metric, budgets = measure.track.rank_by, measure.track.budgets
    for name, pen in pens.items():
        runs = board.scores[track][name].by_steps
        figures = {steps: run.figures[metric] for steps, run in runs.items() if run.status == "ok"}
        if figures:
            rows = np.array([(each.mean, each.low, each.high) for each in figures.values()])
            shown = Interval(*np.maximum(rows.T - _AT_OPTIMUM.get(metric, 0), _FLOOR))
            style = {"lw": pen.width, "dashes": pen.dashes, "marker": "o", "ms": 1.8 * pen.width}
            plots.band(axes, list(figures), shown, pen.colour, shade=0.12, clip_on=False, **style)
    means = [value for line in axes.lines for value in np.asarray(line.get_ydata())] or [1]
    axes.set(xscale="log", yscale="log", xlim=(budgets[0] / 1.5, budgets[-1] * 1.5))
    # Whole decades round the means. A wide interval may run off the panel.
    axes.set_ylim(10 ** np.floor(np.log10(min(means))), 10 ** np.floor(np.log10(max(means)) + 1))
    ticks = budgets[:: -(-len(budgets) // _MOST_TICKS)]
    axes.set_xticks(ticks, [_short(steps) for steps in ticks])
    axes.minorticks_off()
    if metric in _AT_OPTIMUM or metric in measure.percent:
        axes.yaxis.set_major_formatter(lambda share, _: f"{100 * share:,g}%")


def _short(steps: int) -> str:
    for size, letter in (10**6, "M"), (10**3, "k"):
        if steps >= size:
            return f"{steps / size:.{0 if steps >= 10 * size else 1}f}".removesuffix(".0") + letter
    return str(steps)
