"""From a table's cells to the length of each link, and the positions of its ends."""

import re
from collections.abc import Sequence

import numpy as np

from asyougo_experiments.field.tables import cells, names
from asyougo_experiments.field.tables.choices import Choices
from asyougo_experiments.field.tables.values import gps
from asyougo_experiments.field.tables.values.rows import Rows
from asyougo_gym.arrays import Array
from asyougo_gym.errors import InputError, brief

_GIVE_UNIT = "Pass --unit with a known unit, or with the metres in one, as in --unit 0.75."


def read_places(rows: Rows, choices: Choices) -> tuple[Array, Array | None, bool]:
    """Distances in metres, `Survey.ends_m` if positions give it, and whether the unit was stated.

    Args:
        rows: The table. Rows with no usable place are dropped from it.
        choices: The user's options.
    """
    layout, ends_m, stated = rows.layout, None, True
    if layout.lengths:
        metres, stated = _metres(layout.lengths, layout.lengths_title, rows, choices)
        metres = np.repeat(metres, rows.height)
    elif layout.is_link_table:
        ends_m, stated = _ends(rows, choices)
        metres = abs(ends_m[:, 0, 0] - ends_m[:, 1, 0])
    elif len(layout.places) == 1:
        text, title = rows.text[layout.places[0]], rows.table.titles[layout.places[0]]
        metres, stated = _metres(text, title, rows, choices)
        before = rows.wanted.sum()
        rows.drop_unread(metres, text, "distance")
        if rows.wanted.sum() <= before / 2 and "" in text:
            layout.warnings.append(
                "Half or more of the signals have no distance, and are left out. If a distance "
                "stands once for several rows, as in merged cells, fill it down."
            )
        if not stated and (words := names.unexplained(title)):
            layout.warnings.append(
                f"The distances in {brief(title)} are taken for metres, since "
                f"{brief(' '.join(words))} is no known unit. Pass --unit to confirm or correct it."
            )
    else:
        metres, ends_m = _positions(rows, choices)
    metres = metres.round(6)  # so that 0.02 km and 20 m are one link
    no_length = "link from a place to itself" if layout.is_link_table else "distance of 0 or less"
    rows.drop(~(metres > 0), no_length)
    return metres, ends_m, stated


def _positions(rows: Rows, choices: Choices) -> tuple[Array, Array]:
    north, east = (rows.text[column] for column in rows.layout.places)
    lat, lon = cells.numbers(north, cells.NORTH), cells.numbers(east, cells.EAST)
    rows.drop_unread(lat, north, "position")
    rows.drop_unread(lon, east, "position")
    rows.drop((lat == 0) & (lon == 0), "no GPS fix (position 0,0)")
    rows.drop((abs(lat) > 90) | (abs(lon) > 180), "position not in degrees")
    assert choices.origin is not None
    ends_m = np.zeros((len(lat), 2, 2))
    metres, ends_m[:, 1] = gps.locate(choices.origin, lat, lon)
    return metres, ends_m


def _ends(rows: Rows, choices: Choices) -> tuple[Array, bool]:
    titles = [rows.table.titles[column] for column in rows.layout.places]
    shared = max(titles, key=lambda title: bool(names.length_unit(title)))
    ends_m, stated = np.zeros((rows.height, 2, 2)), False
    for end, (column, title) in enumerate(zip(rows.layout.places, titles, strict=True)):
        title = title if names.unit(title) else shared
        metres, known = _metres(rows.text[column], title, rows, choices)
        rows.drop_unread(metres, rows.text[column], "position")
        ends_m[:, end, 0], stated = metres.round(6), stated or known
    named_m = ends_m[rows.asked, :, 0]
    rows.locations_m = np.unique(named_m[~np.isnan(named_m).any(axis=1)]) + 0.0  # never -0
    return ends_m, stated


def _metres(text: Sequence[str], title: str, rows: Rows, choices: Choices) -> tuple[Array, bool]:
    """The lengths, and whether anything states their unit."""
    if choices.decimal:
        thousands = ".,".replace(choices.decimal, "")
    else:
        usual = "." if rows.table.sheet.separator != ";" else ""
        thousands = cells.thousands_mark(text, rows.signals, usual)
    unit, scale, units = names.unit(title), choices.metres_per_unit, cells.METRES
    if unit in units:
        if scale not in (None, units[unit]):
            raise InputError(f"{brief(title)} is in {unit}, unlike --unit. Leave --unit out.")
        scale = units[unit]
    elif unit and not scale:
        raise InputError(f"{brief(title.strip())} is in {unit}, no known unit. {_GIVE_UNIT}")
    metres = cells.numbers(text, units, scale or 1.0, thousands)
    unread = [text[row] for row in np.flatnonzero(np.isnan(metres))[:10_000].tolist()]
    _check_repeated_headers(title, unread, choices.metres_per_unit or 1.0)
    mostly = rows.layout.lengths or 2 * len(unread) > min(len(text), 10_000)
    if mostly and (other := cells.unknown_unit(unread)):
        if not (given := choices.metres_per_unit):
            raise InputError(f"The distances are in {brief(other)}, no known unit. {_GIVE_UNIT}")
        metres = cells.numbers(text, units | {other: given}, given, thousands)
    if scale or not re.search(r"[^\W\d_eE]", "".join(text)):
        return metres, bool(scale)
    bare = np.isnan(cells.numbers(text, units, np.nan, thousands)) & (metres > 0)
    if not bare.any():
        return metres, True
    plain = {word: 1.0 for word, size in units.items() if size == 1}
    scaled = np.isnan(cells.numbers(text, plain, 1.0, thousands)) & (metres > 0)
    if scaled.any():
        raise InputError(
            f"The distance {brief(text[int(bare.argmax())])} has no unit, while "
            f"{brief(text[int(scaled.argmax())])} has. Pass --unit, or put it in the title."
        )
    return metres, False


def _check_repeated_headers(title: str, unread: list[str], bare: float) -> None:
    """Tables pasted one under another must share a unit. `bare` is that of a title with none."""

    def scale(header: str) -> float | str:
        return cells.METRES.get(unit, unit) if (unit := names.unit(header)) else bare

    for cell in dict.fromkeys(unread[:1000]):
        is_title = names.holds(cell, "distance") or names.words(cell)[:1] == names.words(title)[:1]
        if is_title and scale(cell) != scale(title):
            raise InputError(
                f"A later header, {brief(cell)}, changes the unit. Use one throughout."
            )
