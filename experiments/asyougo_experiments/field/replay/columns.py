"""Decides which columns of a recording to read, or says why the user must."""

from dataclasses import dataclass, replace

from asyougo_experiments.field.tables.choices import Choices
from asyougo_experiments.field.tables.columns.companions import add_companions
from asyougo_experiments.field.tables.columns.finding import link_layout
from asyougo_experiments.field.tables.columns.layout import Layout
from asyougo_experiments.field.tables.columns.table import Table


@dataclass(frozen=True)
class LinkChoices(Choices):
    """A survey's choices, and the columns of from and to."""

    sender: str | int | None = None
    receiver: str | int | None = None
    weakest_dbm, lost = -200, r"\s*"  # `n/a` may be a link that nobody measured

    def names(self) -> list[str]:
        ends = [str(name) for name in (self.sender, self.receiver) if name is not None]
        return super().names() + ends

    def find(self, table: Table) -> Layout:
        """The columns of `table`. Three with no header are from, to and signal."""
        if not (self.names() or table.has_header) and len(table.titles) == 3:
            return replace(self, sender=1, receiver=2, rssi=3).find(table)
        ends = [
            table.only(table.ends(flag), f"{flag[2:]!r} positions", flag)
            if name is None
            else table.named(str(name), flag)
            for flag, name in (("--from", self.sender), ("--to", self.receiver))
        ]
        layout = link_layout(table, self, ends)
        add_companions(layout, table, self)
        return layout
