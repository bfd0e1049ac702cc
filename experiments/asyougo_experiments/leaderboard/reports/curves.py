"""Regret curves, drawn alike on the web page and in the PDF figures."""

import itertools
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from asyougo_agents.learners import is_ours
from asyougo_experiments import plots
from asyougo_experiments.intervals import Interval
from asyougo_experiments.leaderboard.board import Board
from asyougo_experiments.leaderboard.records import Entry
from asyougo_experiments.leaderboard.reports import tables
from asyougo_experiments.leaderboard.suites.suite import REFERENCE
from asyougo_experiments.leaderboard.suites.tracks import ALL_CASES

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_DASHES = (), (4, 2), (1, 1.5), (6, 2, 1, 2)
_GUEST_COLOURS = "#000000", "#a00020"
_OUR_WIDTH = 1.4  # in points
_GUEST_WIDTH = 2.4
_LEAST_REGRET = 0.1  # the bottom of the logarithmic axis, in mW


class Pen(NamedTuple):
    """How one agent's curves are drawn."""

    colour: str
    dashes: tuple[float, ...]
    width: float


def entries(board: Board, track: str) -> dict[str, Entry]:
    """The entries of a track that have curves. The optimum's would be flat at 0."""
    scores = board.scores[track].items()
    return {name: entry for name, entry in scores if entry.curves and name != REFERENCE}


def cases(board: Board, track: str) -> list[str]:
    """The cases of a track that get a chart, with their average first if there are several."""
    names = list(board.suite.rules.tracks[track].cases)
    return [ALL_CASES, *names] if len(names) > 1 else names


def pens(board: Board) -> dict[str, Pen]:
    """A pen for each agent that has a curve. Users' agents stand out, dark and thick."""
    ours = itertools.cycle(
        Pen(colour, dashes, _OUR_WIDTH) for dashes in _DASHES for colour in plots.COLOURS
    )
    guests = itertools.cycle(
        Pen(colour, dashes, _GUEST_WIDTH) for dashes in _DASHES for colour in _GUEST_COLOURS
    )
    names = dict.fromkeys(name for track in board.scores for name in entries(board, track))
    if board.suite.has_learners:  # by level and name, so that ranks do not change the colours
        by_name = sorted(
            name
            for name in board.agents
            if any(e.status == "ok" for e in board.entries(name).values())
        )
        names = dict.fromkeys(sorted(by_name, key=lambda name: tables.level_number(board, name)))
    return {name: next(ours if is_ours(name) else guests) for name in names}


def draw(axes: "Axes", walked: dict[str, Entry], case: str, pen_of: dict[str, Pen]) -> None:
    """Draw one case's curves with their 95% bands, on logarithmic axes and with no names."""
    for name, entry in walked.items():
        if curve := entry.curves.get(case):
            pen = pen_of[name]
            # A logarithmic axis cannot show 0, so that is drawn just out of sight.
            shown = Interval(*np.maximum([curve.mean, curve.low, curve.high], _LEAST_REGRET / 10))
            plots.band(
                axes, curve.steps, shown, pen.colour, shade=0.1, lw=pen.width, dashes=pen.dashes
            )
    axes.set(xscale="log", yscale="log", xlabel="Step", ylabel="Cumulative regret (mW)")
    _, top = axes.get_ylim()
    axes.set_ylim(_LEAST_REGRET, max(top, 1))
    axes.minorticks_off()
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_formatter("{x:,.10g}")
