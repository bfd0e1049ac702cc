"""Benchmark suites: chooses one at a size and seed, and splits it into shards that run apart.

A suite is a TOML file. Ours are in this folder, and are read like a user's.
"""

import os
import tomllib
from collections.abc import Collection, Iterator
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

from pydantic import BaseModel, ConfigDict, model_serializer

from asyougo_experiments import cases, contents
from asyougo_experiments.evaluation import believe
from asyougo_experiments.evaluation.evaluating import MAX_PATHS
from asyougo_experiments.leaderboard.suites import reading
from asyougo_experiments.leaderboard.suites.tracks import Case, Track
from asyougo_gym import InputError, Scenario, scenario_file
from asyougo_gym.errors import brief, unknown, whole_number
from asyougo_gym.ground import Simulated
from asyougo_gym.problems import AS_YOU_GO
from asyougo_gym.stepping.arguments import GroundMaker
from asyougo_gym.tasks import task_for

_FOLDER = Path(__file__).parent
PROTOCOLS = {
    name: tomllib.loads((_FOLDER / f"{name}.toml").read_text(encoding="utf-8"))
    for name in ("paper", "field", "hills", "map", "learning")
}
"""Our own suites, as parsed TOML."""
DATA = PROTOCOLS["paper"]
REFERENCE = "optimal"  # shown, and not ranked
_STRETCH_PATHS = 1000  # the most episodes in a shard
_FIELD_SEEDS = 2**64  # is added to a suite's seed, to keep its episodes clear of `evaluate`'s


class GroundRecord(BaseModel):
    """How a leaderboard knows a user's channel model (ground).

    Attributes:
        name: Of its class or function.
        arguments: What it was given. Large arrays are known by a hash.
        links_db: Its mean margin on each of some fixed episodes, if it gives a fixed answer.
    """

    name: str
    arguments: dict[str, Any]
    links_db: list[float] | None


class Rules(BaseModel):
    """What a suite measures, in full.

    Attributes:
        title: How captions name the suite.
        tracks: By name.
        headline: The track that summaries put first.
        evaluate_seeds: Whether its episodes are those of `evaluate` with the same seed.
        ground: The user's channel model, if the scenarios' own was replaced.
    """

    title: str
    tracks: dict[str, Track]
    headline: str
    evaluate_seeds: bool = False
    ground: GroundRecord | None = None


class Suite(BaseModel):
    """A benchmark suite at one size and seed.

    Attributes:
        version: The version of the suite's protocol.
        size: `full` or `quick`.
        paths: Episodes for each test case.
        blocks: The number of groups that a case's episodes are split into. The groups' means are
            the samples behind intervals and ranks.
        terrains: How many sets of channel parameters are drawn, where a case shares its episodes
            among several.
        steps: Environment steps in each episode, or 0 if all its tracks are on maps.
        early: The step at which early regret is recorded.
        tolerance: The fraction by which a budget (constraint) may be exceeded.
        seed: The random seed of the episodes and their channel parameters.
        name: One of our suites' names, or the name of the user's file.
        recorded: Its `rules`. Formats 1 to 3 lack them, since they knew only our suites.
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
    name: str = "paper"
    recorded: Rules | None = None

    @model_serializer(mode="wrap")
    def _as_stored(self, dump: Any) -> dict[str, Any]:
        """A suite of an earlier format is written as it was read."""
        fields: dict[str, Any] = dump(self)
        if self.recorded is None:
            fields.pop("recorded", None)
            if self.name == "paper":
                fields.pop("name", None)
        elif "recorded" in fields:
            fields["recorded"] = self.recorded.model_dump(mode="json")  # lists, and not tuples
        return fields

    @cached_property
    def rules(self) -> Rules:
        """What it measures."""
        if self.recorded:
            return self.recorded
        if self.name not in PROTOCOLS:
            raise InputError(unknown("suite", self.name, PROTOCOLS))
        return _rules(self.name, protocol(self.name))

    @property
    def tracks(self) -> tuple[str, ...]:
        """The names of its tracks."""
        return tuple(self.rules.tracks)

    @property
    def has_learners(self) -> bool:
        """Whether its tracks rank learners, and not finished agents."""
        return any(track.train for track in self.rules.tracks.values())

    @property
    def walk_seed(self) -> int:
        """The `seed` with which `evaluate` would run the same episodes."""
        return self.seed if self.rules.evaluate_seeds else self.seed + _FIELD_SEEDS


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
        ground: The channel model. A job's fingerprint has the suite's record of it instead.
    """

    track: str
    case: str
    world: Scenario
    belief: Scenario
    paths: range
    block: int | None = None
    priced: Scenario | None = None
    env: str = AS_YOU_GO
    ground: GroundMaker = field(default=Simulated, repr=False)

    @property
    def size(self) -> int:
        """How long it takes beside others, roughly."""
        return len(self.paths)


@dataclass(frozen=True)
class LearningRun:
    """A learner's shard: one training run, and then all of its track's `stretches`.

    Attributes:
        track: One of the suite's tracks.
        steps: The budget.
        seed: What the learner is given.
    """

    track: str
    steps: int
    seed: int
    stretches: tuple[Stretch, ...]

    @property
    def size(self) -> int:
        """As for a `Stretch`."""
        return self.steps


def protocol(name: str | os.PathLike[str]) -> reading.Protocol:
    """Read one of our suites by its name, or a user's from its path."""
    if not isinstance(name, str | os.PathLike):
        raise InputError(f"suite must be a name or the path of a TOML file, not {brief(name)}.")
    if name in PROTOCOLS:
        return reading.read(PROTOCOLS[str(name)], _FOLDER)
    if not os.path.exists(name):  # noqa: PTH110 (Path.exists raises on long names)
        refusal = unknown("suite", os.fspath(name), PROTOCOLS)
        raise InputError(f"{refusal} Or give the path of a TOML file that exists.")
    try:
        data = scenario_file.read_toml(Path(name), reading.FORMAT)
        return reading.read(data, Path(name).parent)
    except InputError as error:
        raise InputError(f"{os.fspath(name)}: {error}") from None


def choose(
    quick: bool = False,
    seed: int = 0,
    paths: int | None = None,
    name: str | os.PathLike[str] = "paper",
    ground: GroundMaker = Simulated,
) -> Suite:
    """The suite with this `name` or path, at one of its sizes."""
    read = protocol(name)
    label = "quick" if quick else "full"
    size: reading.Size | None = getattr(read.settings.sizes, label)
    if size is None:
        raise InputError(f"{os.fspath(name)}: sizes.quick is missing. Add it, or drop --quick.")
    try:
        with reading.at_key("sizes", label):
            _check_size(size, size.paths, read.tracks)
        for track, table in read.settings.tracks.items():
            own_paths = getattr(table.paths, label)
            if own_paths and paths is None:  # a number that is asked for holds for every track
                with reading.at_key("tracks", track, "paths", label):
                    _check_size(size, own_paths, read.tracks)
                read.tracks[track] = read.tracks[track].model_copy(update={"paths": own_paths})
    except InputError as error:
        raise InputError(f"{os.fspath(name)}: {error}") from None
    if paths is not None:
        _check_size(size, whole_number("paths", paths, 1, MAX_PATHS), read.tracks)

    for track_name, each in read.tracks.items():
        if train := each.train:
            less = {"steps": train.steps[: size.budgets], "seeds": min(train.seeds, size.seeds)}
            read.tracks[track_name] = each.model_copy(
                update={"train": train.model_copy(update=less)}
            )

    short_name = Path(name).name
    rules = _rules(short_name, read)
    if ground is not Simulated:
        rules.ground = record_of(ground, rules)
    metrics = {track.rank_by for track in read.tracks.values()}
    return Suite(
        version=read.settings.version,
        size=label,
        paths=size.paths if paths is None else paths,
        blocks=size.blocks,
        terrains=size.terrains,
        steps=size.steps,
        # Settings that no track uses are left at 0, so that they cannot keep two boards apart.
        early=min(read.settings.early, size.steps) if metrics & {"regret", "early_regret"} else 0,
        tolerance=read.settings.tolerance if metrics & {"power_mw", "power_gap"} else 0,
        seed=whole_number("seed", seed, 0),
        name=short_name,
        recorded=rules,
    )


def _rules(name: str, read: reading.Protocol) -> Rules:
    return Rules(
        title=read.settings.title or f"Suite {name}, version",
        tracks=read.tracks,
        headline=read.settings.headline or next(iter(read.tracks)),
        evaluate_seeds=read.settings.evaluate_seeds,
    )


def _check_size(size: reading.Size, paths: int, tracks: dict[str, Track]) -> None:
    """Every block must get as many episodes as any other, on every drawn channel."""
    draws = {case.draw for track in tracks.values() for case in track.cases.values()}
    if "budgets" in draws and size.terrains != size.blocks:
        raise InputError('terrains must equal blocks, since draw = "budgets" gives each block one.')
    if "terrains" in draws and size.terrains == 0:
        raise InputError('terrains is missing. It says how many channels draw = "terrains" takes.')
    unit = size.blocks * size.terrains if "terrains" in draws else size.blocks
    if paths % unit:
        raise InputError(f"paths must be a multiple of {unit}, not {paths}.")


def record_of(ground: GroundMaker, rules: Rules) -> GroundRecord:
    """What a user's channel model is known by, in a suite with these rules."""
    if not callable(ground):
        raise InputError(
            f"ground must be a Ground class, or a partial of one, not {brief(ground)}."
        )
    tracks = rules.tracks.values()
    problems = [task_for(next(iter(track.cases.values())).world, track.env) for track in tracks]
    for problem in problems:
        problem.make_ground(ground)  # which refuses bad arguments, and a task that takes no ground
    return GroundRecord(
        name=contents.name_of(ground),
        arguments=contents.ground_arguments(ground),
        links_db=contents.sample_links_db(ground, problems[0]),
    )


def shards(
    suite: Suite, ground: GroundMaker, tracks: Collection[str], up_to: int | None
) -> Iterator[Stretch | LearningRun]:
    """The work for one entry: in these `tracks`, and for a learner at budgets `up_to` so many."""
    every_stretch = list(stretches(suite, ground))
    for name in tracks:
        own = tuple(stretch for stretch in every_stretch if stretch.track == name)
        train = suite.rules.tracks[name].train
        if not train:
            yield from own
            continue
        # Each seed of the suite has training seeds of its own, in the 32 bits that libraries take.
        seeds = [(suite.seed * reading.MOST_SEEDS + run) % 2**32 for run in range(train.seeds)]
        for steps in train.steps:
            if up_to is None or steps <= up_to:
                yield from (LearningRun(name, steps, seed, own) for seed in seeds)


def stretches(suite: Suite, ground: GroundMaker = Simulated) -> Iterator[Stretch]:
    """Cut a suite up. The cut depends on it alone, so results do not depend on who runs what."""
    most_paths = _STRETCH_PATHS // suite.blocks * suite.blocks
    for track_name, track in suite.rules.tracks.items():
        for case_name, case in track.cases.items():
            worlds = _worlds(suite, case)
            share = (track.paths or suite.paths) // len(worlds)
            for number, (world, priced) in enumerate(worlds):
                paths = range(number * share, (number + 1) * share)
                belief = believe(case.belief or world.without_variation(), **case.guess)
                for first in range(0, share, most_paths):
                    yield Stretch(
                        track_name,
                        case_name,
                        world,
                        belief,
                        paths[first : first + most_paths],
                        block=number if priced else None,
                        priced=priced,
                        env=track.env,
                        ground=ground,
                    )


def _worlds(suite: Suite, case: Case) -> list[tuple[Scenario, Scenario | None]]:
    """The scenarios that share a case's episodes, each with any prices that meet its budgets."""
    if case.draw == "budgets":
        drawn = cases.draw_budgets(suite.walk_seed, suite.terrains)
        return [(case.world.replace(**site), Scenario(**priced)) for site, priced in drawn]
    if case.draw == "terrains":
        terrains = cases.draw_terrains(suite.seed, suite.terrains)
        return [(case.world.replace(**terrain), None) for terrain in terrains]
    return [(case.world, None)]
