"""The log-distance line through a survey, and the reasons to doubt it."""

import math
from collections import Counter
from dataclasses import dataclass

import numpy as np

from asyougo_experiments.field.survey.readings import Survey
from asyougo_experiments.field.survey.reasons import Kind, tally
from asyougo_gym import InputError
from asyougo_gym.arrays import Array

_PLAUSIBLE = 1.5, 6.5
_FEW_LINKS = 10


@dataclass(frozen=True, eq=False)
class Fit:
    path_loss_exponent: float
    reference_gain_db: float
    shadowing_db: float
    standard_errors: dict[str, float]
    """Of those three."""
    distances_m: Array
    """Of each link, ascending."""
    residuals_db: Array
    survey: Survey
    tx_dbm: float
    """0 for path losses."""
    warnings: list[str]
    decorrelation_m: float | None = None
    """0 where the survey shows no correlation, and None where it cannot tell."""
    floor_dbm: float | None = None

    @property
    def links(self) -> int:
        return len(self.distances_m)

    @property
    def readings(self) -> int:
        return len(self.survey.levels_db)


def regress(survey: Survey, tx_dbm: float | None, floor_dbm: float | None = None) -> Fit:
    """Average each distance's readings in mW, then fit dB to log distance by least squares."""
    distances_m, link, counts = np.unique(
        survey.distances_m, return_inverse=True, return_counts=True
    )
    if len(distances_m) < 3:
        raise InputError(
            f"A fit needs three or more distances, and it has {len(distances_m)}. Survey more. "
            f"Taken: {'; '.join(survey.taken)}. Left out: {tally(survey.reasons)}."
        )
    if tx_dbm is None and not survey.is_loss:
        raise InputError("It holds signal strengths. Pass --tx-dbm, the power they were sent at.")
    sent_dbm = 0.0 if survey.is_loss or tx_dbm is None else tx_dbm
    gain_db = 10 * np.log10(np.bincount(link, 10 ** (survey.levels_db / 10)) / counts) - sent_dbm
    log_distance = 10 * np.log10(distances_m)
    centred = log_distance - log_distance.mean()
    spread, links = float(centred @ centred), len(distances_m)
    exponent = -float(centred @ gain_db) / spread if spread > 0 else 0.0
    if exponent < 1e-9:
        raise InputError(
            f"The signal grows with distance, or does not fall (exponent {exponent:.2f}). Check "
            f"the columns and any --origin. Taken: {'; '.join(survey.taken)}."
        )
    reference_db = float(gain_db.mean() + exponent * log_distance.mean())
    residuals_db = gain_db - reference_db + exponent * log_distance
    shadowing_db = math.sqrt(residuals_db @ residuals_db / (links - 2))
    errors = {
        "path_loss_exponent": shadowing_db / math.sqrt(spread),
        "reference_gain_db": shadowing_db * math.sqrt(np.mean(log_distance**2) / spread),
        "shadowing_db": shadowing_db / math.sqrt(2 * (links - 2)),
    }
    doubts = _doubts(survey, exponent, errors["path_loss_exponent"], counts)
    channel = exponent, reference_db, shadowing_db
    return Fit(*channel, errors, distances_m, residuals_db, survey, sent_dbm, doubts)


def _doubts(survey: Survey, exponent: float, error: float, counts: Array) -> list[str]:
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
    if len(counts) < _FEW_LINKS:
        doubts.append(f"There are few links ({len(counts)}). Survey more distances.")
    floor = np.quantile(survey.levels_db, 0.01, method="lower")
    lowest = survey.levels_db <= floor + 1
    piled = lowest.sum() >= max(5, 0.08 * len(lowest))
    if piled and len(np.unique(survey.distances_m[lowest])) > 2:
        level = f"a loss of {-floor:.0f} dB" if survey.is_loss else f"{floor:.0f} dBm"
        doubts.append(
            f"{lowest.mean():.0%} of readings pile up near {level}, as at a noise floor. Weaker "
            "links go unseen, so the true exponent and shadowing may be higher."
        )
    if np.median(counts) < 2:
        doubts.append(
            "With one reading per link, fading is counted as shadowing, which overstates it."
        )
    spoilt = Counter({why: n for why, n in survey.reasons.items() if why.kind is not Kind.SKIPPED})
    if spoilt.total() > 0.05 * len(lowest):
        doubts.append(f"Many readings are unusable: {tally(spoilt)}.")
    return doubts
