"""Runs pieces on this machine's cores or on a Dask cluster, yielding each as it finishes."""

import warnings
from collections.abc import Iterator, Mapping
from typing import Any

from joblib import Parallel, delayed
from joblib.externals.loky.process_executor import TerminatedWorkerError

from asyougo_agents.extras import require
from asyougo_experiments.leaderboard.entrants import Entrant
from asyougo_experiments.leaderboard.pieces import Outcome, Piece, failure, run_piece
from asyougo_gym import InputError

_DIED = "The process running it died, more than once. Look for a crash or a lack of memory."
_CONNECT_SECONDS = 10


def _keyed(piece: Piece, entrant: Entrant) -> tuple[str, Outcome]:
    return piece.key, run_piece(piece, entrant)


def on_cores(
    pieces: list[Piece], entrants: Mapping[str, Entrant], jobs: int
) -> Iterator[tuple[Piece, Outcome]]:
    waiting = {piece.key: piece for piece in pieces}

    def attempt(chosen: list[Piece]) -> Iterator[tuple[Piece, Outcome]]:
        pool = Parallel(jobs, return_as="generator_unordered", batch_size=1)
        for key, outcome in pool(delayed(_keyed)(p, entrants[p.agent_digest]) for p in chosen):
            yield waiting.pop(key), outcome

    while waiting:
        try:
            yield from attempt(list(waiting.values()))
        except TerminatedWorkerError:
            # Try alone those that were under way, to tell an accident from an agent that crashes.
            for suspect in list(waiting.values())[:jobs]:
                try:
                    yield from attempt([suspect])
                except TerminatedWorkerError:
                    yield waiting.pop(suspect.key), failure(_DIED)


def on_dask(
    pieces: list[Piece], entrants: Mapping[str, Entrant], address: str
) -> Iterator[tuple[Piece, Outcome]]:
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
        # As tasks, not scattered data, so that the files outlive the worker that holds them.
        sent = {key: client.submit(_same, entrants[key], pure=False) for key in entrants}
        futures = {client.submit(run_piece, p, sent[p.agent_digest], pure=False): p for p in pieces}
        for future in dask.as_completed(futures, loop=client.loop):
            try:
                outcome = future.result()
            except dask.KilledWorker:
                outcome = failure(_DIED)
            except Exception as error:
                raise InputError(
                    f"The cluster could not run a piece: {error}. Check that it is up and has this "
                    "version of AsYouGo, then repeat the command to resume."
                ) from error
            yield futures[future], outcome


def _same(entrant: Entrant) -> Entrant:
    return entrant
