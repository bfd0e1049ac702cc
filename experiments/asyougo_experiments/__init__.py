"""Evaluation, studies, the leaderboard, field tools and the command line."""

import sys

from asyougo_experiments._moved import Aliases

# First, or the path finder would load a moved package's submodules a second time.
sys.meta_path.insert(0, Aliases())
