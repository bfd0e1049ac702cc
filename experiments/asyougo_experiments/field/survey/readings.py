"""From a survey's files to distances and signals, accounting for all that is left out."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field

from asyougo_experiments.field.survey.choices import Choices
from asyougo_experiments.field.survey.columns import find_layout
from asyougo_experiments.field.survey.layout import Layout
from asyougo_experiments.field.survey.packets import Packets, read_packets
from asyougo_experiments.field.survey.reasons import Kind, Reason, tally
from asyougo_experiments.field.survey.review import Account, correct, review
from asyougo_experiments.field.survey.selection import called, choose_tables
from asyougo_experiments.field.survey.sheets import Paths, Sheet, open_sheets
from asyougo_experiments.field.survey.table import Table
from asyougo_gym.arrays import Array
from asyougo_gym.errors import InputError, brief

NO_POWER = "It holds signal strengths. Pass --tx-dbm, the power they were sent at."
Finder = Callable[[Table], Layout]


@dataclass(frozen=True, eq=False)
class Lost:
    """Packets recorded as lost at a known distance. The fields are those of `Survey`."""

    distances_m: Array
    tx_dbm: Array | None = None
    link_ids: Array | None = None
    ends_m: Array | None = None


@dataclass(frozen=True, eq=False)
class Survey:
    """The usable readings, in the order of the files, and how they were found.

    Attributes:
        distances_m: Shape (n,).
        levels_db: Shape (n,): signal strengths in dBm, or minus the path losses.
        is_loss: Which of those they are.
        taken: The sheets and columns that were read, in words.
        reasons: How many readings each reason left out.
        tx_dbm: Shape (n,): each reading's transmit power, if a column gives it.
        link_ids: Shape (n,), integers. Readings are one link if their distances and ids agree.
        ends_m: Shape (n, 2, 2): x and y of the fixed end, then of the moving end, if known.
        lost: The packets recorded as lost, if any.
        unit_known: False if the distances were taken for metres for want of a unit.
        warnings: Doubts about what was taken.
        not_taken: The sheets and columns of numbers that were not read, in words.
    """

    distances_m: Array
    levels_db: Array
    is_loss: bool
    taken: list[str]
    reasons: Counter[Reason]
    tx_dbm: Array | None = None
    link_ids: Array | None = None
    ends_m: Array | None = None
    lost: Lost | None = None
    unit_known: bool = True
    warnings: list[str] = field(default_factory=list)
    not_taken: list[str] = field(default_factory=list)

    @property
    def left_out(self) -> Counter[str]:
        """`reasons`, by their words."""
        return Counter({str(why): count for why, count in self.reasons.items()})


def read_survey(path: Paths, choices: Choices, tx_dbm: float | None = None) -> Survey:
    """The readings of `read_files` that can be fitted."""
    packets, account = read_files(path, choices, tx_dbm, lambda table: find_layout(table, choices))
    kept = review(packets, choices, account)

    def take(rows: Array) -> list[Array | None]:
        arrays = packets.tx_dbm, packets.link_ids, packets.ends_m
        return [None if each is None else each[rows] for each in arrays]

    heard, lost = kept & packets.heard, kept & ~packets.heard
    powers, link_ids, ends_m = take(heard)
    return Survey(
        packets.distances_m[heard],
        packets.levels_db[heard],
        packets.tables[0].layout.is_loss,
        list(dict.fromkeys(account.taken)),
        +account.reasons,  # drops the reasons that count 0
        powers,
        link_ids,
        ends_m,
        Lost(packets.distances_m[lost], *take(lost)) if lost.any() else None,
        packets.unit_known,
        list(dict.fromkeys(account.warnings)),
        list(dict.fromkeys(account.not_taken)),
    )


def read_files(
    path: Paths, choices: Choices, tx_dbm: float | None, find: Finder
) -> tuple[Packets, Account]:
    """Every packet, corrected, and what the user is told. `fit` and `replay` share this.

    Args:
        path: A file or a folder, or several.
        choices: The user's options.
        tx_dbm: The power that the user gave, if any.
        find: Gives a table's columns.
    """
    if tx_dbm is not None and not abs(tx_dbm) <= 100:
        raise InputError(f"--tx-dbm must be a power from -100 to 100 dBm, not {tx_dbm}.")
    account = Account()
    layouts = _layouts(open_sheets(path, choices.encoding), choices, find, account)
    packets = read_packets(layouts, choices, account.reasons)
    for table, layout in layouts:
        if guess := table.sheet.guessed_encoding:
            account.taken.append(f"encoding: {guess}, a guess (or pass --encoding)")
        account.taken += layout.taken
        account.not_taken += layout.not_taken
        account.warnings += layout.warnings
    _check_enough(packets, account)
    correct(packets, choices, tx_dbm, account)
    return packets, account


def _layouts(
    sheets: list[Sheet], choices: Choices, find: Finder, account: Account
) -> list[tuple[Table, Layout]]:
    """The tables to read. Among several files, one that is no survey is named and passed over."""
    tables, others = choose_tables(sheets, choices)
    layouts, failures = [], []
    for table in tables:
        try:
            layouts.append((table, find(table)))
        except InputError as error:
            if not table.sheet.file:
                raise
            failures.append(f"{called(table.sheet)} is not taken. {error}")
    if not layouts:
        raise InputError(failures[0])
    if len({layout.is_loss for _, layout in layouts}) > 1:
        raise InputError("Some sheets hold strengths and others losses. Give them one title.")
    account.warnings += failures
    holding = {table.sheet.file for table in tables}
    for name in dict.fromkeys(sheet.file for sheet in sheets if sheet.file not in holding):
        account.warnings.append(f"{brief(name)} is not taken. It has no rows of numbers.")
    if len(sheets) > 1:
        read = ", ".join(called(table.sheet) for table, _ in layouts)
        kind = "files" if sheets[0].file else "sheets"
        account.taken.append(f"{kind}: {read} ({len(layouts)} of {len(sheets)})")
    for sheet in others:
        account.not_taken.append(
            f"sheet {brief(sheet.name)}" + f" of {called(sheet)}" * bool(sheet.file)
        )
    return layouts


def _check_enough(packets: Packets, account: Account) -> None:
    reasons, heard = +account.reasons, int(packets.heard.sum())
    unread = sum(n for why, n in reasons.items() if why.kind is Kind.UNREADABLE)
    unread -= len(packets.heard) - heard  # `lost` is no bad cell
    # A recording may say `n/a` of most pairs, and any that a trail needs is named later.
    if not heard or (unread > heard and not packets.tables[0].layout.is_recording):
        raise InputError(
            f"Too few readings can be used ({heard:,}). Left out: {tally(reasons)}. Taken: "
            f"{'; '.join(dict.fromkeys(account.taken))}. Check the columns, their units and any "
            "--where."
        )
