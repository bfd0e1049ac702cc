"""What every view does alike: Gymnasium's render modes, and the window of `human`."""

import abc
import time
from typing import Any

from asyougo_gym.arrays import Array
from asyougo_gym.errors import InputError, unknown

METADATA: dict[str, Any] = {"render_modes": ["rgb_array", "ansi", "human"], "render_fps": 2}
_DPI = 100


class Showing(abc.ABC):
    """Shows one walker's episode in one of the `render_modes`. Matplotlib loads when needed."""

    _keeps_unseen_window = True  # with no display, a notebook still draws it at the cell's end

    def __init__(self, mode: str) -> None:
        if mode not in METADATA["render_modes"]:
            raise InputError(unknown("render_mode", mode, METADATA["render_modes"]))
        self._mode = mode
        self._has_begun = False
        self._window: Any = None  # matplotlib's image in it

    @abc.abstractmethod
    def text(self) -> str:
        """The episode so far, for a terminal."""

    @abc.abstractmethod
    def paint(self) -> Array:
        """The episode so far, as uint8 pixels of shape (height, width, 3)."""

    def render(self) -> Any:
        """The text, the pixels, or None in `human` mode."""
        if not self._has_begun:
            raise InputError("There is nothing to show yet. Call reset() before render().")
        if self._mode == "human":
            return self._show()
        return self.text() if self._mode == "ansi" else self.paint()

    def close(self) -> None:
        """Close the window, if there is one."""
        if self._window is not None:
            from matplotlib import pyplot

            pyplot.close(self._window.figure)
        self._window = None

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_window": None, "_painter": None}  # figures cannot be copied

    def _moved(self) -> None:
        """Call this when a reset or a step has been recorded."""
        self._has_begun = True
        if self._mode == "human":
            self._show()

    def _show(self) -> None:
        """Show a frame in the window, or the text where there is no display."""
        until = time.monotonic() + 1 / METADATA["render_fps"]
        if self._window is None:
            self._window = _open_window(self.paint(), self._keeps_unseen_window)
        canvas = self._window.figure.canvas
        if canvas.required_interactive_framework is None:
            print(self.text())
            return
        self._window.set_data(self.paint())
        canvas.manager.show()
        canvas.draw_idle()
        canvas.start_event_loop(max(until - time.monotonic(), 0.01))


def _open_window(pixels: Array, keep_unseen: bool) -> Any:
    from matplotlib import pyplot

    callers_figure = pyplot.gcf() if pyplot.get_fignums() else None
    height, width, _ = pixels.shape
    figure: Any = pyplot.figure(figsize=(width / _DPI, height / _DPI), dpi=_DPI)
    figure.canvas.manager.set_window_title("AsYouGo")
    if not (keep_unseen or figure.canvas.required_interactive_framework):
        pyplot.close(figure)
    if callers_figure is not None:
        pyplot.figure(callers_figure)  # so that their next plot does not land in ours
    return figure.figimage(pixels, origin="upper")
