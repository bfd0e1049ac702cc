"""Runs the paper's simulated cases, under the paper's own names.

OAYG is OptAsYouGo, the optimal policy. OAYGL is OptAsYouGoLearning, and OAYGAL is
OptAsYouGoAdaptiveLearning. FPWU is a fixed policy, which is optimal for a wrong assumed model and
never updated.
"""

from collections.abc import Callable
from functools import partial

from asyougo_agents import (
    Agent,
    OptAsYouGo,
    OptAsYouGoAdaptiveLearning,
    OptAsYouGoLearning,
    StepSize,
)
from asyougo_experiments.cases import BUDGETS, GUESSES, START_PRICES
from asyougo_experiments.evaluation import Evaluation, evaluate
from asyougo_experiments.evaluation.rollouts import Progress, Watch
from asyougo_gym import Scenario

STEPS, EARLY_STEPS = 2000, 40
_PRINTED = partial(OptAsYouGoLearning, step_size="printed")
_CAPPED = partial(OptAsYouGoLearning, step_size=StepSize(120, 1, cap=1))

# Each case's agent, and how its assumed model differs from the forest, where all of them run.
CASES: dict[str, tuple[Callable[[Scenario], Agent], dict[str, float]]] = {"OAYG": (OptAsYouGo, {})}
for _case, _guess in GUESSES.items():
    CASES |= {
        f"OAYGL {_case}": (OptAsYouGoLearning, _guess),
        f"OAYGL {_case}, 120/k": (_PRINTED, _guess),
        f"OAYGL {_case}, 120/k capped at 1": (_CAPPED, _guess),
        f"FPWU {_case}": (OptAsYouGo, _guess),
        f"OAYGAL {_case}": (OptAsYouGoAdaptiveLearning, _guess | START_PRICES | BUDGETS),
        f"FPWU {_case + 2}": (OptAsYouGo, _guess | START_PRICES),
    }

# The printed step size is judged at the early step alone.
CASE_STEPS = {name: EARLY_STEPS if "120/k" in name else STEPS for name in CASES}

_WATCH: Watch = {
    "value": lambda agent: agent.values[:, 0],
    "outage_price": lambda agent: agent.outage_price,
    "relay_price": lambda agent: agent.relay_price,
}


def run_cases(paths: int, seed: int, progress: Progress | None = None) -> dict[str, Evaluation]:
    """Walk each of `CASES` over the same trails of the forest."""
    walk = partial(evaluate, paths=paths, seed=seed, watch=_WATCH, progress=progress)
    return {
        name: walk(build(Scenario(**belief)), steps=CASE_STEPS[name])
        for name, (build, belief) in CASES.items()
    }
