"""From a table of from, to and signal to the links between locations along a line."""

import os
from collections import Counter
from dataclasses import dataclass

import numpy as np

from asyougo_experiments.field.replay.columns import find_columns, find_table
from asyougo_experiments.field.survey import cells, names
from asyougo_experiments.field.survey.choices import Choices
from asyougo_experiments.field.survey.reasons import Kind, Reason, tally
from asyougo_experiments.field.survey.sheets import open_sheets
from asyougo_experiments.field.survey.table import Table
from asyougo_gym import InputError
from asyougo_gym.arrays import Array
from asyougo_gym.errors import brief

_WEAKEST_DB = -200


@dataclass(frozen=True, eq=False)
class Recording:
    """Measured links between locations along a line, as `read_recording` gives them.

    Attributes:
        locations_m: The positions, ascending.
        pairs: The measured pairs, ascending, each as `from * len(locations_m) + to` by index.
        signal_dbm: Each pair's mean signal when sending at 0 dBm. `-inf` is a dead link.
        taken: How the table was read, in words.
        left_out: How many rows each reason left out.
    """

    locations_m: Array
    pairs: Array
    signal_dbm: Array
    taken: list[str]
    left_out: dict[str, int]

    def between(self, senders: Array, receivers: Array) -> Array:
        """The signal in dBm when sending at 0 dBm, or NaN for a pair that was not measured.

        Args:
            senders: Indices into `locations_m`.
            receivers: The same, which broadcast against `senders`.
        """
        wanted = senders * len(self.locations_m) + receivers
        rows = np.searchsorted(self.pairs, wanted).clip(max=len(self.pairs) - 1)
        return np.where(self.pairs[rows] == wanted, self.signal_dbm[rows], np.nan)


def read_recording(
    path: str | os.PathLike[str],
    tx_dbm: float,
    *,
    sender: str | int | None = None,
    receiver: str | int | None = None,
    rssi: str | int | None = None,
    loss: str | int | None = None,
    sheet: str | int | None = None,
    decimal: str | None = None,
    unsigned: bool = False,
    encoding: str | None = None,
) -> Recording:
    """Read a table of links. A blank signal is a dead link, and repeats are averaged in mW.

    Columns go by name or by number from 1, and are otherwise found from their titles.

    Args:
        path: CSV, TSV, text, JSON, xlsx, xls or ods.
        tx_dbm: The power that the links were measured at.
        sender: The column of "from" positions, in metres unless a unit is given.
        receiver: The column of "to" positions.
        rssi: The column of signal strengths in dBm.
        loss: Or else that of path losses in dB.
        sheet: The sheet of a workbook.
        decimal: The decimal mark, which settles `1.200` or `1,200`.
        unsigned: Whether to read 70 as -70 dBm.
        encoding: That of text with no byte-order mark. It is otherwise guessed.
    """
    if not abs(tx_dbm) <= 100:
        raise InputError(f"--tx-dbm must be a power from -100 to 100 dBm, not {tx_dbm}.")
    how = Choices(rssi=rssi, loss=loss, decimal=decimal, unsigned=unsigned)
    given = {"--from": sender, "--to": receiver, "--rssi": rssi, "--loss": loss}
    asked = [str(name) for name in given.values() if name is not None]
    try:
        table = find_table(open_sheets(path, encoding), sheet, asked)
        return _read(table, find_columns(table, given), how, tx_dbm)
    except InputError as error:
        raise InputError(f"{os.fspath(path)}: {error}") from None


def _read(table: Table, columns: dict[str, int], how: Choices, tx_dbm: float) -> Recording:
    reasons: Counter[Reason] = Counter()
    text = table.read(columns.values(), reasons)
    *places, signal = columns.values()
    note = [f"sheet: {brief(table.sheet.name)}"] * bool(table.sheet.name)
    taken = [*note, *(f"{flag[2:]}: {table.label(column)}" for flag, column in columns.items())]
    ends = _positions_m(table, {k: text[k] for k in places}, text[signal], how.decimal)
    levels = _levels_db(text[signal], "--loss" in columns, how.unsigned)
    dead = np.array([not cell.strip() for cell in text[signal]], dtype=bool)
    kept = np.ones(len(levels), dtype=bool)
    for why, column, faulty in (
        ("position not a number", places[0], np.isnan(ends[0])),
        ("position not a number", places[1], np.isnan(ends[1])),
        ("from a location to itself", places[0], ends[0] == ends[1]),
        ("signal neither a number nor blank", signal, np.isnan(levels) & ~dead),
        ("signal out of range", signal, (levels >= 0) | (levels < _WEAKEST_DB)),
    ):
        if (rows := np.flatnonzero(kept & faulty)).size:
            reasons[Reason(why, Kind.UNREADABLE, brief(text[column][rows[0]]))] += len(rows)
        kept &= ~faulty
    if not (kept & ~dead).any():
        raise InputError(
            f"No link with a signal can be read. Left out: {tally(reasons) or 'nothing'}. "
            f"Taken: {'; '.join(taken)}. Check the columns and their units."
        )
    # A location whose signals are all unusable stays, so that its pairs are named as missing.
    locations = np.unique(ends[:, ~np.isnan(ends).any(axis=0)])
    senders, receivers = np.searchsorted(locations, ends[:, kept])
    pairs, pair, counts = np.unique(
        senders * len(locations) + receivers, return_inverse=True, return_counts=True
    )
    if repeated := int((counts > 1).sum()):
        taken.append(f"pairs with several rows, averaged in mW: {repeated:,}")
    mean_mw = np.bincount(pair, np.where(dead, 0, 10 ** (levels.clip(max=0) / 10))[kept]) / counts
    with np.errstate(divide="ignore"):
        signal_dbm = 10 * np.log10(mean_mw) - (0 if "--loss" in columns else tx_dbm)
    left_out = {str(why): count for why, count in reasons.items() if count}
    return Recording(locations, pairs, signal_dbm, taken, left_out)


def _positions_m(
    table: Table, text: dict[int, list[str]], signals: list[str], decimal: str | None
) -> Array:
    """Both ends of each link, as two rows."""
    titles = [table.titles[column] for column in text]
    for title in titles:
        if unit := names.other_unit(title, "distance"):
            raise InputError(f"{brief(title)} is in {unit}. Give positions in metres.")
    if decimal:
        thousands = ".,".replace(decimal, "")
    else:
        both = [cell for column in text.values() for cell in column]
        thousands = cells.thousands_mark(both, signals, "." * (table.sheet.separator != ";"))
    units = [names.length_unit(title) for title in titles]
    shared = units[0] or units[1] or "m"
    ends = [
        cells.numbers(column, cells.METRES, cells.METRES[unit or shared], thousands)
        for column, unit in zip(text.values(), units, strict=True)
    ]
    return np.asarray(np.round(ends, 6) + 0.0)  # so that 0.02 km and 20 m are one location


def _levels_db(text: list[str], is_loss: bool, unsigned: bool) -> Array:
    """Strengths in dBm, or minus the path losses."""
    levels = cells.numbers(text, cells.DECIBELS) * (-1 if is_loss or unsigned else 1)
    if (levels > 0).sum() <= (levels < 0).sum():
        return levels
    if is_loss or unsigned:
        raise InputError("The signals are negative. Choose them with --rssi, without --unsigned.")
    raise InputError(
        "The strengths have no minus sign. If they are dBm with the sign left off, pass "
        "--unsigned. If they are path losses, choose their column with --loss."
    )
