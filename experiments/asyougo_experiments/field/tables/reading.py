"""From files to packets, accounting for all that is left out."""

from collections.abc import Callable

from asyougo_experiments.field.tables import skipped
from asyougo_experiments.field.tables.choices import Choices
from asyougo_experiments.field.tables.columns.layout import Layout
from asyougo_experiments.field.tables.columns.selection import called, choose_tables
from asyougo_experiments.field.tables.columns.table import Table
from asyougo_experiments.field.tables.formats.folders import Paths
from asyougo_experiments.field.tables.formats.opening import Readers, open_sheets
from asyougo_experiments.field.tables.formats.sheet import Sheet
from asyougo_experiments.field.tables.reasons import tally
from asyougo_experiments.field.tables.values.corrections import Account, correct
from asyougo_experiments.field.tables.values.packets import Packets, read_packets
from asyougo_gym.errors import InputError, brief

NO_POWER = "It holds signal strengths. Pass --tx-dbm, the power they were sent at."
Finder = Callable[[Table], Layout]


def read_files(
    path: Paths, choices: Choices, tx_dbm: float | None, find: Finder, others: Readers = ()
) -> tuple[Packets, Account]:
    """Every packet, corrected, and what the user is told.

    Args:
        path: A file or a folder, or several.
        choices: The user's options.
        tx_dbm: The power that the user gave, if any.
        find: Gives a table's columns.
        others: Readers of the caller's own formats, which are tried first.
    """
    if tx_dbm is not None and not abs(tx_dbm) <= 100:
        raise InputError(f"--tx-dbm must be a power from -100 to 100 dBm, not {tx_dbm}.")
    account = Account()
    layouts = _layouts(open_sheets(path, choices.encoding, others), choices, find, account)
    packets = read_packets(layouts, choices, account.reasons)
    for table, layout in layouts:
        if guess := table.sheet.guessed_encoding:
            account.taken.append(f"encoding: {guess}, a guess (or pass --encoding)")
        account.taken += layout.taken
        account.not_taken += layout.not_taken
        account.warnings += layout.warnings
    if not packets.heard.any():
        raise too_few(packets, account)
    correct(packets, choices, tx_dbm, account)
    return packets, account


def _layouts(
    sheets: list[Sheet], choices: Choices, find: Finder, account: Account
) -> list[tuple[Table, Layout]]:
    """The tables to read. Among several files, one that is no survey is named and passed over."""
    tables, others = choose_tables(sheets, choices)
    layouts, failures = [], dict[str, str]()
    for table in tables:
        try:
            layouts.append((table, find(table)))
        except InputError as error:
            if not table.sheet.file:
                raise
            failures.setdefault(table.sheet.file, str(error))
    if not layouts:
        name, why = next(iter(failures.items()))
        raise InputError(f"{brief(name)} is not taken. {why}")
    if len({layout.is_loss for _, layout in layouts}) > 1:
        raise InputError("Some sheets hold strengths and others losses. Give them one title.")
    holding = {table.sheet.file for table in tables}
    for sheet in sheets:
        if sheet.file not in holding:
            failures[sheet.file] = sheet.refusal or "It has no rows of numbers. Check it."
    if failures:
        account.warnings.append(skipped.warning(failures, len({sheet.file for sheet in sheets})))
        account.not_taken += skipped.details(failures)
    if len(sheets) > 1:
        read = skipped.some_names([called(table.sheet) for table, _ in layouts])
        kind = "files" if sheets[0].file else "sheets"
        account.taken.append(f"{kind}: {read} ({len(layouts)} of {len(sheets)})")
    for sheet in others:
        account.not_taken.append(
            f"sheet {brief(sheet.name)}" + (f" of {called(sheet)}" if sheet.file else "")
        )
    return layouts


def too_few(packets: Packets, account: Account) -> InputError:
    """The refusal of a table that is mostly unusable."""
    return InputError(
        f"Too few readings can be used ({packets.heard.sum():,}). Left out: "
        f"{tally(+account.reasons)}. Taken: {'; '.join(dict.fromkeys(account.taken))}. Check the "
        "columns, their units and any --where."
    )
