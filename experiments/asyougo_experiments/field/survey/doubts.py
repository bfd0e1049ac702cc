"""The reasons to doubt a fitted line."""

from collections import Counter

import numpy as np

from asyougo_experiments.field.survey.readings import Survey
from asyougo_experiments.field.survey.reasons import Kind, tally
from asyougo_gym.arrays import Array

_PLAUSIBLE = 1.5, 6.5
_PLAUSIBLE_GAIN_DB = -75, 20
_FEW_LINKS = 10


def of_unit(survey: Survey, exponent: float, gain_db: float, error_db: float) -> list[str]:
    """A wrong unit of distance leaves the exponent alone, and moves the gain at 1 m."""
    low, high = _PLAUSIBLE_GAIN_DB
    placed = survey.ends_m is not None and survey.unit_known
    if placed or exponent < _PLAUSIBLE[0] or low - error_db <= gain_db <= high + 2 * error_db:
        return []
    unit, decades = ("km", 3) if gain_db < low else ("cm", -2)
    other_db = gain_db + 10 * exponent * decades
    mend = "correct the unit" if survey.unit_known else f"pass --unit {unit}"
    check = "Check the unit of distance (--unit)"
    if low <= other_db <= high + 2 * error_db:
        check = (
            f"Suspect the unit: if the distances are in {unit} it is {other_db:.0f} dB, so {mend}"
        )
    return [
        f"A gain of {gain_db:.0f} dB at 1 m is implausible: free space gives -25 to -50. {check}. "
        "Otherwise check --tx-dbm and the antennas."
    ]


def of_line(exponent: float, error: float, links: int) -> list[str]:
    """Of an exponent with the standard error `error`."""
    doubts = []
    if not _PLAUSIBLE[0] <= exponent <= _PLAUSIBLE[1]:
        doubts.append(
            f"The exponent {exponent:.2f} is implausible: free space gives 2, and dense forest "
            "about 5. Check the columns and units."
        )
    if error > min(0.5, exponent / 4):
        doubts.append(
            f"The exponent is poorly determined (standard error {error:.2f}): the model fits "
            "badly. Survey more links, over a wider range of distances."
        )
    if links < _FEW_LINKS:
        doubts.append(f"There are few links ({links}). Survey more distances.")
    return doubts


def of_pile(survey: Survey) -> list[str]:
    """Readings that stop falling, where a receiver reports its own noise."""
    floor = np.quantile(survey.levels_db, 0.01, method="lower")
    lowest = survey.levels_db <= floor + 1
    piled = lowest.sum() >= max(5, 0.08 * len(lowest))
    if not piled or len(np.unique(survey.distances_m[lowest])) < 3:
        return []
    level = f"a loss of {-floor:.0f} dB" if survey.is_loss else f"{floor:.0f} dBm"
    return [
        f"{lowest.mean():.0%} of readings pile up near {level}, as at a noise floor. Weaker "
        "links go unseen, so the true exponent and shadowing may be higher. Give the floor with "
        "--floor-dbm."
    ]


def of_readings(survey: Survey, counts: Array) -> list[str]:
    """Of a survey with `counts` readings on its links."""
    doubts = []
    if np.median(counts) < 2:
        doubts.append(
            "With one reading per link, fading is counted as shadowing, which overstates it."
        )
    spoilt = Counter({why: n for why, n in survey.reasons.items() if why.kind is not Kind.SKIPPED})
    if spoilt.total() > 0.05 * len(survey.levels_db):
        doubts.append(f"Many readings are unusable: {tally(spoilt)}.")
    return doubts
