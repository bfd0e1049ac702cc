"""`asyougo plan`: how many relays a real route needs, and where."""

import sys
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from asyougo_experiments.cli import options
from asyougo_experiments.cli.field import table_options as shared
from asyougo_experiments.cli.output import say, show_json
from asyougo_gym import InputError
from asyougo_gym.errors import brief
from asyougo_gym.scenario import with_fields


def plan(
    route: Annotated[
        Path,
        Argument(
            metavar="ROUTE",
            help="A GPX, KML, KMZ, GeoJSON or TCX file with a track, from the sink (the base "
            "station) to the source (the far end).",
        ),
    ],
    elevations: Annotated[
        list[Path],
        Option(
            metavar="FILE...",
            help="An elevation file, or several tiles: GeoTIFF, SRTM .hgt (also .zip or .gz), or "
            "ESRI ASCII.",
        ),
    ],
    # An option takes one value, so any further tiles after --elevations arrive here.
    more_elevations: Annotated[list[Path] | None, Argument(metavar="TILE", hidden=True)] = None,
    relays: Annotated[
        int | None,
        Option(
            metavar="N",
            help="The relays that you have. The plan is then the best chain with at most N. By "
            "default it has the fewest that meet --delivery.",
        ),
    ] = None,
    delivery: Annotated[
        float, Option(help="The target: the share of packets that must arrive end to end.")
    ] = 0.95,
    retries: Annotated[int, Option(help="How many times a hop sends a lost packet again.")] = 2,
    elevation_error_m: Annotated[
        float, Option(help="The standard deviation of the elevations' errors, in metres.")
    ] = 5,
    track: Annotated[
        str | None,
        Option(metavar="NAME_OR_N", help="Which of the file's tracks, by name or number from 1."),
    ] = None,
    from_m: Annotated[
        float | None,
        Option(metavar="M", help="Where the sink stands, in metres along the track. By default 0."),
    ] = None,
    to_m: Annotated[
        float | None,
        Option(
            metavar="M",
            help="Where the source stands, by default at the track's end. It may be less than "
            "--from-m.",
        ),
    ] = None,
    at_m: Annotated[
        list[float] | None,
        Option(
            metavar="M",
            help="A place that must have a relay, which counts towards --relays. Repeatable.",
        ),
    ] = None,
    avoid_m: Annotated[
        list[str] | None,
        Option(metavar="FROM:TO", help="A stretch that may have no relay. Repeatable."),
    ] = None,
    sink_mast_m: Annotated[
        float | None,
        Option(metavar="M", help="The height of the sink's antenna. By default mast_m."),
    ] = None,
    source_mast_m: Annotated[
        float | None,
        Option(metavar="M", help="The height of the source's antenna. By default mast_m."),
    ] = None,
    scenario: Annotated[
        str,
        Option(
            metavar="NAME_OR_FILE",
            help="The radio and its path loss: lora-terrain (22 dBm at 868 MHz on 2 m masts), "
            "another built-in name, or a TOML file such as one from asyougo fit.",
        ),
    ] = "lora-terrain",
    settings: options.Settings = None,
    out: Annotated[
        Path | None,
        Option(
            metavar="FILE",
            help="Write the nodes as waypoints: .kml, .geojson or .csv, or else GPX.",
        ),
    ] = None,
    plot: Annotated[
        Path | None,
        Option(metavar="FILE.png", help="Draw the map and the profile, as PNG, SVG or PDF."),
    ] = None,
    force: options.Force = False,
    json: options.Json = False,
) -> None:
    """Plan relays along a real route, from a GPS track and elevations.

    Gives the fewest relays that meet a delivery target, or the best chain for your stock. It is a
    forecast from diffraction over bare earth: measure each hop when you lay it.
    """
    from asyougo_experiments import files, plots
    from asyougo_experiments.cli.field import plan_report
    from asyougo_experiments.field.plan import draw_plan, plan_route

    tiles = [*elevations, *(more_elevations or [])]
    shared.claim_outputs([route, *tiles], out, plot, force)
    found = plan_route(
        route,
        tiles,
        with_fields(scenario, options.fields(settings)),
        relays=relays,
        delivery=delivery,
        retries=retries,
        elevation_error_m=elevation_error_m,
        track=track,
        from_m=from_m,
        to_m=to_m,
        at_m=at_m or (),
        avoid_m=[_stretch(text) for text in avoid_m or ()],
        sink_mast_m=sink_mast_m,
        source_mast_m=source_mast_m,
    )
    if plot:
        files.write(plot, plots.image(draw_plan(found), plot.suffix[1:].lower()))
    writers = {".gpx": found.gpx, ".kml": found.kml, ".geojson": found.geojson, ".csv": found.csv}
    if out:
        files.write(out, writers.get(out.suffix.lower(), found.gpx)())
    if json:
        show_json(plan_report.as_json(found))
    else:
        plan_report.show(found, relays, retries, elevation_error_m)
    sys.stdout.flush()  # so that a log of both streams keeps their order
    *warnings, _forecast = found.warnings  # which the result itself has said
    for warning in warnings:
        say(f"Warning: {warning}")
    if out:
        say(f"Wrote {out}." if out.suffix.lower() in writers else f"Wrote {out}, as GPX.")
    if plot:
        say(f"Wrote {plot}.")


def _stretch(text: str) -> tuple[float, float]:
    try:
        start, end = text.split(":")
        return float(start), float(end)
    except ValueError:
        raise InputError(
            f"--avoid-m must be FROM:TO in metres, such as 1200:1800, not {brief(text)}."
        ) from None
