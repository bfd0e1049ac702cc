"""Decides which columns to read, or says why the user must."""

from collections.abc import Collection
from dataclasses import replace

from asyougo_experiments.field.tables import cells, names
from asyougo_experiments.field.tables.choices import Choices
from asyougo_experiments.field.tables.columns import companions
from asyougo_experiments.field.tables.columns.header import heads_lengths
from asyougo_experiments.field.tables.columns.layout import Layout
from asyougo_experiments.field.tables.columns.selection import is_length
from asyougo_experiments.field.tables.columns.table import Table
from asyougo_gym import InputError
from asyougo_gym.errors import brief

_EVERY_COLUMN = "all"
_MEANINGS = {"distance": "distances", "lat": "latitudes", "lon": "longitudes"}


def find_layout(table: Table, choices: Choices) -> Layout:
    """Find a table's columns."""
    by_rows = choices.distance is not None or choices.uses_gps
    headed = heads_lengths(table.titles)
    stated = ["", *table.titles[1:]] if headed else [_length(t, choices) for t in table.titles]
    lengths = {column: length for column, length in enumerate(stated) if length}
    has_places = table.usual("distance") or (table.usual("lat") and table.usual("lon"))
    ends = [] if by_rows or has_places else _link_ends(table)
    own_places = has_places or any(names.length_unit(table.titles[k]) for k in ends)
    by_name = is_length(table.sheet.name) and not (table.sheet.file and own_places)
    if not (choices.names() or by_rows or by_name) and (pair := table.plain_pair()):
        choices = replace(choices, distance=pair[0] + 1, rssi=pair[1] + 1)
    if not by_rows and len(lengths) > 1 and (headed or not table.usual("distance")):
        layout = _column_for_each_distance(table, lengths, choices)
        if headed:
            layout.lengths_title = table.titles[0]
            layout.taken[0] += f", in {_unit_in_words(table.titles[0], choices)}"
    elif by_name and not by_rows:
        layout = _signal_column(table, choices, True)
        layout.lengths = [table.sheet.name]
        owner = "file" if table.sheet.file else "sheet"
        layout.taken.append(f"distance: the {owner}'s name (or pass --distance)")
    elif ends:
        layout = link_layout(table, choices, ends)
    else:
        layout = _signal_column(table, choices, bool(by_rows or has_places))
        _add_places(layout, table, choices)
    companions.add_companions(layout, table, choices)
    return layout


def link_layout(table: Table, choices: Choices, ends: list[int]) -> Layout:
    """That of a table of links between positions along a line, as yet without companions."""
    layout = _signal_column(table, choices, True, besides=ends)
    if len({*ends, *layout.signals}) < 3:
        raise InputError(
            f"From, to and the signal need three different columns: {table.listing()}."
        )
    layout.places, layout.is_link_table = ends, True
    layout.taken.append(f"links: from {' to '.join(map(table.label, ends))}")
    if not any(names.length_unit(table.titles[k]) for k in ends):
        layout.taken[-1] += f", in {_unit_in_words('', choices)}"
    return layout


def _link_ends(table: Table) -> list[int]:
    senders, receivers = map(table.ends, names.ENDS)
    one_of_each = len(senders) == len(receivers) == 1 and senders != receivers
    return senders + receivers if one_of_each else []


def _length(title: str, choices: Choices) -> str | None:
    in_given_unit = choices.unit is not None and cells.unknown_unit([title])
    return names.stated_length(title) or (title if in_given_unit else None)


def _column_for_each_distance(table: Table, lengths: dict[int, str], choices: Choices) -> Layout:
    if set(choices.names()) - {_EVERY_COLUMN}:
        raise InputError(
            "It has one column for each distance, so no single column can be chosen. Leave the "
            f"option out, or pass --loss {_EVERY_COLUMN} if they are path losses."
        )
    titles = [" ".join(table.titles[k].split()).replace(lengths[k], " ") for k in lengths]
    kinds = {" ".join(w for w in names.words(title) if w.isalpha()) for title in titles}
    if len(kinds - {""}) > 1:
        raise InputError(
            f"The columns for each distance are of several kinds: {table.listing(lengths)}. "
            "Keep only the signals."
        )
    if names.holds(max(kinds), "snr"):
        raise _no_strength(table, min(lengths))
    _check_unit(max(kinds))
    is_loss = choices.loss is not None or (choices.rssi is None and names.holds(max(kinds), "loss"))
    layout = Layout(list(lengths), is_loss, "these columns", _EVERY_COLUMN)
    layout.lengths = list(lengths.values())
    layout.taken = [f"{_kind(is_loss)}: one column for each distance, {table.listing(lengths)}"]
    return layout


def _signal_column(
    table: Table, choices: Choices, placed: bool, besides: Collection[int] = ()
) -> Layout:
    if choices.rssi is not None or choices.loss is not None:
        is_loss = choices.loss is not None
        role = "loss" if is_loss else "rssi"
        column = table.named(str(getattr(choices, role)), f"--{role}")
    else:
        found = sorted({*table.usual("rssi"), *table.usual("loss")} - set(besides))
        if len(found) == 2:  # one may be the other without its noise
            found = [k for k in found if companions.is_raw(table, k)] or found
        if placed and table.titles == [""]:  # a bare list, in a file named for its distance
            found = [0]
        if not found and (ratios := table.usual("snr")):
            raise _no_strength(table, ratios[0])
        if len(found) > 1 and not placed:
            raise InputError(
                f"It has several columns of signals ({table.listing(found)}) and no distances. "
                "Title each column with its distance, as in `RSSI 20 m`, or name a column of "
                "distances with --distance."
            )
        flags, hint = "--rssi or --loss", ""
        if not (placed or table.has_header):
            flags += ", and --distance or --lat and --lon"
            hint = " (distances as titles need a unit, as in `5 m`)"
        column = table.only(found, "signals", flags, hint)
        is_loss = names.holds(table.titles[column], "loss")
    if names.holds(table.titles[column], "snr"):
        raise _no_strength(table, column)
    _check_unit(table.titles[column])
    layout = Layout([column], is_loss, table.label(column), str(column + 1))
    layout.taken = [f"{_kind(is_loss)}: {layout.signal_name}"]
    return layout


def _no_strength(table: Table, column: int) -> InputError:
    return InputError(
        f"The SNR in {table.label(column)} is no signal strength: it is relative to the noise, and "
        "stops rising when the signal is strong. Log the RSSI too, or choose it with --rssi from: "
        f"{table.listing()}."
    )


def _add_places(layout: Layout, table: Table, choices: Choices) -> None:
    # Loggers fill a column that they cannot work out with 0 or -1.
    stated = (cell for k in table.usual("distance") for cell in companions.sample(table, k))
    unfilled = all(cells.quantity(cell)[0] <= 0 for cell in stated)
    only_gps = table.usual("lat") and table.usual("lon") and unfilled
    gps = choices.uses_gps or bool(only_gps and choices.distance is None)
    for role in ("lat", "lon") if gps else ("distance",):
        if (choice := getattr(choices, role)) is None:
            found = table.usual(role)
            if gps and len(found) > 1:  # a position that never changes is the fixed radio's
                found = [k for k in found if _moves(table, k)] or found
            column = table.only(found, _MEANINGS[role], f"--{role}")
        else:
            column = table.named(str(choice), f"--{role}")
        if column in layout.signals + layout.places:
            raise InputError(f"{table.label(column)} is taken twice. Choose another with --{role}.")
        unit = f", in {_unit_in_words(table.titles[column], choices)}"
        layout.places.append(column)
        layout.taken.append(f"{role}: {table.label(column)}" + ("" if gps else unit))
    if gps and choices.origin is None:
        raise InputError("GPS positions need the fixed radio's position. Pass --origin LAT,LON.")


def _unit_in_words(title: str, choices: Choices) -> str:
    if unit := names.length_unit(title):
        return unit
    if choices.unit is None:
        return "metres unless a cell says otherwise (or pass --unit)"
    given = choices.unit if choices.unit in cells.METRES else f"{choices.metres_per_unit:g} m each"
    return f"{given} unless a cell says otherwise"


def _moves(table: Table, column: int) -> bool:
    """Whether either coordinate changes, of the position that this column is half of."""
    halves = sorted(table.usual("lat") + table.usual("lon"))
    start = halves.index(column) // 2 * 2
    return any(len(set(companions.sample(table, k))) > 1 for k in halves[start : start + 2])


def _check_unit(title: str) -> None:
    if unit := names.other_unit(title, "rssi"):
        raise InputError(f"{brief(title.strip())} is in {unit}. Convert it to dBm, or dB of loss.")


def _kind(is_loss: bool) -> str:
    return "path loss" if is_loss else "signal"
