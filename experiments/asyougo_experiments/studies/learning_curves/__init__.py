"""Learning curves: each baseline's exact optimality gap as it trains. Needs the `sb3` extra."""

import os
from pathlib import Path

import numpy as np
from joblib import Parallel, delayed

from asyougo_agents import pretrained
from asyougo_experiments import files, plots
from asyougo_experiments.evaluation.rollouts import Progress
from asyougo_experiments.studies.learning_curves import figures, runs
from asyougo_experiments.studies.learning_curves.runs import Run
from asyougo_gym.errors import whole_number
from asyougo_gym.extras import require

__all__ = ["Run", "make_headline"]

_DEEP = "ppo", "maskable-ppo", "a2c", "dqn"
# How each agent is run, and by how much its steps are divided.
AGENTS = {
    **dict.fromkeys(_DEEP, (runs.train, 1)),
    "q-learning": (runs.walk, 10),
    "learning": (runs.walk, 10),
    "bayes": (runs.walk, 10),
    **{f"{name} --stock": (runs.train, 10) for name in _DEEP},
}
_WEIGHTS = {name: f"{name}.safetensors" for name in pretrained.NAMES}
OUTPUTS = "headline.png", "policies.png", "gaps.csv", "gaps.md", *_WEIGHTS.values()


def make_headline(
    out: str | os.PathLike[str],
    *,
    steps: int = 1_000_000,
    seeds: int = 5,
    jobs: int = 1,
    overwrite: bool = False,
    progress: Progress | None = None,
) -> dict[str, list[Run]]:
    """Train every baseline on the paper's forest, and write its learning curve.

    Writes the curves (`headline.png`, `gaps.csv`), the final gaps (`gaps.md`), the learned policies
    (`policies.png`), and the weights of the median seed of each pretrained agent.

    Args:
        out: The output folder.
        steps: Training steps for each tuned deep RL agent. The other agents get a tenth as many.
        seeds: Training seeds for each agent, numbered from 0.
        jobs: The number of parallel processes.
        overwrite: Whether to replace files that exist.
        progress: Called with 1 as each run ends.

    Returns:
        For each agent's name, one run for each seed.
    """
    require("sb3")
    steps, seeds = whole_number("steps", steps, 10), whole_number("seeds", seeds, 1, 100)
    for name in OUTPUTS:
        files.claim(Path(out, name), overwrite)
    by_agent: dict[str, list[Run]] = {name: [] for name in AGENTS}
    for run in Parallel(whole_number("jobs", jobs, 1), return_as="generator")(
        delayed(method)(name, seed, steps // share)
        for name, (method, share) in AGENTS.items()
        for seed in range(seeds)
    ):
        by_agent[run.agent].append(run)
        if progress:
            progress(1)
    points = [
        (run.agent, run.seed, *point)
        for each in by_agent.values()
        for run in each
        for point in zip(run.steps.tolist(), run.gaps.tolist(), strict=True)
    ]
    files.write(Path(out, "gaps.csv"), files.csv_text([("agent", "seed", "steps", "gap"), *points]))
    files.write(Path(out, "gaps.md"), files.markdown_table(final_gaps(by_agent)))
    for name, file in _WEIGHTS.items():
        files.write(Path(out, file), runs.median_run(by_agent[name]).weights or b"")
    files.write(Path(out, "headline.png"), plots.image(figures.curves(by_agent)))
    files.write(Path(out, "policies.png"), plots.image(figures.policies(by_agent)))
    return by_agent


def final_gaps(by_agent: dict[str, list[Run]]) -> list[list[str]]:
    """A header, then each agent's last gap for every seed."""
    rows = [["agent", "steps", "median", *(f"seed {run.seed}" for run in by_agent["ppo"])]]
    for name, each in by_agent.items():
        gaps = [float(run.gaps[-1]) for run in each]
        cells = [f"{gap:.2%}" if gap > 4e-4 else f"{gap:z.4%}" for gap in (np.median(gaps), *gaps)]
        rows.append([name, f"{each[0].steps[-1]:,}", *cells])
    return rows
