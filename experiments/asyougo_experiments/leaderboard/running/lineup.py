"""Decides which agents a leaderboard run includes, and under which names."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from asyougo_agents.knowledge import Level, checked_level
from asyougo_agents.learners import is_ours
from asyougo_experiments.leaderboard.board import Board, free_name
from asyougo_experiments.leaderboard.running.entrants import Entrant, digest
from asyougo_experiments.leaderboard.suites.reading import at_key
from asyougo_experiments.leaderboard.suites.suite import REFERENCE
from asyougo_gym import InputError
from asyougo_gym.errors import unknown


def enter_all(
    agents: Iterable[Any] | Mapping[str, Any],
    ours: Iterable[str],
    home: Path,
    enter: Callable[..., Entrant],
) -> dict[str, list[Entrant]]:
    """Each entry's agent, or its training seeds, by its name on the board.

    `ours` has the suite's own agents, whose files are found from the suite's folder, `home`.
    """
    if isinstance(agents, str) or callable(agents) or not isinstance(agents, Iterable):
        raise InputError("Give the agents as a list, such as [agent], or as {name: agent}.")
    if isinstance(agents, Mapping):
        entered = [(str(name), _seeds(str(name), given, enter)) for name, given in agents.items()]
    else:
        entered = [(entrant.name, [entrant]) for entrant in map(enter, agents)]
    with at_key("agents"):
        for name in ours:
            if name not in dict(entered):
                entered.append((name, [enter(name, home=home.as_posix())]))
    entrants: dict[str, list[Entrant]] = {}
    for name, seeds in entered:
        if name == REFERENCE and [(e.name, e.is_ours) for e in seeds] != [(REFERENCE, True)]:
            raise InputError(
                f"The name {REFERENCE} is kept for the optimum, which is not ranked. "
                "Enter your agent under another."
            )
        title = free_name(name.encode(errors="replace").decode(), entrants)
        # Pieces go by digest, so that with the title in it no two entries share one.
        entrants[title] = [
            replace(e, digest=digest(title.encode(), e.digest.encode())) for e in seeds
        ]
    return entrants


def check_lineup(entrants: Mapping[str, list[Entrant]], learns: bool, may_be_empty: bool) -> None:
    """Refuse a run with nothing to do, and a learner that is given several times."""
    if not (entrants or may_be_empty):
        raise InputError(
            "There is no agent to run: --only, or a suite without `agents`, needs you to name one."
        )
    for name, seeds in entrants.items():
        if learns and len(seeds) > 1:
            raise InputError(
                f"The entry {name} has several learners. Give one: the suite runs its seeds."
            )


def stated_levels(
    knows: Mapping[str, str], entrants: Mapping[str, list[Entrant]], board: Board
) -> dict[str, Level | None]:
    """What the user says that some entries, of this run or an earlier one, were told."""
    theirs = [name for name, seeds in entrants.items() if not seeds[0].is_ours]
    theirs += [name for name in board.agents if name not in entrants and not is_ours(name)]
    for name in knows:
        if name not in theirs:
            raise InputError(f"--knows: {unknown('entry of yours', name, theirs or ['(none)'])}")
    return {name: checked_level(level) for name, level in knows.items()}


def _seeds(name: str, given: Any, enter: Callable[[Any], Entrant]) -> list[Entrant]:
    several = type(given) in (list, tuple)
    seeds = [enter(agent) for agent in (given if several else [given])]
    if not seeds:
        raise InputError(f"The entry {name} is empty. Give it an agent for each training seed.")
    marks = [each.digest if each.live is None else id(each.live) for each in seeds]
    for place, mark in enumerate(marks):
        if mark in marks[:place]:
            twin = seeds[marks.index(mark)]
            raise InputError(
                f"In the entry {name}, {seeds[place].name} repeats {twin.name}, "
                "which would make its interval too narrow. Give each training seed once."
            )
    return seeds
