"""Runs pieces on this machine's cores or on a Dask cluster, yielding each as it finishes."""

import contextlib
import functools
import multiprocessing
import os
import sys
import threading
import warnings
from collections import deque
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any

from joblib import Parallel, delayed
from joblib.externals.loky.process_executor import ProcessPoolExecutor, TerminatedWorkerError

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
_CONNECT_SECONDS = _IDLE_SECONDS = 10
_CHILD_IN_USE = threading.Lock()


def _call(function: Callable[..., Any], *arguments: Any) -> Any:
    """A call for joblib, whose processes outlive a run, in this process's present surroundings."""
    return delayed(_as_at_home)(
        dict(os.environ), str(Path.cwd()), sys.path[:], function, *arguments
    )


def _as_at_home(wanted: dict[str, str], start: str, path: list[str], *call: Any) -> Any:
    limits = {name: value for name, value in os.environ.items() if name.endswith("_THREADS")}
    sys.path[:] = path
    with variables(limits | wanted), contextlib.chdir(start):
        return _listening(*call)


def _listening(function: Callable[..., Any], *arguments: Any) -> tuple[Any, list[str]]:
    """A worker's answer, and its warnings, which nobody would see there."""
    with contextlib.redirect_stdout(sys.stderr), warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        return function(*arguments), [str(warning.message) for warning in caught]


def _heard(answer: tuple[Any, list[str]]) -> Any:
    for message in dict.fromkeys(answer[1]):
        warnings.warn(message, stacklevel=1)
    return answer[0]


def _keyed(piece: Piece, entrant: Entrant) -> tuple[str, Outcome]:
    return piece.key, run_piece(piece, entrant)


def try_apart(name: str, jobs: int) -> list[str]:
    """`try_out` in one of the `jobs` processes that `on_cores` goes on to use. It may crash."""
    try:
        return list(_heard(*Parallel(max(jobs, 2))([_call(try_out, name)])))
    except TerminatedWorkerError:
        return []


def on_cores(
    pieces: list[Piece], entrants: Mapping[str, Entrant], jobs: int
) -> Iterator[tuple[Piece, Outcome]]:
    """Run pieces in processes of this machine."""
    if jobs == 1:
        yield from ((piece, run_piece(piece, entrants[piece.agent_digest])) for piece in pieces)
        return
    waiting = {piece.key: piece for piece in pieces}

    def attempt(chosen: list[Piece]) -> Iterator[tuple[Piece, Outcome]]:
        pool = Parallel(jobs, return_as="generator_unordered", batch_size=1)
        calls = (_call(_keyed, piece, entrants[piece.agent_digest]) for piece in chosen)
        for key, outcome in map(_heard, pool(calls)):
            yield waiting.pop(key), outcome

    while waiting:
        try:
            yield from attempt(list(waiting.values()))
        except TerminatedWorkerError:
            # Try alone those that were under way, to tell an accident from an agent that crashes.
            for suspect in list(waiting.values())[:jobs]:
                try:
                    if suspect.key in waiting:
                        yield from attempt([suspect])
                except TerminatedWorkerError:
                    for piece in list(waiting.values()):
                        if _entry(piece) == _entry(suspect):
                            yield waiting.pop(piece.key), failure(_DIED)


def _entry(piece: Piece) -> tuple[str, str]:
    """One piece that always kills its process fails all that share this: an agent and a track."""
    return piece.agent_digest, piece.stretch.track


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
                f"The cluster could not run a piece: {error}. Check that it is up and has this "
                "version of AsYouGo, then repeat the command with --resume."
            ) from error


def _share_out(
    dask: Any, client: Any, waiting: deque[Piece], entrants: Mapping[str, Entrant]
) -> Iterator[tuple[Piece, Outcome]]:
    """Dask blames a death on every task that the worker held, so suspects are tried alone."""
    sent: dict[str, Any] = {}
    running: dict[Any, Piece] = {}
    suspects: deque[Piece] = deque()
    fatal: set[tuple[str, str]] = set()
    finished = dask.as_completed(loop=client.loop)

    def submit(piece: Piece) -> None:
        digest = piece.agent_digest
        if digest not in sent or sent[digest].status == "error":
            # As a task, not scattered data, so that the files outlive the worker that holds them.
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
            outcome = _heard(future.result())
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


def _in_a_child(piece: Piece, entrant: Entrant) -> Any:
    """Keep a crash from the worker, which Dask does not restart if it dies while starting."""
    with _CHILD_IN_USE:
        for _ in range(2):
            try:
                return _child().submit(_listening, run_piece, piece, entrant).result()
            except TerminatedWorkerError:
                _child.cache_clear()
    return failure(_DIED), []


@functools.cache
def _child() -> Any:
    multiprocessing.current_process().daemon = False  # or it may start no process
    return ProcessPoolExecutor(1, timeout=_IDLE_SECONDS)


def _same(entrant: Entrant) -> Entrant:
    return entrant
