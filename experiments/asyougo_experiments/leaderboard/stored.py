"""The results of our own learners, which take hours to make and so come with the package."""

from collections.abc import Callable
from pathlib import Path

from asyougo_experiments.leaderboard.board import Board, mismatch, read
from asyougo_experiments.leaderboard.suites.suite import Suite

SUITE = "learning"  # the one suite that has stored results


def results_for(suite: Suite, notify: Callable[[str], object]) -> Board | None:
    """Our learners' stored results, if they are of this very suite, size and seed."""
    stored = read(Path(__file__).with_name("suites") / f"{SUITE}-{suite.size}.json")
    if not mismatch(suite, stored.suite):
        return stored
    notify(
        "Our learners are left out, since their results are stored only for the suite's own "
        "episodes at seed 0. Pass --rerun to train them, which takes hours at the full size."
    )
    return None


def add_to(board: Board, results: Board) -> None:
    """Put the stored entries on a board, but for those that it has under the same name."""
    for name, origin in results.agents.items():
        if name not in board.agents:
            board.add(name, origin.model_copy(update={"stored": True}), results.entries(name))
