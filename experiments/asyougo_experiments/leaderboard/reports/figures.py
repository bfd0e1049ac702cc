"""The leaderboard's figures as PDF files, each as wide as one column of a two-column paper."""

import re
import textwrap
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from typing import TYPE_CHECKING, Any

from asyougo_agents.learners import is_ours
from asyougo_experiments import files, plots
from asyougo_experiments.leaderboard.board import Board
from asyougo_experiments.leaderboard.measures import measure_of
from asyougo_experiments.leaderboard.reports import curves, learning, overview, tables
from asyougo_experiments.leaderboard.suites.suite import Suite
from asyougo_experiments.leaderboard.suites.tracks import ALL_CASES

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FOLDER = "figures"
_WIDTH = 3.25  # inches, the column of most two-column templates
_LINE = 0.125  # inches for a line of text
_NAME_WIDTH = 22  # characters, beyond which a name is wrapped
_HEADING_WIDTH = 19  # characters
_MOST_COLUMNS = 7  # of the heat map, side by side
_LOG_SPAN = 20  # results that differ by more times than this get a logarithmic axis
_PEN_SCALE = 0.7  # lines are thinner on paper than on a screen
_STYLE: Any = {
    "font.size": 7,
    "axes.titlesize": 8,
    "axes.linewidth": 0.6,
    "pdf.fonttype": 42,  # publishers refuse matplotlib's default, Type 3
    "text.parse_math": False,  # a dollar in a name is a dollar
}


def names(suite: Suite) -> list[str]:
    """The paths, within a leaderboard's folder, of all the figures that this suite can have."""
    return list(_drawings(suite))


def render(board: Board) -> Iterator[tuple[str, bytes | None]]:
    """Each figure's path and content, which is None if no agent has a result to show in it."""
    import matplotlib.style

    for path, draw in _drawings(board.suite).items():
        with matplotlib.style.context(["default", _STYLE]), warnings.catch_warnings():
            # Matplotlib warns of each letter or script that its font lacks, and draws a box.
            warnings.simplefilter("ignore", UserWarning)
            figure = draw(board)
            content = plots.image(figure, "pdf") if figure else None
        yield path, content


def _drawings(suite: Suite) -> dict[str, Callable[[Board], "Figure | None"]]:
    drawings: dict[str, Callable[[Board], Figure | None]] = {}

    def add(title: str, draw: Callable[[Board], "Figure | None"]) -> None:
        # Names come from users, so only plain letters of them may reach a path.
        stem = re.sub("[^a-z0-9]+", "-", title.lower()).strip("-")[:100]
        path, number = f"{FOLDER}/{stem}.pdf", 1
        while path in drawings:
            number += 1
            path = f"{FOLDER}/{stem}-{number}.pdf"
        drawings[path] = draw

    add("overview", _heat_map)
    if suite.has_learners:
        add("learning", learning_curves)
        return drawings
    for name, track in suite.rules.tracks.items():
        add(f"ranking {name}", partial(_ranking, name))
        if "regret" in measure_of(suite, name).titles:
            cases = [ALL_CASES, *track.cases] if len(track.cases) > 1 else track.cases
            for case in cases:
                add(f"regret {name} {case}", partial(_regret, name, case))
    return drawings


def _ranking(track: str, board: Board) -> "Figure | None":
    """The ranked metric of each agent, best at the top, with its 95% interval."""
    from matplotlib.ticker import LogLocator, NullFormatter

    measure = measure_of(board.suite, track)
    metric = measure.track.rank_by
    entries = {name: entry for name, entry in board.scores[track].items() if entry.status == "ok"}
    if not entries:
        return None
    labels = [
        _label(f"{name} ✗" if entry.keeps_budgets is False else name)
        for name, entry in entries.items()
    ]
    row_height = _LINE * (max(map(_lines, labels)) + 0.3)
    title = _label(measure.track.title, 2 * _NAME_WIDTH)
    height = 0.675 + _LINE * _lines(title) + row_height * len(labels)
    figure, (axes,) = plots.panels(1, 1, _WIDTH, height)
    scale = 100 if metric in measure.percent else 1
    means = [scale * entry.figures[metric].mean for entry in entries.values()]
    for row, (name, entry) in enumerate(entries.items()):
        result = entry.figures[metric]
        colour = plots.COLOURS[0] if is_ours(name) else plots.COLOURS[1]
        axes.plot([scale * result.low, scale * result.high], [row, row], color=colour, lw=1)
        axes.plot(means[row], row, "o", color=colour, markersize=3)
    axes.set_yticks(range(len(labels)), labels)
    axes.set_ylim(len(labels) - 0.5, -0.5)

    positive = [mean for mean in means if mean > 0]
    if positive and min(means) >= 0 and max(means) > _LOG_SPAN * min(positive):
        if min(means) > 0:
            axes.set_xscale("log")
            axes.xaxis.set_major_locator(LogLocator(numticks=5))
            axes.set_xlim(left=min(means) / 2)
        else:  # the optimum's 0 needs a linear stretch
            linear = scale * measure.least_gap
            axes.set_xscale("symlog", linthresh=linear, linscale=0.6)
            axes.set_xlim(-0.3 * linear, 2 * max(max(means), linear))
        axes.xaxis.set_minor_formatter(NullFormatter())
    axes.xaxis.set_major_formatter(_tick)
    caption = measure.titles[metric] + (" (%)" if scale == 100 else "")
    if measure.violations:
        caption += "\n✗ violates a constraint"
    axes.set_xlabel(caption[0].upper() + caption[1:])
    figure.suptitle(title, fontsize=8)
    return figure


def _regret(track: str, case: str, board: Board) -> "Figure | None":
    """The regret curves of one case, with a legend below them."""
    entries = curves.entries(board, track)
    if not entries:
        return None
    pens = {
        name: pen._replace(width=pen.width * _PEN_SCALE) for name, pen in curves.pens(board).items()
    }
    labels = [_label(name) for name in entries]
    title = _label(f"{board.suite.rules.tracks[track].title}: {case}", 2 * _NAME_WIDTH)
    title_height = _LINE * _lines(title) + 0.12
    legend_height = _LINE * _legend_lines(labels) + 0.5  # with the axis' own label
    height = title_height + 1.8 + legend_height

    figure, (axes,) = plots.panels(1, 1, _WIDTH, height)
    figure.set_layout_engine(None)  # fixed margins line the charts up, and are far quicker
    figure.subplots_adjust(0.2, legend_height / height, 0.95, 1 - title_height / height)
    curves.draw(axes, entries, case, pens)
    axes.yaxis.set_major_formatter(_tick)
    axes.set_title(title)
    _legend(figure, [pens[name] for name in entries], labels)
    return figure


def learning_curves(board: Board) -> "Figure | None":
    """A panel for each track of learners, two to a row, over a legend that says what each knows."""
    pens = {
        name: pen._replace(width=pen.width * _PEN_SCALE) for name, pen in curves.pens(board).items()
    }
    if not pens:
        return None
    tracks = board.suite.rules.tracks
    labels = [_label(f"{name} ({tables.knows(board, name)})", 26) for name in pens]
    columns = min(len(tracks), 2)
    rows = -(-len(tracks) // columns)
    legend_height = _LINE * _legend_lines(labels) + 0.15
    height = rows * 1.55 + 0.2 + legend_height
    figure, panels = plots.panels(rows, columns, _WIDTH, height)
    engine: Any = figure.get_layout_engine()
    engine.set(rect=(0, legend_height / height, 1, 1 - legend_height / height))
    metrics = {learning.label(board, name) for name in tracks}
    for number, (axes, name) in enumerate(zip(panels, tracks, strict=False)):
        learning.draw(axes, board, name, pens)
        axes.set_title(_label(tracks[name].title), fontsize=7, pad=3)
        axes.tick_params(labelsize=6, length=2, pad=1.5)
        if number % columns == 0 or len(metrics) > 1:
            axes.set_ylabel(learning.label(board, name), labelpad=1)
        if number >= len(tracks) - columns:
            axes.set_xlabel("Training steps", labelpad=2)
    for axes in panels[len(tracks) :]:
        axes.set_axis_off()
    _legend(figure, list(pens.values()), labels, fontsize=6.5)
    return figure


def _legend(figure: "Figure", pens: list[curves.Pen], labels: list[str], **style: Any) -> None:
    """In two columns, at the foot of the figure."""
    from matplotlib.lines import Line2D

    figure.legend(
        [Line2D([], [], color=pen.colour, dashes=pen.dashes, lw=pen.width) for pen in pens],
        labels,
        loc="lower center",
        ncols=2,
        frameon=False,
        labelspacing=0.25,
        columnspacing=0.8,
        handletextpad=0.4,
        borderaxespad=0,
        **style,
    )


def _legend_lines(labels: list[str]) -> int:
    half = (len(labels) + 1) // 2
    return max(sum(map(_lines, labels[:half])), sum(map(_lines, labels[half:])))


def _heat_map(board: Board) -> "Figure | None":
    """Who wins where. Columns that do not fit side by side go on in a band below."""
    from matplotlib.figure import Figure
    from matplotlib.patches import Patch, Rectangle

    columns = [
        (_heading(heading.partition(": ")[0], title), cells)
        for heading, group in overview.contests(board).items()
        for title, cells in group.items()
    ]
    if not columns:
        return None
    colours = list(overview.SHADES.values())
    rows = {name: _label(name, 15) for name in overview.rivals(board)}
    row_height = _LINE * (max(map(_lines, rows.values())) + 0.2)
    band_count = -(-len(columns) // _MOST_COLUMNS)
    per_band = -(-len(columns) // band_count)
    names_width, heading_height, legend_height = 0.95, 1.05, 0.4
    cell_width = (_WIDTH - names_width) / per_band
    band_height = heading_height + row_height * len(rows)
    height = band_count * band_height + legend_height

    figure = Figure(figsize=(_WIDTH, height))
    axes = figure.add_axes((0, 0, 1, 1), xlim=(0, _WIDTH), ylim=(height, 0))  # in inches
    axes.set_axis_off()
    for number, (title, cells) in enumerate(columns):
        band, place = divmod(number, per_band)
        left, top = names_width + place * cell_width, band * band_height + heading_height
        middle = left + cell_width / 2
        axes.text(middle, top - 0.04, title, rotation=90, ha="center", va="bottom", size=6.5)
        for row, (name, label) in enumerate(rows.items()):
            y = top + row * row_height
            if place == 0:
                axes.text(left - 0.04, y + row_height / 2, label, ha="right", va="center")
            cell = cells.get(name)
            if cell:
                tile = Rectangle((left, y), cell_width, row_height, fc=colours[cell.shade], ec="w")
                axes.add_artist(tile)
            ink = "white" if cell and cell.shade == 0 else "black"
            text = cell.text if cell else "–"
            axes.text(
                middle, y + row_height / 2, text, color=ink, ha="center", va="center", size=6.5
            )
    figure.legend(
        [Patch(color=colour) for colour in colours],
        list(overview.SHADES),
        loc="lower center",
        ncols=3,
        frameon=False,
        borderaxespad=0,
        columnspacing=1,
    )
    return figure


def _label(text: str, width: int = _NAME_WIDTH) -> str:
    """A name on at most three lines, with no control characters."""
    lines = textwrap.wrap(files.printable(text), width) or [""]
    return "\n".join(lines if len(lines) <= 3 else [*lines[:2], f"…{lines[-1][1 - width :]}"])


def _heading(track: str, title: str) -> str:
    """A column's heading in the heat map, on two lines that are cut to fit."""
    lines = map(files.printable, (f"{track}:", title))
    return "\n".join(
        line if len(line) <= _HEADING_WIDTH else f"{line[: _HEADING_WIDTH - 1]}…" for line in lines
    )


def _lines(label: str) -> int:
    return label.count("\n") + 1


def _tick(value: float, _place: float) -> str:
    if abs(value) >= 1e6:
        return f"{value / 1e6:g}M"
    return f"{value / 1000:g}k" if abs(value) >= 1000 else f"{value:zg}"
