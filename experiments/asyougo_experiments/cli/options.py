"""Options that several commands share."""

import tomllib
import warnings
from pathlib import Path
from typing import Annotated, Any

from typer import Option

from asyougo_gym import Scenario
from asyougo_gym.errors import InputError, brief

DEFAULT_ENV = "AsYouGo-v0"
AGENT = (
    "A shipped agent such as optimal, fixed, learning, adaptive, scout, spacing-2, breadcrumb-35 "
    "or ppo; module:Name; file.py:Name; or the path of a trained model, as model.zip or, to name "
    "its VecNormalize statistics, model.zip+statistics.pkl."
)
BROKEN = "A chain is broken if a hop loses half its packets or more."
WALKING = "Costs include the price of returns, each of which is two more steps of walking."
_IDS = (
    "AsYouGo-v0, AsYouGoTwoWay-v0, AsYouGoFinite-v0, AsYouGoExploreForward-v0, "
    "AsYouGoStepBack-v0, or module:Id for a problem of your own."
)

ScenarioName = Annotated[
    str,
    Option(
        "--scenario",
        metavar="NAME_OR_FILE",
        help="forest, forest-telosb, correlated, terrains, changing, hills, or a TOML file.",
    ),
]
Settings = Annotated[
    list[str] | None,
    Option("--set", metavar="FIELD=VALUE", help="Change the world. VALUE is TOML. Repeatable."),
]
Guesses = Annotated[
    list[str] | None,
    Option("--guess", metavar="FIELD=VALUE", help="Change only what agents believe. Repeatable."),
]
Env = Annotated[str, Option(metavar="ID", help=_IDS)]
Paths = Annotated[int, Option(help="How many trails to walk.")]
Steps = Annotated[int, Option(help="Steps on each trail.")]
Seed = Annotated[int, Option(help="Names the trails.")]
OutFolder = Annotated[Path, Option(metavar="DIR", help="The folder for figures and tables.")]
Jobs = Annotated[int, Option(min=1, max=1024, help="Processes to work at once.")]
Json = Annotated[bool, Option("--json", help="Print one JSON object.")]
StepBack = Annotated[bool, Option("--step-back", help="Allow going back one step to place.")]
Force = Annotated[bool, Option("--force", help="Replace files that exist.")]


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
            "Shipped agents start from one terrain, and ignore a guess of vary or change_every. "
            "Guess the plain fields instead.",
            stacklevel=1,
        )
    return guessed


def world(name: str, settings: list[str] | None) -> Scenario:
    """Read `--scenario` and `--set`."""
    return Scenario.load(name).replace(**fields(settings))
