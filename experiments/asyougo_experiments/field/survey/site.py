"""A fitted channel and the user's radio, as a scenario and as its commented file."""

import textwrap
from dataclasses import dataclass
from typing import Any

import numpy as np

from asyougo_experiments.field.survey.regression import Fit
from asyougo_experiments.files import printable
from asyougo_gym import InputError, Scenario, scenario_file
from asyougo_gym.arrays import Array
from asyougo_gym.scenario import ScenarioLike
from asyougo_gym.solver.design import WORKABLE_PROBABILITY, workable_probability

_INDEPENDENT_M = 6
_MOST_SAMPLES = 2000
_STEPS_M = np.array([float(f"{n}e{power}") for power in range(-4, 5) for n in range(100, 1000)])
_NOTES = {
    "sensitivity_dbm": "the weakest signal that the radio receives",
    "powers_dbm": "the radio's power levels",
    "step_m": "metres between measurements",
    "max_hop": "the longest hop, in steps",
    "outage_price": "mW that one unit of outage is worth",
    "relay_price": "mW that one relay is worth",
}


@dataclass(frozen=True, eq=False)
class Site:
    scenario: Scenario
    fit: Fit
    step_proposed: bool
    warnings: list[str]
    """The fit's, and those about the hops."""

    def toml(self, source: str = "a survey") -> str:
        fit, fields = self.fit, dict(self.scenario)
        span = f"{fit.distances_m[0]:.5g} to {fit.distances_m[-1]:.5g} m"
        comments = [
            f"Fitted to {source}: {fit.readings:,} readings on {fit.links:,} links of {span}.",
            *fit.survey.taken,
            *[f"sent at {fit.tx_dbm:g} dBm"] * (not fit.survey.is_loss),
            *(f"Warning: {warning}" for warning in self.warnings),
        ]
        lines = [f"# {part}" for text in comments for part in textwrap.wrap(printable(text), 98)]
        lines += ["", f"format = {scenario_file.FORMAT}"]
        notes = {key: f"standard error {e:.2g}" for key, e in fit.standard_errors.items()} | _NOTES
        notes["step_m"] += ", proposed by the workable-link rule" * self.step_proposed
        samples = fields.pop("shadowing_samples_db")
        for name, value in fields.items():
            if name in notes or value != Scenario.model_fields[name].default:
                note = f"  # {notes[name]}" if name in notes else ""
                lines.append(f"{name} = {list(value) if isinstance(value, tuple) else value}{note}")
        if samples:
            rows = textwrap.wrap(", ".join(map(str, samples)), 96)
            lines += ["", "# The measured residuals. They replace shadowing_db."]
            lines += ["shadowing_samples_db = [", *(f"    {row}" for row in rows), "]"]
        return "\n".join(lines) + "\n"


def make_site(
    fit: Fit, scenario: ScenarioLike = "forest", *, keep_residuals: bool = False, **fields: Any
) -> Site:
    """`scenario` and `fields` give the radio. If neither sets `step_m`, one is proposed."""
    radio = Scenario.load(scenario)
    channel: dict[str, Any] = {key: round(getattr(fit, key), 6) for key in fit.standard_errors}
    channel["shadowing_samples_db"] = _thinned(fit.residuals_db) if keep_residuals else None
    if clash := sorted(fields.keys() & channel.keys()):
        raise InputError(f"{clash[0]} comes from the survey. To change it, edit the file written.")
    site = radio.replace(**fields)
    try:
        site = site.replace(**channel)
    except InputError as error:
        raise InputError(f"The fit is no channel: {error} Check the columns and units.") from None
    proposed = "step_m" not in {*fields, *radio.model_fields_set}
    if proposed:
        chances = workable_probability(site.replace(step_m=1), _STEPS_M * site.max_hop)
        workable = _STEPS_M[chances > WORKABLE_PROBABILITY]
        site = site.replace(step_m=workable.max(initial=_STEPS_M[0]))
    return Site(site, fit, proposed, fit.warnings + _doubts(site, fit, proposed))


def _thinned(residuals_db: Array) -> Array:
    """All the residuals or, of very many, even quantiles."""
    count = min(len(residuals_db), _MOST_SAMPLES)
    middles = (np.arange(count) + 0.5) * len(residuals_db) / count
    return np.asarray(np.sort(residuals_db)[middles.astype(int)].round(2))


def _doubts(site: Scenario, fit: Fit, proposed: bool) -> list[str]:
    doubts = []
    if site.step_m < _INDEPENDENT_M:
        radio = (
            f" The likely cause is the radio: sensitivity_dbm is {site.sensitivity_dbm:g} and the "
            f"highest of powers_dbm is {site.powers_dbm[-1]:g}. Give yours with --set."
        )
        doubts.append(
            f"The step of {site.step_m:g} m is under {_INDEPENDENT_M} m, where shadowing is no "
            f"longer independent.{radio if proposed else ' Lengthen step_m, or check the radio.'}"
        )
    nearest, furthest = fit.distances_m[[0, -1]]
    if site.step_m < nearest or site.step_m * site.max_hop > furthest:
        doubts.append(
            f"Hops of {site.step_m:g} to {site.step_m * site.max_hop:g} m lie outside the "
            f"{nearest:.5g} to {furthest:.5g} m surveyed, so the line is extrapolated."
        )
    return doubts
