"""The simulation study of arXiv:1709.01566."""

import os
from pathlib import Path

from asyougo_experiments import files, plots
from asyougo_experiments.evaluation.rollouts import Progress
from asyougo_experiments.studies.paper import figures
from asyougo_experiments.studies.paper.claims import HEADER, Claim, check_claims
from asyougo_experiments.studies.paper.runs import CASES, STEPS, run_cases

__all__ = ["CASES", "STEPS", "Claim", "reproduce"]

OUTPUTS = "learning.png", "adaptive.png", "learning.csv", "adaptive.csv", "claims.csv", "claims.md"


def reproduce(
    out: str | os.PathLike[str],
    *,
    paths: int = 2000,
    seed: int = 0,
    overwrite: bool = False,
    progress: Progress | None = None,
) -> list[Claim]:
    """Rerun the paper's simulations, and compare each number that it reports with ours.

    Writes the paper's two plots (`learning.png`, `adaptive.png`), their data as CSV, and the
    comparison (`claims.csv`, `claims.md`).

    Args:
        out: The output folder.
        paths: The number of rollouts for each of the paper's cases.
        seed: The random seed of the trails.
        overwrite: Whether to replace files that exist.
        progress: Called with the number of environment steps taken since its last call.

    Returns:
        One `Claim` for each reported number.
    """
    for name in OUTPUTS:
        files.claim(Path(out, name), overwrite)
    walks = run_cases(paths, seed, progress)
    claims = check_claims(walks)
    for name, layout in figures.LAYOUTS.items():
        files.write(Path(out, f"{name}.png"), plots.image(figures.draw(layout, walks)))
        files.write(Path(out, f"{name}.csv"), files.csv_text(figures.rows(layout, walks)))
    files.write(Path(out, "claims.csv"), files.csv_text([Claim._fields, *claims]))
    table = [HEADER, *(claim.cells() for claim in claims)]
    files.write(Path(out, "claims.md"), files.markdown_table(table))
    return claims
