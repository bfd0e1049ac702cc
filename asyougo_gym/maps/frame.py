"""Draws one frame of a crossing: the whole land, the current link's profile, and its outages."""

import math
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from matplotlib import patheffects, style
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.colors import LightSource
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.text import Annotation

from asyougo_gym.arrays import Array
from asyougo_gym.maps import links, rules
from asyougo_gym.maps.links import Place
from asyougo_gym.maps.problem import MapProblem

_INCHES, _DPI = (8.8, 4.8), 100
# The panels, as (left, bottom, width, height) in shares of the frame.
_GRID_PANELS = (0.06, 0.18, 0.425, 0.69), (0.585, 0.6, 0.38, 0.27), (0.585, 0.2, 0.38, 0.24)
_LINE_PANELS = (0.075, 0.53, 0.905, 0.34), (0.075, 0.2, 0.5, 0.19), (0.68, 0.2, 0.3, 0.19)

_INK, _GREY, _SOIL, _IN_THE_WAY = "#1f2933", "#6b7683", "#e9e4d8", "#cc79a7"
_STYLE = {
    "font.size": 8,
    "text.color": _INK,
    "axes.titlesize": 9,
    "axes.edgecolor": _GREY,
    "axes.labelpad": 2,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.useoffset": False,
}
# Blue against orange, and dark against light, so that colour-blind readers can tell them apart.
_OUTAGE_LIMITS = 0.03, 0.15, 0.5
_OUTAGE_COLOURS = np.array(["#0b559f", "#56b4e9", "#f0a202", "#9c2a00"])
_OUTAGE_NAMES = "outage under 3%", "3% to 15%", "15% to 50%", "over 50%"

_SINK: dict[str, Any] = {"marker": "s", "ms": 8, "mfc": _INK, "mec": "white"}
_RELAY: dict[str, Any] = {"marker": "^", "ms": 10, "mfc": _INK, "mec": "white"}
_SOURCE: dict[str, Any] = {"marker": "*", "ms": 15, "mfc": _INK, "mec": "white"}
_WALKER: dict[str, Any] = {"marker": "o", "ms": 8, "mfc": "white", "mec": _INK, "mew": 2}
_ROUTE: dict[str, Any] = {"lw": 1.2, "ls": ":"}
_HOP: dict[str, Any] = {"lw": 2.5}
_MEASURED: dict[str, Any] = {"lw": 2, "ls": (0, (2.5, 1.2))}
_HALO: list[Any] = [patheffects.withStroke(linewidth=4, foreground="white")]

_MOST_STRETCH = 3  # a longer, thinner grid is widened to this ratio of its sides
_RELIEF_POINTS = 200  # along each side of the shaded relief
_LEAST_RANGE_M = 30  # of a profile's heights, so that flat land looks flat
_FEW_RELAYS = 10  # more are drawn smaller
_MOST_LABELS = 8  # under the bars


class Scene(NamedTuple):
    """What a frame shows.

    Attributes:
        problem: The map and the radio.
        state: Of one walker, with no batch axis.
        route: The places visited, from the sink to the walker.
        nodes: The sink, then each node placed.
        outages: Of the hop from each node to the next.
        heading: A line of text.
    """

    problem: MapProblem
    state: rules.State
    route: list[Place]
    nodes: list[Place]
    outages: list[float]
    heading: str


def paint(scene: Scene) -> Array:
    """The frame, as uint8 pixels of shape (480, 880, 3)."""
    is_line = min(scene.problem.rows, scene.problem.columns) == 1
    with style.context(["default", _STYLE]):  # whatever the caller's style is, and it comes back
        figure = Figure(figsize=_INCHES, dpi=_DPI)
        panels = _LINE_PANELS if is_line else _GRID_PANELS
        land, profile, bars = (figure.add_axes(panel) for panel in panels)
        _draw_heading(figure, scene)
        if is_line:
            _draw_from_the_side(land, scene)
        else:
            _draw_from_above(land, scene)
        if rules.has_ended(scene.state):
            _draw_chain(profile, bars, scene)
        elif _is_measuring(scene):
            _draw_measured_link(profile, bars, scene)
        else:
            profile.set_axis_off()
            bars.set_axis_off()
            profile.text(0.5, 0.5, "At the sink: no link to measure yet", ha="center", size=9)
        _draw_legend(figure)
        canvas: Any = FigureCanvasAgg(figure)
        canvas.draw()
    return np.array(canvas.buffer_rgba())[..., :3].copy()


def _draw_heading(figure: Figure, scene: Scene) -> None:
    """The heading, and the stock as a row of relays. Those that are used up are hollow."""
    heading = figure.text(0.015, 0.945, scene.heading, size=11, weight="bold")
    left = int(scene.state.relays_left)
    stock = "▲" * left + "△" * (scene.problem.relay_stock - left)
    size = 11 if len(stock) <= _FEW_RELAYS else 7
    figure.add_artist(Annotation(stock, (1.02, 0.5), xycoords=heading, va="center", size=size))


def _draw_legend(figure: Figure) -> None:
    marks = {"sink": _SINK, "relay": _RELAY, "source": _SOURCE, "walker": _WALKER}
    lines = {"route": _ROUTE, "hop": _HOP, "measured link, at full power": _MEASURED}
    things = [Line2D([], [], ls="", label=name, **look) for name, look in marks.items()]
    things += [Line2D([], [], color=_INK, label=name, **look) for name, look in lines.items()]
    colours = [
        Patch(color=colour, label=name)
        for colour, name in zip(_OUTAGE_COLOURS, _OUTAGE_NAMES, strict=True)
    ]
    colours.append(Patch(color=_IN_THE_WAY, label="land above a line of sight"))
    for handles, height in (things, 0.07), (colours, 0.028):
        figure.legend(
            handles=handles,
            ncols=len(handles),
            loc="center",
            bbox_to_anchor=(0.5, height),
            frameon=False,
        )


def _draw_from_above(axes: Axes, scene: Scene) -> None:
    """The grid as a map, with north at the top."""
    problem, state = scene.problem, scene.state
    step_km = problem.scenario.step_m / 1000

    def east_and_south_km(*places: Place) -> Array:
        return np.array([[step_km * place.column, step_km * place.row] for place in places]).T

    _draw_relief(axes, state.heights, problem.scenario.step_m)
    ahead, outages = _outlook(scene)
    widths = np.full(len(outages), np.clip(80 / max(problem.rows, problem.columns), 3.5, 7))
    widths[-1:] = _SOURCE["ms"] + 2  # the last is the source's, which must show around its star
    east_km, south_km = step_km * ahead.column, step_km * ahead.row
    axes.scatter(east_km, south_km, widths**2, _colour(outages), lw=0, clip_on=False, zorder=2)

    axes.plot(*east_and_south_km(*scene.route), color=_INK, **_ROUTE)
    for ends, outage in zip(pairwise(scene.nodes), scene.outages, strict=True):
        axes.plot(*east_and_south_km(*ends), color=_colour(outage), path_effects=_HALO, **_HOP)
    if _is_measuring(scene):
        ends_km = east_and_south_km(state.last_node, state.walker)
        axes.plot(*ends_km, color=_colour(state.outages[-1]), path_effects=_HALO, **_MEASURED)
    for place, look in _marks(scene):
        axes.plot(*east_and_south_km(place), clip_on=False, zorder=4, **look)

    axes.set(xlabel="km east", ylabel="km south", title=_title(scene))
    axes.set_xlim(-0.5 * step_km, (problem.columns - 0.5) * step_km)
    axes.set_ylim((problem.rows - 0.5) * step_km, -0.5 * step_km)
    axes.set_box_aspect(np.clip(problem.rows / problem.columns, 1 / _MOST_STRETCH, _MOST_STRETCH))


def _draw_relief(axes: Axes, heights_m: Array, step_m: float) -> None:
    """Shaded relief with contours: high land is pale, and the sun is in the north-west."""
    rows, columns = heights_m.shape
    row = np.linspace(0, rows - 1, _RELIEF_POINTS)
    column = np.linspace(0, columns - 1, _RELIEF_POINTS)
    # Bilinear between places, as the links see it.
    fine_m = np.array([np.interp(column, np.arange(columns), line) for line in heights_m])
    fine_m = np.array([np.interp(row, np.arange(rows), line) for line in fine_m.T]).T

    range_m = np.ptp(fine_m)
    altitude = (fine_m - fine_m.mean()) / max(range_m, _LEAST_RANGE_M)  # within -1 and 1
    sunlight = LightSource().hillshade(fine_m, dx=column[1] * step_m, dy=row[1] * step_m)
    brightness = 0.8 + 0.3 * altitude + 0.16 * (sunlight - sunlight.mean())
    pixels = np.clip(brightness[..., None] * [1.04, 1.02, 0.96], 0, 1)  # a warm grey

    east_km, south_km = column * step_m / 1000, row * step_m / 1000
    axes.imshow(pixels, extent=(0, east_km[-1], south_km[-1], 0), aspect="auto")
    if range_m >= 1:
        axes.contour(east_km, south_km, fine_m, 6, colors=_GREY, linewidths=0.4, linestyles="-")


def _draw_from_the_side(axes: Axes, scene: Scene) -> None:
    """A single row or column as a profile, from the sink to the source."""
    state, site = scene.state, scene.problem.scenario
    heights_m = state.heights.ravel()
    places_km = np.arange(len(heights_m)) * site.step_m / 1000
    _draw_soil(axes, places_km, heights_m, site.mast_m)

    def draw_link(start: Place, end: Place, outage: float, look: dict[str, Any]) -> None:
        between = slice(rules.position(start), rules.position(end) + 1)
        _draw_sight(axes, places_km[between], heights_m[between], site.mast_m, outage, look)

    for (start, end), outage in zip(pairwise(scene.nodes), scene.outages, strict=True):
        draw_link(start, end, outage, _HOP)
    if _is_measuring(scene):
        draw_link(state.last_node, state.walker, state.outages[-1], _MEASURED)
    for place, look in _marks(scene):
        spot = rules.position(place)
        _draw_mast(axes, places_km[spot], heights_m[spot], site.mast_m, look)

    # The route and the places ahead go in a strip under the land, clear of the lines of sight.
    strip: dict[str, Any] = {"transform": axes.get_xaxis_transform()}
    walked_km = places_km[rules.position(state.walker)]
    axes.plot([0, walked_km], [0.06, 0.06], color=_INK, **_ROUTE, **strip)
    ahead, outages = _outlook(scene)
    ahead_km = places_km[rules.position(ahead)]
    axes.scatter(ahead_km, np.full(len(outages), 0.06), 40, _colour(outages), lw=0, **strip)
    axes.set_title(_title(scene))


def _draw_measured_link(profile: Axes, bars: Axes, scene: Scene) -> None:
    """The land under the link from the last node to the walker, and its outage at each power."""
    state, site = scene.state, scene.problem.scenario
    along_km, heights_m = _profile(scene, state.last_node, state.walker)
    _draw_soil(profile, along_km, heights_m, site.mast_m)
    _draw_sight(profile, along_km, heights_m, site.mast_m, state.outages[-1], _MEASURED)
    _draw_mast(profile, 0, heights_m[0], site.mast_m, _RELAY if scene.outages else _SINK)
    _draw_mast(profile, along_km[-1], heights_m[-1], site.mast_m, _WALKER)
    profile.set_title(f"The measured link: {1000 * along_km[-1]:,.0f} m from the last node")

    _draw_bars(bars, state.outages, [f"{power:g}" for power in site.powers_dbm])
    bars.set(title="Its outage, if a node goes here", xlabel="power to set (dBm)")


def _draw_chain(profile: Axes, bars: Axes, scene: Scene) -> None:
    """The finished chain's hops, laid end to end, and the outage of each."""
    mast_m = scene.problem.scenario.mast_m
    chain_km: list[Array] = []
    chain_m: list[Array] = []
    start_km = 0.0
    for (start, end), outage in zip(pairwise(scene.nodes), scene.outages, strict=True):
        along_km, heights_m = _profile(scene, start, end)
        _draw_sight(profile, start_km + along_km, heights_m, mast_m, outage, _HOP)
        _draw_mast(profile, start_km, heights_m[0], mast_m, _relay(scene) if chain_km else _SINK)
        chain_km.append(start_km + along_km)
        chain_m.append(heights_m)
        start_km += along_km[-1]
    _draw_mast(profile, start_km, chain_m[-1][-1], mast_m, _SOURCE)
    _draw_soil(profile, np.concatenate(chain_km), np.concatenate(chain_m), mast_m)
    profile.set_title("The chain, with its hops end to end")

    _draw_bars(bars, np.array(scene.outages), [str(hop + 1) for hop in range(len(scene.outages))])
    bars.set(title="The outage of each hop", xlabel="hop, from the sink")


def _draw_soil(axes: Axes, along_km: Array, heights_m: Array, mast_m: float) -> None:
    """A profile's land and its axes."""
    range_m = max(np.ptp(heights_m) + mast_m, _LEAST_RANGE_M)
    bottom_m = heights_m.min() - 0.2 * range_m
    axes.fill_between(along_km, bottom_m, heights_m, color=_SOIL, lw=0, zorder=0)
    axes.plot(along_km, heights_m, color=_GREY, lw=0.8, zorder=1)
    axes.set_xlim(-0.03 * along_km[-1], 1.03 * along_km[-1])
    axes.set_ylim(bottom_m, heights_m.min() + 1.1 * range_m)
    axes.set_ylabel("m above the sink")
    axes.xaxis.set_major_formatter("{x:g} km")
    axes.locator_params(axis="x", nbins=6, steps=[1, 2, 5, 10])


def _draw_sight(
    axes: Axes, along_km: Array, land_m: Array, mast_m: float, outage: float, look: dict[str, Any]
) -> None:
    """The line of sight between masts at the two ends of a profile, and the land above it."""
    sight_m = np.linspace(land_m[0], land_m[-1], len(land_m)) + mast_m
    axes.fill_between(
        along_km, sight_m, land_m, land_m > sight_m, interpolate=True, color=_IN_THE_WAY, lw=0
    )
    axes.plot(along_km[[0, -1]], sight_m[[0, -1]], color=_colour(outage), **look)


def _draw_mast(axes: Axes, km: float, land_m: float, mast_m: float, look: dict[str, Any]) -> None:
    top_m = land_m + mast_m
    axes.plot([km, km], [land_m, top_m], color=_INK, markevery=[1], clip_on=False, zorder=4, **look)


def _draw_bars(axes: Axes, outages: Array, names: list[str]) -> None:
    spots = np.arange(len(outages))
    bars = axes.bar(spots, 100 * outages, color=_colour(outages))
    axes.set_yscale("symlog", linthresh=0.1, linscale=0.3)
    axes.set_ylim(0, 500)  # room for a label above 100%
    axes.set_yticks([0.1, 1, 10, 100], ["0.1%", "1%", "10%", "100%"])
    every = math.ceil(len(outages) / _MOST_LABELS)
    axes.set_xticks(spots[::every], names[::every])
    if every == 1:
        axes.bar_label(bars, [f"{outage:.1%}" for outage in outages], size=7)


def _outlook(scene: Scene) -> tuple[Place, Array]:
    """The places still ahead, and the outage of the median link to each from the last node.

    That is at full power and without shadowing, so it shows where the land casts radio shadows.
    """
    state, site = scene.state, scene.problem.scenario
    is_ahead = np.zeros(state.heights.shape, bool)
    is_ahead[state.walker.row :, state.walker.column :] = True
    is_ahead[state.walker] = False
    ahead = Place(*np.nonzero(is_ahead))
    last_node = Place(*(np.full_like(ahead.row, index) for index in state.last_node))
    margins_db = rules.median_margin_db(np, site, state.heights, last_node, ahead)
    return ahead, links.outages(np, site, margins_db)[:, -1]


def _profile(scene: Scene, start: Place, end: Place) -> tuple[Array, Array]:
    """Points along a link: their distances from `start` in km, and the land's heights in metres."""
    problem = scene.problem

    def heights_at(places: Array, shifts: tuple[int, ...]) -> list[Array]:
        return [scene.state.heights.take(places + shift, mode="clip") for shift in shifts]

    heights_m = links.profile_m(np, links.Land(problem.columns, heights_at), start, end)
    length_km = links.length_m(np, problem.scenario, start, end) / 1000
    return np.linspace(0, length_km, len(heights_m)), heights_m


def _marks(scene: Scene) -> list[tuple[Place, dict[str, Any]]]:
    """The nodes, the source and the walker, each with its look. Later ones are drawn on top."""
    source = Place(scene.problem.rows - 1, scene.problem.columns - 1)
    sink, *placed = scene.nodes
    marks = [(sink, _SINK), (source, _SOURCE)]
    marks += [(node, _relay(scene)) for node in placed if node != source]
    if not rules.has_ended(scene.state):
        marks.append((scene.state.walker, _WALKER))
    return marks


def _relay(scene: Scene) -> dict[str, Any]:
    """A relay's look, which is small where many would hide the hops between them."""
    if scene.problem.relay_stock > _FEW_RELAYS:
        return _RELAY | {"ms": 5, "mew": 0.4}
    return _RELAY


def _title(scene: Scene) -> str:
    if rules.has_ended(scene.state):
        return "The chain is complete"
    if rules.position(scene.state.walker) == scene.problem.crossing_steps - 1:
        return "At the source, where a node must go"
    return "Dots: median outage from the last node, at full power"


def _is_measuring(scene: Scene) -> bool:
    return scene.state.walker != scene.state.last_node


def _colour(outage: Any) -> Any:
    """The colour of an outage, or of each in an array."""
    return _OUTAGE_COLOURS[np.digitize(outage, _OUTAGE_LIMITS)]
