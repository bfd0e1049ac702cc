"""Decides which of an earlier run's pieces still count, and says so."""

from collections.abc import Callable, Mapping
from pathlib import Path

from asyougo_experiments.leaderboard.entrants import Entrant
from asyougo_experiments.leaderboard.pieces import Outcome, Piece


def reusable(
    pieces: list[Piece],
    entrants: Mapping[str, list[Entrant]],
    folder: Path,
    resume: bool,
    notify: Callable[[str], object],
) -> dict[str, Outcome]:
    """The kept outcomes that are certain or asked for, by their pieces' keys.

    Args:
        pieces: All the pieces of this run.
        entrants: Each entry's agents, by its name on the board.
        folder: Where pieces are kept.
        resume: Whether the user vouches that the agents are unchanged.
        notify: Is told what is reused, and what is not.
    """
    outcomes, sure, trusted, doubted = {}, set[str](), set[str](), set[str]()
    for piece in pieces:
        if not (kept := piece.kept(folder)):
            continue
        if kept["certain"] or resume:
            outcomes[piece.key] = kept
            (sure if kept["certain"] else trusted).add(piece.agent_digest)
        else:
            piece.discard(folder)  # or a later --resume would mix it with newer pieces
            doubted.add(piece.agent_digest)
    for digests, message in (
        (sure - trusted, "Reusing finished pieces of {}, whose files are unchanged."),
        (trusted, "Reusing finished pieces of {}, as --resume asks."),
        (doubted, "Walking {} again: what it reads may have changed. --resume would reuse it."),
    ):
        if names := [name for name in entrants if digests & {e.digest for e in entrants[name]}]:
            notify(message.format(", ".join(names)))
    return outcomes
