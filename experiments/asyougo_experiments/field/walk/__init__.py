"""Advises someone who lays real relays: readings in, advice out, and every entry in a journal."""

import os
from pathlib import Path
from typing import Any, Self

import numpy as np

from asyougo_experiments.field.walk import journal, reports, signals
from asyougo_experiments.field.walk.adviser import Adviser
from asyougo_experiments.field.walk.chain import Chain
from asyougo_experiments.field.walk.entries import End, Reading, Status, parse
from asyougo_experiments.field.walk.signals import Questioned
from asyougo_gym import InputError, Scenario
from asyougo_gym.errors import brief
from asyougo_gym.scenario import ScenarioLike

__all__ = ["Questioned", "Walk"]


class Walk:
    """One walk, begun or resumed. Use it in a `with` block, or `close` it.

    Methods answer with the dicts that `asyougo walk --json` prints. One that raises `InputError`
    has changed nothing.

    Args:
        path: The journal, a file that records every entry. If it exists, the walk resumes from its
            end.
        scenario: The radio, the cost weights or budgets (constraints), and the channel model that
            the agent assumes at first. By default the journal's, or the forest.
        agent: A name as the command line takes it. By default the journal's, or `scout`; or with
            `step_back`, `retrace`.
        wary: Whether to question doubtful readings more readily, as suits those typed by hand.
        step_back: Whether the advice may be to go back one step. A journal that has it keeps it.

    Attributes:
        scenario: The walk's scenario.
        agent: The agent's name.
        step_back: Whether this walk may go back.
    """

    def __init__(
        self,
        path: str | os.PathLike[str],
        scenario: ScenarioLike | None = None,
        agent: str | None = None,
        *,
        wary: bool = False,
        step_back: bool = False,
    ) -> None:
        if not isinstance(agent, str | None):
            raise InputError(
                f"A journal needs the agent's name, such as file.py:Name, not {brief(agent)}."
            )
        given = None if scenario is None else Scenario.load(scenario)
        self.scenario, self._wary, self.step_back = given or Scenario(), wary, step_back
        self.agent = agent or ("retrace" if step_back else "scout")
        # Before the file is made, so that a wrong name leaves no journal behind.
        adviser = None if os.path.lexists(path) else self._new_adviser()
        try:
            self._journal = journal.Journal(Path(path))
            try:
                self._begin(adviser, given, agent)
            except BaseException:
                self.close()
                raise
        except InputError as error:
            raise InputError(f"{os.fspath(path)}: {error}") from None

    @property
    def position(self) -> int:
        """Steps from the sink to the location last measured."""
        return self._chain.stops[-1].position if self._chain.stops else 0

    @property
    def next_position(self) -> int:
        """Where the next reading is from: one step on, or the same after going back."""
        return self._chain.next_position()

    @property
    def nodes_in_reach(self) -> tuple[int, ...]:
        """The positions of the nodes to measure at the next location, nearest first."""
        return self._chain.nodes_behind()

    def measure(self, rssi_dbm: Any = ..., **more: Any) -> dict[str, Any]:
        """Take the next location's reading, and advise.

        Args:
            rssi_dbm: The signal strength from the last node, sent at full power, in dBm: a number,
                several to be averaged, or None if nothing was heard.
            **more: `snr_db`; `heard` and `sent`, with or without RSSIs; `older`, with a reading for
                each older node in reach; `sure=True` to insist on one that was questioned.

        Returns:
            `position`, `advice` ("walk", "place" or "back"), `warnings`, and for a relay its
            `power_dbm` and `outage`.

        Raises:
            Questioned: The reading is hard to believe.
        """
        return self.enter(more if rssi_dbm is ... else {"rssi_dbm": rssi_dbm, **more})

    def place(self, power_dbm: float | None = None, *, back: bool = False) -> dict[str, Any]:
        """Say that a relay went here, whatever was advised.

        Args:
            power_dbm: Its transmit power, in dBm. By default the one advised, or else the best.
            back: Whether it went one step back instead.
        """
        return self.enter(
            {"placed": True, "power_dbm": power_dbm} | ({"back": True} if back else {})
        )

    def skip(self) -> dict[str, Any]:
        """Say that no relay went here, whatever was advised."""
        return self.enter({"placed": False})

    def undo(self) -> dict[str, Any]:
        """Take back the last entry."""
        return self.enter({"undo": True})

    def end(self) -> dict[str, Any]:
        """Declare this location the source, which takes a node, and give the `status`."""
        return self.enter({"end": True})

    def status(self) -> dict[str, Any]:
        """The current advice, and the chain so far.

        Returns:
            The keys of `measure`; the `nodes` placed; `delivery`, the probability that a packet
                crosses them all; `budgets`, with each limit and what was spent, per step; and
                `learned`, the agent's current estimates.
        """
        return reports.summary(self._chain, self._adviser.catch_up(self._chain.stops))

    def enter(self, fields: Any) -> dict[str, Any]:
        """Answer one entry.

        Args:
            fields: A line of `asyougo walk --json`, as a dict.
        """
        entry, chain = parse(_plain(fields)), self._chain
        if isinstance(entry, Status):
            return self.status()
        stop, line = chain.outcome(entry), entry.model_dump(exclude_unset=True)
        if stop and isinstance(entry, Reading):
            strongest_db = chain.stops[-1].strongest_db if chain.stops else -np.inf
            for link in () if entry.sure else stop.links:
                signals.question(link.signal, self.scenario, strongest_db, self._wary)
            stop = self._adviser.advise(chain, stop)
            line["advice"] = stop.advice
        self._journal.append(line)
        chain.accept(stop)
        return self.status() if isinstance(entry, End) else reports.standing(chain)

    def close(self) -> None:
        """Release the journal. Every entry is on disk already."""
        self._journal.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _new_adviser(self) -> Adviser:
        return Adviser(self.agent, self.scenario, self.step_back)

    def _begin(self, adviser: Adviser | None, scenario: Scenario | None, agent: str | None) -> None:
        if not (found := self._journal.read()):
            self._adviser = adviser or self._new_adviser()
            self._chain = Chain(self.scenario, self.step_back)
            self._journal.append(journal.header(self.scenario, self.agent, self.step_back))
            return
        self._chain, self.scenario, self.agent = found.chain, found.chain.scenario, found.agent
        ours, theirs = (
            dict(site) | {"agent": name}
            for site, name in [
                (self.scenario, self.agent),
                (scenario or self.scenario, agent or self.agent),
            ]
        )
        for key in ours:
            if ours[key] != theirs[key]:
                raise InputError(
                    f"This walk began with {key} {brief(ours[key])}, not {brief(theirs[key])}. To "
                    "resume it, give no scenario or agent. For a new walk, choose another path."
                )
        if self.step_back > self._chain.step_back:
            raise InputError(
                "This walk began without --step-back. To resume it, leave that out. For a new "
                "walk, choose another path."
            )
        self.step_back = self._chain.step_back
        self._adviser = self._new_adviser()
        self._adviser.catch_up(self._chain.stops)


def _plain(value: Any, depth: int = 5) -> Any:
    """Numpy's numbers and any sequence, as JSON would give them."""
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if depth and isinstance(value, dict):
        return {key: _plain(each, depth - 1) for key, each in value.items()}
    return (
        [_plain(each, depth - 1) for each in value]
        if depth and isinstance(value, list | tuple)
        else value
    )
