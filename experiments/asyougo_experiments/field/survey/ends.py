"""Finds the columns of a link table that give the positions of a link's two ends."""

from asyougo_experiments.field.survey import names
from asyougo_experiments.field.survey.table import Table

ENDS = {
    "--from": {"from", "tx", "src", "source", "sender", "transmitter", "walker", "von"},
    "--to": {"to", "rx", "dst", "dest", "destination", "receiver", "nach"},
}
_NO_POSITION = {"id", "mac", "address", "db", "dbm", "power", "pwr", "rssi", "snr", "time", "count"}


def candidates(table: Table, flag: str) -> list[int]:
    """The columns that may hold one end. Those with a unit of length are preferred.

    Args:
        table: The sheet.
        flag: `--from` or `--to`.
    """
    found = [k for k, title in enumerate(table.titles) if names_end(title, flag)]
    return [k for k in found if names.length_unit(table.titles[k])] or found


def names_end(title: str, flag: str) -> bool:
    """Whether a title may name the position of one end.

    Args:
        title: A column's.
        flag: `--from` or `--to`.
    """
    words = set(names.words(title))
    return bool(words & ENDS[flag]) and not words & _NO_POSITION
