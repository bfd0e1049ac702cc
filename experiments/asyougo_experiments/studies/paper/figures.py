"""The paper's four-panel and six-panel figures, and their data."""

from collections.abc import Iterator
from typing import NamedTuple

from matplotlib.figure import Figure

from asyougo_experiments import plots
from asyougo_experiments.evaluation import Evaluation
from asyougo_experiments.intervals import Interval
from asyougo_gym.solver import solve

LABELS = {
    "value": "V(1)",
    "power_mw": "power per step (mW)",
    "outage": "outage per step",
    "hop": "mean hop (steps)",
    "outage_price": "outage price",
    "relay_price": "relay price",
}
_FIRST_STEP = 5  # before this, few paths have finished a hop


class Layout(NamedTuple):
    """One picture: a panel for each of these keys of `LABELS`, with a line for each case."""

    title: str
    panels: tuple[str, ...]
    cases: tuple[str, ...]


LAYOUTS = {
    "learning": Layout(
        "OptAsYouGoLearning",
        tuple(LABELS)[:4],
        ("OAYGL 1", "OAYGL 2", "FPWU 1", "FPWU 2", "OAYG"),
    ),
    "adaptive": Layout(
        "OptAsYouGoAdaptiveLearning",
        tuple(LABELS),
        ("OAYGAL 1", "OAYGAL 2", "FPWU 3", "FPWU 4", "OAYG"),
    ),
}


def rows(layout: Layout, walks: dict[str, Evaluation]) -> Iterator[tuple[object, ...]]:
    """A picture's data, after a header."""
    yield "case", "figure", "step", "mean", "low", "high"
    for case in layout.cases:
        for key in layout.panels:
            for row in zip(walks[case].checkpoints, *walks[case].curve(key), strict=True):
                yield case, key, *row


def draw(layout: Layout, walks: dict[str, Evaluation]) -> Figure:
    """A picture of the walks of `run_cases`, with the optimum dotted."""
    height = len(layout.panels) // 2
    figure, grid = plots.panels(height, 2, 10, 0.8 + 2.8 * height)
    best = solve()
    for axes, key in zip(grid, layout.panels, strict=True):
        for order, case in enumerate(layout.cases):
            fixed, optimal = case.startswith("FPWU"), case == "OAYG"
            if "price" not in key or not (fixed or optimal):
                colour, line = plots.COLOURS[-1 if optimal else order % 2], "--" if fixed else "-"
                steps = walks[case].checkpoints
                shown = steps >= _FIRST_STEP
                curve = Interval(*(values[shown] for values in walks[case].curve(key)))
                plots.band(axes, steps[shown], curve, colour, ls=line, label=case)
        target = getattr(best, "cost" if key == "value" else key)
        axes.axhline(target, color="black", ls=":", label="optimum")
        axes.set(xscale="log", xlim=(_FIRST_STEP, None), xlabel="steps", ylabel=LABELS[key])
        if key == "outage":
            axes.set(yscale="log", ylim=(target / 4, None))
            axes.set_yticks([0.002, 0.005, 0.01, 0.02, 0.04], ["0.2%", "0.5%", "1%", "2%", "4%"])
            axes.tick_params(axis="y", which="minor", labelleft=False)
    paths = len(walks["OAYG"].totals["cost"])
    figure.suptitle(f"{layout.title}: means of {paths:,} rollouts, with 95% bands")
    figure.legend(*grid[0].get_legend_handles_labels(), loc="outside lower center", ncols=6)
    return figure
