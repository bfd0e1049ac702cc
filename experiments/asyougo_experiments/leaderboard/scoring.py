"""From pieces to entries, and from entries to ranks."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from asyougo_experiments.evaluation import log_steps
from asyougo_experiments.intervals import mean_interval
from asyougo_experiments.leaderboard.board import Board, Curve, Entry, Figure
from asyougo_experiments.leaderboard.pieces import Outcome
from asyougo_experiments.leaderboard.suite import REFERENCE, Suite
from asyougo_gym.arrays import Array

ALL_CASES = "all cases"
_OVERSHOOTS = "outage_overshoot", "relays_overshoot"


def make_entry(suite: Suite, outcomes: Mapping[str, Sequence[Outcome]]) -> Entry:
    """One agent's entry in a track, from each case's outcomes."""
    for status in ("failed", "not applicable"):
        for case, parts in outcomes.items():
            if stopped := [part for part in parts if part["status"] == status]:
                where = f"In {case}: " * (status == "failed")
                return Entry(status=status, note=where + stopped[0]["note"])
    first = next(iter(outcomes.values()))[0]
    cases = {
        case: {key: _pooled(parts, key) for key in first["figures"]}
        for case, parts in outcomes.items()
    }
    cases[ALL_CASES] = {
        key: np.mean([case[key] for case in cases.values()], axis=0) for key in first["figures"]
    }
    curves, steps = {}, log_steps(suite.steps)
    for name, values in cases.items():
        if (regret := values.pop("regret", None)) is not None:
            curves[name] = Curve(steps=steps, **_interval(regret))
            values |= {"regret": regret[:, -1], "early_regret": regret[:, steps.index(suite.early)]}
    figures = {
        name: {key: Figure(blocks=_plain(case[key]), **_interval(case[key])) for key in case}
        for name, case in cases.items()
    }
    about = {key: first[key] for key in ("exact", "training_steps")}
    return Entry(status="ok", figures=figures.pop(ALL_CASES), cases=figures, curves=curves, **about)


def _pooled(parts: Sequence[Outcome], key: str) -> Array:
    weights = [part["paths"] for part in parts]
    return np.asarray(np.average([part["figures"][key] for part in parts], 0, weights))


def _plain(values: Array) -> Any:
    """Nine digits, which keeps files short and drops the rounding that varies with BLAS."""
    return np.vectorize(lambda value: float(f"{value:.9g}"))(values).tolist()


def _interval(blocks: Array) -> dict[str, Any]:
    return {key: _plain(value) for key, value in mean_interval(blocks)._asdict().items()}


def ranks(blocks: Mapping[str, Array], after: int = 0) -> dict[str, int]:
    """Ranks, lowest mean first, from values on the same blocks of trails.

    A new rank starts only where every agent above beats every agent below, by the 95% interval
    of their paired differences. So any two that cannot be told apart share a rank.
    """
    order = sorted(blocks, key=lambda name: (blocks[name].mean(), name))
    values = np.array([blocks[name] for name in order]).T
    ranked, rank = {}, 1
    for place, name in enumerate(order):
        if (mean_interval(values[:, place:, None] - values[:, None, :place]).low > 0).all():
            rank = place + 1
        ranked[name] = after + rank
    return ranked


def rank_board(board: Board) -> None:
    """Set every rank, and put each track in order."""
    for track, entries in board.scores.items():
        walked = {name: entry for name, entry in entries.items() if entry.status == "ok"}
        rivals = {name: entry for name, entry in walked.items() if name != REFERENCE}
        if track == "budgets":
            for entry in walked.values():
                entry.keeps_budgets = _worst_overshoot(entry).mean <= board.suite.tolerance
            ranked = _budget_ranks(rivals)
        elif track == "unknown":
            ranked = _ranks_by("regret", rivals)
            for name, rank in _ranks_by("early_regret", rivals).items():
                rivals[name].early_rank = rank
        else:
            ranked = _ranks_by("gap", rivals)
        for name, rank in ranked.items():
            rivals[name].rank = rank
        order = [*walked.keys() - rivals.keys(), *ranked, *sorted(entries.keys() - walked.keys())]
        board.scores[track] = {name: entries[name] for name in order}


def _ranks_by(figure: str, entries: Mapping[str, Entry]) -> dict[str, int]:
    return ranks({name: entry.blocks(figure) for name, entry in entries.items()})


def _budget_ranks(entries: Mapping[str, Entry]) -> dict[str, int]:
    """Those that keep their budgets by power, then the rest by their worst overshoot."""
    keepers = {name: entry for name, entry in entries.items() if entry.keeps_budgets}
    others = {
        name: np.array(_worst_overshoot(entry).blocks)
        for name, entry in entries.items()
        if name not in keepers
    }
    return _ranks_by("power_mw", keepers) | ranks(others, after=len(keepers))


def _worst_overshoot(entry: Entry) -> Figure:
    overshoots = [case[key] for case in entry.cases.values() for key in _OVERSHOOTS]
    return max(overshoots, key=lambda figure: figure.mean)
