"""From a table of from, to and signal to the links between locations along a line."""

import os
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from asyougo_experiments.field.replay.columns import LinkChoices
from asyougo_experiments.field.tables.reading import NO_POWER, read_files
from asyougo_experiments.field.tables.reasons import Kind, Reason
from asyougo_experiments.field.tables.values.rows import numbered
from asyougo_experiments.field.walk import as_table
from asyougo_gym import InputError
from asyougo_gym.arrays import Array


@dataclass(frozen=True, eq=False)
class Recording:
    """Measured links between locations along a line, as `read_recording` gives them.

    Attributes:
        locations_m: The positions along the trail, in metres, ascending.
        pairs: The measured pairs, ascending, each as `from * len(locations_m) + to` by index.
        signal_dbm: Each pair's mean signal when sending at 0 dBm. `-inf` is a dead link.
        taken: How the table was read, in words.
        left_out: The number of rows that were left out, by reason.
        not_taken: The sheets and columns of numbers that were not read, in words.
        warnings: Signs that the table may have been misread.
    """

    locations_m: Array
    pairs: Array
    signal_dbm: Array
    taken: list[str]
    left_out: dict[str, int]
    not_taken: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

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
    tx_dbm: float | None = None,
    *,
    sender: str | int | None = None,
    receiver: str | int | None = None,
    rssi: str | int | None = None,
    loss: str | int | None = None,
    sheet: str | int | None = None,
    decimal: str | None = None,
    unsigned: bool = False,
    encoding: str | None = None,
    unit: str | float | None = None,
    snr: str | int | None = None,
    tx: str | int | None = None,
    where: Sequence[str] = (),
    wrapped: bool = False,
) -> Recording:
    """Read a table of links. A blank signal is a dead link, and repeats are averaged in mW.

    Columns go by name or by number from 1, and are otherwise found from their titles.

    Args:
        path: CSV, TSV, text, JSON, xlsx, xls or ods, or a folder of them.
        tx_dbm: The transmit power during the measurements, in dBm. Not needed with path losses, or
            with a column of transmit powers.
        sender: The column of "from" positions, in metres unless a unit is given.
        receiver: The column of "to" positions.
        rssi: The column of signal strengths in dBm.
        loss: The column of path losses in dB, in place of `rssi`.
        sheet: The sheet of a workbook.
        decimal: The decimal mark, for when `1.200` or `1,200` could be read either way.
        unsigned: Whether the signals lack their minus sign, so that 70 means -70 dBm.
        encoding: The text encoding, if there is no byte-order mark. By default it is detected.
        unit: The unit of the positions, such as `ft`, or the metres in one unit.
        snr: The column of SNRs in dB, which take the noise out of the strengths, or `off`.
        tx: The column of each row's transmit power, or `off`.
        where: Conditions such as `channel=11`, which say what rows to keep.
        wrapped: Whether weak signals overflowed a signed byte, so that 126 means -130 dBm.
    """
    how: dict[str, Any] = {"sender": sender, "receiver": receiver, "rssi": rssi, "loss": loss}
    how |= {"sheet": sheet, "decimal": decimal, "encoding": encoding, "unit": unit}
    how |= {"snr": snr, "tx": tx, "where": where, "unsigned": unsigned, "wrapped": wrapped}
    choices = LinkChoices(**how)
    try:
        return _read(path, choices, tx_dbm)
    except InputError as error:
        raise InputError(f"{os.fspath(path)}: {error}") from None


def _read(path: str | os.PathLike[str], choices: LinkChoices, tx_dbm: float | None) -> Recording:
    packets, account = read_files(path, choices, tx_dbm, choices.find, [as_table])
    sent_dbm = tx_dbm if packets.tx_dbm is None else packets.tx_dbm
    if packets.tables[0].layout.is_loss:
        sent_dbm = 0
    if sent_dbm is None:
        raise InputError(NO_POWER)
    # A location whose signals are all unusable stays, so that its pairs are named as missing.
    locations = np.unique(np.concatenate([rows.locations_m for rows in packets.tables]))
    senders, receivers = np.searchsorted(locations, np.asarray(packets.ends_m)[:, :, 0].T)
    pair = numbered(senders, receivers)
    pairs, counts = np.unique(senders * len(locations) + receivers, return_counts=True)
    if repeated := int((counts > 1).sum()):
        account.taken.append(f"pairs with several rows, averaged in mW: {repeated:,}")
    gains = 10 ** (np.where(packets.heard, packets.levels_db - sent_dbm, -np.inf) / 10)
    with np.errstate(divide="ignore"):
        signal_dbm = 10 * np.log10(np.bincount(pair, gains) / counts)
    del account.reasons[Reason("blank signal", Kind.SKIPPED)]  # those are the dead links
    left_out = {str(why): count for why, count in account.reasons.items() if count}
    said = account.taken, account.not_taken, account.warnings
    taken, not_taken, warnings = (list(dict.fromkeys(each)) for each in said)
    return Recording(locations, pairs, signal_dbm, taken, left_out, not_taken, warnings)
