"""Takes the noise out of the packets' levels, and settles the powers that they were sent at."""

import re
from collections import Counter
from dataclasses import dataclass, field

import numpy as np

from asyougo_experiments.field.tables import noise
from asyougo_experiments.field.tables.choices import Choices
from asyougo_experiments.field.tables.reasons import Reason
from asyougo_experiments.field.tables.values.packets import Packets
from asyougo_experiments.field.tables.values.signals import LEAST_POWER_DBM, WRAPPED
from asyougo_gym.errors import InputError, brief

_POWER_IN_NAME = re.compile(r"-?\d+(?:[.,p]\d+)?(?=[ _]?(?:dbm|mw)(?![a-z]))", re.IGNORECASE)


@dataclass
class Account:
    """What the user is told of how their files were read."""

    taken: list[str] = field(default_factory=list)
    not_taken: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    reasons: Counter[Reason] = field(default_factory=Counter)


def correct(packets: Packets, choices: Choices, tx_dbm: float | None, account: Account) -> None:
    """Take the noise out of the packets' levels, and settle their powers, in place."""
    if wrapped := account.reasons[WRAPPED]:
        account.warnings.append(
            f"{wrapped:,} signals read 96 or more, as the weakest do when they overflow a signed "
            "byte. Leaving them out flattens the fit. Pass --wrapped to subtract 256 from them."
        )
    _remove_noise(packets, choices, account)
    _pass_over_calibrations(packets, tx_dbm, account)
    _settle_powers(packets, choices, tx_dbm, account)


def _remove_noise(packets: Packets, choices: Choices, account: Account) -> None:
    if packets.snr_db is None:
        return
    first, label = packets.tables[0], packets.label("snr")
    title, heard = first.table.titles[first.layout.signals[0]], packets.heard
    why = noise.why_not_correct(title, packets.levels_db[heard], packets.snr_db[heard])
    why = None if first.layout.is_raw else why
    if why and choices.snr is None:
        account.not_taken.append(f"SNR in {label}, since {why} (--snr overrides this)")
        return
    if why:
        account.warnings.append(f"The SNR is applied as asked, but {why}. Consider --snr off.")
    shares_db = noise.signal_share_db(packets.snr_db)
    packets.levels_db = packets.levels_db + shares_db
    missing = int(np.isnan(packets.snr_db[heard]).sum())
    account.taken.append(
        f"SNR: {label}, to take the noise out of the RSSI, which lowers it by up to "
        f"{abs(shares_db[heard].min()):.1f} dB (or pass --snr off)"
        + (f"; {missing:,} readings have none and stay as they are" if missing else "")
    )


def _pass_over_calibrations(packets: Packets, tx_dbm: float | None, account: Account) -> None:
    for rows in packets.tables:
        if rows.layout.calibration is None:
            continue
        label = rows.table.label(rows.layout.calibration)
        if tx_dbm is None:
            raise InputError(
                f"The values in {label} are under {LEAST_POWER_DBM} dBm, too low for a transmit "
                "power. Beacons give their RSSI at 1 m under that name. Pass --tx-dbm with the "
                f"power really sent, often 0, or --tx {rows.layout.calibration + 1} if it is that."
            )
        account.not_taken.append(f"{label} for the power: it seems to be the RSSI at 1 m")


def _settle_powers(
    packets: Packets, choices: Choices, tx_dbm: float | None, account: Account
) -> None:
    if (powers := packets.tx_dbm) is None:
        sheets = [rows.table.sheet for rows in packets.tables if not rows.layout.is_loss]
        named = {tuple(_POWER_IN_NAME.findall(each.file)): each.file for each in sheets}
        if len(files := [name for power, name in named.items() if power]) > 1:
            account.warnings.append(
                f"{brief(files[0])} and {brief(files[1])} name different powers, but all files are "
                "taken as sent at --tx-dbm. Give each a column `tx power`, or take one at a time."
            )
        return
    label = packets.label("tx")
    if np.isnan(powers).any():
        if tx_dbm is None:
            raise InputError("Only some tables give a transmit power. Pass --tx-dbm for the rest.")
        powers[np.isnan(powers)] = tx_dbm
    low, high = powers[np.isfinite(powers)].min(), powers.max()
    if low == high and tx_dbm is not None and abs(low - tx_dbm) > 0.05 and choices.tx is None:
        packets.tx_dbm = None  # the user may have added the antenna's gain
        account.warnings.append(
            f"The power is taken as --tx-dbm, {tx_dbm:g} dBm, though {label} says {low:g}. Leave "
            "out --tx-dbm to use the column."
        )
        return
    span = f"{low:.3g}" + (f" to {high:.3g}" if low < high else "")
    instead = (
        ", in place of --tx-dbm (or pass --tx off)" if tx_dbm is not None and low < high else ""
    )
    account.taken.append(f"transmit power: {label}, {span} dBm{instead}")
