"""The colours and Matplotlib helpers that all plots share."""

import io
from typing import TYPE_CHECKING, Any

from numpy.typing import ArrayLike

from asyougo_experiments.intervals import Interval
from asyougo_gym.arrays import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# Okabe and Ito's colours, which readers with colour blindness can tell apart.
COLOURS = "#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#555555"


def panels(rows: int, columns: int, width: float, height: float) -> tuple["Figure", list["Axes"]]:
    """A figure of `width` by `height` inches, and its panels row by row."""
    from matplotlib.figure import Figure  # a board's workers draw nothing, and start sooner

    figure = Figure(figsize=(width, height), layout="constrained")
    grid = list(figure.subplots(rows, columns, squeeze=False).flat)
    for axes in grid:
        axes.spines[["top", "right"]].set_visible(False)
        axes.grid(alpha=0.25)
    return figure, grid


def band(
    axes: "Axes",
    steps: ArrayLike,
    interval: Interval[Array],
    colour: str,
    shade: float = 0.2,
    **style: Any,
) -> None:
    """Draw a mean as a line in this `style`, over its interval at an opacity of `shade`."""
    axes.plot(steps, interval.mean, color=colour, **style)
    axes.fill_between(steps, interval.low, interval.high, color=colour, alpha=shade, lw=0)


def image(figure: "Figure", kind: str = "png") -> bytes:
    """The content of the figure's file, in the format `kind`."""
    data = io.BytesIO()
    no_date = (
        {"CreationDate": None} if kind == "pdf" else None
    )  # so the same figure is the same file
    figure.savefig(data, format=kind, dpi=110, metadata=no_date)
    return data.getvalue()
