"""Checks a survey's packets as a whole, for outlying positions, mixed groups and blank signals."""

import numpy as np

from asyougo_experiments.field.survey.choosing import groups
from asyougo_experiments.field.survey.choosing.strays import find_strays
from asyougo_experiments.field.survey.sampling import some
from asyougo_experiments.field.tables.choices import Choices
from asyougo_experiments.field.tables.reasons import Reason
from asyougo_experiments.field.tables.values.corrections import Account
from asyougo_experiments.field.tables.values.packets import Packets
from asyougo_experiments.field.tables.values.rows import numbered
from asyougo_gym.arrays import Array
from asyougo_gym.errors import brief

_SENDING = "tx", "send", "sent", "sender", "transmit", "transmitter"
_MOST_COMPARED = 20_000
_MOST_LINES, _MOST_GROUPINGS = 10, 2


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
    chosen, ids = few(kept & packets.heard), packets.link_ids
    links = numbered(packets.distances_m[chosen], None if ids is None else ids[chosen])
    about = packets.distances_m[chosen], gains_db[chosen], links, is_gps
    doubts = [groups.doubt(grouping, *about) for grouping in packets.groupings(chosen)]
    ranked = sorted(filter(None, doubts), key=lambda doubt: -doubt[0])
    account.warnings += [text for _, text in ranked[:_MOST_GROUPINGS]]
    if not packets.heard.all() and not _blanks_are_losses(packets, choices, account):
        kept &= packets.heard
    return kept if packets.tx_dbm is None else kept & np.isfinite(packets.tx_dbm)


def few(among: Array) -> Array:
    """Indices of enough packets to compare groups by."""
    rows = np.flatnonzero(among)
    return rows[some(len(rows), _MOST_COMPARED)]


def _name_strays(packets: Packets, strays: Array, kept: Array, account: Account) -> None:
    if not len(strays):
        return
    more = ", ..." if len(strays) > _MOST_LINES else ""
    lines = ", ".join(map(packets.line, strays[:_MOST_LINES])) + more
    account.reasons[Reason(f"position far from all the others ({lines})")] += len(strays)
    account.warnings.append(
        f"Left out {lines}: {packets.distances_m[strays].min():,.0f} m away or more, where the "
        f"other readings end at {packets.distances_m[kept & packets.heard].max():,.0f} m. If the "
        "position is right, pass --keep-far."
    )


def _blanks_are_losses(packets: Packets, choices: Choices, account: Account) -> bool:
    """They are not where another column marks them as the sender's own log."""
    chosen = few(np.ones(len(packets.heard), dtype=bool))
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
