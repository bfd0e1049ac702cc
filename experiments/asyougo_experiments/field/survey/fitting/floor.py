"""Handles a receiver's floor, the weakest signal that it logs: allows for one, or detects one."""

from dataclasses import replace

import numpy as np
from scipy import special

from asyougo_experiments.field.survey.fitting.likelihood import Evidence, evidence, maximise
from asyougo_experiments.field.survey.fitting.line import Gains, Line, least_squares
from asyougo_experiments.field.survey.sampling import some
from asyougo_gym import InputError

_FALSE_ALARMS = 0.04
_FEWEST_LINKS, _MOST_LINKS = 8, 2000
_SLACK_DB = 1e-6  # a level comes back from its gain only to rounding


def allow_for(packets: Gains, floor_dbm: float, level: str) -> tuple[Line, str, list[str]]:
    """Fit by maximum likelihood.

    Returns:
        The line, a note of how it was fitted, and warnings.
    """
    over_db, doubts = packets.gain_db + packets.tx_dbm - floor_dbm, []
    lost, under, at = np.isnan(over_db), over_db < -_SLACK_DB, abs(over_db) <= _SLACK_DB
    # Some radios report their floor in place of anything weaker.
    if at.sum() >= max(5, 3 * np.sum(~at & (abs(over_db - 1) <= 1)) / 2):
        lost |= at
    heard = ~(lost | under)
    if len(np.unique(packets.distances_m[packets.total(heard) > 0])) < 3:
        raise InputError(
            f"Fewer than three distances have readings above {level}. --floor-dbm is the weakest "
            "signal that the receiver logs, such as -120."
        )
    if under.any():
        doubts.append(
            f"Readings under the floor of {level} count as lost: {under.sum():,}, down to "
            f"{-over_db[under].min():.3g} dB under it. If they are sound, lower --floor-dbm."
        )
    elif (gap_db := over_db[heard].min()) > 10:
        doubts.append(f"No reading is within {gap_db:.0f} dB of {level}. Check --floor-dbm.")
    packets = replace(packets, gain_db=np.where(heard, packets.gain_db, np.nan))
    censored = bool(lost.any())
    if censored and _strays(packets, floor_dbm):
        censored = False
        doubts.append(
            "Packets are also lost on strong links, which no floor explains, so only the packets "
            "heard are fitted."
        )
    known = evidence(packets if censored else packets.only(heard), floor_dbm, censored)
    line = maximise(known)[0] if len(np.unique(known.heard_m)) > 2 else None
    if line is None:
        raise InputError(
            f"The readings lie too close to {level} to show what was lost under it. Survey more "
            "short links, or log each lost packet as a row with a blank signal."
        )
    line = replace(line, used=len(known.heard_m) / np.count_nonzero(packets.total(heard)))
    how = f"censored: {np.sum(~heard):,} lost" if censored else "truncated: losses not counted"
    return line, f"Fitted by maximum likelihood with a floor of {level} ({how}).", doubts


def _strays(packets: Gains, floor_dbm: float) -> bool:
    """Whether packets are lost far above the floor, as by collisions."""
    packets = packets.only(some(len(packets.link), 50_000))
    metres, lost = packets.distances_m[packets.link], np.isnan(packets.gain_db)
    if np.sum(~lost) < 3:
        return False
    line = least_squares(metres[~lost], packets.gain_db[~lost])
    safe = line.gain_db(metres) + packets.tx_dbm - floor_dbm > 3.5 * line.shadowing_db
    return bool(lost[safe].sum() > 1 + 0.02 * safe.sum())


def suspect(packets: Gains, plain: Line, is_loss: bool) -> tuple[str, float]:
    """A warning, or "", and its evidence as a multiple of what independent links would need."""
    lost = np.isnan(packets.gain_db)
    got = packets.only(~lost)
    floor_dbm, sharpness = _lowest(got)
    if not (sharpness > 1 or lost.any()):
        return "", 0
    level = f"a loss of {-floor_dbm:.4g} dB" if is_loss else f"{floor_dbm:.4g} dBm"
    try:
        line = allow_for(packets, floor_dbm, level)[0]
    except InputError:
        effect = "may be much higher"
    else:
        if not lost.any() and line.exponent < plain.exponent + 0.1:
            return "", 0
        effect = f"would be {line.exponent:.2f}, not {plain.exponent:.2f}"
        if line.errors[0] > 0.5:
            effect += f" (give or take {line.errors[0]:.1f})"
    sign = f"The readings look cut off at {level}"
    if lost.any():
        sign = f"{lost.sum():,} of {len(lost):,} packets have no signal, and are not fitted"
        sharpness = np.inf
    option = "--floor-dbm and --tx-dbm" if is_loss else "--floor-dbm"
    return (
        f"{sign}. Lost packets flatten the fit: with a floor at {level} the exponent {effect}. "
        f"Give the receiver's floor with {option}."
    ), sharpness


def _lowest(got: Gains) -> tuple[float, float]:
    """The likeliest floor, and how sharply the links' weakest packets end there: 1 is too sharp.

    With no floor, truncating at the k-th lowest raises the log likelihood by about the number of
    links expected under it, which is Gamma(k). One link in 200 may stray under the floor.
    """
    level_dbm = got.gain_db + got.tx_dbm
    weakest = np.full(len(got.distances_m), np.inf)
    np.minimum.at(weakest, got.link, level_dbm)
    rows = np.zeros(len(weakest), dtype=int)
    lowest = np.flatnonzero(level_dbm == weakest[got.link])
    rows[got.link[lowest]] = lowest
    rows = rows[np.isfinite(weakest)]
    rows = rows[some(len(rows), _MOST_LINKS)]
    strays = len(rows) // 200
    rows = rows[np.argsort(level_dbm[rows], kind="stable")[strays:]]
    floor_dbm = round(float(level_dbm[rows[0]]), 7)
    metres, gain_db = got.distances_m[got.link[rows]], got.gain_db[rows, None]
    if (
        len(rows) < _FEWEST_LINKS
        or (sigma := least_squares(metres, gain_db[:, 0]).shadowing_db) < 1
    ):
        return floor_dbm, 0
    edges_db = floor_dbm - got.tx_dbm[rows, None]
    _, cut = maximise(Evidence(metres, gain_db, np.zeros_like(gain_db), metres, edges_db, False))
    whole = -len(rows) * (np.log(sigma**2 * (1 - 2 / len(rows))) + 1) / 2
    return floor_dbm, float((cut - whole) / special.gammainccinv(strays + 1, _FALSE_ALARMS))
