"""Shows a crossing as text or frames. Matplotlib loads with the first frame."""

import numpy as np

from asyougo_gym.arrays import Array, Info
from asyougo_gym.maps import links, rules
from asyougo_gym.maps.links import Place
from asyougo_gym.maps.problem import MapProblem
from asyougo_gym.problems.tariff import Tariff
from asyougo_gym.rendering.showing import Showing


class MapView(Showing):
    """Remembers one walker's episode, and shows it."""

    _state: rules.State
    _keeps_unseen_window = False

    def __init__(self, problem: MapProblem, mode: str) -> None:
        super().__init__(mode)
        self._problem = problem
        self._forget()

    def record(self, observation: Array, info: Info) -> None:
        """Take in what a reset or a step gave, for one walker. Position 0 starts an episode."""
        if info["position"] == 0:
            self._forget()
        self._state = self._problem.state(observation.copy())  # the user may change the original
        self._route.append(self._state.walker)
        if info["hop"]:
            self._nodes.append(self._state.last_node)
            self._powers_mw.append(float(info["power_mw"]))
            self._outages.append(float(info["outage"]))
        self._moved()

    def paint(self) -> Array:
        from asyougo_gym.maps import frame

        scene = frame.Scene(
            self._problem, self._state, self._route, self._nodes, self._outages, self._summary()
        )
        return frame.paint(scene)

    def _forget(self) -> None:
        self._route: list[Place] = []
        self._nodes = [Place(np.int64(0), np.int64(0))]  # the sink, then the far end of each hop
        self._powers_mw: list[float] = []  # of each hop
        self._outages: list[float] = []

    def _summary(self) -> str:
        problem = self._problem
        tariff = Tariff.of(problem.scenario)
        cost = sum(map(tariff.hop_cost, self._powers_mw, self._outages))
        walked_m = rules.position(self._route[-1]) * problem.scenario.step_m
        return (
            f"{walked_m:,.0f} m walked   cost {cost:,.1f}   "
            f"relays left {self._state.relays_left} of {problem.relay_stock}"
        )

    def text(self) -> str:
        site, state = self._problem.scenario, self._state
        lines = [self._summary(), *self._map_in_text()]
        lines.append("(S sink, R relay, @ walker, * route, X source)")
        for hop, (power_mw, outage) in enumerate(zip(self._powers_mw, self._outages, strict=True)):
            metres = links.length_m(np, site, self._nodes[hop], self._nodes[hop + 1])
            lines.append(f"hop of {metres:,.0f} m: {power_mw:.3g} mW, outage {outage:.2%}")
        if rules.has_ended(state):
            lines.append("the chain is complete")
        elif state.walker != state.last_node:
            metres = links.length_m(np, site, state.last_node, state.walker)
            outages = " ".join(f"{outage:.1%}" for outage in state.outages)
            lines.append(f"measuring {metres:,.0f} m back, outage by power: {outages}")
        return "\n".join(lines) + "\n"

    def _map_in_text(self) -> list[str]:
        """A line for each row. A single column is laid on its side, to fit on a screen."""
        marks = np.full(self._state.heights.shape, ".")
        for place in self._route:
            marks[place] = "*"
        for place in self._nodes:
            marks[place] = "R"
        marks[0, 0] = "S"
        marks[-1, -1] = "X"
        if not rules.has_ended(self._state):
            marks[self._route[-1]] = "@"
        if self._problem.columns == 1:
            marks = marks.T
        return [" ".join(row) for row in marks]
