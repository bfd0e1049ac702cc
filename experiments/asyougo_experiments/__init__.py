"""Evaluation, studies, the leaderboard, field tools and the command line."""

import asyougo_gym  # noqa: F401 (it keeps the released import paths)
