"""Advises someone who lays real relays: readings in, advice out, and every entry in a journal."""

import os
import warnings
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, Self

import numpy as np

from asyougo_experiments.field.walk import journal, reports, resuming, safeguards, signals
from asyougo_experiments.field.walk.adviser import Adviser
from asyougo_experiments.field.walk.chain import LaidChain, Stop
from asyougo_experiments.field.walk.entries import Done, End, Entry, Reading, Status, parse
from asyougo_experiments.prices import scale_to_radio, warn_of_cheap_dead_hops
from asyougo_gym import InputError, Scenario
from asyougo_gym.errors import brief
from asyougo_gym.scenario import ScenarioLike


class Walk:
    """One walk, begun or resumed. Use it in a `with` block, or `close` it.

    Methods answer with the dicts that `asyougo walk --json` prints. One that raises `InputError`
    has changed nothing.

    Args:
        path: The journal, a file that records every entry. If it exists, the walk resumes from its
            end.
        scenario: The radio, the cost weights or budgets (constraints), and the channel model that
            the agent assumes at first. By default the journal's, or the forest. A new walk scales
            the forest's prices to a stronger radio, and warns that it has.
        agent: A name as the command line takes it. By default the journal's, or `scout`; or with
            `step_back`, `retrace`.
        wary: Whether to question doubtful readings more readily, as suits those typed by hand.
        step_back: Whether the advice may be to go back one step. A journal that has it keeps it.
        changes: Fields to set in the scenario, as `--set` does. A price set here is never scaled.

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
        changes: Mapping[str, Any] | None = None,
    ) -> None:
        if not isinstance(agent, str | None):
            raise InputError(
                f"A journal needs the agent's name, such as file.py:Name, not {brief(agent)}."
            )
        given = None if scenario is None else Scenario.load(scenario)
        changes = changes or {}
        self._wary, self.step_back = wary, step_back
        self.agent = agent or ("retrace" if step_back else "scout")
        is_new = not os.path.lexists(path)
        if is_new:  # before the file is made, so that a wrong name leaves no journal behind
            self._prepare(given, changes)
        try:
            self._journal = journal.Journal(Path(path))
            try:
                if found := self._journal.read():
                    resuming.check_scenario(found.chain.scenario, given, changes)
                    resuming.check_agent(found.agent, agent)
                    self._resume(found)
                else:
                    if not is_new:  # the file is there, but its first line was never finished
                        self._prepare(given, changes)
                    self._begin()
                warn_of_cheap_dead_hops(self.scenario)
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
            `power_dbm` and `outage`. `dead` is there, and true, if even full power loses half the
            packets; the warnings then say what to do.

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
        elif stop and _leaves_power_to_us(entry, stop, chain.stops[-1]):
            action = safeguards.with_sound_power(chain, stop)
            if action != stop.action:
                stop, line["advice"] = replace(stop, action=action), action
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

    def _prepare(self, given: Scenario | None, changes: Mapping[str, Any]) -> None:
        """Set up a new walk, without writing anything."""
        asked = (given or Scenario()).replace(**changes)
        self.scenario, self._price_note = scale_to_radio(asked, keep=changes)
        self._adviser = Adviser(self.agent, self.scenario, self.step_back)
        self._chain = LaidChain(self.scenario, self.step_back)

    def _begin(self) -> None:
        self._journal.append(journal.header(self.scenario, self.agent, self.step_back))
        if self._price_note:
            warnings.warn(self._price_note, stacklevel=3)

    def _resume(self, found: journal.Contents) -> None:
        self._chain, self.scenario, self.agent = found.chain, found.chain.scenario, found.agent
        if self.step_back > self._chain.step_back:
            raise InputError(
                "This walk began without --step-back. To resume it, leave that out. For a new "
                "walk, choose another path."
            )
        self.step_back = self._chain.step_back
        self._adviser = Adviser(self.agent, self.scenario, self.step_back)
        self._adviser.catch_up(self._chain.stops)


def _leaves_power_to_us(entry: Entry, stop: Stop, last: Stop) -> bool:
    """Whether `entry` turns `last` into `stop` at a power that nobody gave or advised before."""
    names_power = isinstance(entry, Done) and entry.power_dbm is not None
    return not names_power and stop.action not in (0, last.action, last.advice)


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
