"""Evaluation, studies, the leaderboard, survey fits and the command line."""
