"""From a route's files to its plan."""

import math
import numbers
import os
import warnings
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np

from asyougo_experiments.field.plan.land import Land, read_land
from asyougo_experiments.field.plan.links import Links, profile_points
from asyougo_experiments.field.plan.result import FORECAST, Hop, Node, Plan
from asyougo_experiments.field.plan.route import Route, read_route
from asyougo_experiments.field.plan.search import BestChain, best_chains
from asyougo_gym import InputError, Scenario
from asyougo_gym.arrays import Array
from asyougo_gym.errors import brief, whole_number
from asyougo_gym.extras import require
from asyougo_gym.ground.elevation_files import as_path
from asyougo_gym.scenario import ScenarioLike

MOST_STEPS = 1500
MOST_RETRIES = 100
MOST_ERROR_M = 100
_SPARE_RELAYS = 2  # past those that the target needs, to show what more would give


def plan_route(
    route: str | os.PathLike[str],
    elevations: str | os.PathLike[str] | Iterable[str | os.PathLike[str]],
    scenario: ScenarioLike = "lora",
    *,
    relays: int | None = None,
    delivery: float = 0.95,
    retries: int = 2,
    elevation_error_m: float = 5,
) -> Plan:
    """Find how many relays a route needs, and where. It needs the `maps` extra.

    The result is a forecast from diffraction over bare earth, which nobody has checked on the
    ground.

    Args:
        route: A GPX file with a track or route of up to 100 km, from the sink to the source.
        elevations: An elevation file, or several tiles, in the formats of `read_elevations`.
        scenario: The radio, which sends at full power, and its path loss. Relays may stand every
            `step_m` along the route.
        relays: The stock. If given, the plan is the best chain with at most this many. Otherwise
            it is the best with the fewest relays that meet `delivery`, or if none do, the best.
        delivery: The target: the share of packets that must arrive end to end.
        retries: How many times each hop sends a lost packet again.
        elevation_error_m: The standard deviation of the elevations' errors, in metres.
    """
    require("maps")
    _check_options(relays, delivery, retries, elevation_error_m)
    if not isinstance(route, str | os.PathLike):
        raise InputError(f"Give the path of a GPX file as the route, not {brief(route)}.")
    if isinstance(elevations, Iterable) and not isinstance(elevations, str):
        files = [as_path(file) for file in elevations]
    else:
        files = [as_path(elevations)]
    site = Scenario.load(scenario)

    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("ignore")
        warnings.simplefilter("always", UserWarning)
        line = read_route(Path(route))
        along_m = _places_along_m(line, site.step_m)
        land = read_land(files, line, along_m)
    positions_m = line.position_m(along_m)
    cells = land.grid.cells(line, positions_m)
    links = Links(land, cells, positions_m, site, retries, elevation_error_m)
    chain, by_relays = _choose(best_chains(links, len(along_m)), relays, delivery)

    places = chain.places
    lon, lat = line.lon_lat(positions_m[:, places])
    node_columns = along_m[places], lat, lon, land.heights_m(cells[:, places])
    lengths_m = links.length_m(places[:-1], places[1:])
    hop_columns = lengths_m, chain.hop_deliveries
    return Plan(
        length_m=line.length_m,
        nodes=[Node(*row) for row in np.transpose(node_columns).tolist()],
        hops=[Hop(*row) for row in np.transpose(hop_columns).tolist()],
        delivery=chain.delivery,
        target=float(delivery),
        by_relays=by_relays,
        warnings=[
            *(str(warning.message) for warning in caught),
            *_of_voids(land, cells[:, places], lengths_m),
            *_of_unknown_land(land, cells),
            *_of_scenario(site),
            FORECAST,
        ],
        scenario=site,
        _route=line,
        _land=land,
    )


def _check_options(relays: object, delivery: object, retries: object, error_m: object) -> None:
    if relays is not None:
        whole_number("relays", relays, 0, MOST_STEPS)
    whole_number("retries", retries, 0, MOST_RETRIES)
    if not (isinstance(delivery, numbers.Real) and 0 < float(delivery) < 1):
        raise InputError(
            f"delivery must be a share above 0 and below 1, such as 0.95, not {brief(delivery)}."
        )
    if not (isinstance(error_m, numbers.Real) and 0 <= float(error_m) <= MOST_ERROR_M):
        raise InputError(
            f"The elevation error must be from 0 to {MOST_ERROR_M} m, not {brief(error_m)}."
        )


def _places_along_m(route: Route, step_m: float) -> Array:
    """Where a node may stand: every `step_m` along the route, and at its end."""
    if route.length_m > MOST_STEPS * step_m:
        raise InputError(
            f"The route's {route.length_m:,.0f} m are over the limit of {MOST_STEPS:,} steps of "
            f"{step_m:g} m. Use --set step_m={math.ceil(route.length_m / MOST_STEPS)} or more, or "
            "split the route."
        )
    return np.append(np.arange(0, route.length_m, step_m), route.length_m)


def _choose(
    chains: Iterator[BestChain], stock: int | None, target: float
) -> tuple[BestChain, list[float]]:
    """The chain to lay, and the best delivery with at most 0, 1, 2, ... relays."""
    found = [next(chains)]

    def best_with(relays: int) -> BestChain:
        while len(found) <= relays:
            found.append(next(chains, found[-1]))  # they end where more relays cannot help
        return found[relays]

    if stock is not None:
        return best_with(stock), [best_with(n).delivery for n in range(stock + 1)]

    while found[-1].delivery < target and (chain := next(chains, None)):
        found.append(chain)
    chosen = found[-1]
    shown = len(chosen.places) - 2 + _SPARE_RELAYS
    return chosen, [best_with(n).delivery for n in range(shown + 1)]


def _of_voids(land: Land, node_cells: Array, lengths_m: Array) -> list[str]:
    if not land.void.any():
        return []
    crossing = []
    for hop, points in enumerate(profile_points(lengths_m)):
        profile = np.linspace(node_cells[:, hop], node_cells[:, hop + 1], int(points) + 2, axis=1)
        if land.void[tuple(np.rint(profile).astype(int))].any():
            crossing.append(str(hop + 1))
    effect = "No hop crosses one."
    if crossing:
        effect = f"Trust these hops less, since they cross one: {', '.join(crossing)}."
    return [
        f"The map has {np.count_nonzero(land.void):,} void(s), or cells with no height, about the "
        f"route. They were filled from the nearest cell. {effect}"
    ]


def _of_unknown_land(land: Land, cells: Array) -> list[str]:
    """A warning if some links leave the map, judged by their middles."""
    middles = (cells[:, :, None] + cells[:, None, :]) / 2  # (row or column, start, end)
    if not np.isnan(land.heights_m(middles)).any():
        return []
    return [
        "Some straight lines between parts of the route leave the map, and count as dead links. "
        "With elevations for the land inside its bends, fewer relays may do."
    ]


def _of_scenario(site: Scenario) -> list[str]:
    doubts = []
    lora = Scenario.load("lora")
    line = site.path_loss_exponent, site.reference_gain_db
    if line != (lora.path_loss_exponent, lora.reference_gain_db):
        doubts.append(
            "A path-loss line that was fitted to a survey already includes some of the land's "
            "loss. If this scenario's was, the plan counts that loss twice, and may ask for more "
            "relays than you need."
        )
    if site.vary:
        doubts.append("The plan ignores vary, and uses the scenario's plain values.")
    return doubts
