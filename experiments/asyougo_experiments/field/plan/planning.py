"""From a route's files to its plan."""

import numbers
import os
import warnings
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np

from asyougo_experiments.field.plan.coverage import find_gaps
from asyougo_experiments.field.plan.forecast import Forecast
from asyougo_experiments.field.plan.land import read_land
from asyougo_experiments.field.plan.links import Links, cells_under, profile_m
from asyougo_experiments.field.plan.places import MOST_STEPS, choose_places
from asyougo_experiments.field.plan.radio import DEFAULT, read_radio
from asyougo_experiments.field.plan.result import FORECAST, Hop, Node, Plan
from asyougo_experiments.field.plan.route import read_route
from asyougo_experiments.field.plan.search import BestChain, best_chains
from asyougo_gym import InputError
from asyougo_gym.errors import brief, whole_number
from asyougo_gym.extras import require
from asyougo_gym.ground.elevation_files import as_path
from asyougo_gym.ground.elevation_formats import offline
from asyougo_gym.scenario import ScenarioLike

MOST_MAST_M = 10_000
MOST_RETRIES = 100
MOST_ERROR_M = 100
_SPARE_RELAYS = 2  # past those that the target needs, to show what more would give


def plan_route(
    route: str | os.PathLike[str],
    elevations: str | os.PathLike[str] | Iterable[str | os.PathLike[str]],
    scenario: ScenarioLike = DEFAULT,
    *,
    relays: int | None = None,
    delivery: float = 0.95,
    retries: int = 2,
    elevation_error_m: float = 5,
    track: int | str | None = None,
    from_m: float | None = None,
    to_m: float | None = None,
    at_m: Iterable[float] = (),
    avoid_m: Iterable[tuple[float, float]] = (),
    sink_mast_m: float | None = None,
    source_mast_m: float | None = None,
) -> Plan:
    """Find how many relays a route needs, and where. It needs the `maps` extra.

    The result is a forecast from diffraction over bare earth, so measure each hop as it is laid.
    Places are in metres along the track, from its start.

    Args:
        route: A GPX, KML, KMZ, GeoJSON or TCX file with a track.
        elevations: An elevation file, or several tiles, in the formats of `read_elevations`.
        scenario: The radio, which sends at full power, and its path loss. Relays may stand every
            `step_m` along the track. To change some fields, give them in a dict, as in
            `{"scenario": "lora-terrain", "mast_m": 4}`.
        relays: The stock. If given, the plan is the best chain with at most this many. Otherwise
            it is the best with the fewest relays that meet `delivery`, or if none do, the best.
        delivery: The target: the share of packets that must arrive end to end.
        retries: How many times each hop sends a lost packet again.
        elevation_error_m: The standard deviation of the elevations' errors, in metres.
        track: Which of the file's tracks, by name or by number from 1. By default they are joined.
        from_m: Where the sink stands, by default at the track's start.
        to_m: Where the source stands, by default at its end. It may be before the sink, and must
            be within 100 km of it.
        at_m: Places that must have a relay. They count towards `relays`.
        avoid_m: Stretches that may have none, each as its two ends, which are included.
        sink_mast_m: The height of the sink's antenna in metres, by default the scenario's `mast_m`.
        source_mast_m: That of the source's, likewise.
    """
    require("maps")
    _check_options(relays, delivery, retries, elevation_error_m)
    _check_mast("--sink-mast-m", sink_mast_m)
    _check_mast("--source-mast-m", source_mast_m)
    if not isinstance(route, str | os.PathLike):
        raise InputError(f"Give the path of a file as the route, not {brief(route)}.")
    if isinstance(elevations, Iterable) and not isinstance(elevations, str):
        files = [as_path(file) for file in elevations]
    else:
        files = [as_path(elevations)]

    with offline(), warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("ignore")
        warnings.simplefilter("always", UserWarning)
        site = read_radio(scenario)
        part = read_route(Path(route), track, from_m, to_m)
        places = choose_places(part, site.step_m, at_m, avoid_m, relays)
        land = read_land(files, part, places.along_m)

        masts_m = np.full(len(places.along_m), site.mast_m, float)
        masts_m[0] = site.mast_m if sink_mast_m is None else sink_mast_m
        masts_m[-1] = site.mast_m if source_mast_m is None else source_mast_m
        forecast = Forecast(site, retries, delivery)
        links = Links(part, land, forecast, elevation_error_m, places.along_m, masts_m)
        fixed = int(places.fixed.sum())
        best, by_relays = _choose(best_chains(links, places.fixed), fixed, relays, delivery)

        chain = links.among(places.along_m[best.places], masts_m[best.places])
        nodes, hops, gaps = _nodes(chain), _hops(chain), find_gaps(chain)
    return Plan(
        length_m=part.length_m,
        nodes=nodes,
        hops=hops,
        delivery=best.delivery,
        target=float(delivery),
        by_relays=[each.delivery if each else 0.0 for each in by_relays],
        weak_hops=[each.weak_hops if each else None for each in by_relays],
        may_lose=forecast.may_lose,
        gaps=gaps,
        warnings=[
            *(str(warning.message) for warning in caught),
            *_of_voids(chain, hops),
            *_of_unknown_land(links),
            FORECAST,
        ],
        scenario=site,
        _route=part,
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


def _check_mast(option: str, mast_m: object) -> None:
    in_range = isinstance(mast_m, numbers.Real) and 0 <= float(mast_m) <= MOST_MAST_M
    if mast_m is not None and not in_range:
        raise InputError(f"{option} must be from 0 to {MOST_MAST_M:,} m, not {brief(mast_m)}.")


def _choose(
    chains: Iterator[BestChain], fixed: int, stock: int | None, target: float
) -> tuple[BestChain, list[BestChain | None]]:
    """The chain to lay, and the best with at most 0, 1, 2, ... relays, of which some are fixed."""
    found = [next(chains)]

    def best_with(relays: int) -> BestChain:
        while len(found) <= relays - fixed:
            found.append(next(chains, found[-1]))  # they end where more relays cannot help
        return found[relays - fixed]

    if stock is None:
        while found[-1].delivery < target and (chain := next(chains, None)):
            found.append(chain)
        chosen = found[-1]
        most = len(chosen.places) - 2 + _SPARE_RELAYS
    else:
        chosen, most = best_with(stock), stock
    return chosen, [best_with(n) if n >= fixed else None for n in range(most + 1)]


def _nodes(chain: Links) -> list[Node]:
    lon, lat = chain.route.lon_lat(chain.positions_m)
    columns = chain.along_m, lat, lon, chain.land.heights_m(chain.cells), chain.masts_m
    return [Node(*row) for row in np.transpose(columns).tolist()]


def _hops(chain: Links) -> list[Hop]:
    starts = np.arange(len(chain.along_m) - 1)
    lengths_m = chain.length_m(starts, starts + 1).tolist()
    hops = []
    for start, margins_db in enumerate(chain.margins_db(starts, starts + 1)):
        delivery = float(chain.forecast.delivery(margins_db))
        median, low, high = chain.forecast.signal_dbm(margins_db)
        ends = [start, start + 1]
        land_m = profile_m(chain.land, chain.cells[:, ends], lengths_m[start])
        first_m, last_m = land_m[[0, -1]] + chain.masts_m[ends]
        sight_m = np.linspace(first_m, last_m, len(land_m))
        blocked = bool((land_m > sight_m)[1:-1].any())
        hops.append(Hop(lengths_m[start], delivery, median, low, high, blocked))
    return hops


def _of_voids(chain: Links, hops: list[Hop]) -> list[str]:
    void = chain.land.void
    if not void.any():
        return []
    crossing = []
    for start, hop in enumerate(hops):
        cells = cells_under(chain.cells[:, [start, start + 1]], hop.length_m)
        if void[tuple(np.rint(cells).astype(int))].any():
            crossing.append(str(start + 1))
    effect = "No hop crosses one."
    if crossing:
        effect = f"Trust these hops less, since they cross one: {', '.join(crossing)}."
    return [
        f"The map has {np.count_nonzero(void):,} void(s), or cells with no height, about the "
        f"route. They were filled from the nearest cell. {effect}"
    ]


def _of_unknown_land(links: Links) -> list[str]:
    """A warning if some links leave the map, judged by their middles."""
    middles = (links.cells[:, :, None] + links.cells[:, None, :]) / 2  # (row or column, start, end)
    if not np.isnan(links.land.heights_m(middles)).any():
        return []
    return [
        "Some straight lines between parts of the route leave the map, and count as dead links. "
        "With elevations for the land inside its bends, fewer relays may do."
    ]
