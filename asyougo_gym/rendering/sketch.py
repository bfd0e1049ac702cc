"""The stretch of trail in view, and its picture in text."""

from collections import deque
from typing import NamedTuple

import numpy as np

from asyougo_gym.arrays import Info
from asyougo_gym.problems import Problem
from asyougo_gym.problems.tariff import Tariff

_HOP = "hop", "power_mw", "outage"
_FIELDS = {
    "path_loss_exponent": "exponent {:.2f}",
    "shadowing_db": "shadowing {:.1f} dB",
    "reference_gain_db": "gain {:z.1f} dB",
    "decorrelation_m": "decorrelation {:.0f} m",
}


class Hop(NamedTuple):
    end: int
    length: int
    power_mw: float
    outage: float


class Sketch:
    """What one walker has done lately, fed with each step's `info`."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self._tariff = Tariff.of(problem.scenario)
        self.span = max(12, 2 * problem.max_hop)  # steps in view behind the walker
        self.hops: deque[Hop] = deque(maxlen=self.span + 1)
        self.position, self.relays, self.cost, self.at_source = 0, 0, 0.0, False
        self.terrains: deque[tuple[int, dict[str, float]]] = deque(maxlen=self.span + 2)

    def record(self, info: Info, at_source: bool, terrain: dict[str, float]) -> None:
        self.position, self.at_source = int(info["position"]), at_source
        if self.position == 1:
            self.hops.clear()
            self.terrains.clear()
            self.relays, self.cost = 0, 0.0
        if terrain and (not self.terrains or self.terrains[-1][1] != terrain):
            self.terrains.append((self.position, terrain))
        if info["hop"]:
            back = int(info.get("returned", 0))
            self.hops.append(Hop(self.position - 1 - back, *(info[key] for key in _HOP)))
            self.cost += back * self.problem.return_price
            self.relays += 1
            self.cost += self._tariff.hop_cost(info["power_mw"], info["outage"])
        self._measured, self._outages = info["measured"].copy(), info["link_outages"].copy()

    def links(self) -> dict[int, list[float]]:
        """The outages being measured, by the link's length, shortest first."""
        return {int(r) + 1: self._outages[r].tolist() for r in np.flatnonzero(self._measured)}

    def summary(self) -> str:
        walked = self.position - 1
        return (
            f"{self.position * self.problem.scenario.step_m:,.0f} m from the sink   "
            f"relays {self.relays}   cost {self.cost:,.1f}   "
            f"per step {self.cost / max(walked, 1):.2f}"
        )

    def underfoot(self) -> str:
        """The terrain and where it began, or nothing where the ground does not vary."""
        if not self.terrains:
            return ""
        start, terrain = self.terrains[-1]
        since = f" since {start * self.problem.scenario.step_m:,.0f} m" * (start > 1)
        return f"terrain{since}: " + ", ".join(_FIELDS[key].format(terrain[key]) for key in terrain)

    def text(self) -> str:
        first = max(0, self.position - self.span)
        marks = {hop.end: "R" for hop in self.hops} | {0: "S", self.position: "@"}
        trail = "--".join(marks.get(spot, ".") for spot in range(first, self.position + 1))
        step_m = self.problem.scenario.step_m
        lines = [self.summary(), f"{trail}   (S sink, R relay, @ walker)"]
        lines += filter(None, [self.underfoot()])
        lines += [
            f"hop of {hop.length * step_m:g} m: {hop.power_mw:.3g} mW, outage {hop.outage:.2%}"
            for hop in list(self.hops)[-3:]
        ]
        lines += [
            f"measuring {length * step_m:g} m back, outage by power: "
            + " ".join(f"{outage:.1%}" for outage in outages)
            for length, outages in self.links().items()
        ]
        return "\n".join(lines + ["the source is here"] * bool(self.at_source)) + "\n"
