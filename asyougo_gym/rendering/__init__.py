"""Shows a walk as text or frames. Matplotlib loads with the first frame."""

from collections.abc import Callable
from typing import Any

from asyougo_gym.arrays import Array, Info
from asyougo_gym.errors import InputError, unknown
from asyougo_gym.problems import Problem
from asyougo_gym.rendering import sketch

METADATA: dict[str, Any] = {"render_modes": ["rgb_array", "ansi", "human"], "render_fps": 2}


class View(sketch.Sketch):
    """A sketch that shows itself in one of the `render_modes`."""

    def __init__(
        self, problem: Problem, mode: str, land: Callable[[int, int], Array | None]
    ) -> None:
        if mode not in METADATA["render_modes"]:
            raise InputError(unknown("render_mode", mode, METADATA["render_modes"]))
        super().__init__(problem)
        self._mode, self._land = mode, land
        self._painter: Any = None

    def record(self, info: Info, at_source: bool, terrain: dict[str, float]) -> None:
        super().record(info, at_source, terrain)
        if self._mode == "human":
            self.render()

    def render(self) -> Any:
        if not self.position:
            raise InputError("There is nothing to show yet. Call reset() before render().")
        if self._mode == "ansi":
            return self.text()
        if self._painter is None:
            from asyougo_gym.rendering.frame import Painter

            self._painter = Painter()
        if self._mode == "rgb_array":
            return self._painter.paint(self, self._land)
        self._painter.show(self, self._land, 1 / METADATA["render_fps"])
        return None

    def close(self) -> None:
        if self._painter:
            self._painter.close()
        self._painter = None

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_painter": None}  # windows cannot be copied
