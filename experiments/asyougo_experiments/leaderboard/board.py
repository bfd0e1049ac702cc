"""What `results.json` holds, and how boards are read and merged."""

import os
from collections.abc import Container, Sequence
from pathlib import Path
from typing import Literal, Self

import numpy as np
from pydantic import BaseModel, ConfigDict, ValidationError, model_validator

from asyougo_experiments.leaderboard.suite import TRACKS, Suite
from asyougo_gym import InputError
from asyougo_gym.reading import marked_encoding, read_within

FORMAT = 1
MAX_BYTES = 100_000_000
NEEDED = {
    "known": {"gap"},
    "unknown": {"regret", "early_regret"},
    "budgets": {"power_mw", "outage_overshoot", "relays_overshoot"},
}


class _Record(BaseModel):
    model_config = ConfigDict(allow_inf_nan=False)


class Figure(_Record):
    """A mean with its 95% interval, and each block's value, which ranks are made from."""

    mean: float
    low: float
    high: float
    blocks: list[float]


class Curve(_Record):
    steps: list[int]
    mean: list[float]
    low: list[float]
    high: list[float]

    @model_validator(mode="after")
    def _aligned(self) -> Self:
        if len({len(values) for _, values in self}) > 1:
            raise ValueError("its lists differ in length")
        return self


class Entry(_Record):
    """One agent in one track."""

    status: Literal["ok", "not applicable", "failed"]
    note: str = ""
    rank: int | None = None
    early_rank: int | None = None
    keeps_budgets: bool | None = None
    exact: bool = False
    training_steps: int | None = None
    figures: dict[str, Figure] = {}
    cases: dict[str, dict[str, Figure]] = {}
    curves: dict[str, Curve] = {}

    def blocks(self, figure: str) -> np.ndarray:
        return np.array(self.figures[figure].blocks)


class Origin(_Record):
    """What made an agent's scores: fingerprints of its source, and library versions."""

    source: str
    versions: dict[str, str]


class Board(_Record):
    format: Literal[1] = 1
    suite: Suite
    seed: int
    versions: dict[str, str]
    agents: dict[str, Origin]
    scores: dict[str, dict[str, Entry]]
    """By track and agent, best first. All of it is deterministic."""

    @model_validator(mode="after")
    def _whole(self) -> Self:
        if set(self.scores) != set(TRACKS) or self.suite.blocks < 2:
            raise ValueError("its tracks or blocks are not the suite's")
        for track, entries in self.scores.items():
            if entries.keys() != self.agents.keys():
                raise ValueError(f"the track {track} does not hold every agent")
            for name, entry in entries.items():
                for figures in (entry.figures, *entry.cases.values()):
                    sizes = {len(figure.blocks) for figure in figures.values()}
                    whole = NEEDED[track] <= figures.keys() and sizes == {self.suite.blocks}
                    if entry.status == "ok" and not (whole and entry.cases):
                        raise ValueError(f"{name} lacks figures in the track {track}")
        return self

    def entries(self, name: str) -> dict[str, Entry]:
        return {track: self.scores[track][name] for track in TRACKS}

    def failed(self, name: str) -> bool:
        return any(entry.status == "failed" for entry in self.entries(name).values())

    def add(self, name: str, origin: Origin, entries: dict[str, Entry]) -> None:
        self.agents[name] = origin
        for track in TRACKS:
            self.scores[track][name] = entries[track].model_copy(deep=True)


def read(path: str | os.PathLike[str]) -> Board:
    """Open a `results.json`, or the folder that holds one."""
    file = Path(path, "results.json") if os.path.isdir(path) else Path(path)  # noqa: PTH112
    fix = "Give a results.json that `asyougo leaderboard` wrote."
    try:
        data = read_within(file, MAX_BYTES)
    except OSError as error:
        raise InputError(f"Cannot read {file}: {error.strerror}. {fix}") from None
    if data is None:
        raise InputError(f"{file} is over the limit of 100 MB. {fix}")
    try:
        return Board.model_validate_json(data.decode(marked_encoding(data) or "utf-8"))
    except UnicodeDecodeError:
        raise InputError(f"{file} is not Unicode text. Save it as UTF-8.") from None
    except ValidationError as error:
        first = error.errors()[0]
        where = ".".join(map(str, first["loc"])) or "the file"
        if where == "format":
            fix = f"This asyougo reads format {FORMAT}; a newer format needs a newer asyougo."
        raise InputError(f"{file} is not a board ({where}: {first['msg']}). {fix}") from None


def mismatch(ours: Suite, theirs: Suite) -> str:
    """How two suites differ, or nothing."""
    return ", ".join(
        f"{'suite ' * (key in ('version', 'size'))}{key} {other} against {value}"
        for (key, value), (_, other) in zip(ours, theirs, strict=True)
        if value != other
    )


def free_name(name: str, taken: Container[str]) -> str:
    candidate, number = name, 1
    while candidate in taken:
        number += 1
        candidate = f"{name} ({number})"
    return candidate


def combine(paths: Sequence[str | os.PathLike[str]]) -> Board:
    """All the agents of these boards, unranked. Namesakes whose scores differ are both kept."""
    if not paths:
        raise InputError("Give at least one results.json to merge.")
    merged = read(paths[0])
    for path in paths[1:]:
        board = read(path)
        if reason := mismatch(merged.suite, board.suite):
            raise InputError(
                f"{os.fspath(path)} cannot merge with {os.fspath(paths[0])}: it has {reason}. "
                "Agents must walk the same trails, so run both with the same suite and seed."
            )
        for name, origin in board.agents.items():
            others = [
                each for each in merged.agents if _measured(merged, each) != _measured(board, name)
            ]
            merged.add(free_name(name, others), origin, board.entries(name))
    return merged


def _measured(board: Board, name: str) -> list[object]:
    return [(entry.status, entry.cases) for entry in board.entries(name).values()]
