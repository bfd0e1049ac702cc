"""Decides which sheets and columns to read, or says why the user must."""

from dataclasses import dataclass, field, replace

from asyougo_experiments.field.survey import cells, names
from asyougo_experiments.field.survey.choices import Choices
from asyougo_experiments.field.survey.sheets import Sheet
from asyougo_experiments.field.survey.table import Table
from asyougo_gym import InputError
from asyougo_gym.errors import brief, unknown

_EVERY_COLUMN = "all"
_MEANINGS = {"distance": "distances", "lat": "latitudes", "lon": "longitudes"}


@dataclass
class Layout:
    """Where a table's readings are."""

    signals: list[int]
    is_loss: bool
    signal_name: str
    choice: str
    """What to pass to choose the signals."""
    places: list[int] = field(default_factory=list)
    """The column of distances, or those of latitude and longitude."""
    lengths: list[str] = field(default_factory=list)
    """Or else the distance of each signal column, as its title or its sheet's name gives it."""
    where: dict[int, list[str]] = field(default_factory=dict)
    taken: list[str] = field(default_factory=list)


def choose_tables(sheets: list[Sheet], choices: Choices) -> tuple[list[Table], list[str]]:
    """The tables to read, and a line that says which they are."""
    titles = [sheet.name for sheet in sheets]
    if choices.sheet is not None:
        if titles == [""]:
            raise InputError("It is text, which has no sheets. Leave out --sheet.")
        wanted = str(choices.sheet).casefold()
        chosen = [sheet for sheet in sheets if sheet.name.casefold() == wanted]
        chosen = chosen or [sheet for k, sheet in enumerate(sheets, 1) if str(k) == wanted]
        if not chosen:
            raise InputError(unknown("sheet", choices.sheet, titles))
        sheets = chosen
    tables = [table for sheet in sheets if (table := Table(sheet, choices.names())).has_numbers]
    if not tables:
        raise InputError("No rows of numbers were found. Give a distance and a signal in each row.")
    by_distance = [table for table in tables if _is_length(table.sheet.name)]
    if len(by_distance) > 1:
        tables = by_distance
    elif len(tables) > 1:
        listed = ", ".join(brief(table.sheet.name) for table in tables)
        raise InputError(f"Several sheets hold numbers: {listed}. Choose one with --sheet.")
    read = ", ".join(brief(table.sheet.name) for table in tables)
    return tables, [f"sheets: {read} ({len(tables)} of {len(titles)})"] * (len(titles) > 1)


def _is_length(name: str) -> bool:
    return cells.quantity(name)[1] in cells.METRES


def find_layout(table: Table, choices: Choices) -> Layout:
    lengths = {k: length for k, t in enumerate(table.titles) if (length := names.stated_length(t))}
    unsaid = not (choices.names() or choices.uses_gps or _is_length(table.sheet.name))
    if unsaid and (pair := table.plain_pair()):
        choices = replace(choices, distance=pair[0] + 1, rssi=pair[1] + 1)
    by_rows = choices.distance is not None or choices.uses_gps
    if not by_rows and len(lengths) > 1 and not table.usual("distance"):
        layout = _column_for_each_distance(table, lengths, choices)
    else:
        layout = _signal_column(table, choices)
        if not by_rows and _is_length(table.sheet.name):
            layout.lengths = [table.sheet.name]
            layout.taken.append("distance: the sheet's name (or pass --distance)")
        else:
            _add_places(layout, table, choices)
    for condition in choices.where:
        name, _, value = condition.partition("=")
        layout.where.setdefault(table.named(name, "--where"), []).append(value)
    return layout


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
    _check_unit(max(kinds), "rssi")
    is_loss = choices.loss is not None or (choices.rssi is None and names.holds(max(kinds), "loss"))
    layout = Layout(list(lengths), is_loss, "these columns", _EVERY_COLUMN)
    layout.lengths = list(lengths.values())
    layout.taken = [f"{_kind(is_loss)}: one column for each distance, {table.listing(lengths)}"]
    return layout


def _signal_column(table: Table, choices: Choices) -> Layout:
    if choices.rssi is not None or choices.loss is not None:
        is_loss = choices.loss is not None
        role = "loss" if is_loss else "rssi"
        column = table.named(str(getattr(choices, role)), f"--{role}")
    else:
        found = sorted({*table.usual("rssi"), *table.usual("loss")})
        flags = "--rssi or --loss" + ", and --distance or --lat and --lon" * (not table.has_header)
        column = _only(table, found, "signals", flags)
        is_loss = names.holds(table.titles[column], "loss")
    _check_unit(table.titles[column], "rssi")
    layout = Layout([column], is_loss, table.label(column), str(column + 1))
    layout.taken = [f"{_kind(is_loss)}: {layout.signal_name}"]
    return layout


def _add_places(layout: Layout, table: Table, choices: Choices) -> None:
    only_gps = table.usual("lat") and table.usual("lon") and not table.usual("distance")
    gps = choices.uses_gps or bool(only_gps and choices.distance is None)
    for role in ("lat", "lon") if gps else ("distance",):
        if (choice := getattr(choices, role)) is None:
            column = _only(table, table.usual(role), _MEANINGS[role], f"--{role}")
        else:
            column = table.named(str(choice), f"--{role}")
        if column in layout.signals + layout.places:
            raise InputError(f"{table.label(column)} is taken twice. Choose another with --{role}.")
        title = table.titles[column]
        _check_unit(title, role)
        unit = f", in {names.length_unit(title) or 'metres unless a cell says otherwise'}"
        layout.places.append(column)
        layout.taken.append(f"{role}: {table.label(column)}" + unit * (not gps))
    if gps and choices.origin is None:
        raise InputError("GPS positions need the fixed radio's position. Pass --origin LAT,LON.")


def _only(table: Table, found: list[int], what: str, flags: str) -> int:
    if len(found) == 1:
        return found[0]
    cause = f"{'Several columns could be' if found else 'No title names'} the {what}"
    if not table.has_header:
        cause = "It has no header (distances as titles need a unit, as in `5 m`)"
    raise InputError(
        f"{cause}. Choose with {flags}, by number or name, from: {table.listing(found)}."
    )


def _check_unit(title: str, role: str) -> None:
    if unit := names.other_unit(title, role):
        wanted = "m, km or ft" if role == "distance" else "dBm, or dB of path loss"
        raise InputError(f"{brief(title.strip())} is in {unit}. Convert it to {wanted}.")


def _kind(is_loss: bool) -> str:
    return "path loss" if is_loss else "signal"
