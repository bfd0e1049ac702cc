"""Where a table's readings are."""

from dataclasses import dataclass, field


@dataclass
class Layout:
    """A table's columns, from 0, and what the user is told of them."""

    signals: list[int]
    is_loss: bool
    signal_name: str
    choice: str
    """What to pass to choose the signals."""
    places: list[int] = field(default_factory=list)
    """The column of distances, or those of latitude and longitude, or of from and to."""
    is_link_table: bool = False
    lengths: list[str] = field(default_factory=list)
    """Or else the distance of each signal column, as its title or its sheet's name gives it."""
    lengths_title: str = ""
    """What stands before bare lengths, and may give their unit, as in `Distance (m);5;10;20`."""
    where: dict[int, list[str]] = field(default_factory=dict)
    companions: dict[str, int] = field(default_factory=dict)
    """The columns of `snr`, `tx` and `link`, and of `link+` and so on if several name a link."""
    calibration: int | None = None
    """A column titled as the transmit power, which holds the RSSI at 1 m."""
    is_raw: bool = False
    """Whether another column shows that the signal has noise in it."""
    groupings: list[int] = field(default_factory=list)
    """Other columns, which may split the rows into groups."""
    taken: list[str] = field(default_factory=list)
    not_taken: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    @property
    def used(self) -> set[int]:
        """The columns that are taken."""
        return {*self.signals, *self.places, *self.where, *self.companions.values()}
