"""Runs jobs ("pieces") on local cores or on a Dask cluster, and yields each as it finishes."""

import contextlib
import os
import threading
import warnings
from collections import Counter, deque
from collections.abc import Iterator, Mapping
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from typing import Any, Self

from joblib.externals.loky import BrokenProcessPool

from asyougo_experiments.leaderboard.running.children import Child, Reply, ignore_restarts
from asyougo_experiments.leaderboard.running.entrants import Entrant, try_out
from asyougo_experiments.leaderboard.running.pieces import (
    Outcome,
    Piece,
    failure,
    run_piece,
    variables,
)
from asyougo_gym import InputError
from asyougo_gym.extras import require

_DIED = "The process running it died, more than once. Look for a crash or a lack of memory."
_TRIES = 2  # one death may be an accident
_CONNECT_SECONDS = 10
_DASK_CHILD, _DASK_CHILD_IN_USE = Child(), threading.Lock()


def in_this_process(
    pieces: list[Piece], entrants: Mapping[str, Entrant]
) -> Iterator[tuple[Piece, Outcome]]:
    """Run pieces one after another, here."""
    for piece in pieces:
        yield piece, run_piece(piece, entrants[piece.agent_digest])


class Cores:
    """A run's processes on this machine. Leaving its `with` block ends them.

    Args:
        jobs: How many may run at once.
        one_thread: Whether each has one thread, so that sums do not depend on `jobs`.
    """

    def __init__(self, jobs: int, one_thread: bool = False) -> None:
        self.jobs = jobs
        self._children = [Child(jobs, one_thread) for _ in range(jobs)]
        self._filters = warnings.catch_warnings()

    def __enter__(self) -> Self:
        self._filters.__enter__()
        ignore_restarts()
        return self

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        with ThreadPoolExecutor(self.jobs) as closing:  # each takes a moment
            for child in self._children:
                closing.submit(child.close, at_once=error is not None)
        self._filters.__exit__(None, None, None)

    def try_out(self, name: str, home: str, learns: bool) -> list[str]:
        """`try_out` in a child. If that dies, so will the agent's pieces, which say so."""
        try:
            return list(self._children[0].submit(_try_out, name, home, learns).result().heard())
        except BrokenProcessPool:
            return []

    def run(
        self, pieces: list[Piece], entrants: Mapping[str, Entrant]
    ) -> Iterator[tuple[Piece, Outcome]]:
        """Run pieces, each in the next child that is free."""
        waiting, free = deque(pieces), deque(self._children)
        running: dict[Future[Reply], tuple[Piece, Child]] = {}
        deaths: Counter[str] = Counter()
        fatal: set[tuple[str, str, int]] = set()
        while waiting or running:
            while waiting and free:
                piece = waiting.popleft()
                if _entry(piece) in fatal:
                    yield piece, failure(_DIED)
                else:
                    child, entrant = free.popleft(), entrants[piece.agent_digest]
                    running[child.submit(_run_piece, piece, entrant)] = piece, child
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                piece, child = running.pop(future)
                free.append(child)
                try:
                    yield piece, future.result().heard()
                except BrokenProcessPool:
                    deaths[piece.key] += 1
                    if deaths[piece.key] == _TRIES:
                        fatal.add(_entry(piece))
                    waiting.appendleft(piece)
                except InputError as error:  # an agent's own errors are outcomes
                    raise InputError(
                        f"A new process could not run a job: {error}. If AsYouGo has changed "
                        "since this program started, start it again."
                    ) from error


def _try_out(name: str, home: str, learns: bool) -> list[str]:
    """In a child, whose folder and variables the agent must leave as they were."""
    with contextlib.suppress(KeyboardInterrupt), contextlib.chdir("."), variables(dict(os.environ)):
        return try_out(name, home, learns)
    return []


def _run_piece(piece: Piece, entrant: Entrant) -> Outcome:
    """In a child. A real Ctrl-C reaches the command too, so one that is only here is a failure."""
    try:
        return run_piece(piece, entrant)
    except KeyboardInterrupt:
        return failure("The agent raised KeyboardInterrupt.")


def _entry(piece: Piece) -> tuple[str, str, int]:
    """A piece that always kills its process fails all of its agent, its track and any budget."""
    return piece.agent_digest, piece.stretch.track, getattr(piece.stretch, "steps", 0)


def on_dask(
    pieces: list[Piece], entrants: Mapping[str, Entrant], address: str
) -> Iterator[tuple[Piece, Outcome]]:
    """Run pieces on a Dask cluster."""
    require("cluster")
    import distributed

    dask: Any = distributed
    try:
        dask.comm.get_address_host_port(address)  # a client with a bad address hangs at exit
        client = dask.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"No Dask scheduler answers at {address!r} ({error}). Start one with `dask scheduler` "
            "and give the address that it prints."
        ) from None
    with client:
        if not client.nthreads():
            warnings.warn("The cluster has no workers yet. Waiting for one.", stacklevel=1)
        try:
            yield from _share_out(dask, client, deque(pieces), entrants)
        except Exception as error:
            raise InputError(
                f"The cluster could not run a job: {error}. Check that it is up and has this "
                "version of AsYouGo, then repeat the command with --resume."
            ) from error


def _share_out(
    dask: Any, client: Any, waiting: deque[Piece], entrants: Mapping[str, Entrant]
) -> Iterator[tuple[Piece, Outcome]]:
    """Dask blames a death on every task that the worker held, so suspects are tried alone."""
    sent: dict[str, Any] = {}
    running: dict[Any, Piece] = {}
    suspects: deque[Piece] = deque()
    fatal: set[tuple[str, str, int]] = set()
    finished = dask.as_completed(loop=client.loop)

    def submit(piece: Piece) -> None:
        digest = piece.agent_digest
        if digest not in sent or sent[digest].status == "error":
            # As a task, not scattered data, so that the files outlive the worker that holds them.
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "Sending large graph")
                sent[digest] = client.submit(_same, entrants[digest], pure=False)
        future = client.submit(_in_a_child, piece, sent[digest], pure=False)
        running[future] = piece
        finished.add(future)

    while waiting or suspects or running:
        alone = bool(suspects) and not running
        room = int(alone) if suspects else 2 * max(len(client.nthreads()), 1)
        queue = suspects or waiting
        while queue and len(running) < room:
            piece = queue.popleft()
            if _entry(piece) in fatal:
                yield piece, failure(_DIED)
            else:
                submit(piece)
        if not running:
            continue
        future = next(finished)
        piece = running.pop(future)
        try:
            outcome = future.result().heard()
        except dask.KilledWorker:
            if not alone:
                suspects.append(piece)
                continue
            outcome = failure(_DIED)
        finally:
            future.release()  # or Dask would run it again when its worker is lost
        if outcome == failure(_DIED):
            fatal.add(_entry(piece))
        yield piece, outcome


def _in_a_child(piece: Piece, entrant: Entrant) -> Reply:
    """Keep a crash from the worker, which Dask does not restart if it dies while starting."""
    with _DASK_CHILD_IN_USE:
        ignore_restarts()
        for _ in range(_TRIES):
            with contextlib.suppress(BrokenProcessPool):
                return _DASK_CHILD.submit(_run_piece, piece, entrant).result()
    return Reply(failure(_DIED), [])


def _same(entrant: Entrant) -> Entrant:
    return entrant
