"""Decides which columns of a recording to read, or says why the user must."""

import itertools

from asyougo_experiments.field.survey import ends, names
from asyougo_experiments.field.survey.sheets import Sheet
from asyougo_experiments.field.survey.table import Table
from asyougo_gym.errors import InputError, brief, unknown

_TOP_ROWS = 200


def find_table(sheets: list[Sheet], choice: str | int | None, asked: list[str]) -> Table:
    """The one sheet that holds the links.

    Args:
        sheets: Those of the file.
        choice: A sheet's name or number from 1, if the user gave one.
        asked: The column names that the user gave.
    """
    if choice is not None:
        titles, wanted = [sheet.name for sheet in sheets], str(choice).casefold()
        if titles == [""]:
            raise InputError("It is text, which has no sheets. Leave out --sheet.")
        named = [sheet for sheet in sheets if sheet.name.casefold() == wanted]
        if not (sheets := named or [s for k, s in enumerate(sheets, 1) if str(k) == wanted]):
            raise InputError(unknown("sheet", choice, titles))
    tables = [Table(sheet, [*asked, *_end_titles(sheet)]) for sheet in sheets]
    tables = [table for table in tables if table.has_numbers]
    if not tables:
        raise InputError("No rows of numbers were found. Give from, to and a signal in each row.")
    if len(tables) > 1:
        listed = ", ".join(brief(table.sheet.name) for table in tables)
        raise InputError(f"Several sheets hold numbers: {listed}. Choose one with --sheet.")
    return tables[0]


def _end_titles(sheet: Sheet) -> list[str]:
    """The cells that name both ends in one row, which tell the header from captions."""
    top = list(itertools.islice(sheet.rows, _TOP_ROWS))
    sheet.rows = itertools.chain(top, sheet.rows)
    titles: list[str] = []
    for row in top:
        senders, receivers = (
            {c for c in row[:100] if ends.names_end(c, flag)} for flag in ends.ENDS
        )
        if senders - receivers and receivers - senders:
            titles += senders | receivers
    return titles


def find_columns(table: Table, given: dict[str, str | int | None]) -> dict[str, int]:
    """The column for each flag: `--from`, `--to`, and last `--rssi` or `--loss`.

    Args:
        table: The sheet.
        given: What the user passed for each of the four flags, if anything.
    """
    said = {flag: table.named(str(name), flag) for flag, name in given.items() if name is not None}
    if not (said or table.has_header) and len(table.titles) == 3:
        return {"--from": 0, "--to": 1, "--rssi": 2}
    found = {flag: said[flag] if flag in said else _end(table, flag) for flag in ends.ENDS}
    signals = [(flag, column) for flag, column in said.items() if flag not in ends.ENDS] or [
        (f"--{role}", column)
        for role in ("rssi", "loss")
        for column in table.usual(role)
        if column not in found.values()
    ]
    if len(signals) != 1:
        raise _undecided(table, "signals", "--rssi or --loss", [column for _, column in signals])
    found.update(signals)
    if unit := names.other_unit(table.titles[signals[0][1]], "rssi"):
        raise InputError(f"The signals in {table.label(signals[0][1])} are in {unit}. Give dBm.")
    if len(set(found.values())) < 3:
        raise InputError(f"{', '.join(found)} need three different columns of: {table.listing()}.")
    return found


def _end(table: Table, flag: str) -> int:
    found = ends.candidates(table, flag)
    if len(found) != 1:
        raise _undecided(table, f"{flag[2:]!r} positions", flag, found)
    return found[0]


def _undecided(table: Table, holding: str, flag: str, found: list[int]) -> InputError:
    return InputError(
        f"{'Several columns may hold' if found else 'No column is named for'} the {holding}. "
        f"Choose with {flag}, by number or name, from: {table.listing(found)}."
    )
