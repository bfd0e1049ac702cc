"""`asyougo collect`."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Exit, Option

from asyougo_experiments.cli import options
from asyougo_experiments.cli.output import line, say, show_json, working
from asyougo_experiments.interrupts import exit_code


def collect(
    agent: Annotated[str, Argument(metavar="AGENT", help=options.AGENT)],
    out: Annotated[Path, Option(metavar="FOLDER", help="The data set's folder.")],
    scenario: options.ScenarioName = "forest",
    settings: options.Settings = None,
    guesses: options.Guesses = None,
    env: options.Env = options.DEFAULT_ENV,
    paths: options.Paths = 200,
    steps: options.Steps = 2000,
    seed: options.Seed = 0,
    planned: Annotated[
        bool, Option("--planned/--no-planned", help="Place at the last step.")
    ] = False,
    force: options.Force = False,
    json: options.Json = False,
) -> None:
    """Write an agent's walks as a Minari data set, with exact labels."""
    from asyougo_experiments import collecting
    from asyougo_experiments.evaluation import believe

    world = options.world(scenario, settings)
    how: dict[str, Any] = {"env": env, "paths": paths, "steps": steps, "seed": seed}
    how |= {"belief": believe(world, **options.guesses(guesses)), "planned": planned}
    try:
        with working(paths * steps) as advance:
            made = collecting.collect(agent, out, world, overwrite=force, progress=advance, **how)
    except KeyboardInterrupt as stop:
        say("Interrupted. Nothing was written.")
        raise Exit(exit_code(stop)) from None
    if made["no_optimum"]:
        say(f"Warning: the data set has no regrets. {made['no_optimum'].partition('. ')[0]}.")
    if json:
        show_json(made | {"out": str(out)})
        return
    line(f"Wrote {made['total_episodes']:,} episodes, {made['total_steps']:,} steps, in {out}.")
    line(f"Load them with minari.MinariDataset({str(out / 'data')!r}).")
