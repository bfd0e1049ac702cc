"""The leaderboard: runs agents on a fixed benchmark suite, and ranks them."""

from asyougo_experiments.leaderboard.board import Board, read
from asyougo_experiments.leaderboard.run import merge, run_leaderboard

__all__ = ["Board", "merge", "read", "run_leaderboard"]
