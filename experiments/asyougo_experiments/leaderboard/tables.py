"""A board as tables of plain text, which the terminal, the Markdown and the page all show."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

from asyougo_experiments import files
from asyougo_experiments.intervals import Interval
from asyougo_experiments.leaderboard.board import Board, Entry, Figure
from asyougo_experiments.leaderboard.scoring import ALL_CASES
from asyougo_experiments.leaderboard.suite import TRACKS


class Table(NamedTuple):
    track: str
    title: str
    note: str
    header: list[str]
    rows: list[list[str]]


def caption(board: Board) -> str:
    suite = board.suite
    return (
        f"Suite {suite.version} ({suite.size}), seed {suite.seed}: {suite.paths:,} trails of "
        f"{suite.steps:,} steps in each case. ± is a 95% interval. Agents that cannot be told "
        "apart share a rank; optimal is for reference."
    )


def tables(board: Board) -> list[Table]:
    suite = board.suite
    cases = dict.fromkeys(case for e in board.scores["unknown"].values() for case in e.cases)
    known: dict[str, Callable[[Entry], str]] = {
        "above optimum": lambda e: _text(e.figures["gap"], ".2%", e.exact),
        "method": lambda e: "exact" if e.exact else "simulated",
        "training steps": lambda e: "?" if e.training_steps is None else f"{e.training_steps:,}",
    }
    unknown: dict[str, Callable[[Entry], str]] = {
        f"regret at {suite.steps:,}": lambda e: _regret(e.figures),
        f"regret at {suite.early:,}": lambda e: _regret(e.figures, "early_regret"),
        f"rank at {suite.early:,}": lambda e: str(e.early_rank or ""),
    }
    by_case = {case: lambda e, case=case: _regret(e.cases.get(case)) for case in cases}
    budgets: dict[str, Callable[[Entry], str]] = {
        "kept": lambda e: "yes" if e.keeps_budgets else "no",
        "power (mW)": lambda e: _text(e.figures["power_mw"], ".3f"),
        "outage over": lambda e: _text(e.figures["outage_overshoot"], "+.1%"),
        "relays over": lambda e: _text(e.figures["relays_overshoot"], "+.1%"),
    }
    layouts: list[tuple[str, str, str, dict[str, Any]]] = [
        ("known", "Known channel", "Cost per step in the forest, starting from the truth.", known),
        ("unknown", "Unknown terrain", "Regret from a wrong guess, over all cases.", unknown),
        (
            "unknown",
            "Unknown terrain, by case",
            f"Regret at step {suite.steps:,}. Only terrains and two humps are not the forest. "
            "With packets, optimal trusts raw counts and is no bound.",
            by_case,
        ),
        (
            "budgets",
            "Budgets",
            f"Agents that keep both budgets to within {suite.tolerance:.0%} in every case rank "
            "by power. The rest follow, by their worst overshoot.",
            budgets,
        ),
    ]
    return [
        Table(track, title, note, ["rank", "agent", *columns], list(_rows(board, track, columns)))
        for track, title, note, columns in layouts
        if columns
    ]


def failures(board: Board) -> list[str]:
    """One line for each agent that failed, with the first cause."""
    causes = {
        name: entry.note
        for track in reversed(TRACKS)
        for name, entry in board.scores[track].items()
        if entry.status == "failed"
    }
    return [f"{name} failed. {cause}" for name, cause in causes.items()]


def markdown(board: Board) -> str:
    parts = ["# AsYouGo leaderboard\n", caption(board) + "\n"]
    for table in tables(board):
        rows = [[files.markdown_text(cell) for cell in row] for row in [table.header, *table.rows]]
        parts += [f"## {table.title}\n", table.note + "\n", files.markdown_table(rows)]
    return "\n".join(parts + [f"**!** {files.markdown_text(line)}\n" for line in failures(board)])


def csv(board: Board) -> str:
    rows: list[tuple[Any, ...]] = [
        ("track", "agent", "status", "rank", "case", "figure", "mean", "low", "high", "note")
    ]
    for track, entries in board.scores.items():
        for name, entry in entries.items():
            start = track, name, entry.status, entry.rank
            rows += [
                (*start, case, key, figure.mean, figure.low, figure.high, "exact" * entry.exact)
                for case, figures in {ALL_CASES: entry.figures, **entry.cases}.items()
                for key, figure in figures.items()
            ] or [(*start, *[None] * 5, entry.note)]
    return files.csv_text(rows)


def _rows(board: Board, track: str, columns: dict[str, Any]) -> Iterator[list[str]]:
    for name, entry in board.scores[track].items():
        if entry.status == "ok":
            yield [str(entry.rank or ""), name, *(cell(entry) for cell in columns.values())]
        else:
            mark = "failed" if entry.status == "failed" else "n/a"
            yield ["", name, mark, *[""] * (len(columns) - 1)]


def _text(figure: Figure, style: str, exact: bool = False) -> str:
    interval = Interval(figure.mean, figure.low, figure.high)
    return format(figure.mean, style) if exact else interval.text(style)


def _regret(figures: dict[str, Figure] | None, key: str = "regret") -> str:
    if not figures:
        return ""
    return _text(figures[key], ",.1f" if figures[key].mean < 100 else ",.0f")
