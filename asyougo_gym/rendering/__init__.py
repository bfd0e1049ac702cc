"""Shows a walk as text or frames. Matplotlib loads with the first frame."""

from collections.abc import Callable
from typing import Any

from asyougo_gym.arrays import Array, Info
from asyougo_gym.problems import Problem
from asyougo_gym.rendering import sketch
from asyougo_gym.rendering.showing import Showing


class View(sketch.Sketch, Showing):
    """A sketch that shows itself in one of the `render_modes`."""

    def __init__(
        self, problem: Problem, mode: str, land: Callable[[int, int], Array | None]
    ) -> None:
        Showing.__init__(self, mode)
        sketch.Sketch.__init__(self, problem)
        self._land = land
        self._painter: Any = None

    def record(self, info: Info, at_source: bool, terrain: dict[str, float]) -> None:
        super().record(info, at_source, terrain)
        self._moved()

    def paint(self) -> Array:
        from asyougo_gym.rendering.frame import Painter

        painter = self._painter = self._painter or Painter()
        return painter.paint(self, self._land)
