"""The leaderboard: a fixed suite, walked in pieces that survive an interruption."""

import contextlib
import importlib.metadata
import os
import platform
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path

from asyougo_experiments import files
from asyougo_experiments.leaderboard import page, suite, tables, workers
from asyougo_experiments.leaderboard.board import Board, Origin, combine, free_name, mismatch, read
from asyougo_experiments.leaderboard.entrants import Entrant, enter, library_digest
from asyougo_experiments.leaderboard.pieces import Outcome, Piece
from asyougo_experiments.leaderboard.scoring import make_entry, rank_board
from asyougo_gym import InputError
from asyougo_gym.errors import whole_number

__all__ = ["Board", "merge", "read", "run_leaderboard"]

OUTPUTS: dict[str, Callable[[Board], str]] = {
    "results.json": lambda board: board.model_dump_json() + "\n",
    "results.csv": tables.csv,
    "results.md": tables.markdown,
    "index.html": page.render,
}
_LIBRARIES = "asyougo-gym", "gymnasium", "numpy", "scipy", "torch", "stable-baselines3"


def run_leaderboard(
    agents: Iterable[str],
    out: str | os.PathLike[str],
    *,
    quick: bool = False,
    seed: int = 0,
    paths: int | None = None,
    only: bool = False,
    jobs: int = 1,
    dask: str | None = None,
    overwrite: bool = False,
    progress: Callable[[int, int], object] | None = None,
) -> Board:
    """Rank `agents` beside ours, or `only` them, and write `OUTPUTS` into the folder `out`.

    A board already there is added to, or replaced if `overwrite`. `progress` is told how many
    pieces are done, and of how many.
    """
    chosen, jobs = suite.choose(quick, seed, paths), whole_number("jobs", jobs, 1)
    board = _open(Path(out), chosen, overwrite)
    entrants = _enter_all(list(agents), only)
    stretches, folder = list(suite.stretches(chosen)), Path(out, "pieces")
    files.claim(folder / "piece", True)
    by_digest = {entrant.digest: entrant for entrant in entrants.values()}
    pieces = [Piece(chosen, s, digest, library_digest()) for s in stretches for digest in by_digest]

    outcomes = {piece.key: kept for piece in pieces if (kept := piece.kept(folder))}
    # Long pieces go first, so that no worker is left with one at the end.
    waiting = [piece for piece in pieces if piece.key not in outcomes]
    waiting.sort(key=lambda piece: -len(piece.stretch.paths))
    if dask is None:
        finished = workers.on_cores(waiting, by_digest, jobs)
    else:
        finished = workers.on_dask(waiting, by_digest, dask)
    for piece, outcome in finished:
        piece.keep(folder, outcome)
        outcomes[piece.key] = outcome
        if progress:
            progress(len(outcomes), len(pieces))

    for name, entrant in entrants.items():
        parts: dict[str, dict[str, list[Outcome]]] = {track: {} for track in suite.TRACKS}
        for piece in pieces:
            if piece.agent_digest == entrant.digest:
                case = parts[piece.stretch.track].setdefault(piece.stretch.case, [])
                case.append(outcomes[piece.key])
        origin = Origin(source=f"{entrant.digest} on {library_digest()}", versions=board.versions)
        board.add(name, origin, {track: make_entry(chosen, parts[track]) for track in parts})
    return _publish(board, Path(out))


def merge(
    boards: Sequence[str | os.PathLike[str]],
    out: str | os.PathLike[str],
    *,
    overwrite: bool = False,
) -> Board:
    """Rank together the agents of separate runs, given as `results.json` files or their folders."""
    for name in OUTPUTS:
        files.claim(Path(out, name), overwrite)
    return _publish(combine(boards), Path(out))


def _open(out: Path, chosen: suite.Suite, overwrite: bool) -> Board:
    """A new board, holding the agents that an earlier run left in `out`, unless they failed."""
    versions = {"python": platform.python_version()}
    for library in _LIBRARIES:
        with contextlib.suppress(importlib.metadata.PackageNotFoundError):
            versions[library] = importlib.metadata.version(library)
    board = Board(
        suite=chosen,
        seed=chosen.seed,
        versions=versions,
        agents={},
        scores={track: {} for track in suite.TRACKS},
    )
    resumes = not overwrite and os.path.isfile(out / "results.json")  # noqa: PTH113
    for name in OUTPUTS:
        files.claim(out / name, overwrite or resumes)
    if resumes:
        fix = "Choose another --out, or pass --force to replace it."
        try:
            earlier = read(out)
        except InputError:
            raise InputError(
                f"{out / 'results.json'} is no board that can be read. {fix}"
            ) from None
        if reason := mismatch(chosen, earlier.suite):
            raise InputError(f"{out} holds a board with {reason}, which cannot be added to. {fix}")
        for name, origin in earlier.agents.items():
            if not earlier.failed(name):
                board.add(name, origin, earlier.entries(name))
    return board


def _enter_all(names: list[str], only: bool) -> dict[str, Entrant]:
    ours = [] if only else [name for name in suite.DATA["agents"] if name not in names]
    entrants: dict[str, Entrant] = {}
    for name in names + ours:
        entrants[free_name(name.encode(errors="replace").decode(), entrants)] = enter(name)
    if not entrants:
        raise InputError("--only leaves no agent. Name at least one.")
    return entrants


def _publish(board: Board, out: Path) -> Board:
    rank_board(board)
    for name, content in OUTPUTS.items():
        files.write(out / name, content(board))
    return board
