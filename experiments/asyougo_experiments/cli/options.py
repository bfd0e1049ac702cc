"""Command-line options that several commands share, and the parsing of their values."""

import tomllib
import warnings
from pathlib import Path
from typing import Annotated, Any

from typer import Option

from asyougo_experiments.hindsight import HINDSIGHT
from asyougo_gym import Scenario
from asyougo_gym.errors import InputError, brief
from asyougo_gym.scenario import with_fields
from asyougo_gym.tasks import scenario_for

DEFAULT_ENV = "AsYouGo-v0"
AGENT = (
    "A built-in agent such as optimal, fixed, learning, adaptive, scout, spacing-2, breadcrumb-35 "
    "or ppo; your own, as module:Name or file.py:Name, which may take literal arguments, as in "
    "'file.py:Name(seed=3)'; or a trained Stable-Baselines3 model, as "
    "model.zip or, with its VecNormalize statistics, model.zip+statistics.pkl."
)
BROKEN = "A chain is broken if a hop loses half its packets or more."
WALKING = "Costs include return_price for each step back, which adds two steps of walking."
OVER_PLANNED = f"The column 'over planned' is the cost over the offline optimum's. {HINDSIGHT}"
_IDS = (
    "The Gymnasium environment id: AsYouGo-v0, AsYouGoTwoWay-v0, AsYouGoFinite-v0, "
    "AsYouGoExploreForward-v0, AsYouGoStepBack-v0, AsYouGoMap-v0, or module:Id for a problem of "
    "your own."
)

ScenarioName = Annotated[
    str,
    Option(
        "--scenario",
        metavar="NAME_OR_FILE",
        help="The channel model, radio and cost weights: forest (the paper's), forest-telosb (a "
        "less sensitive radio), correlated (correlated shadowing), terrains (channel parameters "
        "randomised for each episode), changing (also redrawn within an episode), hills (real "
        "elevations), lora (a 22 dBm radio), or a TOML file. For AsYouGoMap-v0: map-line (its "
        "default), map-grid or map-large.",
    ),
]
Settings = Annotated[
    list[str] | None,
    Option(
        "--set",
        metavar="FIELD=VALUE",
        help="Override a field of the scenario, such as relay_price=3 or step_m=10. VALUE is "
        "TOML. Repeatable.",
    ),
]
Guesses = Annotated[
    list[str] | None,
    Option(
        "--guess",
        metavar="FIELD=VALUE",
        help="Override a field in the agents' assumed model only, such as path_loss_exponent=4. "
        "The environment keeps the true value. Repeatable.",
    ),
]
Env = Annotated[str, Option(metavar="ID", help=_IDS)]
Paths = Annotated[
    int,
    Option(
        help="Number of rollouts, each on its own trail (a seeded random instance of the links)."
    ),
]
Steps = Annotated[int, Option(help="Environment steps in each rollout.")]
Seed = Annotated[int, Option(help="Random seed. The same seed gives the same trails.")]
OutFolder = Annotated[Path, Option(metavar="DIR", help="Output folder for plots and tables.")]
Jobs = Annotated[int, Option(min=1, max=1024, help="Number of parallel processes.")]
Json = Annotated[bool, Option("--json", help="Print the result as one JSON object.")]
StepBack = Annotated[
    bool, Option("--step-back", help="Allow going back one step to place a relay there.")
]
Force = Annotated[bool, Option("--force", help="Overwrite existing output files.")]


def fields(assignments: list[str] | None) -> dict[str, Any]:
    """Read `field=value` pairs. TOML has no null, so `none` clears an optional field."""
    parsed: dict[str, Any] = {}
    for assignment in assignments or ():
        name, _, text = (part.strip() for part in assignment.partition("="))
        if name.startswith("vary."):
            raise InputError(
                f"Cannot read {brief(assignment)}. Give all of vary as one table, in quotes: "
                '"vary={path_loss_exponent=[3.5,5.5],shadowing_db=[4,10]}".'
            )
        if name == "land" and not text.startswith(("'", '"')):  # a name or a path needs no quotes
            parsed[name] = text
            continue
        try:
            (parsed[name],) = [None] if text == "none" else tomllib.loads(f"v = {text}").values()
        except (ValueError, RecursionError):
            raise InputError(
                f"Cannot read {brief(assignment)}. Write field=value with a TOML value, such as "
                "relay_price=0.5 or powers_dbm=[0,5]."
            ) from None
    return parsed


def guesses(assignments: list[str] | None) -> dict[str, Any]:
    """Read `--guess`, and warn of what our agents would ignore."""
    guessed = fields(assignments)
    if guessed.get("vary") or guessed.get("change_every"):
        warnings.warn(
            "Built-in agents assume one set of channel parameters, and ignore a guess of vary or "
            "change_every. Guess the parameters themselves, such as path_loss_exponent=4.",
            stacklevel=1,
        )
    return guessed


def world(name: str, settings: list[str] | None, env: str = DEFAULT_ENV) -> Scenario:
    """Read `--scenario` and `--set`."""
    return scenario_for(with_fields(name, fields(settings)), env)
