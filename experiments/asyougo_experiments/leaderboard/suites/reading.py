"""Reads a suite's TOML file, ours or a user's. Whatever is wrong gets one error with its key."""

import contextlib
import json
import re
import warnings
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Annotated, Any, Literal, NamedTuple

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from asyougo_experiments.cases import two_humped_shadowing_db
from asyougo_experiments.evaluation import believe
from asyougo_experiments.evaluation.evaluating import MAX_PATHS, check_belief
from asyougo_experiments.leaderboard.suites.tracks import ALL_CASES, Case, Metric, Track, Train
from asyougo_gym import InputError, Scenario
from asyougo_gym.errors import brief, unknown
from asyougo_gym.ground.elevation_files import identity_of_file
from asyougo_gym.problems import AS_YOU_GO
from asyougo_gym.reading import absolute
from asyougo_gym.scenario import BUILT_IN, LANDS, ScenarioLike, as_keywords, with_fields
from asyougo_gym.tasks import scenario_for, task_for

FORMAT = 2  # adds `train`
_MOST_TRACKS = 20
_MOST_CASES = 100  # in a track
_MOST_GROUPS = 1000  # blocks, or drawn channels
_MOST_STEPS = 10**9
_MOST_BUDGETS = 20
MOST_SEEDS = 100

_Name = Annotated[str, Field(min_length=1, max_length=100)]


class _Table(BaseModel):
    """A table of the file. It takes no unknown key, and converts no value."""

    model_config = ConfigDict(extra="forbid", strict=True, allow_inf_nan=False)


class Size(_Table):
    """`sizes.full` or `sizes.quick`. `Suite` says what each number means."""

    paths: int = Field(ge=2, le=MAX_PATHS)
    steps: int = Field(0, ge=1, le=_MOST_STEPS)
    blocks: int = Field(10, ge=2, le=_MOST_GROUPS)
    terrains: int = Field(0, ge=0, le=_MOST_GROUPS)
    budgets: int = Field(_MOST_BUDGETS, ge=1)  # learners take only so many of the first
    seeds: int = Field(MOST_SEEDS, ge=1)  # and at most so many seeds


class _Sizes(_Table):
    full: Size
    quick: Size | None = None


class _TrackPaths(_Table):
    full: int | None = Field(default=None, ge=2, le=MAX_PATHS)
    quick: int | None = Field(default=None, ge=2, le=MAX_PATHS)


class _CaseTable(_Table):
    world: Any = "forest"
    set: dict[str, Any] = {}
    belief: Any = None
    guess: dict[str, Any] = {}
    two_humps: bool = False
    draw: Literal["terrains", "budgets"] | None = None


class _TrainTable(_Table):
    steps: list[Annotated[int, Field(ge=1, le=_MOST_STEPS)]] = Field(
        min_length=1, max_length=_MOST_BUDGETS
    )
    seeds: int = Field(5, ge=1, le=MOST_SEEDS)
    world: Any = None
    set: dict[str, Any] = {}


class _TrackTable(_CaseTable):
    """A track may give any key of a case too, for the cases that do not."""

    title: str = ""
    note: str = ""
    rank_by: Metric
    env: str = AS_YOU_GO
    average: Literal["arithmetic", "geometric"] = "arithmetic"
    paths: _TrackPaths = _TrackPaths()
    train: _TrainTable | None = None
    cases: dict[_Name, _CaseTable] = Field(min_length=1, max_length=_MOST_CASES)


class _File(_Table):
    title: str = ""
    version: int = Field(1, ge=1)
    agents: list[str] = []
    headline: str = ""
    evaluate_seeds: bool = False
    early: int = Field(100, ge=1)
    tolerance: float = Field(0.05, ge=0)
    sizes: _Sizes
    tracks: dict[_Name, _TrackTable] = Field(min_length=1, max_length=_MOST_TRACKS)


class Protocol(NamedTuple):
    """A suite before its size and seed are chosen.

    Attributes:
        settings: The file's plain keys, such as `version` and `sizes`.
        tracks: By name, with every scenario read.
        folder: The file's, from which its agents' files are found.
    """

    settings: _File
    tracks: dict[str, Track]
    folder: Path


def read(data: dict[str, Any], folder: Path) -> Protocol:
    """Check the parsed TOML of a suite. Paths in it are relative to `folder`."""
    try:
        file = _File.model_validate(data)
    except ValidationError as error:
        raise InputError(_first_fault(error)) from None
    if file.headline and file.headline not in file.tracks:
        raise InputError(f"headline: {unknown('track', file.headline, file.tracks)}")
    lacking = [name for name, table in file.tracks.items() if not table.train]
    if 0 < len(lacking) < len(file.tracks):
        raise InputError(
            f"{_dotted(['tracks', lacking[0], 'train'])} is missing. A suite's tracks are all for "
            "learners, or all for agents. Add it, or split the suite."
        )
    tracks = {name: _track(name, table, folder) for name, table in file.tracks.items()}
    return Protocol(file, tracks, folder.resolve())


@contextlib.contextmanager
def at_key(*parts: str) -> Iterator[None]:
    """Put the key before the message of any refusal."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{_dotted(parts)}: {error}") from None


def _track(name: str, table: _TrackTable, folder: Path) -> Track:
    with at_key("tracks", name, "env"):
        task_for({}, table.env)
    if table.average == "geometric" and table.rank_by not in ("regret", "early_regret"):
        raise InputError(f"{_dotted(['tracks', name, 'average'])}: It is for regret. Drop it.")
    cases = {}
    for case in table.cases:
        with at_key("tracks", name, "cases"):
            if case == ALL_CASES:
                raise InputError(f"{ALL_CASES!r} is the name of their average. Choose another.")
        cases[case] = _case(name, case, table, folder)
    return Track(
        title=table.title or name,
        note=table.note,
        rank_by=table.rank_by,
        env=table.env,
        average=table.average,
        cases=cases,
        train=_train(name, table, table.train, cases, folder) if table.train else None,
    )


def _train(
    name: str, track: _TrackTable, table: _TrainTable, cases: dict[str, Case], folder: Path
) -> Train:
    with at_key("tracks", name, "train"):
        if len(set(table.steps)) < len(table.steps):
            raise InputError("steps has a budget twice. Give each once.")
        given = _beside(track.world if table.world is None else table.world, folder)
        task = task_for(with_fields(given, _with_land_in(table.set, folder)), track.env)
        world = task.scenario
        train = Train(steps=sorted(table.steps), seeds=table.seeds, world=world, land=_hash(world))
        for case_name, case in cases.items():
            if not task.has_spaces_of(task_for(case.world, track.env)):
                raise InputError(
                    f"It differs from the case {brief(case_name)} in {task.shaping_fields}, which "
                    "shape the spaces. Give train.world or train.set the same."
                )
    if world.land and (train.land or world.land) in [
        c.land or c.world.land for c in cases.values()
    ]:
        warnings.warn(
            f"{_dotted(['tracks', name])} trains on the land {world.land}, and tests on it too. To "
            "hold land out, give the cases another.",
            stacklevel=1,
        )
    return train


def _hash(world: Scenario) -> str | None:
    """What a scenario's land is known by, if it is a file."""
    return identity_of_file(world.land) if world.land and world.land not in LANDS else None


def _case(track: str, name: str, defaults: _TrackTable, folder: Path) -> Case:
    own = defaults.cases[name].model_dump(exclude_unset=True)
    table = defaults.model_copy(update=own)

    def at(key: str) -> contextlib.AbstractContextManager[None]:
        """The key where it was written: in the case, or in its track."""
        if key in defaults.model_fields_set and key not in own:
            return at_key("tracks", track, key)
        return at_key("tracks", track, "cases", name, key)

    for key in "set", "guess":
        if dropped := [
            field for field in getattr(defaults, key) if field not in getattr(table, key)
        ]:
            warnings.warn(
                f"{_dotted(['tracks', track, 'cases', name, key])} replaces its track's {key}, "
                f"and so drops {', '.join(dropped)}. To keep a field, repeat it in the case.",
                stacklevel=1,
            )

    env = defaults.env
    with at("world"):
        given = _beside(table.world, folder)
        Scenario.load(given)  # so that a fault of its own is not blamed on `set`
    with at("set"):
        world = scenario_for(with_fields(given, _with_land_in(table.set, folder)), env)
    if table.two_humps:
        with at("two_humps"):
            world = world.replace(shadowing_samples_db=two_humped_shadowing_db())
    with at_key("tracks", track, "cases", name):
        task_for(world, env)  # which refuses the fields that the id does not cover
        land_hash = _hash(world)
    with at("belief"):
        belief = None if table.belief is None else scenario_for(_beside(table.belief, folder), env)
        check_belief(world, belief, env)
    with at("guess"):
        check_belief(world, believe(belief or world.without_variation(), **table.guess), env)
    return Case(world=world, belief=belief, guess=table.guess, draw=table.draw, land=land_hash)


def _beside(given: Any, folder: Path) -> ScenarioLike:
    """A built-in name, a file or a table of keywords, with its files found from `folder`."""
    if isinstance(given, dict):
        base, fields = as_keywords(given)
        return with_fields(_beside(base, folder), _with_land_in(fields, folder))
    is_file = isinstance(given, str) and given not in BUILT_IN
    return Scenario.load(absolute(given, folder) if is_file else given)


def _with_land_in(fields: dict[str, Any], folder: Path) -> dict[str, Any]:
    land = fields.get("land")
    is_file = isinstance(land, str) and land and land not in LANDS
    return fields | {"land": absolute(str(land), folder)} if is_file else fields


def _first_fault(error: ValidationError) -> str:
    # A misspelt key is also reported as a missing one, which would be less help.
    faults = sorted(error.errors(), key=lambda fault: fault["type"] != "extra_forbidden")
    fault = faults[0]
    key = [str(part) for part in fault["loc"]]
    if fault["type"] == "extra_forbidden":
        return f"{_dotted(key)}: {unknown('key', key[-1], _table_at(key[:-1]).model_fields)}"
    if fault["type"] == "missing":
        return f"{_dotted(key)} is missing. Add it."
    if fault["type"] in ("model_type", "dict_type"):
        return f"{_dotted(key)} should be a table, not {brief(fault['input'])}."
    if fault["type"] in ("too_short", "too_long"):
        return f"{_dotted(key)}: {fault['msg'].replace('Dictionary', 'The table')}."
    return f"{_dotted(key)} {fault['msg'].partition(' ')[2]}, not {brief(fault['input'])}."


def _table_at(key: list[str]) -> type[_Table]:
    match key:
        case ["sizes"]:
            return _Sizes
        case ["sizes", _]:
            return Size
        case ["tracks", _]:
            return _TrackTable
        case ["tracks", _, "paths"]:
            return _TrackPaths
        case ["tracks", _, "train"]:
            return _TrainTable
        case ["tracks", _, "cases", _]:
            return _CaseTable
    return _File


def _dotted(parts: Sequence[str]) -> str:
    """A key as TOML writes it, with quotes around any part that needs them."""
    return ".".join(
        part if re.fullmatch(r"[\w-]+", part) else json.dumps(part, ensure_ascii=False)
        for part in parts
    )
