"""The `asyougo` command. Commands import what they need when they run, so that help is quick."""

import importlib.metadata
import logging
import sys
import warnings
from collections.abc import Callable
from typing import Annotated

import typer

from asyougo_experiments.cli import collect, evaluate, leaderboard, solve, train
from asyougo_experiments.cli.field import fit, plan, replay, walk
from asyougo_experiments.cli.output import line, say
from asyougo_experiments.cli.studies import assumptions, compare, headline, reproduce
from asyougo_gym import InputError

__all__ = ["app", "main"]

app = typer.Typer(
    help="Deploy wireless relays while walking a trail: solve, evaluate and compare agents.\n\n"
    "An agent walks away from a base station (the sink). At each step it measures the link to the "
    "last node, then walks on, or places a relay and sets its transmit power. Each hop costs "
    "power + outage_price * outage + relay_price, in mW, where outage is the probability that a "
    "packet is lost.",
    epilog="Example: asyougo evaluate optimal learning --guess path_loss_exponent=4",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)
_EXAMPLES: dict[Callable[..., None], str] = {
    solve.solve: "--set relay_price=3",
    evaluate.evaluate: "optimal learning bayes --guess path_loss_exponent=4",
    reproduce.reproduce: "--out study",
    train.train: "ppo --out ppo.zip",
    collect.collect: "optimal --scenario terrains --seed 1 --out optimal-v0",
    leaderboard.leaderboard: "my_agent.py:MyAgent --quick --out results",
    leaderboard.merge: "mine/ theirs/ --out both",
    fit.fit: "survey.csv --tx-dbm 14 --out site.toml",
    replay.replay: "links.csv learning bayes --tx-dbm 0 --every 4 --plot chains.png",
    plan.plan: "route.gpx --elevations N42E001.hgt --relays 8 --out plan.gpx",
    walk.walk: "trail.jsonl --scenario site.toml",
    compare.compare: "--set relay_price=3",
    headline.headline: "--out headline --jobs 2",
    assumptions.assumptions: "--out assumptions",
}
for _command, _example in _EXAMPLES.items():
    app.command(epilog=f"\b\nExample: asyougo {_command.__name__} {_example}")(_command)


def _show_version(asked: bool) -> None:
    if asked:
        line(f"asyougo {importlib.metadata.version('asyougo-gym')}")
        raise typer.Exit


@app.callback()
def _before_any_command(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Print the version.")
    ] = False,
) -> None:
    pass


def main() -> None:
    """Run the command in `sys.argv`. Bad input prints one message, and exits with 2."""
    warnings.showwarning = lambda message, *_, **__: say(f"Warning: {message}")
    logging.getLogger("matplotlib").setLevel(logging.ERROR)  # its notices are about its own caches
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="replace")  # a legacy console may lack ± or a user's letters
    try:
        app(prog_name="asyougo")
    except InputError as error:
        say(f"Error: {error}")
        sys.exit(2)
