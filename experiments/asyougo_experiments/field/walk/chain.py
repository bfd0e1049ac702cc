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
    """One reading, and what was done. Actions are the environment's."""

    number: int
    """Among the stops, from 0. A location has two if the walker went back from it."""
    position: int
    links: list[Link]
    """The last node's first."""
    nodes: tuple[int, ...]
    """The positions of the last node and of the older ones in reach, nearest first."""
    strongest_db: float
    weak: signals.Pairs
    """The latest readings near the noise, which show whether the radio corrects its RSSI."""
    before: Link | None = None
    """From one step back, if a relay may still go there."""
    again: bool = False
    """Whether the walker has just come back here, to measure the new relay."""
    advice: int = 0
    action: int = 0
    barred: bool = False
    """Whether the walker would not or could not place here."""
    is_source: bool = False

    @property
    def link(self) -> Link:
        return self.links[0]

    @property
    def back(self) -> bool:
        return self.action > len(self.link.outages)

    @property
    def hop(self) -> Link:
        """The link that the action makes a hop of."""
        return self.before if self.before and self.back else self.link

    @property
    def level(self) -> int:
        return (self.action - 1) % len(self.link.outages)

    @property
    def outage(self) -> float:
        return float(self.hop.outages[self.level]) if self.action else 0.0


class LaidChain:
    """The stops of a walk, with what each entry changed, so that it can be undone."""

    def __init__(self, scenario: Scenario, step_back: bool = False) -> None:
        self.scenario, self.tariff, self._radio = scenario, Tariff.of(scenario), Radio(scenario)
        self.step_back = step_back
        self.stops: list[Stop] = []
        self._replaced: list[Stop | None] = []  # by entry: the stop as it was, if it is no new one

    def next_position(self) -> int:
        """Of the next reading."""
        return self.stops[-1].position + (not self.stops[-1].back) if self.stops else 1

    def nodes_behind(self) -> tuple[int, ...]:
        """`Stop.nodes` for the next reading."""
        if not self.stops:
            return (0,)
        last, nearest = self.stops[-1], self.next_position() - self.scenario.max_hop
        nodes = last.nodes
        if last.action:
            placed_at = last.position - 1 if last.back else last.position
            nodes = (placed_at, *nodes)
        newest, *older = nodes
        return newest, *(node for node in older if node >= nearest)

    def best_action(self, stop: Stop, back: bool) -> int:
        """A relay at the best power, here or one step back."""
        link = stop.before if back and stop.before else stop.link
        return int(self.tariff.best_action(link.outages[None])[0]) + back * len(link.outages)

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
            return self._arrive(entry, last)
        if not last:
            raise InputError("Nothing has been measured yet. Give this location's signal first.")
        if isinstance(entry, End):
            if last.back:
                raise InputError(
                    "The last relay is to go one step back. Give the signal from it first, or say "
                    "that you placed here."
                )
            return replace(last, action=self._usual(last, False), is_source=True)
        assert isinstance(entry, Done)
        if entry.back and not (entry.placed and last.before):
            raise InputError(
                "No relay can go one step back from here. Say what you did here instead."
                if self.step_back
                else "This walk never goes back. Begin one with --step-back."
            )
        powers = self.scenario.powers_dbm
        if entry.power_dbm is None:
            barred = not entry.placed and last.advice <= len(powers)  # or it was the way back
            return replace(last, action=self._usual(last, entry.back) * entry.placed, barred=barred)
        if not entry.placed:
            raise InputError("A power needs a relay. Leave out power_dbm, or placed.")
        if entry.power_dbm not in powers:
            choices = ", ".join(f"{dbm:g}" for dbm in powers)
            raise InputError(
                f"The radio has no power of {entry.power_dbm:g} dBm. It has {choices}."
            )
        action = 1 + powers.index(entry.power_dbm) + entry.back * len(powers)
        return replace(last, action=action, barred=False)

    def accept(self, stop: Stop | None) -> None:
        """Carry out an `outcome`."""
        if stop is None:
            self.stops.pop()
            self.stops += filter(None, [self._replaced.pop()])
        else:
            self._replaced.append(self.stops.pop() if stop.number < len(self.stops) else None)
            self.stops.append(stop)

    def _usual(self, stop: Stop, back: bool) -> int:
        """A relay here or one step back: at the power already chosen for there, or the best."""
        chosen = (
            a for a in (stop.action, stop.advice) if a and (a > len(stop.link.outages)) == back
        )
        return next(chosen, self.best_action(stop, back))

    def _arrive(self, reading: Reading, last: Stop | None) -> Stop:
        position, nodes = self.next_position(), self.nodes_behind()
        if any(signal.given for signal in reading.older[len(nodes) - 1 :]):
            raise InputError(
                f"There are {len(nodes) - 1} older node(s) in reach, not {len(reading.older)}."
            )
        links = []
        read, weak = signals.with_noise_once([reading, *reading.older], last.weak if last else ())
        for node, signal in zip(nodes, read, strict=False):
            if signal.given:
                margin_db = signals.margin_db(signal, self.scenario, position - node)
                outages = self._radio.outages(channel.needed_mw(np.array([margin_db], np.float32)))
                links.append(Link(position - node, signal, margin_db, outages))
        strongest_db = max(last.strongest_db if last else -np.inf, *(k.margin_db for k in links))
        stop = Stop(len(self.stops), position, links, nodes, strongest_db, weak)
        if not (last and self.step_back):
            return stop
        return replace(
            stop, before=None if last.action or last.barred else last.link, again=last.back
        )
