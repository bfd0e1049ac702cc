"""Reads the benchmark suites' TOML files, and splits a suite into shards that run separately."""

import tomllib
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

from pydantic import BaseModel, ConfigDict, model_serializer

from asyougo_experiments import cases
from asyougo_experiments.evaluation import MAX_PATHS, believe
from asyougo_gym import InputError, Scenario
from asyougo_gym.errors import unknown, whole_number
from asyougo_gym.problems import AS_YOU_GO

PROTOCOLS = {
    name: tomllib.loads(Path(__file__).with_name(f"{name}.toml").read_text(encoding="utf-8"))
    for name in ("paper", "field", "hills")
}
DATA = PROTOCOLS["paper"]
TRACKS = "known", "unknown", "budgets"  # unless a protocol lists its own
REFERENCE = "optimal"  # shown, and not ranked
_STRETCH_PATHS = 1000
_FIELD_SEEDS = 2**64


class Suite(BaseModel):
    """A benchmark suite at one size and seed: all that two leaderboards must share to merge.

    Attributes:
        version: The version of the suite's protocol.
        size: `full` or `quick`.
        paths: Episodes for each test case.
        blocks: The number of groups that a case's episodes are split into. The groups' means are
            the samples behind intervals and ranks.
        terrains: How many sets of channel parameters are drawn, where a case shares its episodes
            among several.
        steps: Environment steps in each episode.
        early: The step at which early regret is recorded.
        tolerance: The fraction by which a budget (constraint) may be exceeded.
        seed: The random seed of the episodes and their channel parameters.
        name: `paper`, which is not stored, `field` or `hills`.
    """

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
    name: Literal["paper", "field", "hills"] = "paper"

    @model_serializer(mode="wrap")
    def _as_format_1(self, dump: Any) -> dict[str, Any]:
        return {
            key: value for key, value in dump(self).items() if (key, value) != ("name", "paper")
        }

    @property
    def tracks(self) -> tuple[str, ...]:
        """The names of its tracks."""
        return tuple(PROTOCOLS[self.name].get("tracks", TRACKS))

    @property
    def walk_seed(self) -> int:
        """The `seed` for `evaluate`. But for the paper's, trails have seeds from 2^96."""
        return self.seed if self.name == "paper" else self.seed + _FIELD_SEEDS


@dataclass(frozen=True)
class Stretch:
    """One shard: some episodes of one test case, as many for each block, or all for one.

    Attributes:
        track: One of the suite's tracks.
        case: The test case's name in that track.
        world: The environment's true scenario.
        belief: The agents' assumed model.
        paths: The indices of its episodes.
        block: The one block that they belong to, where each block has its own channel parameters.
        priced: There, the scenario with the cost weights whose optimum just meets the budgets.
        env: The Gymnasium environment id.
    """

    track: str
    case: str
    world: Scenario
    belief: Scenario
    paths: range
    block: int | None = None
    priced: Scenario | None = None
    env: str = AS_YOU_GO


def choose(
    quick: bool = False, seed: int = 0, paths: int | None = None, name: str = "paper"
) -> Suite:
    """A suite at one of its sizes."""
    if not isinstance(name, str) or name not in PROTOCOLS:
        raise InputError(unknown("suite", name, PROTOCOLS))
    size, protocol = "quick" if quick else "full", PROTOCOLS[name]
    figures = {"terrains": 0} | protocol["sizes"][size]
    if paths is not None:
        unit = figures["blocks"] * (figures["terrains"] if name == "paper" else 1)
        if whole_number("paths", paths, 1, MAX_PATHS) % unit:
            raise InputError(f"paths must be a multiple of {unit}, not {paths}.")
        figures = figures | {"paths": paths}
    shared: dict[str, Any] = {
        key: protocol.get(key, 0) for key in ("version", "early", "tolerance")
    }
    shared["name"] = name
    return Suite(size=size, seed=whole_number("seed", seed, 0), **shared, **figures)


def stretches(suite: Suite) -> Iterator[Stretch]:
    """Cut a suite up. The cut depends on it alone, so results do not depend on who walks what."""
    protocol, size = PROTOCOLS[suite.name], _STRETCH_PATHS // suite.blocks * suite.blocks
    for track in suite.tracks:
        for name, case in protocol[track].items():
            guess = {} if track == "known" else case.get("guess", protocol.get("guess", {}))
            grounds = _grounds(suite, track, case)
            share = suite.paths // len(grounds)
            for number, (world, priced) in enumerate(grounds):
                paths = range(number * share, (number + 1) * share)
                block = number if priced else None
                plain = Scenario.load(case.get("belief", world.without_variation()))
                belief, env = believe(plain, **guess), case.get("env", AS_YOU_GO)
                for first in range(0, share, size):
                    some = paths[first : first + size]
                    yield Stretch(track, name, world, belief, some, block, priced, env)


def _grounds(
    suite: Suite, track: str, case: dict[str, Any]
) -> list[tuple[Scenario, Scenario | None]]:
    """The worlds that share a case's paths, each with any prices that meet its budgets."""
    world = Scenario.load(case.get("world", {}))
    if case.get("two_humps"):
        world = world.replace(shadowing_samples_db=cases.two_humped_shadowing_db())
    if (suite.name, track) == ("field", "budgets"):
        drawn = cases.draw_budgets(suite.walk_seed, suite.terrains)
        return [(world.replace(**site), Scenario(**priced)) for site, priced in drawn]
    terrains = cases.draw_terrains(suite.seed, suite.terrains) if case.get("terrains") else [{}]
    return [(world.replace(**terrain), None) for terrain in terrains]
