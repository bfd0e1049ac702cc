"""`asyougo headline`: every learning agent's learning curve on the paper's forest."""

from typing import Annotated

from typer import Option

from asyougo_experiments.cli import options
from asyougo_experiments.cli.output import line, show_json, table, working


def headline(
    out: options.OutFolder,
    steps: Annotated[
        int,
        Option(
            help="Training steps for each tuned deep RL agent. The other agents get a tenth as "
            "many."
        ),
    ] = 10**6,
    seeds: Annotated[int, Option(help="Training seeds for each agent.")] = 5,
    jobs: options.Jobs = 1,
    force: options.Force = False,
    json: options.Json = False,
) -> None:
    """Train the baselines, and plot their learning curves.

    Each curve is the optimality gap in the paper's forest: the policy's exact cost above the
    optimal cost, in percent. Needs the sb3 extra.
    """
    from asyougo_experiments.studies import learning_curves as study

    with working(len(study.AGENTS) * seeds) as advance:
        runs = study.make_headline(
            out, steps=steps, seeds=seeds, jobs=jobs, overwrite=force, progress=advance
        )
    if json:
        show_json({"gaps": {name: [run.gaps[-1] for run in runs[name]] for name in runs}})
        return
    header, *rows = study.final_gaps(runs)
    table(header, rows)
    line(f"Wrote {', '.join(study.OUTPUTS)} in {out}.")
