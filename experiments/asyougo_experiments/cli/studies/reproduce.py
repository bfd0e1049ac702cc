"""`asyougo reproduce`: rerun the simulations of arXiv:1709.01566."""

from typing import Annotated

from typer import Option

from asyougo_experiments.cli import options
from asyougo_experiments.cli.output import line, show_json, table, working


def reproduce(
    out: options.OutFolder,
    paths: Annotated[
        int, Option(min=2, help="Number of rollouts for each of the paper's cases.")
    ] = 2000,
    seed: options.Seed = 0,
    force: options.Force = False,
    json: options.Json = False,
) -> None:
    """Rerun the paper's simulations, and check its results.

    Redraws the plots of arXiv:1709.01566, and compares each number that it reports with ours.
    """
    from asyougo_experiments.studies import paper
    from asyougo_experiments.studies.paper.claims import HEADER
    from asyougo_experiments.studies.paper.runs import CASE_STEPS

    with working(paths * sum(CASE_STEPS.values())) as advance:
        claims = paper.reproduce(out, paths=paths, seed=seed, overwrite=force, progress=advance)
    if json:
        show_json({"paths": paths, "seed": seed, "claims": [claim._asdict() for claim in claims]})
        return
    table(HEADER, (claim.cells() for claim in claims), left=(0, 3, 4))
    line(f"Wrote {', '.join(paper.OUTPUTS)} in {out}.")
