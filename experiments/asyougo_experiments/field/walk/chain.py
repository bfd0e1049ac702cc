"""What has been measured and done so far. It follows from the entries alone, with no agent."""

from dataclasses import dataclass, replace

import numpy as np

from asyougo_experiments.field.walk import signals
from asyougo_experiments.field.walk.entries import Done, End, Entry, Reading, Signal, Undo
from asyougo_gym import InputError, Scenario
from asyougo_gym.arrays import Array
from asyougo_gym.physics import channel
from asyougo_gym.physics.radio import Radio
from asyougo_gym.problems.tariff import Tariff


@dataclass(frozen=True, eq=False)
class Link:
    steps: int
    signal: Signal
    margin_db: float
    outages: Array


@dataclass(frozen=True, eq=False)
class Stop:
    """One location. Actions are the environment's: 0 walks on, `j` places at the `j`-th power."""

    position: int
    links: list[Link]
    """The last node's first."""
    nodes: tuple[int, ...]
    """The positions of the last node and of the older ones in reach, nearest first."""
    strongest_db: float
    advice: int = 0
    action: int = 0
    barred: bool = False
    """Whether the walker would not or could not place here."""
    is_source: bool = False

    @property
    def link(self) -> Link:
        return self.links[0]

    @property
    def outage(self) -> float:
        return float(self.link.outages[self.action - 1]) if self.action else 0.0


class Chain:
    """The stops of a walk, with what each entry changed, so that it can be undone."""

    def __init__(self, scenario: Scenario) -> None:
        self.scenario, self.tariff, self._radio = scenario, Tariff.of(scenario), Radio(scenario)
        self.stops: list[Stop] = []
        self._replaced: list[Stop | None] = []  # by entry: the stop as it was, if it is no new one

    def nodes_behind(self) -> tuple[int, ...]:
        """`Stop.nodes` for the next location."""
        if not self.stops:
            return (0,)
        last = self.stops[-1]
        newest, *older = (last.position,) * bool(last.action) + last.nodes
        return newest, *(node for node in older if last.position - node < self.scenario.max_hop)

    def outcome(self, entry: Entry) -> Stop | None:
        """The stop as `entry` would leave it, or None for an undo. It changes nothing."""
        last = self.stops[-1] if self.stops else None
        if isinstance(entry, Undo):
            if not last:
                raise InputError("There is nothing to undo.")
            return None
        if last and last.is_source:
            raise InputError("The walk has ended at its source. Undo that to go on.")
        if isinstance(entry, Reading):
            return self._arrive(entry, last.strongest_db if last else -np.inf)
        if not last:
            raise InputError("Nothing has been measured yet. Give this location's signal first.")
        usual = (
            last.action or last.advice or int(self.tariff.best_action(last.link.outages[None])[0])
        )
        if isinstance(entry, End):
            return replace(last, action=usual, is_source=True)
        assert isinstance(entry, Done)
        if entry.power_dbm is None:
            return replace(last, action=usual * entry.placed, barred=not entry.placed)
        powers = self.scenario.powers_dbm
        if not entry.placed:
            raise InputError("A power needs a relay. Leave out power_dbm, or placed.")
        if entry.power_dbm not in powers:
            choices = ", ".join(f"{dbm:g}" for dbm in powers)
            raise InputError(
                f"The radio has no power of {entry.power_dbm:g} dBm. It has {choices}."
            )
        return replace(last, action=1 + powers.index(entry.power_dbm), barred=False)

    def accept(self, stop: Stop | None) -> None:
        """Carry out an `outcome`."""
        if stop is None:
            self.stops.pop()
            self.stops += filter(None, [self._replaced.pop()])
        else:
            self._replaced.append(self.stops.pop() if stop.position == len(self.stops) else None)
            self.stops.append(stop)

    def _arrive(self, reading: Reading, strongest_db: float) -> Stop:
        position, nodes = len(self.stops) + 1, self.nodes_behind()
        if any(signal.given for signal in reading.older[len(nodes) - 1 :]):
            raise InputError(
                f"There are {len(nodes) - 1} older node(s) in reach, not {len(reading.older)}."
            )
        links = []
        for node, signal in zip(nodes, (reading, *reading.older), strict=False):
            if signal.given:
                margin_db = signals.margin_db(signal, self.scenario, position - node)
                outages = self._radio.outages(channel.needed_mw(np.array([margin_db], np.float32)))
                links.append(Link(position - node, signal, margin_db, outages))
        return Stop(position, links, nodes, max(strongest_db, *(link.margin_db for link in links)))
