"""Fits a survey's readings, and gathers the standard errors and warnings into a `Fit`."""

from dataclasses import dataclass, field

import numpy as np

from asyougo_experiments.field.survey.choosing.readings import Lost, Survey
from asyougo_experiments.field.survey.fitting import correlation, doubts, floor
from asyougo_experiments.field.survey.fitting.line import Gains, gather, least_squares
from asyougo_experiments.field.tables.reading import NO_POWER
from asyougo_experiments.field.tables.reasons import tally
from asyougo_gym import InputError
from asyougo_gym.arrays import Array

_FITTED = "path_loss_exponent", "reference_gain_db", "shadowing_db"


@dataclass(frozen=True, eq=False)
class Fit:
    """Log-distance path loss with log-normal shadowing, as fitted to a survey.

    A link of `d` metres has the gain, in dB,

        reference_gain_db - 10 * path_loss_exponent * log10(d) + shadowing_db * N(0, 1)
    """

    path_loss_exponent: float
    reference_gain_db: float
    shadowing_db: float
    standard_errors: dict[str, float]
    """The standard errors of those three, by name, allowing for correlated shadowing."""
    distances_m: Array
    """The length of each link that was heard, ascending: shape `(links,)`."""
    residuals_db: Array
    """Each link's mean gain less the fitted gain: shape `(links,)`."""
    survey: Survey
    """The readings that were fitted, and how they were read."""
    tx_dbm: float
    """The transmit power: 0 for path losses, and the highest where each row has its own."""
    warnings: list[str]
    """Problems that call for action, worst first."""
    decorrelation_m: float | None = None
    """The distance over which shadowing's correlation falls to 1/e.

    It is 0 where the survey shows no correlation, and None where it cannot tell.
    """
    floor_dbm: float | None = None
    """The receiver's floor that the fit allowed for, on the scale of `survey.levels_db`."""
    notes: list[str] = field(default_factory=list)
    """How it was fitted, where that is not by least squares on independent, averaged links."""
    doubt: str = ""
    """The worst of the `warnings` in a few words, if there are any."""

    @property
    def links(self) -> int:
        """How many links were heard."""
        return len(self.distances_m)

    @property
    def readings(self) -> int:
        """How many readings were usable."""
        return len(self.survey.levels_db)


def regress(survey: Survey, tx_dbm: float | None, floor_dbm: float | None = None) -> Fit:
    """Average each link's readings in mW, then fit dB to log distance.

    Args:
        survey: The readings.
        tx_dbm: The power that they were sent at, unless each has its own.
        floor_dbm: The signal under which packets were lost. With it the fit is by maximum
            likelihood, and without it by least squares.
    """
    packets = _packets(survey, tx_dbm)
    got = packets.only(~np.isnan(packets.gain_db))
    counts = got.total()
    heard = np.flatnonzero(counts)
    distances_m = packets.distances_m[heard]
    if (distances := np.count_nonzero(np.diff(distances_m)) + 1) < 3:
        raise InputError(
            f"A fit needs three or more distances, and it has {distances}. Survey more. "
            f"Taken: {'; '.join(survey.taken)}. Left out: {tally(survey.reasons)}."
        )
    if tx_dbm is None and survey.tx_dbm is None and not survey.is_loss:
        raise InputError(NO_POWER)
    gain_db = 10 * np.log10(got.total(10 ** (got.gain_db / 10))[heard] / counts[heard])
    line = plain = least_squares(distances_m, gain_db)
    notes, suspicion, sharpness = [], "", 0.0
    if floor_dbm is None:
        cut = doubts.of_pile(survey)
        suspicion, sharpness = floor.suspect(packets, plain, survey.is_loss)
    else:
        level = f"{floor_dbm:g} dBm"
        floor_dbm = _on_survey_scale(floor_dbm, survey, tx_dbm)
        line, note, cut = floor.allow_for(packets, floor_dbm, level)
        notes.append(note)
    # Level within its error is no line either, unless that error leaves room for a real one.
    if line.exponent < 1e-9 or line.exponent < min(2 * line.errors[0], 1 - 2 * line.errors[0]):
        raise InputError(
            f"The signal grows with distance, or does not fall (exponent {line.exponent:.2f}). "
            f"Check the columns and any --origin. Taken: {'; '.join(survey.taken)}."
        )

    rows = np.full(len(counts), len(got.link))
    np.minimum.at(rows, got.link, np.arange(len(got.link)))
    rows = rows[heard]
    ends_m, ids = (
        each if each is None else each[rows] for each in (survey.ends_m, survey.link_ids)
    )
    residuals_db = gain_db - plain.gain_db(distances_m)
    bent = bool(cut or suspicion) or floor_dbm is not None
    found = correlation.measure(distances_m, residuals_db, rows, ends_m, ids, bent)
    widening = np.sqrt(1 + line.used * (found.widening**2 - 1))  # a sample is sparser
    errors = (line.errors * widening).tolist()
    if widening[0] > 1.05:
        notes.append(
            "Allowing for correlation between neighbouring links, the exponent's standard error "
            f"is {widening[0]:.1f} times that of independent links."
        )
    # Alike links end together, as at a floor. In simulation the root keeps false alarms level.
    if sharpness > np.sqrt(widening[0]):
        cut.append(suspicion)
    elif suspicion:
        notes.append(
            f"{suspicion} But neighbouring links are correlated, so it may be one run of weak "
            "links."
        )
    if np.median(counts[heard]) < 2:
        notes.append(
            "With one reading per link, fading is counted as shadowing, and overstates it."
        )
    concerns = {  # worst first
        "the distances seem computed from the signal": [survey.computed] if survey.computed else [],
        "the power may be an RSSI at 1 m": doubts.of_power(survey, got.tx_dbm, line.reference_db),
        "the exponent is implausible": doubts.of_exponent(line.exponent),
        "the gain is implausible": doubts.of_unit(
            survey, line.exponent, line.reference_db, errors[1]
        ),
        "readings may be misread or mixed": survey.warnings,
        "some readings are far too strong": doubts.of_slips(got, survey.is_loss),
        "weak packets may be missing": cut,
        "there is too little to go on": doubts.of_precision(line.exponent, errors[0], len(heard)),
        "many readings are unusable": doubts.of_readings(survey),
    }
    return Fit(
        line.exponent,
        line.reference_db,
        line.shadowing_db,
        dict(zip(_FITTED, errors, strict=True)),
        distances_m,
        gain_db - line.gain_db(distances_m),
        survey,
        float(got.tx_dbm.max()),
        [warning for each in concerns.values() for warning in each],
        found.decorrelation_m,
        floor_dbm,
        notes,
        next((why for why in concerns if concerns[why]), ""),
    )


def _packets(survey: Survey, tx_dbm: float | None) -> Gains:
    """The readings in their order, then the packets recorded as lost."""
    parts: list[Survey | Lost] = [survey] if survey.lost is None else [survey, survey.lost]
    metres = np.concatenate([part.distances_m for part in parts])
    sent_dbm = np.full(len(metres), 0.0 if survey.is_loss else tx_dbm or 0.0, dtype=float)
    if survey.tx_dbm is not None and not survey.is_loss:
        sent_dbm = np.concatenate([np.asarray(part.tx_dbm) for part in parts])
    ids = None
    if survey.link_ids is not None:
        ids = np.concatenate([np.asarray(part.link_ids) for part in parts])
    levels_db = np.r_[survey.levels_db, np.full(len(metres) - len(survey.levels_db), np.nan)]
    return gather(metres, ids, levels_db - sent_dbm, sent_dbm)


def _on_survey_scale(floor_dbm: float, survey: Survey, tx_dbm: float | None) -> float:
    if not -200 <= floor_dbm < 0:
        raise InputError(
            f"--floor-dbm must be a signal from -200 to under 0 dBm, such as -120, not {floor_dbm}."
        )
    if not survey.is_loss:
        return floor_dbm
    if tx_dbm is None:
        raise InputError("It holds path losses, so --floor-dbm needs --tx-dbm, the power sent.")
    return floor_dbm - tx_dbm
