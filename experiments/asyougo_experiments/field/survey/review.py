"""Judges all the packets together: their noise, powers, far positions and groups."""

import re
from collections import Counter
from dataclasses import dataclass, field

import numpy as np

from asyougo_experiments.field.survey import groups, noise
from asyougo_experiments.field.survey.choices import Choices
from asyougo_experiments.field.survey.line import some
from asyougo_experiments.field.survey.packets import Packets
from asyougo_experiments.field.survey.reasons import Reason
from asyougo_experiments.field.survey.signals import WRAPPED
from asyougo_experiments.field.survey.strays import find_strays
from asyougo_gym.arrays import Array
from asyougo_gym.errors import InputError, brief

_SENDING = "tx", "send", "sent", "sender", "transmit", "transmitter"
_POWER_IN_NAME = re.compile(r"-?\d+(?:[.,p]\d+)?(?=[ _]?(?:dbm|mw)(?![a-z]))", re.IGNORECASE)
_MOST_COMPARED = 20_000
_MOST_LINES, _MOST_GROUPINGS = 10, 2


@dataclass
class Account:
    """What the user is told, as the fields of `Survey`."""

    taken: list[str] = field(default_factory=list)
    not_taken: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    reasons: Counter[Reason] = field(default_factory=Counter)


def correct(packets: Packets, choices: Choices, tx_dbm: float | None, account: Account) -> None:
    """Take the noise out of the packets' levels, and settle their powers, in place."""
    if wrapped := account.reasons[WRAPPED]:
        account.warnings.append(
            f"{wrapped:,} signals read 96 or more, as the weakest do when they overflow a signed "
            "byte. Leaving them out flattens the line. Pass --wrapped to subtract 256 from them."
        )
    _remove_noise(packets, choices, account)
    _settle_powers(packets, choices, tx_dbm, account)


def review(packets: Packets, choices: Choices, account: Account) -> Array:
    """Which packets to fit, as booleans."""
    if choices.link is not None:
        account.taken.append(f"link: {packets.label('link')}")
    gains_db = packets.levels_db - (0 if packets.tx_dbm is None else packets.tx_dbm)
    layout = packets.tables[0].layout
    is_gps = len(layout.places) == 2 and not layout.is_link_table
    kept, heard = np.ones(len(gains_db), dtype=bool), np.flatnonzero(packets.heard)
    if layout.places and not choices.keep_far:
        strays = heard[find_strays(packets.distances_m[heard], gains_db[heard], is_gps)]
        kept[strays] = False
        _name_strays(packets, strays, kept, account)
    chosen = _few(kept & packets.heard)
    links = np.unique(packets.distances_m[chosen], return_inverse=True)[1]
    if packets.link_ids is not None:
        ids = np.unique(packets.link_ids[chosen], return_inverse=True)[1]
        links = np.unique(links * len(ids) + ids, return_inverse=True)[1]
    about = packets.distances_m[chosen], gains_db[chosen], links, is_gps
    doubts = [groups.doubt(grouping, *about) for grouping in packets.groupings(chosen)]
    ranked = sorted(filter(None, doubts), key=lambda doubt: -doubt[0])
    account.warnings += [text for _, text in ranked[:_MOST_GROUPINGS]]
    if not packets.heard.all() and not _blanks_are_losses(packets, choices, account):
        kept &= packets.heard
    return kept


def _few(among: Array) -> Array:
    """Indices of enough packets to compare groups by."""
    rows = np.flatnonzero(among)
    return rows[some(len(rows), _MOST_COMPARED)]


def _remove_noise(packets: Packets, choices: Choices, account: Account) -> None:
    if packets.snr_db is None:
        return
    first, label = packets.tables[0], packets.label("snr")
    title, heard = first.table.titles[first.layout.signals[0]], packets.heard
    why = noise.why_not_correct(title, packets.levels_db[heard], packets.snr_db[heard])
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
        + f"; {missing:,} readings have none and stay as they are"
        * bool(missing)
    )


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
    low, high = powers.min(), powers.max()
    if low == high and tx_dbm is not None and abs(low - tx_dbm) > 0.05 and choices.tx is None:
        packets.tx_dbm = None  # the user may have added the antenna's gain
        account.warnings.append(
            f"The power is taken as --tx-dbm, {tx_dbm:g} dBm, though {label} says {low:g}. Leave "
            "out --tx-dbm to use the column."
        )
        return
    span = f"{low:.3g}" + f" to {high:.3g}" * bool(low < high)
    instead = ", in place of --tx-dbm (or pass --tx off)" * bool(tx_dbm is not None and low < high)
    account.taken.append(f"transmit power: {label}, {span} dBm{instead}")


def _name_strays(packets: Packets, strays: Array, kept: Array, account: Account) -> None:
    if not len(strays):
        return
    more = ", ..." * (len(strays) > _MOST_LINES)
    lines = ", ".join(map(packets.line, strays[:_MOST_LINES])) + more
    account.reasons[Reason(f"position far from all the others ({lines})")] += len(strays)
    account.warnings.append(
        f"Left out {lines}: {packets.distances_m[strays].min():,.0f} m away or more, where the "
        f"other readings end at {packets.distances_m[kept & packets.heard].max():,.0f} m. If the "
        "position is right, pass --keep-far."
    )


def _blanks_are_losses(packets: Packets, choices: Choices, account: Account) -> bool:
    """They are not where another column marks them as the sender's own log."""
    chosen = _few(np.ones(len(packets.heard), dtype=bool))
    heard = packets.heard[chosen]
    for grouping in packets.groupings(chosen):
        cells = np.array(grouping.cells, dtype=object)
        blank, others = set(cells[~heard]), set(cells[heard])
        if len(blank) != 1 or blank & (others | {""}):
            continue
        mark = f"{brief(value := blank.pop())} under {brief(grouping.choice)}"
        if value.strip().lower() in _SENDING:
            account.not_taken.append(f"rows with {mark} for lost packets: they are the sender's")
            return False
        if choices.floor_dbm is not None:
            account.warnings.append(
                f"Rows with no signal count as lost packets, and they alone have {mark}. If they "
                "are something else, leave them out with --where."
            )
    return True
