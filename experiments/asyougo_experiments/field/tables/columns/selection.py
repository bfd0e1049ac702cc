"""Decides which sheets and files to read."""

import itertools

from asyougo_experiments.field.tables import cells
from asyougo_experiments.field.tables.choices import Choices
from asyougo_experiments.field.tables.columns.table import Table
from asyougo_experiments.field.tables.formats.sheet import Sheet
from asyougo_gym.errors import InputError, brief, unknown


def is_length(name: str) -> bool:
    """Whether a sheet is named for its distance."""
    return cells.quantity(name)[1] in cells.METRES


def called(sheet: Sheet) -> str:
    """A sheet or file as messages name it."""
    return brief(sheet.file or sheet.name)


def choose_tables(sheets: list[Sheet], choices: Choices) -> tuple[list[Table], list[Sheet]]:
    """The tables to read, and the sheets of numbers that are not taken."""
    if choices.sheet is not None and not any(sheet.name for sheet in sheets):
        raise InputError("It is text, which has no sheets. Leave out --sheet.")
    taken: list[Table] = []
    others: list[Sheet] = []
    for _, group in itertools.groupby(sheets, lambda sheet: sheet.file):
        book = list(group)
        chosen = _asked(book, choices.sheet)
        others += [sheet for sheet in book if sheet not in chosen and _has_numbers(sheet)]
        tables = [Table(sheet, choices.names()) for sheet in chosen]
        tables = [table for table in tables if table.has_numbers]
        by_distance = [table for table in tables if is_length(table.sheet.name)]
        if len(by_distance) > 1:
            others += [table.sheet for table in tables if table not in by_distance]
            tables = by_distance
        elif len(tables) > 1:
            listed = ", ".join(brief(table.sheet.name) for table in tables)
            raise InputError(f"Several sheets hold numbers: {listed}. Choose one with --sheet.")
        taken += tables
    if not taken:
        raise InputError("No rows of numbers were found. Give a place and a signal in each row.")
    return taken, others


def _asked(book: list[Sheet], choice: str | int | None) -> list[Sheet]:
    if choice is None or (book[0].file and len(book) == 1):
        return book
    wanted = str(choice).casefold()
    chosen = [sheet for sheet in book if sheet.name.casefold() == wanted]
    chosen = chosen or [sheet for k, sheet in enumerate(book, 1) if str(k) == wanted]
    if not chosen:
        raise InputError(unknown("sheet", choice, [sheet.name for sheet in book]))
    return chosen


def _has_numbers(sheet: Sheet) -> bool:
    return any(cells.is_number(c) for row in itertools.islice(sheet.rows, 200) for c in row[:100])
