"""From a survey's cells to distances and signals, counting all that is left out."""

import os
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from asyougo_experiments.field.survey import cells, names
from asyougo_experiments.field.survey.choices import Choices
from asyougo_experiments.field.survey.columns import Layout, choose_tables, find_layout
from asyougo_experiments.field.survey.gps import distances_m
from asyougo_experiments.field.survey.reasons import Kind, Reason, tally
from asyougo_experiments.field.survey.sheets import open_sheets
from asyougo_experiments.field.survey.table import Table
from asyougo_gym import InputError
from asyougo_gym.arrays import Array
from asyougo_gym.errors import brief

_WEAKEST_DBM, _MOST_LOSS_DB = -160, 200
_SUMMARY = re.compile(r"\W*(mean|average|avg|median|media|std|stdev|sd|min|max|sum|total)\b", re.I)


@dataclass(frozen=True, eq=False)
class Lost:
    """Packets recorded as lost, with the fields of `Survey`."""

    distances_m: Array
    tx_dbm: Array | None = None
    link_ids: Array | None = None
    ends_m: Array | None = None


@dataclass(frozen=True, eq=False)
class Survey:
    """The usable readings of a file, and how they were found."""

    distances_m: Array
    levels_db: Array
    """Signal strengths in dBm, or minus the path losses."""
    is_loss: bool
    taken: list[str]
    reasons: Counter[Reason]
    """How many readings each reason left out."""
    tx_dbm: Array | None = None
    link_ids: Array | None = None
    ends_m: Array | None = None
    lost: Lost | None = None
    unit_known: bool = True
    warnings: list[str] = field(default_factory=list)

    @property
    def left_out(self) -> Counter[str]:
        """`reasons`, by their words."""
        return Counter({str(why): count for why, count in self.reasons.items()})


def read_survey(path: str | os.PathLike[str], choices: Choices) -> Survey:
    tables, note = choose_tables(open_sheets(path), choices)
    layouts = [find_layout(table, choices) for table in tables]
    if len({layout.is_loss for layout in layouts}) > 1:
        raise InputError("Some sheets hold strengths and others losses. Give them one title.")
    taken = list(dict.fromkeys([*note, *(line for each in layouts for line in each.taken)]))
    left_out: Counter[Reason] = Counter()
    parts = [_read(*pair, choices, left_out) for pair in zip(tables, layouts, strict=True)]
    metres, levels = np.concatenate(parts, axis=1)
    left_out = +left_out  # drops the reasons that count 0
    unread = sum(n for why, n in left_out.items() if why.kind is Kind.UNREADABLE)
    if not len(levels) or unread > len(levels):
        raise InputError(
            f"Too few readings can be used ({len(levels):,}). Left out: {tally(left_out)}. "
            f"Taken: {'; '.join(taken)}. Check the columns, their units and any --where."
        )
    return Survey(metres, levels, layouts[0].is_loss, taken, left_out)


def _read(table: Table, layout: Layout, choices: Choices, left_out: Counter[Reason]) -> Array:
    """Distances and levels, as two rows."""
    labels = [0] if layout.lengths and 0 not in layout.signals else []
    text = table.read({*layout.signals, *layout.places, *layout.where, *labels}, left_out)
    signals = [cell for column in layout.signals for cell in text[column]]
    wanted = np.ones(len(text[layout.signals[0]]), dtype=bool)
    for column, values in layout.where.items():
        _drop(
            wanted,
            ~_equals_any(text[column], values),
            "not kept by --where",
            left_out,
            Kind.SKIPPED,
        )
    for column in labels:
        is_summary = np.array([bool(_SUMMARY.match(cell)) for cell in text[column]], dtype=bool)
        _drop(wanted, is_summary, "summary row", left_out)
    rows, wanted = len(wanted), np.tile(wanted, len(layout.signals))

    levels = _levels(signals, layout, choices, wanted, left_out)
    if layout.lengths:
        metres = np.repeat(_metres(layout.lengths, "", signals, table, choices), rows)
    elif len(layout.places) == 1:
        (column,) = layout.places
        metres = _metres(text[column], table.titles[column], signals, table, choices)
        _drop_unread(wanted, metres, text[column], "distance", left_out)
        _check_repeated_headers(table.titles[column], text[column], metres)
    else:
        lat = cells.numbers(text[layout.places[0]], cells.NORTH)
        lon = cells.numbers(text[layout.places[1]], cells.EAST)
        for degrees, column in zip((lat, lon), layout.places, strict=True):
            _drop_unread(wanted, degrees, text[column], "position", left_out)
        _drop(wanted, (lat == 0) & (lon == 0), "no GPS fix (position 0,0)", left_out)
        _drop(wanted, (abs(lat) > 90) | (abs(lon) > 180), "position not in degrees", left_out)
        assert choices.origin is not None
        metres = distances_m(choices.origin, lat, lon)
    metres = metres.round(6)  # so that 0.02 km and 20 m are one link
    _drop(wanted, ~(metres > 0), "distance of 0 or less", left_out)
    return np.array([metres[wanted], levels[wanted]])


def _levels(
    signals: list[str], layout: Layout, choices: Choices, wanted: Array, left_out: Counter[Reason]
) -> Array:
    values = cells.numbers(signals, cells.DECIBELS)
    _drop_unread(wanted, values, signals, "signal", left_out)
    levels = -values if layout.is_loss or choices.unsigned else values
    if (levels[wanted] > 0).sum() > (levels[wanted] < 0).sum():
        if layout.is_loss or choices.unsigned:
            raise InputError(
                f"The values in {layout.signal_name} are negative. If they are strengths in dBm, "
                "choose them with --rssi, without --unsigned. For path gains add --tx-dbm 0."
            )
        raise InputError(
            f"The strengths in {layout.signal_name} have no minus sign. If they are dBm with the "
            f"sign left off, pass --unsigned. If they are path losses, pass --loss {layout.choice}."
        )
    if layout.is_loss:
        _drop(wanted, levels >= 0, "loss of 0 dB or less", left_out)
        _drop(wanted, levels < -_MOST_LOSS_DB, f"loss over {_MOST_LOSS_DB} dB", left_out)
    else:
        _drop(wanted, levels >= 0, "signal of 0 dBm or more", left_out)
        _drop(wanted, levels < _WEAKEST_DBM, f"signal under {_WEAKEST_DBM} dBm", left_out)
    return levels


def _metres(
    text: Sequence[str], title: str, signals: Sequence[str], table: Table, choices: Choices
) -> Array:
    if choices.decimal:
        thousands = ".,".replace(choices.decimal, "")
    else:
        thousands = cells.thousands_mark(text, signals, "." * (table.sheet.separator != ";"))
    if unit := names.length_unit(title):
        return cells.numbers(text, cells.METRES, cells.METRES[unit], thousands)
    metres = cells.numbers(text, cells.METRES, 1.0, thousands)
    if re.search(r"[kftycKFTYC]|mi|mm", "".join(text)):
        bare = np.isnan(cells.numbers(text, cells.METRES, np.nan, thousands)) & (metres > 0)
        scaled = np.isnan(cells.numbers(text, {"m": 1.0}, 1.0, thousands)) & (metres > 0)
        if bare.any() and scaled.any():
            raise InputError(
                f"The distance {brief(text[int(bare.argmax())])} has no unit, while "
                f"{brief(text[int(scaled.argmax())])} has. Put the unit in the column's title."
            )
    return metres


def _check_repeated_headers(title: str, text: Sequence[str], metres: Array) -> None:
    """Tables pasted one under another must share a unit."""
    for cell in {text[row] for row in np.flatnonzero(np.isnan(metres))[:1000].tolist()}:
        units = {cells.METRES[names.length_unit(each) or "m"] for each in (title, cell)}
        if len(units) > 1 and names.holds(cell, "distance"):
            raise InputError(
                f"A later header, {brief(cell)}, changes the unit. Use one throughout."
            )


def _equals_any(text: Sequence[str], values: Sequence[str]) -> Array:
    """Cells match as numbers if they can, and else as text in any case."""

    def key(cell: str) -> object:
        return cells.quantity(cell) if cells.is_number(cell) else cell.strip().casefold()

    keys = set(map(key, values))
    matching = {cell for cell in set(text) if key(cell) in keys}
    return np.fromiter(map(matching.__contains__, text), bool, len(text))


def _drop(
    wanted: Array, faulty: Array, why: str, left_out: Counter[Reason], kind: Kind = Kind.UNUSABLE
) -> None:
    left_out[Reason(why, kind)] += int((wanted & faulty).sum())
    wanted &= ~faulty


def _drop_unread(
    wanted: Array, values: Array, text: Sequence[str], what: str, left_out: Counter[Reason]
) -> None:
    unread = [text[row].strip() for row in np.flatnonzero(wanted & np.isnan(values)).tolist()]
    left_out[Reason(f"blank {what}", Kind.SKIPPED)] += unread.count("")
    if words := [cell for cell in unread if cell]:
        left_out[Reason(f"{what} not a number", Kind.UNREADABLE, brief(words[0]))] += len(words)
    wanted &= ~np.isnan(values)
