"""From a table's cells to signal levels, SNRs and transmit powers."""

import re

import numpy as np

from asyougo_experiments.field.tables import cells, names
from asyougo_experiments.field.tables.choices import Choices
from asyougo_experiments.field.tables.noise import SNR_DB
from asyougo_experiments.field.tables.reasons import Reason
from asyougo_experiments.field.tables.values.rows import Rows
from asyougo_gym import InputError
from asyougo_gym.arrays import Array

_WEAKEST_DBM, _MOST_LOSS_DB, _BYTE = -160, 200, 256
LEAST_POWER_DBM = -40
"""The lowest setting of common radios. A lower `power` is a beacon's calibrated RSSI at 1 m."""
WRAPPED = Reason("signal of 0 dBm or more, as when a byte overflows")


def read_levels(rows: Rows, choices: Choices) -> Array:
    """Strengths in dBm, or minus the path losses.

    Args:
        rows: The table. Cells that are no reading are dropped, and lost packets are marked.
        choices: The user's options.
    """
    layout = rows.layout
    values = _decibels(rows.signals)
    lost = _lost(rows, np.isnan(values), choices.lost)
    rows.drop_unread(values, rows.signals, "signal")
    rows.lost = lost
    negated = layout.is_loss or choices.unsigned
    levels = -values if negated else values
    overflowed = (levels >= _BYTE + _WEAKEST_DBM) & (levels < _BYTE) & (not negated)
    if choices.wrapped:
        levels = levels - _BYTE * overflowed
        layout.taken.append(f"signals of {_BYTE + _WEAKEST_DBM} or more, less {_BYTE}")
    if (levels[rows.wanted] > 0).sum() > (levels[rows.wanted] < 0).sum():
        if negated:
            raise InputError(
                f"The values in {layout.signal_name} are negative. If they are strengths in dBm, "
                "choose them with --rssi, without --unsigned. For path gains add --tx-dbm 0."
            )
        raise InputError(
            f"The strengths in {layout.signal_name} have no minus sign. If they are dBm with the "
            f"sign left off, pass --unsigned. If they are path losses, pass --loss {layout.choice}."
            + (" If they are raw bytes, pass --wrapped." if overflowed.mean() > 0.5 else "")
        )
    if layout.is_loss:
        rows.drop(levels >= 0, "loss of 0 dB or less")
        rows.drop(levels < -_MOST_LOSS_DB, f"loss over {_MOST_LOSS_DB} dB")
    else:
        rows.drop(overflowed & (levels > 0) & (levels != _BYTE - 1), WRAPPED.text)
        rows.drop(levels >= 0, "signal of 0 dBm or more")
        rows.drop(levels < choices.weakest_dbm, f"signal under {choices.weakest_dbm} dBm")
    return levels


def _decibels(text: list[str]) -> Array:
    """Radios report few distinct values, and each need be read only once."""
    if len(set(text[:2000])) > 500:
        return cells.numbers(text, cells.DECIBELS)
    distinct = list(dict.fromkeys(text))
    value = dict(zip(distinct, cells.numbers(distinct, cells.DECIBELS).tolist(), strict=True))
    return np.fromiter(map(value.__getitem__, text), float, len(text))


def _lost(rows: Rows, unread: Array, pattern: str) -> Array:
    """Blanks and words such as `no signal`, but not the blanks that pad a short column."""
    lost = rows.wanted & unread
    text = [rows.signals[row] for row in np.flatnonzero(lost).tolist()]
    says_lost = {cell for cell in set(text) if re.fullmatch(pattern, cell[:80])}
    lost[lost] = [cell in says_lost for cell in text]
    if rows.layout.lengths:
        for start in range(0, len(lost), rows.height or 1):
            row = start + rows.height - 1
            while row >= start and not rows.signals[row].strip():
                lost[row], row = False, row - 1
    return lost


def read_snr(rows: Rows) -> Array | None:
    """Each reading's SNR in dB, or NaN, if the table has a column of them."""
    if (column := rows.layout.companions.get("snr")) is None:
        return None
    snr_db = _decibels(rows.text[column])
    return np.where((snr_db > SNR_DB[0]) & (snr_db < SNR_DB[1]), snr_db, np.nan)


def read_powers(rows: Rows, choices: Choices) -> Array | None:
    """Each reading's transmit power in dBm, if the table has a column of them.

    Args:
        rows: The table. Rows that lack a power are dropped.
        choices: The user's options.
    """
    if (column := rows.layout.companions.get("tx")) is None:
        return None
    text, unit = rows.text[column], names.other_unit(rows.table.titles[column], "rssi")
    if unit and unit not in names.MILLIWATTS:
        raise InputError(f"{rows.table.label(column)} is in {unit}. Give dBm, or pass --tx off.")
    dbm = np.full(len(text), np.nan) if unit else _decibels(text)
    if np.isnan(dbm).any():
        milliwatts = cells.numbers(text, names.MILLIWATTS, names.MILLIWATTS.get(unit or "", np.nan))
        dbm = np.where(milliwatts > 0, 10 * np.log10(milliwatts.clip(min=1e-30)), dbm)
    if choices.tx is None and not (abs(dbm) <= 100).any():
        return None
    if choices.tx is None and _is_calibration(dbm[abs(dbm) <= 100]):
        rows.layout.calibration = rows.layout.companions.pop("tx")
        rows.layout.groupings.append(column)  # beacons that differ in it differ in power
        return None
    dbm = rows.stacked(dbm)
    unstated = ~(abs(dbm) <= 100)
    rows.drop(unstated & ~rows.lost, "no transmit power from -100 to 100 dBm")
    return np.where(unstated, -np.inf, dbm)  # a lost packet need state none


def _is_calibration(powers_dbm: Array) -> bool:
    """A log may mix beacons that state their power with others, but one stray value is a slip."""
    return bool(np.mean(powers_dbm < LEAST_POWER_DBM) > 0.1)
