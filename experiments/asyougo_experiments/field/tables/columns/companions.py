"""Finds the columns that qualify a reading: its SNR, transmit power, link and group."""

import itertools
import re
from collections.abc import Collection

import numpy as np

from asyougo_experiments.field.tables import cells, names, noise
from asyougo_experiments.field.tables.choices import Choices
from asyougo_experiments.field.tables.columns.layout import Layout
from asyougo_experiments.field.tables.columns.table import Table
from asyougo_gym import InputError

_MOST_GROUPINGS = 16
_LABEL = re.compile(r"\s*([^\W\d_][\w .#/-]{0,13}|\d{1,3}[ -]?[^\W\d_])\s*")


def add_companions(layout: Layout, table: Table, choices: Choices) -> None:
    """Complete a layout with `--where` and its companions, and list the numbers that remain."""
    for condition in choices.where:
        name, _, value = condition.partition("=")
        layout.where.setdefault(table.named(name, "--where"), []).append(value)
    wide = len(layout.signals) > 1
    if choices.column("snr") and (wide or layout.is_loss):
        raise InputError("--snr goes with one column of strengths. Leave it out.")
    if choices.column("tx") and layout.is_loss:
        raise InputError("Path losses do not depend on the transmit power. Leave out --tx.")
    signal = None if wide or layout.is_loss else layout.signals[0]
    layout.companions = _find_companions(table, signal, choices, layout.warnings)
    for role, column in layout.companions.items():
        if role in ("snr", "tx") and column in layout.signals + layout.places:
            raise InputError(f"{table.label(column)} is taken twice. Choose another with --{role}.")
    layout.is_raw = signal is not None and is_raw(table, signal)
    used = layout.used
    layout.groupings = [] if wide else _groupings(table, used)
    rest = [k for k in range(len(table.titles)) if k not in used]
    if rest := [k for k in rest if _holds_numbers(table, k)]:
        noun = "columns" if len(rest) > 1 else "column"
        layout.not_taken.append(f"{noun} {table.listing(rest)}")
    if wide and (odd := [k for k in rest if any(map(str.isdigit, table.titles[k]))]):
        layout.warnings.append(
            f"No distance can be read from the title of column {table.listing(odd)}, which is not "
            "taken. If it holds signals, title it as in `5 m`."
        )


def _find_companions(
    table: Table, signal: int | None, choices: Choices, warnings: list[str]
) -> dict[str, int]:
    """With no one column of strengths as `signal`, nothing is taken unasked."""
    found = {}
    for role in ("snr", "tx", "link"):
        if (name := choices.column(role)) is not None:
            several = role == "link" and name not in table.titles
            for number, each in enumerate(name.split(",") if several else [name]):
                found[role + "+" * number] = table.named(each, f"--{role}")
        elif role != "link" and signal is not None and getattr(choices, role) is None:
            usual = [k for k in table.usual(role) if k != signal and _may_be_numbers(table, k)]
            if role == "snr":  # `GW SNR` goes with `GW RSSI`, and not with `ED RSSI`
                owners = [names.owner(table.titles[k]) for k in table.usual("rssi") if k != signal]
                ours = names.owner(table.titles[signal])
                usual = [k for k in usual if names.owner(table.titles[k]) == ours] or [
                    k for k in usual if names.owner(table.titles[k]) not in filter(None, owners)
                ]
            if len(usual) == 1:
                found[role] = usual[0]
            elif usual:
                warnings.append(
                    f"Several columns could be the {'SNR' if role == 'snr' else 'transmit power'}, "
                    f"so none is used. Choose with --{role} from: {table.listing(usual)}."
                )
    return found


def is_raw(table: Table, signal: int) -> bool:
    """Whether another column is this one with the noise taken out, so that this one is raw."""
    others = [k for k in table.usual("rssi") if k != signal]
    for other, snr in itertools.product(others[:8], table.usual("snr")[:8]):
        rows = [row for row in table.sample if len(row) > max(signal, other, snr)]
        raw, clean, snr_db = (
            cells.numbers([row[k] for row in rows], cells.DECIBELS) for k in (signal, other, snr)
        )
        expected = noise.signal_share_db(snr_db.clip(-99, 99))
        known = np.isfinite(raw + clean + snr_db)
        if known.sum() < 3:
            continue
        if np.abs(clean - raw - expected)[known].mean() < min(0.3, -expected[known].mean() / 2):
            return True
    return False


def sample(table: Table, column: int) -> list[str]:
    """The cells that are not blank among a column's first."""
    return [row[column] for row in table.sample if len(row) > column and row[column].strip()]


def _holds_numbers(table: Table, column: int) -> bool:
    first = sample(table, column)[:20]
    if not first:  # in a long table they may come later
        return bool(table.titles[column]) and len(table.sample) > 100
    return 2 * sum(map(cells.is_number, first)) > len(first)


def _may_be_numbers(table: Table, column: int) -> bool:
    first = sample(table, column)
    return not first or any(cells.quantity(cell)[0] < 1e3 for cell in first)


def may_name_points(title: str, values: list[str]) -> bool:
    """Whether a column's title, or its short labels such as `A-1`, may tell points apart."""
    if not values or names.says(title, names.PACKET):
        return False
    return names.says(title, names.POINT) or all(map(_LABEL.fullmatch, values[:50]))


def _groupings(table: Table, used: Collection[int]) -> list[int]:
    """The other columns that may split the rows into groups, those of radios or points first."""
    radios, others = [], []
    for column, title in enumerate(table.titles):
        if column in used:
            continue
        if names.is_coordinate(title):
            radios.append(column)
            continue
        if names.roles(title) or names.holds(title, "snr") or names.says(title, names.MEASUREMENT):
            continue
        first = sample(table, column)
        if names.says(title, names.IDENTITY) or may_name_points(title, first):
            radios.append(column)
        elif len(set(first)) <= max(2, len(first) // 3):
            levels = sum(cells.quantity(cell)[0] < -10 for cell in first[:20])
            if levels < 3:  # another signal is no label
                others.append(column)
    return (radios + others)[:_MOST_GROUPINGS]
