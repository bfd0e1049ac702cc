"""Warnings about a path-loss fit: implausible values, poor precision and suspect readings."""

from collections import Counter

import numpy as np
from scipy.special import ndtri, stdtrit

from asyougo_experiments.field.survey.choosing.readings import Survey
from asyougo_experiments.field.survey.fitting.line import Gains, least_squares
from asyougo_experiments.field.survey.sampling import some
from asyougo_experiments.field.tables.reasons import Kind, tally
from asyougo_experiments.field.tables.values.signals import LEAST_POWER_DBM
from asyougo_gym.arrays import Array

PLAUSIBLE = 1.5, 6.5
_PLAUSIBLE_GAIN_DB = -75, 20
_LOW_POWER_DBM = -25  # few radios go lower
_HARDLY_A_LOSS_DB = -15  # as a gain at 1 m, where free space gives -25 to -50
_FEW_LINKS = 10
_SLIP_DB, _SLIP_CHANCE = 25, 1e-3


def of_unit(survey: Survey, exponent: float, gain_db: float, error_db: float) -> list[str]:
    """A wrong unit of distance leaves the exponent alone, and moves the gain at 1 m."""
    low, high = _PLAUSIBLE_GAIN_DB
    placed = survey.ends_m is not None and survey.unit_known
    if placed or exponent < PLAUSIBLE[0] or low - error_db <= gain_db <= high + 2 * error_db:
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


def of_power(survey: Survey, sent_dbm: Array, gain_db: float) -> list[str]:
    """An RSSI at 1 m that is taken for the power sent leaves a gain near 0 dB at 1 m."""
    power_dbm = float(np.median(sent_dbm))
    is_like_the_rssi = power_dbm < _LOW_POWER_DBM and gain_db > _HARDLY_A_LOSS_DB
    if survey.is_loss or not (power_dbm < LEAST_POWER_DBM or is_like_the_rssi):
        return []
    return [
        f"The power in {survey.power_source}, {power_dbm:g} dBm, looks like a calibrated RSSI at "
        "1 m. If so, the gain is far too high and the hops too long. Pass --tx-dbm with the power "
        f"really sent{'' if survey.tx_dbm is None else ', and --tx off'}."
    ]


def of_exponent(exponent: float) -> list[str]:
    if PLAUSIBLE[0] <= exponent <= PLAUSIBLE[1]:
        return []
    return [
        f"The exponent {exponent:.2f} is implausible: free space gives 2, and dense forest "
        "about 5. Check the columns and units."
    ]


def of_precision(exponent: float, error: float, links: int) -> list[str]:
    """Of an exponent with the standard error `error`."""
    doubts = []
    if error > min(0.5, exponent / 4):
        doubts.append(
            f"The exponent is poorly determined (standard error {error:.2f}): the model fits "
            "badly. Survey more links, over a wider range of distances."
        )
    if links < _FEW_LINKS:
        doubts.append(f"There are few links ({links}). Survey more distances.")
    return doubts


def of_slips(got: Gains, is_loss: bool) -> list[str]:
    """Readings far above the rest, as when -97 is cut short to -9. In mW one outweighs its link."""
    metres, few = got.distances_m[got.link], some(len(got.link), 20_000)
    if len(few) < 7:
        return []
    chance, counts = _SLIP_CHANCE / len(metres), got.total()[got.link]
    rough_db = got.gain_db[few] - least_squares(metres[few], got.gain_db[few]).gain_db(metres[few])
    # The line that judges them is through all but the suspects.
    few = few[rough_db < max(_SLIP_DB / 2, 3.5 * np.median(abs(rough_db)))]
    line = least_squares(metres[few], got.gain_db[few])
    excess_db = got.gain_db - line.gain_db(got.distances_m)[got.link]
    links = len(np.unique(got.link[few]))  # a link's readings share their shadowing
    slips = excess_db > max(_SLIP_DB, -stdtrit(max(links - 2, 1), chance) * line.shadowing_db)
    # A few links tell little of the line, but a link's own readings may show a slip.
    if len(repeated := few[counts[few] > 2]):
        own_db = got.gain_db - got.total(got.gain_db)[got.link] / counts
        spread_db = 1.5 * np.median(abs(own_db[repeated]))
        slips |= (counts > 2) & (own_db > max(_SLIP_DB, -ndtri(chance) * spread_db))
    if not (count := slips.sum()):
        return []
    worst = np.where(slips, excess_db, -np.inf).argmax()
    level_db = got.gain_db[worst] + got.tx_dbm[worst]
    level = f"a loss of {-level_db:.4g} dB" if is_loss else f"{level_db:.4g} dBm"
    return [
        f"{count:,} reading(s) are far stronger than the rest allow, such as {level} at "
        f"{metres[worst]:.5g} m. They are fitted, and outweigh the others on their links. Remove "
        "any that are typing errors, or lines cut short."
    ]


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


def of_readings(survey: Survey) -> list[str]:
    faults = Kind.UNREADABLE, Kind.UNUSABLE
    spoilt = Counter({why: n for why, n in survey.reasons.items() if why.kind in faults})
    doubt = f"Many readings are unusable: {tally(spoilt)}. Check that they are no weak links."
    return [doubt] if spoilt.total() > 0.05 * len(survey.levels_db) else []
