"""The heat map that opens the leaderboard's web page: each agent against the best, by case."""

from typing import NamedTuple

from asyougo_experiments.leaderboard.board import Board
from asyougo_experiments.leaderboard.ranking import BUDGET_FIGURES, rank_figures, worst_overshoot
from asyougo_experiments.leaderboard.records import Figure
from asyougo_experiments.leaderboard.suites import REFERENCE

_LEAST_GAP, _LEAST_REGRET = 0.001, 1.0  # smaller differences than these get no shade of their own


class Cell(NamedTuple):
    """One agent in one contest.

    Attributes:
        text: Its figure, in a few characters.
        shade: 0 if it cannot be told from the best; then 1 within twice the best, 2 within 4
            times, 3 within 16 times, and 4 beyond. Under budgets, 0 and 1 keep them, and 3 and 4
            break them.
    """

    text: str
    shade: int


def contests(board: Board) -> dict[str, dict[str, dict[str, Cell]]]:
    """Cells by heading, column and agent. `optimal` and agents without a score are left out."""
    known, unknown, budgets = (
        {name: e for name, e in board.scores[track].items() if e.figures and name != REFERENCE}
        for track in ("known", "unknown", "budgets")
    )
    regrets = {
        "all cases": {name: entry.figures["regret"] for name, entry in unknown.items()},
        f"first {board.suite.early}": {n: e.figures["early_regret"] for n, e in unknown.items()},
    }
    for name, entry in unknown.items():
        for case, figures in entry.cases.items():
            regrets.setdefault(case, {})[name] = figures["regret"]
    kept = {}
    for name, entry in budgets.items():
        key = BUDGET_FIGURES[board.suite.name][0]
        power, over = entry.figures[key].mean, worst_overshoot(board.suite, entry).mean
        if entry.keeps_budgets:
            text = f"{power:.3f}" if key == "power_mw" else f"{power:+z.1%}"
            kept[name] = Cell(text, int(entry.rank != 1))
        else:
            kept[name] = Cell(
                f"✗{_short(100 * over)}%", max(_shade(over, board.suite.tolerance), 3)
            )
    gaps = {name: entry.figures["gap"] for name, entry in known.items()}
    groups = {
        "Unknown: regret": {title: _cells(figures) for title, figures in regrets.items()},
        "Known": {"above optimum": _cells(gaps, percent=True)},
        "Budgets": {"power": kept},
    }
    return {heading: columns for heading, columns in groups.items() if any(columns.values())}


def _cells(figures: dict[str, Figure], percent: bool = False) -> dict[str, Cell]:
    cells, floor = {}, _LEAST_GAP if percent else _LEAST_REGRET
    for name, figure in figures.items():
        # Against the best alone, or one noisy agent would make winners of all.
        mean, best = figure.mean, min(figures.values(), key=lambda each: each.mean)
        rank = rank_figures({"best": best, "this": figure})["this"]
        text = f"{_short(100 * mean)}%" if percent else _short(mean)
        cells[name] = Cell(text, 0 if rank == 1 else _shade(mean, max(best.mean, floor)))
    return cells


def _shade(value: float, best: float) -> int:
    return 1 + sum(value > times * best for times in (2, 4, 16))


def _short(value: float) -> str:
    if value >= 999.5:
        return f"{_short(value / 1000)}k"
    return f"{value:z.1f}" if abs(value) < 9.95 else f"{value:.0f}"
