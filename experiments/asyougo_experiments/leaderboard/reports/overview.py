"""Who wins where: a heat map of each agent against the best, by track and case."""

from typing import NamedTuple, TypeAlias

from asyougo_experiments.leaderboard.board import Board
from asyougo_experiments.leaderboard.measures import measure_of
from asyougo_experiments.leaderboard.measures.base import Measure
from asyougo_experiments.leaderboard.ranking import at_budget, rank_figures, worst_overshoot
from asyougo_experiments.leaderboard.records import Entry, Figure
from asyougo_experiments.leaderboard.reports.tables import by_level, headline_first
from asyougo_experiments.leaderboard.suites.suite import REFERENCE
from asyougo_experiments.leaderboard.suites.tracks import ALL_CASES

SHADES = {
    "best, or too close to tell": "#08519c",
    "within 2× of the best": "#9ecae1",
    "4×": "#deebf7",
    "16×": "#fee8d3",
    "beyond": "#fdbe85",
}
"""What each shade means, and its colour."""
_TIMES_THE_BEST = 2, 4, 16  # where the shades after the second begin
_FIRST_WARM_SHADE = 3


class Cell(NamedTuple):
    """One agent in one column.

    Attributes:
        text: Its result, in a few characters.
        shade: An index into `SHADES`. Only rank 1 gets 0.
    """

    text: str
    shade: int


Columns: TypeAlias = dict[str, dict[str, Cell]]
"""Cells by column and agent."""


def contests(board: Board) -> dict[str, Columns]:
    """The columns under each heading. `optimal` and agents without a score are left out."""
    groups = {}
    for track in headline_first(board):
        measure = measure_of(board.suite, track)
        entries = {
            name: entry
            for name, entry in board.scores[track].items()
            if entry.status == "ok" and name != REFERENCE
        }
        if not entries:
            continue
        title = measure.titles[measure.track.rank_by]
        if measure.track.train:
            groups[f"{track}: {title}"] = _by_budget(measure, entries)
        elif measure.violations:
            groups[track] = {title: _under_budgets(measure, entries)}
        elif len(measure.track.cases) == 1:
            groups[track] = {title: _cells(measure, _by_case(measure, entries)[ALL_CASES])}
        else:
            columns = _by_case(measure, entries).items()
            groups[f"{track}: {title}"] = {case: _cells(measure, each) for case, each in columns}
    return groups


def rivals(board: Board) -> list[str]:
    """The agents of the rows, in the order of the tables."""
    return [name for name in by_level(board, board.suite.rules.headline) if name != REFERENCE]


def _by_budget(measure: Measure, entries: dict[str, Entry]) -> Columns:
    """A column for each budget at which some learner has a result."""
    columns = {}
    for steps in measure.track.budgets:
        runs = {name: run for name, run in at_budget(entries, steps).items() if run.status == "ok"}
        if runs and measure.violations:
            columns[f"{steps:,}"] = _under_budgets(measure, runs)
        elif runs:
            columns[f"{steps:,}"] = _cells(measure, _by_case(measure, runs)[ALL_CASES])
    return columns


def _by_case(measure: Measure, entries: dict[str, Entry]) -> dict[str, dict[str, Figure]]:
    """The ranked metric by column and agent: over all cases, early on, and in each case."""
    metric = measure.track.rank_by
    columns = {ALL_CASES: {name: entry.figures[metric] for name, entry in entries.items()}}
    if metric == "regret":
        early = {name: entry.figures["early_regret"] for name, entry in entries.items()}
        columns[f"first {measure.suite.early}"] = early
    for name, entry in entries.items():
        for case, figures in entry.cases.items():
            columns.setdefault(case, {})[name] = figures[metric]
    return columns


def _cells(measure: Measure, figures: dict[str, Figure]) -> dict[str, Cell]:
    best = max(min(figure.mean for figure in figures.values()), measure.least_gap)
    ranks = rank_figures(figures)  # as the tables rank, so that the two agree
    cells = {}
    for name, figure in figures.items():
        shade = _shade(figure.mean, best)
        # A learner whose seeds differ widely often joins far worse ones to rank 1.
        is_far_behind = measure.track.train and shade >= _FIRST_WARM_SHADE
        if ranks[name] == 1 and not is_far_behind:
            shade = 0
        if measure.track.rank_by in measure.percent:
            text = f"{_short(100 * figure.mean)}%"
        elif measure.least_gap < 1 and figure.mean < 9.995:
            text = f"{figure.mean:.2f}"
        else:
            text = _short(figure.mean)
        cells[name] = Cell(text, shade)
    return cells


def _under_budgets(measure: Measure, entries: dict[str, Entry]) -> dict[str, Cell]:
    """The power of each agent that keeps its budgets, and the violation of each that does not."""
    metric = measure.track.rank_by
    is_gap = metric in measure.percent
    best = min(entries.values(), key=lambda entry: entry.rank or 0).figures[metric].mean
    cells = {}
    for name, entry in entries.items():
        if entry.keeps_budgets:
            power = entry.figures[metric].mean
            text = f"{power:+z.1%}" if is_gap else f"{power:.3f}"
            shade = _shade(1 + power, 1 + best) if is_gap else _shade(power, best)
        else:
            over = worst_overshoot(measure, entry).mean
            text = f"✗{_short(100 * over)}%"
            shade = max(_shade(over, measure.suite.tolerance), _FIRST_WARM_SHADE)
        cells[name] = Cell(text, 0 if entry.rank == 1 else shade)
    return cells


def _shade(value: float, best: float) -> int:
    return 1 + sum(value > times * best for times in _TIMES_THE_BEST)


def _short(value: float) -> str:
    if value >= 999.5:
        return f"{_short(value / 1000)}k"
    return f"{value:z.1f}" if abs(value) < 9.95 else f"{value:.0f}"
