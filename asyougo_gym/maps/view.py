"""Shows a crossing as text or frames. Matplotlib loads with the first frame."""

from typing import Any

import numpy as np

from asyougo_gym.arrays import Array, Info
from asyougo_gym.errors import InputError, unknown
from asyougo_gym.maps import links, rules
from asyougo_gym.maps.links import Place
from asyougo_gym.maps.problem import MapProblem
from asyougo_gym.problems.tariff import Tariff
from asyougo_gym.rendering import METADATA


class MapView:
    """Remembers one walker's episode, and shows it.

    Args:
        problem: The map and the radio.
        mode: `rgb_array`, `ansi` or `human`.
    """

    _state: rules.State

    def __init__(self, problem: MapProblem, mode: str) -> None:
        if mode not in METADATA["render_modes"]:
            raise InputError(unknown("render_mode", mode, METADATA["render_modes"]))
        self._problem = problem
        self._mode = mode
        self._window: Any = None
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
        if self._mode == "human":
            self.render()

    def render(self) -> Any:
        """A string, uint8 pixels of shape (480, 880, 3), or None in `human` mode."""
        if not self._route:
            raise InputError("There is nothing to show yet. Call reset() before render().")
        if self._mode == "ansi":
            return self._text()

        from asyougo_gym.maps import frame

        scene = frame.Scene(
            self._problem, self._state, self._route, self._nodes, self._outages, self._summary()
        )
        if self._mode == "rgb_array":
            return frame.paint(scene)
        if self._window is None:
            self._window = frame.Window()
        if self._window.has_display:
            self._window.show(scene, seconds=1 / METADATA["render_fps"])
        else:
            print(self._text())
        return None

    def close(self) -> None:
        """Close the window, if there is one."""
        if self._window is not None:
            self._window.close()
        self._window = None

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_window": None}  # windows cannot be copied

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

    def _text(self) -> str:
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
