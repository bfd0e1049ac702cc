"""The leaderboard: a fixed suite, walked in pieces that survive an interruption."""

import functools
import os
import platform
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from asyougo_experiments import files
from asyougo_experiments.leaderboard.board import Board, combine, mismatch, read
from asyougo_experiments.leaderboard.ranking import rank_board
from asyougo_experiments.leaderboard.records import Origin
from asyougo_experiments.leaderboard.reports import page, tables
from asyougo_experiments.leaderboard.running import workers
from asyougo_experiments.leaderboard.running.entrants import Entrant, enter, library_digest, packed
from asyougo_experiments.leaderboard.running.lineup import enter_all
from asyougo_experiments.leaderboard.running.pieces import Outcome, Piece, versions
from asyougo_experiments.leaderboard.running.reuse import reusable
from asyougo_experiments.leaderboard.scoring import make_entry
from asyougo_experiments.leaderboard.suites import PROTOCOLS, Suite, choose, stretches
from asyougo_gym import InputError
from asyougo_gym.errors import whole_number

__all__ = ["Board", "merge", "read", "run_leaderboard"]

OUTPUTS: dict[str, Callable[[Board], str]] = {
    "results.json": lambda board: board.model_dump_json() + "\n",
    "results.csv": tables.csv,
    "results.md": tables.markdown,
    "index.html": page.render,
}


def _say(message: str) -> None:
    print(files.printable(message), file=sys.stderr)


def run_leaderboard(
    agents: Iterable[Any] | Mapping[str, Any],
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
    resume: bool = False,
    notify: Callable[[str], object] = _say,
    suite: str = "paper",
) -> Board:
    """Rank `agents` beside ours, and write `OUTPUTS` into the folder `out`.

    Args:
        agents: A list of anything that `evaluate` takes, or a mapping to it from names on the
            board. A list in the mapping is one entry, of an agent's training seeds. An agent
            given as an object walks in this process, and is never reused.
        out: The board's folder. A board already there is added to.
        quick: Walk fewer and shorter trails.
        seed: Chooses the trails and terrains.
        paths: Trails in each case, if not the suite's.
        only: Leave out our agents, unless named.
        jobs: The number of processes. Your named agents never walk in this one.
        dask: The address of a Dask scheduler to run on.
        overwrite: Replace a board that is in `out`.
        progress: Is told how many pieces are done, and of how many.
        resume: Vouch that your agents are unchanged, so that their finished pieces are reused.
        notify: Is told what is taken from earlier runs. By default it prints to standard error.
        suite: `paper`; `field`, where every trail has its own terrain; or `hills`.

    Returns:
        The ranked board.
    """
    chosen, jobs = choose(quick, seed, paths, suite), whole_number("jobs", jobs, 1)
    board = _open(Path(out), chosen, overwrite)
    ours = [] if only else PROTOCOLS[suite]["agents"]
    with workers.Cores(jobs) as cores:
        entrants = enter_all(agents, ours, functools.partial(enter, trial=cores.try_out))
        if dask is not None:
            entrants = {name: [*map(packed, seeds)] for name, seeds in entrants.items()}
        folder = Path(out, "pieces").absolute()
        files.claim(folder / "piece", True)
        by_digest = {entrant.digest: entrant for seeds in entrants.values() for entrant in seeds}
        pieces = [
            Piece(chosen, s, digest, library_digest())
            for s in stretches(chosen)
            for digest in by_digest
        ]

        outcomes = reusable(pieces, entrants, folder, resume, notify)
        if earlier := [name for name in board.agents if name not in entrants]:
            notify(
                f"Keeping the earlier scores of {', '.join(earlier)}, which may have changed "
                "since. Name an agent to score it again."
            )
        waiting = [piece for piece in pieces if piece.key not in outcomes]
        try:
            for piece, outcome in _walk(waiting, by_digest, cores, dask, notify):
                if by_digest[piece.agent_digest].live is None:
                    piece.keep(folder, outcome)
                outcomes[piece.key] = outcome
                if progress:
                    progress(len(outcomes), len(pieces))
        except KeyboardInterrupt:
            notify("Finished pieces are kept. To go on, repeat the command with --resume.")
            raise

    parts: dict[tuple[str, str], dict[str, list[Outcome]]] = {}
    for piece in pieces:
        by_case = parts.setdefault((piece.agent_digest, piece.stretch.track), {})
        by_case.setdefault(piece.stretch.case, []).append(outcomes[piece.key])
    for name, seeds in entrants.items():
        digests = [entrant.digest for entrant in seeds]
        source = f"{', '.join(digests)} on {library_digest()}"
        entries = {t: make_entry(chosen, *(parts[d, t] for d in digests)) for t in chosen.tracks}
        board.add(name, Origin(source=source, versions=board.versions), entries)
    return _publish(board, Path(out))


def merge(
    boards: Sequence[str | os.PathLike[str]],
    out: str | os.PathLike[str],
    *,
    overwrite: bool = False,
) -> Board:
    """Rank together the agents of separate runs of one suite, size and seed.

    Args:
        boards: `results.json` files or their folders.
        out: The folder to write `OUTPUTS` into.
        overwrite: Replace a board that is in `out`.

    Returns:
        The ranked board.
    """
    for name in OUTPUTS:
        files.claim(Path(out, name), overwrite)
    return _publish(combine(boards), Path(out))


def _open(out: Path, chosen: Suite, overwrite: bool) -> Board:
    """A new board, holding the agents that an earlier run left in `out`, unless they failed."""
    board = Board(
        suite=chosen,
        seed=chosen.seed,
        versions={"python": platform.python_version()} | versions(),
        agents={},
        scores={track: {} for track in chosen.tracks},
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


def _walk(
    pieces: list[Piece],
    entrants: Mapping[str, Entrant],
    cores: workers.Cores,
    dask: str | None,
    notify: Callable[[str], object],
) -> Iterator[tuple[Piece, Outcome]]:
    """Walk each piece where it belongs. Users' agents go away if they can, since they may crash."""
    shared_out = cores.jobs > 1 or dask is not None
    here, away = [], []
    # Long pieces go first, so that no worker is left with one at the end.
    for piece in sorted(pieces, key=lambda piece: -len(piece.stretch.paths)):
        entrant = entrants[piece.agent_digest]
        if entrant.live is not None or (entrant.is_ours and not shared_out):
            here.append(piece)
        else:
            away.append(piece)
    if here and shared_out:
        notify("Agents given as objects walk in this process. To share one out, give file.py:Name.")
    yield from cores.run(away, entrants) if dask is None else workers.on_dask(away, entrants, dask)
    yield from workers.in_this_process(here, entrants)


def _publish(board: Board, out: Path) -> Board:
    rank_board(board)
    for name, content in OUTPUTS.items():
        files.write(out / name, content(board))
    return board
