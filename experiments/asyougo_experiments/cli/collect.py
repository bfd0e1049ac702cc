"""`asyougo collect`: record an agent's episodes as an offline RL data set."""

import os
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Exit, Option

from asyougo_experiments.cli import options
from asyougo_experiments.cli.output import line, say, show_json, working
from asyougo_experiments.interrupts import exit_code, sigterm_as_ctrl_c
from asyougo_gym.tasks import task_for


def collect(
    agent: Annotated[str, Argument(metavar="AGENT", help=options.AGENT)],
    out: Annotated[Path, Option(metavar="FOLDER", help="Output folder for the data set.")],
    scenario: options.ScenarioName = "forest",
    settings: options.Settings = None,
    guesses: options.Guesses = None,
    env: options.Env = options.DEFAULT_ENV,
    paths: options.Paths = 200,
    steps: options.Steps = 2000,
    seed: options.Seed = 0,
    planned: Annotated[
        bool,
        Option(
            "--planned/--no-planned",
            help="Force a node at the last step, so that the chain reaches the end of the trail.",
        ),
    ] = False,
    force: options.Force = False,
    json: options.Json = False,
) -> None:
    """Record an agent's episodes as a Minari offline RL data set.

    Where the scenario has an exact optimum, each step is labelled with the optimal action and the
    regret of every action. Needs the data extra.
    """
    before = _identity(out / "data")
    try:
        with sigterm_as_ctrl_c():
            from asyougo_experiments import collecting
            from asyougo_experiments.evaluation import believe

            world = options.world(scenario, settings, env)
            how: dict[str, Any] = {"env": env, "paths": paths, "steps": steps, "seed": seed}
            how |= {"belief": believe(world, **options.guesses(guesses)), "planned": planned}
            how |= {"overwrite": force}
            with working(paths * task_for(world, env).rollout_steps(steps)) as advance:
                made = collecting.collect(agent, out, world, progress=advance, **how)
    except KeyboardInterrupt as stop:
        if _identity(out / "data") == before:
            say("Interrupted. Nothing was written.")
        else:
            say(f"Interrupted, but {out} was already whole.")
        raise Exit(exit_code(stop)) from None
    if made["no_optimum"]:
        say(f"Warning: the data set has no regrets. {made['no_optimum'].partition('. ')[0]}.")
    if json:
        show_json(made | {"out": str(out)})
        return
    line(f"Wrote {made['total_episodes']:,} episodes, {made['total_steps']:,} steps, in {out}.")
    line(f"Load them with minari.MinariDataset({str(out / 'data')!r}).")


def _identity(folder: Path) -> int | None:
    """A number that changes when the folder is made or replaced."""
    return folder.stat().st_ino if os.path.isdir(folder) else None  # noqa: PTH112 (however long)
