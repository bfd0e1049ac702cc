"""Reads `suite.toml`, and cuts the suite into stretches that can be walked apart."""

import tomllib
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from pydantic import BaseModel, ConfigDict

from asyougo_experiments import cases
from asyougo_experiments.evaluation import MAX_PATHS, believe
from asyougo_gym import InputError, Scenario
from asyougo_gym.errors import whole_number

DATA = tomllib.loads(Path(__file__).with_name("suite.toml").read_text(encoding="utf-8"))
TRACKS = "known", "unknown", "budgets"
REFERENCE = "optimal"  # shown, and not ranked
_STRETCH_PATHS = 1000


class Suite(BaseModel):
    """All that two boards must share in order to merge."""

    model_config = ConfigDict(frozen=True, allow_inf_nan=False)

    version: int
    size: str
    paths: int
    blocks: int
    terrains: int
    steps: int
    early: int
    tolerance: float
    seed: int


@dataclass(frozen=True)
class Stretch:
    """Some paths of one case: as many for each block."""

    track: str
    case: str
    world: Scenario
    belief: Scenario
    paths: range


def choose(quick: bool = False, seed: int = 0, paths: int | None = None) -> Suite:
    size = "quick" if quick else "full"
    figures = DATA["sizes"][size]
    if paths is not None:
        unit = figures["blocks"] * figures["terrains"]
        if whole_number("paths", paths, 1, MAX_PATHS) % unit:
            raise InputError(f"paths must be a multiple of {unit}, not {paths}.")
        figures = figures | {"paths": paths}
    shared = {key: DATA[key] for key in ("version", "early", "tolerance")}
    return Suite(size=size, seed=whole_number("seed", seed, 0), **shared, **figures)


def stretches(suite: Suite) -> Iterator[Stretch]:
    """The cut depends on the suite alone, so results do not depend on who walks what."""
    for track in TRACKS:
        for name, case in DATA[track].items():
            world = Scenario(**case.get("world", {}))
            if case.get("two_humps"):
                world = world.replace(shadowing_samples_db=cases.two_humped_shadowing_db())
            drawn = (
                cases.draw_terrains(suite.seed, suite.terrains) if case.get("terrains") else [{}]
            )
            share, size = suite.paths // len(drawn), _STRETCH_PATHS // suite.blocks * suite.blocks
            for number, terrain in enumerate(drawn):
                here, paths = world.replace(**terrain), range(number * share, (number + 1) * share)
                belief = believe(here, **case.get("guess", {}))
                for first in range(0, share, size):
                    yield Stretch(track, name, here, belief, paths[first : first + size])
