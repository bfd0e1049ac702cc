"""`asyougo fit`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from asyougo_experiments import files
from asyougo_experiments.cli import options
from asyougo_experiments.cli.output import line, say, show_json, table

if TYPE_CHECKING:
    from asyougo_experiments.field.survey import Site

_PICTURES = ".png", ".svg", ".pdf"


def _column(holding: str, more: str = "") -> Any:
    return Option(
        metavar="COLUMN", help=f"The column of {holding}, by name or number from 1{more}."
    )


def fit(
    file: Annotated[
        list[Path],
        Argument(metavar="FILE...", help="CSV, text, JSON, xlsx, xls or ods, or a folder of them."),
    ],
    tx_dbm: Annotated[float | None, Option(help="The power that the survey was sent at.")] = None,
    out: Annotated[Path | None, Option(metavar="PATH", help="Write a scenario file.")] = None,
    plot: Annotated[
        Path | None, Option(metavar="PATH", help="Draw the fit: png, svg, pdf.")
    ] = None,
    distance: Annotated[str | None, _column("distances")] = None,
    rssi: Annotated[str | None, _column("signal strengths")] = None,
    loss: Annotated[str | None, _column("path losses")] = None,
    lat: Annotated[str | None, _column("latitudes")] = None,
    lon: Annotated[str | None, _column("longitudes")] = None,
    origin: Annotated[str | None, Option(metavar="LAT,LON", help="The fixed radio.")] = None,
    where: Annotated[list[str] | None, Option(metavar="COLUMN=VALUE", help="Keep rows.")] = None,
    sheet: Annotated[str | None, Option(metavar="NAME", help="By name or number from 1.")] = None,
    decimal: Annotated[str | None, Option(metavar="MARK", help="Settles 1.200 or 1,200.")] = None,
    unsigned: Annotated[bool, Option("--unsigned", help="Read 70 as -70 dBm.")] = False,
    unit: Annotated[
        str | None, Option("--unit", metavar="UNIT", help="Of distances: km, ft, or metres in one.")
    ] = None,
    snr: Annotated[str | None, _column("SNRs", ", or off")] = None,
    tx: Annotated[str | None, _column("transmit powers", ", or off")] = None,
    link: Annotated[str | None, _column("link names")] = None,
    floor_dbm: Annotated[float | None, Option(help="Weaker packets were lost.")] = None,
    encoding: Annotated[str | None, Option(metavar="NAME", help="Such as cp1251.")] = None,
    wrapped: Annotated[bool, Option("--wrapped", help="Read 126 as -130 dBm.")] = False,
    keep_far: Annotated[
        bool, Option("--keep-far", help="Keep positions far from all the others.")
    ] = False,
    keep_residuals: Annotated[
        bool, Option("--keep-residuals", help="Write them as shadowing_samples_db.")
    ] = False,
    scenario: options.ScenarioName = "forest",
    settings: options.Settings = None,
    force: options.Force = False,
    json: options.Json = False,
) -> None:
    """Fit a channel to a radio survey, and write it as a scenario.

    --scenario and --set describe your radio.
    """
    from asyougo_experiments.field.survey import fit_survey, make_site

    _check_outputs(file, out, plot, force)
    options.world(scenario, settings)  # refuses bad settings before a long read
    columns = {"distance": distance, "rssi": rssi, "loss": loss, "lat": lat, "lon": lon}
    reading = {"where": where or (), "sheet": sheet, "decimal": decimal, "unsigned": unsigned}
    columns |= {"snr": snr, "tx": tx, "link": link}
    reading |= {"unit": unit, "encoding": encoding, "wrapped": wrapped, "keep_far": keep_far}
    fitted = fit_survey(
        file, tx_dbm, origin=_position(origin), floor_dbm=floor_dbm, **columns, **reading
    )
    site = make_site(fitted, scenario, keep_residuals=keep_residuals, **options.fields(settings))
    if plot:
        from asyougo_experiments import plots
        from asyougo_experiments.field.survey.figure import draw

        files.write(plot, plots.image(draw(fitted), plot.suffix[1:].lower()))
    if out:
        files.write(out, site.toml(", ".join(path.name or str(path) for path in file)))
    for warning in site.warnings:
        say(f"Warning: {warning}")
    if json:
        keys = *fitted.standard_errors, "standard_errors", "decorrelation_m", "links", "readings"
        survey, span = fitted.survey, fitted.distances_m[[0, -1]].tolist()
        how = {"taken": survey.taken, "not_taken": survey.not_taken, "left_out": survey.left_out}
        said = {"range_m": span, "warnings": site.warnings, "notes": site.notes}
        about = {**said, **how, "scenario": dict(site.scenario)}
        show_json({key: getattr(fitted, key) for key in keys} | about)
        return
    _show(site)
    line(f"Wrote {out}. Next: asyougo solve --scenario {out}" if out else "Pass --out to keep it.")


def _check_outputs(surveys: list[Path], out: Path | None, plot: Path | None, force: bool) -> None:
    from asyougo_gym import InputError

    if plot and plot.suffix.lower() not in _PICTURES:
        raise InputError(f"--plot must end in {', '.join(_PICTURES)}, unlike {plot}.")
    outputs = [path for path in (out, plot) if path]
    for path in outputs:
        files.claim(path, force)
    written = {path.resolve() for path in outputs}
    if len(written - {path.resolve() for path in surveys}) < len(outputs):
        raise InputError("The survey, --out and --plot must be different files.")


def _position(text: str | None) -> tuple[float, float] | None:
    from asyougo_gym.errors import InputError, brief

    if text is None:
        return None
    try:
        lat, lon = map(float, text.replace("−", "-").split(","))
    except ValueError:
        raise InputError(f"Write --origin in degrees, as 51.16,3.58, not {brief(text)}.") from None
    return lat, lon


def _show(site: "Site") -> None:
    from asyougo_experiments.field.survey.reasons import tally

    fitted, scenario = site.fit, site.scenario
    for taken in fitted.survey.taken:
        line(f"Took {taken}.")
    for passed_over in fitted.survey.not_taken:
        line(f"Did not take {passed_over}.")
    line(f"Left out: {tally(fitted.survey.reasons)}.")
    nearest, furthest = fitted.distances_m[[0, -1]]
    line(
        f"Fitted {fitted.readings:,} readings on {fitted.links:,} links, "
        f"from {nearest:,.5g} to {furthest:,.5g} m."
    )
    errors = fitted.standard_errors.items()
    rows = [(key, f"{getattr(fitted, key):.3f}", f"{error:.3f}") for key, error in errors]
    table(("field", "fit", "standard error"), rows)
    for note in site.notes:
        line(note)
    why = ", the longest at which the last hop is workable" * site.step_proposed
    line(f"Hops of up to {scenario.max_hop} steps of {scenario.step_m:g} m{why}.")
