"""The leaderboard as one self-contained web page."""

import base64
import itertools
from pathlib import Path
from typing import Any

import jinja2
import numpy as np

from asyougo_agents.catalogue import is_shipped
from asyougo_experiments import files, plots
from asyougo_experiments.intervals import Interval
from asyougo_experiments.leaderboard.board import Board
from asyougo_experiments.leaderboard.records import Entry
from asyougo_experiments.leaderboard.reports import overview, tables
from asyougo_experiments.leaderboard.scoring import ALL_CASES
from asyougo_experiments.leaderboard.suites import REFERENCE

_DASHES = (), (4, 2), (1, 1.5), (6, 2, 1, 2)
_LEAST_REGRET = 0.1


def render(board: Board) -> str:
    """The text of `index.html`."""
    unknown = board.scores.get("unknown", {})
    walked = {name: entry for name, entry in unknown.items() if entry.curves and name != REFERENCE}
    ours = itertools.cycle(itertools.product(_DASHES, plots.COLOURS))
    theirs = itertools.cycle(itertools.product(("#000000", "#a00020"), _DASHES))
    pens: dict[str, dict[str, Any]] = {}
    for name in walked:
        dashes, colour = next(ours) if is_shipped(name) else next(theirs)[::-1]
        pens[name] = {"colour": colour, "dashes": dashes, "width": 1.4 if is_shipped(name) else 2.4}
    cases = dict.fromkeys([ALL_CASES, *(case for each in walked.values() for case in each.curves)])
    template = Path(__file__).with_name("page.html").read_text(encoding="utf-8")
    jinja = jinja2.Environment(
        autoescape=True,
        trim_blocks=True,
        finalize=lambda value: files.printable(value) if isinstance(value, str) else value,
    )
    return jinja.from_string(template).render(
        caption=tables.caption(board),
        contests=unknown and overview.contests(board),
        rivals=[name for name in unknown if name != REFERENCE],
        suite=board.suite,
        tables=tables.tables(board),
        failures=tables.failures(board),
        charts={case: _chart(walked, pens, case) for case in cases if walked},
        pens=pens,
        guests=[name for name in board.agents if not is_shipped(name)],
        versions=board.versions,
    )


def _chart(walked: dict[str, Entry], pens: dict[str, dict[str, Any]], case: str) -> str:
    """A picture with no names in it: they stay text, in the page's legend."""
    figure, (axes,) = plots.panels(1, 1, 3.9, 3.3)
    # Fixed margins line the charts up, and are far quicker than fitted ones.
    figure.set_layout_engine(None)
    figure.subplots_adjust(left=0.23, right=0.97, bottom=0.15, top=0.97)
    for name, entry in walked.items():
        if curve := entry.curves.get(case):
            pen = pens[name]
            shown = Interval(*np.maximum([curve.mean, curve.low, curve.high], _LEAST_REGRET / 10))
            style = {"lw": pen["width"], "dashes": pen["dashes"]}
            plots.band(axes, curve.steps, shown, pen["colour"], shade=0.1, **style)
    axes.set(xscale="log", yscale="log", xlabel="Step", ylabel="Cumulative regret")
    axes.set_ylim(_LEAST_REGRET, max(axes.get_ylim()[1], 1))
    axes.minorticks_off()
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_formatter("{x:,g}")
    return base64.b64encode(plots.image(figure, "svg")).decode()
