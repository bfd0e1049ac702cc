"""From a survey's files to distances and signals, accounting for all that is left out."""

import functools
from collections import Counter
from dataclasses import dataclass, field

from asyougo_experiments.field.survey.choosing import computed
from asyougo_experiments.field.survey.choosing.review import few, review
from asyougo_experiments.field.tables.choices import Choices
from asyougo_experiments.field.tables.columns.finding import find_layout
from asyougo_experiments.field.tables.formats.folders import Paths
from asyougo_experiments.field.tables.reading import read_files, too_few
from asyougo_experiments.field.tables.reasons import Kind, Reason
from asyougo_experiments.field.tables.values.corrections import Account
from asyougo_experiments.field.tables.values.packets import Packets
from asyougo_experiments.field.walk import as_table
from asyougo_gym.arrays import Array
from asyougo_gym.errors import InputError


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
        power_source: The option or the column that gives the transmit power.
        computed: A warning, if the distances seem computed from the signal.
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
    power_source: str = "--tx-dbm"
    computed: str = ""

    @property
    def left_out(self) -> Counter[str]:
        """`reasons`, by their words."""
        return Counter({str(why): count for why, count in self.reasons.items()})


def read_survey(path: Paths, choices: Choices, tx_dbm: float | None = None) -> Survey:
    """The readings of `read_files` that can be fitted."""
    find = functools.partial(find_layout, choices=choices)
    packets, account = read_files(path, choices, tx_dbm, find, [as_table])
    _check(packets, account)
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
        all(rows.unit_known for rows in packets.tables),
        list(dict.fromkeys(account.warnings)),
        list(dict.fromkeys(account.not_taken)),
        "--tx-dbm" if powers is None else packets.label("tx"),
        computed.doubt(packets, few(heard)),
    )


def _check(packets: Packets, account: Account) -> None:
    for rows in packets.tables:
        if rows.layout.is_link_table and not rows.unit_known:
            raise InputError(
                f"The columns {rows.table.listing(rows.layout.places)} may hold positions or the "
                "radios' numbers. If they are positions along a line, pass --unit m, or their "
                "unit. If not, add a column of distances."
            )
    unread = sum(n for why, n in account.reasons.items() if why.kind is Kind.UNREADABLE)
    if unread > len(packets.heard):  # which counts lost packets too, as `lost` is no bad cell
        raise too_few(packets, account)
