"""Ranks the agents of a leaderboard by paired comparisons. Statistical ties share a rank."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from asyougo_experiments.intervals import mean_interval
from asyougo_experiments.leaderboard.board import Board
from asyougo_experiments.leaderboard.measures import measure_of
from asyougo_experiments.leaderboard.measures.base import Measure
from asyougo_experiments.leaderboard.records import Entry, Figure
from asyougo_experiments.leaderboard.suites.suite import REFERENCE
from asyougo_gym.arrays import Array


def half_width(samples: Array) -> Any:
    """Half the width of Student's 95% interval, or 0 for one sample."""
    mean, _, high = mean_interval(samples)
    return high - mean if len(samples) > 1 else 0.0


def ranks(
    blocks: Mapping[str, Array], after: int = 0, seeds: Mapping[str, list[float]] | None = None
) -> dict[str, int]:
    """Ranks, lowest mean first, from values on the same blocks of trails.

    A new rank starts only where every agent above beats every agent below, by the 95% interval
    of their paired differences. So any two that cannot be told apart share a rank.

    Args:
        blocks: Each agent's value on each block.
        after: How many ranks are taken already.
        seeds: The mean of each training seed, where there are several. They widen the interval.
    """
    order = sorted(blocks, key=lambda name: (blocks[name].mean(), name))
    values = np.array([blocks[name] for name in order]).T
    doubts = np.array([half_width(np.array((seeds or {}).get(name) or [0.0])) for name in order])
    ranked, rank = {}, 1
    for place, name in enumerate(order):
        leads = values[:, place:, None] - values[:, None, :place]
        half = np.hypot(half_width(leads), np.hypot(doubts[place:, None], doubts[None, :place]))
        if (leads.mean(axis=0) > half).all():
            rank = place + 1
        ranked[name] = after + rank
    return ranked


def rank_figures(figures: Mapping[str, Figure], after: int = 0) -> dict[str, int]:
    """`ranks`, from one figure of each agent."""
    blocks = {name: np.array(figure.blocks) for name, figure in figures.items()}
    return ranks(blocks, after, {name: figure.seeds for name, figure in figures.items()})


def rank_board(board: Board) -> None:
    """Set every rank, and put each track in order. Each budget of learners is ranked on its own."""
    for track, entries in board.scores.items():
        measure = measure_of(board.suite, track)
        for steps in measure.track.budgets:
            _ranked(measure, at_budget(entries, steps))
        if measure.track.budgets:  # by the largest budget, and if it has no result by the next
            order = sorted(entries, key=lambda name: (_means(measure, entries[name])[::-1], name))
        else:
            order = _ranked(measure, entries)
        board.scores[track] = {name: entries[name] for name in order}


def at_budget(entries: Mapping[str, Entry], steps: int) -> dict[str, Entry]:
    """Each learner's entry for one budget."""
    return {name: entry.by_steps[steps] for name, entry in entries.items()}


def _means(measure: Measure, entry: Entry) -> list[float]:
    metric = measure.track.rank_by
    return [part.figures[metric].mean if part.status == "ok" else np.inf for part in entry.parts]


def _ranked(measure: Measure, entries: Mapping[str, Entry]) -> list[str]:
    """Set these entries' ranks, and give their names in order."""
    walked = {name: entry for name, entry in entries.items() if entry.status == "ok"}
    rivals = {name: entry for name, entry in walked.items() if name != REFERENCE}
    if measure.violations:
        ranked = _ranks_under_budgets(measure, walked, rivals)
    else:
        ranked = _ranks_by(measure.track.rank_by, rivals)
    if "early_regret" in measure.titles:
        for name, rank in _ranks_by("early_regret", rivals).items():
            rivals[name].early_rank = rank
    for name, rank in ranked.items():
        rivals[name].rank = rank
    return [*walked.keys() - rivals.keys(), *ranked, *sorted(entries.keys() - walked.keys())]


def _ranks_by(figure: str, entries: Mapping[str, Entry]) -> dict[str, int]:
    return rank_figures({name: entry.figures[figure] for name, entry in entries.items()})


def _ranks_under_budgets(
    measure: Measure, walked: Mapping[str, Entry], rivals: Mapping[str, Entry]
) -> dict[str, int]:
    """Those that keep the budgets rank by power. The rest follow, by their worst violation."""
    worst = {name: worst_overshoot(measure, entry) for name, entry in walked.items()}
    for name, entry in walked.items():
        entry.keeps_budgets = worst[name].mean <= measure.suite.tolerance
    keepers = {name: entry for name, entry in rivals.items() if entry.keeps_budgets}
    others = {name: worst[name] for name in rivals if name not in keepers}
    return _ranks_by(measure.track.rank_by, keepers) | rank_figures(others, after=len(keepers))


def worst_overshoot(measure: Measure, entry: Entry) -> Figure:
    """The greatest violation of a budget in any case, which decides whether they are kept."""
    overshoots = [case[metric] for case in entry.cases.values() for metric in measure.violations]
    return max(overshoots, key=lambda figure: figure.mean)
