"""Monte Carlo evaluation: rolls an agent out on many seeded episodes, for its cost and regret.

A *path* is one rollout, and a *trail* is the seeded instance of the problem that it walks. Path
`i` of a run gets the same trail whichever agent walks it, so agents are compared on common random
numbers. Start with `evaluating.py`.
"""

from asyougo_experiments.evaluation.crossing import MapEvaluation
from asyougo_experiments.evaluation.evaluating import believe, evaluate, evaluate_all
from asyougo_experiments.evaluation.results import Evaluation
from asyougo_experiments.evaluation.trails import log_steps
from asyougo_experiments.evaluation.walking import trail_seed

__all__ = [
    "Evaluation",
    "MapEvaluation",
    "believe",
    "evaluate",
    "evaluate_all",
    "log_steps",
    "trail_seed",
]
