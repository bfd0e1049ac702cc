"""The picture of a plan: its chain on the map, and on the profile of the land."""

from typing import TYPE_CHECKING

import numpy as np

from asyougo_experiments import plots
from asyougo_experiments.field.plan.land import area_m, lattice_m
from asyougo_experiments.field.plan.links import profile_m
from asyougo_experiments.field.plan.result import Plan, percent
from asyougo_gym.arrays import Array
from asyougo_gym.ground.elevation_formats import offline

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_PIXELS = 400  # across the map
_MOST_LABELS = 20  # of relays
_HOP_COLOUR, _WEAKEST_COLOUR = plots.COLOURS[:2]
_GAP_COLOUR = "#7B1FA2"  # far from the land's greens


def draw_plan(plan: Plan) -> "Figure":
    """A Matplotlib figure of the chain on the map, and of the land under each hop.

    Args:
        plan: From `plan_route`.
    """
    figure, (map_axes, profile_axes) = plots.panels(2, 1, 9, 8.5)
    grid = map_axes.get_gridspec()
    assert grid is not None
    grid.set_height_ratios([2, 1])
    nodes_m = plan._route.position_m(np.array([node.along_m for node in plan.nodes]))
    with offline():
        _draw_map(figure, map_axes, plan, nodes_m)
        _draw_profile(profile_axes, plan, nodes_m)
    verdict = "meets" if plan.met else "misses"
    figure.suptitle(
        f"With {plan.relays} relay(s), a delivery of {percent(plan.delivery)} {verdict} the target "
        f"of {100 * plan.target:g}%\nA forecast from bare earth: measure each hop when you lay it"
    )
    figure.legend(*map_axes.get_legend_handles_labels(), loc="outside lower center", ncols=5)
    return figure


def _draw_map(figure: "Figure", axes: "Axes", plan: Plan, nodes_m: Array) -> None:
    route = plan._route

    def from_the_sink_km(positions_m: Array) -> Array:
        return np.asarray((positions_m - nodes_m[:, :1]) / 1000)

    _draw_hills(figure, axes, plan, from_the_sink_km(np.transpose(area_m(route))))
    for number, gap in enumerate(plan.gaps):
        inside_m = route.along_m[(route.along_m > gap.from_m) & (route.along_m < gap.to_m)]
        axes.plot(
            *from_the_sink_km(route.position_m(np.r_[gap.from_m, inside_m, gap.to_m])),
            color=_GAP_COLOUR,
            lw=5,
            alpha=0.8,
            label="" if number else f"Out of reach: {1 - plan.covered:.1%}",
        )
    axes.plot(*from_the_sink_km(route.points_m), color="black", lw=1, ls=":", label="Route")
    _draw_chain(axes, plan, *from_the_sink_km(nodes_m))
    axes.set(xlabel="East of the sink (km)", ylabel="North of the sink (km)")
    axes.grid(False)


def _draw_hills(figure: "Figure", axes: "Axes", plan: Plan, edges_km: Array) -> None:
    """Heights as colours, lit from the north-west. `edges_km` is [[west, east], [south, north]]."""
    from matplotlib.colors import LightSource

    cells = plan._land.grid.cells(plan._route, lattice_m(plan._route, _PIXELS))
    heights_m = plan._land.heights_m(cells).reshape(_PIXELS, _PIXELS)[::-1]  # the north first
    extent = tuple(edges_km.ravel())
    width_m, height_m = 1000 * np.diff(edges_km)[:, 0] / _PIXELS
    known_m = np.nan_to_num(heights_m, nan=np.nanmin(heights_m))
    light = LightSource(azdeg=315).hillshade(known_m, dx=width_m, dy=height_m)
    light[np.isnan(heights_m)] = np.nan
    axes.imshow(light, cmap="grey", vmin=-0.2, vmax=0.9, extent=extent)
    image = axes.imshow(heights_m, cmap="summer", alpha=0.5, extent=extent)
    figure.colorbar(image, ax=axes, label="Elevation (m)", shrink=0.8)


def _draw_profile(axes: "Axes", plan: Plan, nodes_m: Array) -> None:
    """The hops end to end, each over the land that it crosses, which is not the route's."""
    cells = plan._land.grid.cells(plan._route, nodes_m)
    starts_m = np.cumsum([0, *(hop.length_m for hop in plan.hops)])
    distances_m, heights_m = [], []
    for number, hop in enumerate(plan.hops):
        heights_m.append(profile_m(plan._land, cells[:, [number, number + 1]], hop.length_m))
        distances_m.append(starts_m[number] + np.linspace(0, hop.length_m, len(heights_m[-1])))
    distance_km, height_m = np.concatenate(distances_m) / 1000, np.concatenate(heights_m)

    antennas_m = np.array([node.elevation_m + node.mast_m for node in plan.nodes])
    axes.plot(distance_km, height_m, color="grey", lw=0.8)
    _draw_chain(axes, plan, starts_m / 1000, antennas_m)
    axes.margins(x=0.05, y=0.2)
    bottom_m, top_m = axes.get_ylim()
    axes.fill_between(distance_km, bottom_m, height_m, color="lightgrey", lw=0)
    axes.set(xlabel="Along the hops (km)", ylabel="Elevation (m)", ylim=(bottom_m, top_m))


def _draw_chain(axes: "Axes", plan: Plan, x: Array, y: Array) -> None:
    weakest = slice(plan.weakest_hop - 1, plan.weakest_hop + 1)
    delivers = percent(plan.hops[plan.weakest_hop - 1].delivery)
    axes.plot(x, y, color=_HOP_COLOUR, lw=1.5, label="Hop")
    axes.plot(
        x[weakest], y[weakest], color=_WEAKEST_COLOUR, lw=2.5, label=f"Weakest hop: {delivers}"
    )
    axes.plot(x, y, "o", color="white", markeredgecolor="black", ms=6, label="Node")
    for relay in range(1, plan.relays + 1, 1 + plan.relays // _MOST_LABELS):
        _label(axes, str(relay), x[relay], y[relay], above=True)
    # A relay often stands near an end, so these two go on the side away from it.
    _label(axes, "Sink", x[0], y[0], above=y[0] > y[1])
    _label(axes, "Source", x[-1], y[-1], above=y[-1] > y[-2])


def _label(axes: "Axes", text: str, x: float, y: float, above: bool) -> None:
    axes.annotate(
        text,
        (x, y),
        xytext=(0, 8 if above else -17),
        textcoords="offset points",
        ha="center",
        bbox={"facecolor": "white", "alpha": 0.7, "pad": 1, "linewidth": 0},
    )
