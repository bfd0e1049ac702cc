"""The leaderboard as one self-contained web page."""

import base64
from pathlib import Path

import jinja2

from asyougo_agents.learners import is_ours
from asyougo_experiments import files, plots
from asyougo_experiments.leaderboard.board import Board
from asyougo_experiments.leaderboard.measures import measure_of
from asyougo_experiments.leaderboard.reports import curves, learning, overview, tables


def render(board: Board) -> str:
    """The text of `index.html`."""
    pens = curves.pens(board)
    charts = {
        track: {case: _chart(board, track, case, pens) for case in curves.cases(board, track)}
        for track in board.suite.tracks
        if curves.entries(board, track)
    }
    learners = board.suite.tracks if board.suite.has_learners and pens else ()
    template = Path(__file__).with_name("page.html").read_text(encoding="utf-8")
    jinja = jinja2.Environment(
        autoescape=True,
        trim_blocks=True,
        # A macro gives markup, a subclass of str, whose own values have been through here.
        finalize=lambda value: files.printable(value) if type(value) is str else value,
    )
    return jinja.from_string(template).render(
        caption=tables.caption(board),
        contests=overview.contests(board),
        shades=overview.SHADES,
        rivals=overview.rivals(board),
        tracks=board.suite.rules.tracks,
        has_budgets=any(measure_of(board.suite, track).violations for track in board.scores),
        tables=tables.tables(board),
        failures=tables.failures(board),
        charts=charts,
        learning={track: _chart(board, track, None, pens) for track in learners},
        knows={name: tables.knows(board, name) for name in board.agents},
        pens=pens,
        guests=[name for name in board.agents if not is_ours(name)],
        versions=board.versions,
    )


def _chart(board: Board, track: str, case: str | None, pens: dict[str, curves.Pen]) -> str:
    """An SVG in base 64, with no names in it: they stay text, in the page's legend.

    It has a case's regret curves, or with no `case` the track's learning curves.
    """
    figure, (axes,) = plots.panels(1, 1, 3.9, 3.3)
    # Fixed margins line the charts up, and are far quicker than fitted ones.
    figure.set_layout_engine(None)
    figure.subplots_adjust(left=0.23, right=0.97, bottom=0.15, top=0.97)
    if case is None:
        learning.draw(axes, board, track, pens)
        axes.set(xlabel="Training steps", ylabel=learning.label(board, track))
    else:
        curves.draw(axes, curves.entries(board, track), case, pens)
    return base64.b64encode(plots.image(figure, "svg")).decode()
