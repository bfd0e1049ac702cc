"""`run_leaderboard` and `merge`: from agents, or from earlier leaderboards, to a folder of files.

The work is split into jobs (`Piece` in the code). Finished jobs are saved, so an interrupted run
can resume.
"""

import functools
import os
import platform
import sys
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from asyougo_agents import catalogue
from asyougo_agents.knowledge import LEVELS
from asyougo_agents.learners import LEARNERS
from asyougo_experiments import files
from asyougo_experiments.leaderboard import stored
from asyougo_experiments.leaderboard.board import (
    FORMAT,
    Board,
    add_to_earlier,
    combine,
    mismatch,
    read,
)
from asyougo_experiments.leaderboard.measures import check_suite, measure_of
from asyougo_experiments.leaderboard.ranking import rank_board
from asyougo_experiments.leaderboard.records import Entry, Origin, over_budgets
from asyougo_experiments.leaderboard.reports import figures, latex, page, tables
from asyougo_experiments.leaderboard.running import workers
from asyougo_experiments.leaderboard.running.entrants import Entrant, enter, library_digest, packed
from asyougo_experiments.leaderboard.running.lineup import check_lineup, enter_all, stated_levels
from asyougo_experiments.leaderboard.running.pieces import Outcome, Piece, versions
from asyougo_experiments.leaderboard.running.reuse import reusable
from asyougo_experiments.leaderboard.scoring import entry_in_track
from asyougo_experiments.leaderboard.suites.suite import Suite, choose, protocol, shards
from asyougo_gym import InputError
from asyougo_gym.errors import unknown, whole_number
from asyougo_gym.ground import Simulated
from asyougo_gym.ground.hills import with_pinned_file
from asyougo_gym.stepping.arguments import GroundMaker

OUTPUTS: dict[str, Callable[[Board], str]] = {
    "results.json": lambda board: board.model_dump_json() + "\n",
    "results.csv": tables.csv,
    "results.md": tables.markdown,
    "index.html": page.render,
    "results.tex": latex.render,
    "curves.csv": tables.curves_csv,
}
_BEFORE_FORMAT_4 = "results.json", "results.csv", "results.md", "index.html"  # all that they wrote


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
    suite: str | os.PathLike[str] = "paper",
    ground: GroundMaker = Simulated,
    tracks: Iterable[str] | None = None,
    up_to: int | None = None,
    rerun: bool = False,
    knows: Mapping[str, str] | None = None,
) -> Board:
    """Rank agents, or learners, against the built-in baselines on a benchmark suite.

    Writes `results.json`, `index.html`, the tables as `results.csv`, `.md` and `.tex`, the regret
    or learning curves as `curves.csv`, and PDF figures in `figures/`.

    Args:
        agents: A list of anything that `evaluate` takes, or a dict of the same by leaderboard name.
            A list in the dict is one entry, made of one method's training seeds. An agent given as
            an object runs in this process, and its jobs are never reused. In a suite of learners
            each is a function `learn(make_env, steps, seed)`, or the name of one.
        out: The output folder. A leaderboard that is already there is added to.
        quick: Whether to run fewer and shorter episodes.
        seed: The random seed of the episodes and their channel parameters.
        paths: Episodes for each test case. By default the suite's own number.
        only: Whether to run only `agents`, with no baselines.
        jobs: The number of worker processes. Your agents that are given by name always run in a
            worker.
        dask: The address of a Dask scheduler to run on.
        overwrite: Whether to replace a leaderboard that is in `out`.
        progress: Called with the number of finished jobs, and the total.
        resume: Whether to reuse the finished jobs of your own agents, which must not have changed.
        notify: Called with each message, such as what is reused from earlier runs. By default it
            prints to standard error.
        suite: `paper` (the paper's forest and variants), `field` (channel parameters randomised for
            each episode), `hills` (real elevations), `map` (`AsYouGoMap-v0`), `learning` (for
            learners), or the path of a suite file of your own.
        ground: A channel model of your own for every case, as a `Ground` class. It has no exact
            optimum, so the suite must not rank by regret or gap. Learners do not train on it.
        tracks: The names of those to run, if not all. A later run into `out` fills the rest in.
        up_to: The largest budget of steps to run learners at, likewise.
        rerun: Whether to train the `learning` suite's own learners, and not read stored results.
        knows: By an entry's name, what it was told, in place of its attribute `knows`: `nothing`,
            `features`, `rules`, `model` or `solver`.

    Returns:
        The ranked leaderboard.
    """
    ground = with_pinned_file(ground)
    chosen = choose(quick, seed, paths, suite, ground)
    try:
        check_suite(chosen)
    except InputError as error:
        raise InputError(f"{os.fspath(suite)}: {error}") from None
    jobs = whole_number("jobs", jobs, 1)
    work = list(shards(chosen, ground, *_selection(chosen, tracks, up_to)))
    board = _open(Path(out), chosen, overwrite)
    file = protocol(suite)
    ours = [] if only else file.settings.agents
    ready_made = None
    if ours and suite == stored.SUITE and not rerun:
        ours, ready_made = [], stored.results_for(chosen, notify)
    envs = {track.env.rpartition(":")[2] for track in chosen.rules.tracks.values()}
    with workers.Cores(jobs, one_thread=chosen.has_learners) as cores:
        how = functools.partial(enter, trial=cores.try_out, envs=envs, learns=chosen.has_learners)
        entrants = enter_all(agents, ours, file.folder, how)
        check_lineup(entrants, chosen.has_learners, may_be_empty=ready_made is not None)
        stated = stated_levels(knows or {}, entrants, board)
        if dask is not None:
            entrants = {
                name: [packed(each, envs) for each in seeds] for name, seeds in entrants.items()
            }
        folder = Path(out, "pieces").absolute()
        files.claim(folder / "piece", True)
        by_digest = {entrant.digest: entrant for seeds in entrants.values() for entrant in seeds}
        pieces = [
            Piece(chosen, each, digest, library_digest()) for each in work for digest in by_digest
        ]

        outcomes = reusable(pieces, entrants, folder, resume, notify)
        if earlier := [
            name for name, origin in board.agents.items() if not (name in entrants or origin.stored)
        ]:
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
            notify("Finished jobs are kept. To go on, repeat the command with --resume.")
            raise

    done = [(piece, outcomes[piece.key]) for piece in pieces]
    for name, seeds in entrants.items():
        _add(board, name, seeds, done, notify)
    if ready_made:
        stored.add_to(board, ready_made)
    for name, level in stated.items():
        board.agents[name].knows = level
    return _publish(board, Path(out))


def _selection(
    suite: Suite, tracks: Iterable[str] | None, up_to: int | None
) -> tuple[list[str], int | None]:
    """The tracks to run and the largest budget, if these leave something to run."""
    asked = [tracks] if isinstance(tracks, str) else list(tracks or suite.tracks)
    for name in asked:
        if name not in suite.tracks:
            raise InputError(unknown("track", name, suite.tracks))
    if up_to is not None:
        if not suite.has_learners:
            raise InputError("--up-to is for a suite of learners, and this has none. Drop it.")
        whole_number("--up-to", up_to, min(suite.rules.tracks[name].budgets[0] for name in asked))
    return [name for name in suite.tracks if name in asked], up_to


def _add(
    board: Board,
    name: str,
    seeds: list[Entrant],
    done: list[tuple[Piece, Outcome]],
    notify: Callable[[str], object],
) -> None:
    """Put an entry on the board, from those of the finished jobs that are its own."""
    digests = [entrant.digest for entrant in seeds]
    jobs = [[(p.stretch, outcome) for p, outcome in done if p.agent_digest == d] for d in digests]
    entries = {}
    for track in board.suite.tracks:
        runs = [[job for job in own if job[0].track == track] for own in jobs]
        entries[track] = entry_in_track(measure_of(board.suite, track), runs)
    parts = [part for entry in entries.values() for part in entry.parts]
    if over := [part.note for part in parts if part.status == "over budget"]:
        warnings.warn(f"{name} went over {len(over)} of its budgets. {over[0]}", stacklevel=3)

    said = {outcome.get("knows") for own in jobs for _, outcome in own}
    for entrant in filter(lambda each: each.is_ours, seeds):
        learns = board.suite.has_learners
        said.add(LEARNERS[entrant.name].knows if learns else catalogue.level_of(entrant.name))
    knows = next((level for level in reversed(LEVELS) if level in said), None)  # the most told
    source = f"{', '.join(digests)} on {library_digest()}"

    # What is not run now is kept from before, unless the agent is known to be another.
    if earlier := board.agents.get(name):
        is_same = earlier.source.partition(" on ")[0] == ", ".join(digests)
        if earlier.stored or not (is_same or seeds[0].live is not None):
            del board.agents[name]
            if not earlier.stored and any(part.status == "not run" for part in parts):
                notify(f"{name} has changed, so its earlier results are dropped.")
    add_to_earlier(
        board, name, Origin(source=source, versions=board.versions, knows=knows), entries
    )


def merge(
    boards: Sequence[str | os.PathLike[str]],
    out: str | os.PathLike[str],
    *,
    overwrite: bool = False,
) -> Board:
    """Merge the leaderboards of separate runs of one suite, size and seed, and rank them again.

    Args:
        boards: The leaderboards, as `results.json` files or their folders.
        out: The output folder, which gets the same files as from `run_leaderboard`.
        overwrite: Whether to replace a leaderboard that is in `out`.

    Returns:
        The merged leaderboard.
    """
    board = combine(boards)
    for name in _outputs(board):
        files.claim(Path(out, name), overwrite)
    return _publish(board, Path(out))


def _open(out: Path, chosen: Suite, overwrite: bool) -> Board:
    """A new board, holding the agents that an earlier run left in `out`, unless they failed."""
    board = Board(
        format=FORMAT,
        suite=chosen,
        seed=chosen.seed,
        versions={"python": platform.python_version()} | versions(),
        agents={},
        scores={track: {} for track in chosen.tracks},
    )
    if overwrite or not os.path.isfile(out / "results.json"):  # noqa: PTH113 (however long)
        for name in _outputs(board):
            files.claim(out / name, overwrite)
        return board

    fix = "Choose another --out, or pass --force to replace it."
    try:
        earlier = read(out)
    except InputError:
        raise InputError(f"{out / 'results.json'} is not a readable leaderboard. {fix}") from None
    if reason := mismatch(chosen, earlier.suite):
        raise InputError(
            f"{out} holds a leaderboard with {reason}, which cannot be added to. {fix}"
        )
    for name in _outputs(board):
        if name not in _outputs(earlier) and os.path.lexists(out / name):
            raise InputError(
                f"{out / name} is not from the leaderboard there, and would be replaced. Move it."
            )
        files.claim(out / name, True)
    for name, origin in earlier.agents.items():
        if not earlier.failed(name):
            board.add(name, origin, earlier.entries(name))
        elif chosen.has_learners:  # its other budgets may have taken hours
            entries = {track: _unfailed(entry) for track, entry in earlier.entries(name).items()}
            if any(entry.status == "ok" for entry in entries.values()):
                board.add(name, origin, entries)
    return board


def _unfailed(entry: Entry) -> Entry:
    """A learner's entry, with the budgets at which it failed as if they had not been run."""
    not_run = Entry(status="not run")
    runs = entry.by_steps.items()
    return over_budgets({steps: not_run if run.status == "failed" else run for steps, run in runs})


def _outputs(board: Board) -> list[str]:
    """The paths of a leaderboard's files, within its folder."""
    if board.format < 4:
        return list(_BEFORE_FORMAT_4)
    return [*OUTPUTS, *figures.names(board.suite)]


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
    for piece in sorted(pieces, key=lambda piece: -piece.stretch.size):
        entrant = entrants[piece.agent_digest]
        # Learners always go, since there they have one thread, whatever `jobs` is.
        stays = entrant.is_ours and not (shared_out or piece.suite.has_learners)
        if entrant.live is not None or stays:
            here.append(piece)
        else:
            away.append(piece)
    if here and shared_out:
        notify(
            "Agents given as objects run in this process. To run one in parallel, give it as "
            "file.py:Name."
        )
    yield from cores.run(away, entrants) if dask is None else workers.on_dask(away, entrants, dask)
    yield from workers.in_this_process(here, entrants)


def _publish(board: Board, out: Path) -> Board:
    """Rank the agents and write every file. No figure of a replaced leaderboard is left behind."""
    try:
        stale = set(_outputs(read(out)))
    except InputError:
        stale = set()
    rank_board(board)
    for name, content in OUTPUTS.items():
        files.write(out / name, content(board))
        stale.discard(name)
    for name, picture in figures.render(board):
        if picture:
            files.write(out / name, picture)
            stale.discard(name)
    for name in stale:
        (out / name).unlink(missing_ok=True)
    return board
