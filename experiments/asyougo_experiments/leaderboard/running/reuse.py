"""Decides which of an earlier run's finished jobs can be reused, and tells the user."""

from collections.abc import Callable, Mapping
from pathlib import Path

from asyougo_experiments.leaderboard.running.entrants import Entrant
from asyougo_experiments.leaderboard.running.pieces import Outcome, Piece


def reusable(
    pieces: list[Piece],
    entrants: Mapping[str, list[Entrant]],
    folder: Path,
    resume: bool,
    notify: Callable[[str], object],
) -> dict[str, Outcome]:
    """The kept outcomes by their pieces' keys: our agents', and with `resume` the user's."""
    owners = {each.digest: (name, each) for name in entrants for each in entrants[name]}
    outcomes, said = {}, dict[str, dict[str, None]]()
    for piece in pieces:
        if not (kept := piece.kept(folder)):
            continue
        name, entrant = owners[piece.agent_digest]
        if entrant.is_ours or resume:
            outcomes[piece.key] = kept
            why = "whose files are unchanged" if entrant.is_ours else "as --resume asks"
            message = f"Reusing finished jobs of {{}}, {why}."
        else:
            piece.discard(folder)  # or a later --resume would mix it with newer pieces
            message = "Running {} again. Only --resume reuses the jobs of your own agents."
        said.setdefault(message, {})[name] = None
    for message, names in said.items():
        notify(message.format(", ".join(names)))
    return outcomes
