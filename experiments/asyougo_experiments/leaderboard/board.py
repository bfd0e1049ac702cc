"""A leaderboard (`Board`) as `results.json` stores it, and how to read and merge leaderboards."""

import os
from collections.abc import Container, Sequence
from pathlib import Path
from typing import Final, Literal, Self

import numpy as np
from pydantic import ValidationError, model_validator

from asyougo_experiments.leaderboard.measures import measure_of
from asyougo_experiments.leaderboard.records import Entry, Origin, Record, filled_in
from asyougo_experiments.leaderboard.suites.comparing import mismatch as mismatch
from asyougo_experiments.leaderboard.suites.suite import REFERENCE, Suite
from asyougo_gym import InputError
from asyougo_gym.reading import marked_encoding, read_within

FORMAT: Final = 5
MAX_BYTES = 100_000_000


class Board(Record):
    """A leaderboard: everything in `results.json`.

    A suite has several tracks, such as `known`, `unknown` and `budgets`. Each is ranked separately.

    Attributes:
        format: The file format. 4 records the suite's rules in full, where 1 to 3 name it. 5 adds
            learners, `knows`, and what was not run.
        suite: The benchmark suite that was run, with its size.
        seed: The suite's random seed.
        versions: The versions of Python and the libraries.
        agents: For each agent's name, the fingerprints and versions behind its results.
        scores: The results, as `scores[track][agent]`, best agent first. They are deterministic.
    """

    format: Literal[1, 2, 3, 4, 5] = 1
    suite: Suite
    seed: int
    versions: dict[str, str]
    agents: dict[str, Origin]
    scores: dict[str, dict[str, Entry]]

    @model_validator(mode="after")
    def _whole(self) -> Self:
        if set(self.scores) != set(self.suite.tracks) or self.suite.blocks < 2:
            raise ValueError("its tracks or blocks are not the suite's")
        for track, entries in self.scores.items():
            needed = measure_of(self.suite, track).titles.keys()
            if entries.keys() != self.agents.keys():
                raise ValueError(f"the track {track} does not hold every agent")
            for name, entry in entries.items():
                if list(entry.by_steps) != self.suite.rules.tracks[track].budgets:
                    raise ValueError(f"{name} has other budgets than the track {track}")
                for part in entry.parts:
                    for figures in (part.figures, *part.cases.values()):
                        sizes = {len(figure.blocks) for figure in figures.values()}
                        whole = needed <= figures.keys() and sizes == {self.suite.blocks}
                        if part.status == "ok" and not (whole and part.cases):
                            raise ValueError(f"{name} lacks metrics in the track {track}")
        return self

    def entries(self, name: str) -> dict[str, Entry]:
        """An agent's results in each track.

        Args:
            name: The agent's name on the leaderboard.
        """
        return {track: self.scores[track][name] for track in self.suite.tracks}

    def failed(self, name: str) -> bool:
        """Whether an agent failed in any track.

        Args:
            name: The agent's name on the leaderboard.
        """
        entries = self.entries(name).values()
        return any(part.status == "failed" for entry in entries for part in entry.parts)

    def add(self, name: str, origin: Origin, entries: dict[str, Entry]) -> None:
        """Add an agent, replacing any of the same name. Ranks are not updated.

        Args:
            name: The agent's name on the leaderboard.
            origin: The fingerprints and versions behind its results.
            entries: Its results in each track.
        """
        self.agents[name] = origin
        for track in self.suite.tracks:
            self.scores[track][name] = entries[track].model_copy(deep=True)
        self._upgrade()

    def _upgrade(self) -> None:
        """Move to the newest format, which what is added may need."""
        self.suite = self.suite.model_copy(update={"recorded": self.suite.rules})
        self.format = FORMAT


def read(path: str | os.PathLike[str]) -> Board:
    """Read a leaderboard that this or any earlier release wrote.

    Args:
        path: A `results.json`, or the folder that holds one.
    """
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
            fix = f"This asyougo reads formats 1 to {FORMAT}; a newer format needs a newer asyougo."
        raise InputError(f"{file} is not a leaderboard ({where}: {first['msg']}). {fix}") from None


def free_name(name: str, taken: Container[str]) -> str:
    """A name that is not taken, numbered if need be."""
    candidate, number = name, 1
    while candidate in taken:
        number += 1
        candidate = f"{name} ({number})"
    return candidate


def combine(paths: Sequence[str | os.PathLike[str]]) -> Board:
    """All the agents of these boards, unranked. Namesakes are joined, unless scores differ."""
    if not paths:
        raise InputError("Give at least one results.json to merge.")
    merged = read(paths[0])
    merged._upgrade()
    for path in paths[1:]:
        board = read(path)
        if reason := mismatch(merged.suite, board.suite):
            raise InputError(
                f"{os.fspath(path)} cannot merge with {os.fspath(paths[0])}: it has {reason}. "
                "Agents must face the same episodes, so run both with the same suite and seed."
            )
        for name, origin in board.agents.items():
            others = [
                each
                for each in merged.agents
                if each != REFERENCE and not _alike(merged.entries(each), board.entries(name))
            ]
            add_to_earlier(merged, free_name(name, others), origin, board.entries(name))
    return merged


def add_to_earlier(board: Board, name: str, origin: Origin, entries: dict[str, Entry]) -> None:
    """`Board.add`, keeping what the board has under that name wherever these were not run."""
    if name in board.agents:
        origin = origin.model_copy(update={"knows": origin.knows or board.agents[name].knows})
        earlier = board.entries(name)
        entries = {track: filled_in(entry, earlier[track]) for track, entry in entries.items()}
    board.add(name, origin, entries)


def _alike(ours: dict[str, Entry], theirs: dict[str, Entry]) -> bool:
    """Whether two agents' scores, where both were run, differ only by two processors' rounding."""
    pairs = [
        pair for track in ours for pair in zip(ours[track].parts, theirs[track].parts, strict=True)
    ]
    for pair in pairs:
        statuses = {entry.status for entry in pair}
        if "not run" in statuses:
            continue
        first, second = (
            {
                (case, key): each.blocks
                for case in entry.cases
                for key, each in entry.cases[case].items()
            }
            for entry in pair
        )
        if len(statuses) > 1 or first.keys() != second.keys():
            return False
        if not all(np.allclose(first[key], second[key], rtol=1e-4, atol=1e-6) for key in first):
            return False
    return True
