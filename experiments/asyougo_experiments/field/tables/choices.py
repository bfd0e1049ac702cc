"""What the user says about how to read a survey."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

from asyougo_experiments.field.tables import cells
from asyougo_gym import InputError
from asyougo_gym.errors import brief

_OFF = "off", "none", "no", "false"


@dataclass(frozen=True)
class Choices:
    """How to read a survey: the options of `asyougo fit`. Columns go by name or number from 1."""

    distance: str | int | None = None
    rssi: str | int | None = None
    loss: str | int | None = None
    lat: str | int | None = None
    lon: str | int | None = None
    origin: tuple[float, float] | None = None
    where: Sequence[str] = ()
    sheet: str | int | None = None
    decimal: str | None = None
    unsigned: bool = False
    unit: str | float | None = None
    snr: str | int | None = None
    tx: str | int | None = None
    link: str | int | None = None
    floor_dbm: float | None = None
    encoding: str | None = None
    wrapped: bool = False
    keep_far: bool = False

    weakest_dbm: ClassVar[int] = -160
    """A weaker signal is a slip."""
    lost: ClassVar[str] = (
        r"(?i)\W*(no\W?(signal|packet|rx|reply|response|ack|data|link)|not\W(heard|received)|lost"
        r"|loss|out of range|miss(ed|ing)?|time\W?out|fail(ed)?|unheard|dropped|none|null|nan|n/?a"
        r"|inf|x|)\W*"
    )
    """The signals that record a lost packet."""

    def __post_init__(self) -> None:
        if self.rssi is not None and self.loss is not None:
            raise InputError("Pass --rssi or --loss, not both.")
        if self.distance is not None and self.uses_gps:
            raise InputError("Pass --distance, or GPS positions with --origin, not both.")
        if self.origin and not (abs(self.origin[0]) <= 90 and abs(self.origin[1]) <= 180):
            raise InputError("--origin must be a latitude up to ±90, then a longitude up to ±180.")
        if self.decimal not in (None, ".", ","):
            raise InputError(f"--decimal must be . or , and not {brief(self.decimal)}.")
        if self.unit is not None and not 0 < (self.metres_per_unit or 0) < 1e6:
            raise InputError(
                "--unit must be m, km, ft, yd, mi, cm, mm or the metres in one unit, and not "
                f"{brief(self.unit)}."
            )
        if self.unit is not None and self.uses_gps:
            raise InputError("GPS positions are in degrees. Leave out --unit.")
        if self.wrapped and (self.unsigned or self.loss is not None):
            raise InputError("--wrapped is for strengths in dBm, without --unsigned or --loss.")
        for condition in self.where:
            if "=" not in condition:
                raise InputError(f"Write --where as COLUMN=VALUE, not {brief(condition)}.")

    @property
    def uses_gps(self) -> bool:
        """Whether any option asks for GPS positions."""
        return (self.origin, self.lat, self.lon) != (None, None, None)

    @property
    def metres_per_unit(self) -> float | None:
        """What `unit` stands for, if it is given."""
        if self.unit is None:
            return None
        word = str(self.unit).strip().lower()
        return cells.METRES.get(word) or float(cells.numbers([word], cells.METRES)[0])

    def column(self, role: str) -> str | None:
        """The column given for a role, unless the role is turned off."""
        name = getattr(self, role)
        off = role in ("snr", "tx") and str(name).lower() in _OFF
        return None if name is None or off else str(name)

    def names(self) -> list[str]:
        """The columns given for the place and the signal."""
        given = self.distance, self.rssi, self.loss, self.lat, self.lon
        return [str(name) for name in given if name is not None]
