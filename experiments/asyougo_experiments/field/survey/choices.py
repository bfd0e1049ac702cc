"""What the user says about how to read a survey."""

from collections.abc import Sequence
from dataclasses import dataclass

from asyougo_gym import InputError
from asyougo_gym.errors import brief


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
    unit: str | None = None
    snr: str | int | None = None
    tx: str | int | None = None
    link: str | int | None = None
    floor_dbm: float | None = None
    encoding: str | None = None

    def __post_init__(self) -> None:
        if self.rssi is not None and self.loss is not None:
            raise InputError("Pass --rssi or --loss, not both.")
        if self.distance is not None and self.uses_gps:
            raise InputError("Pass --distance, or GPS positions with --origin, not both.")
        if self.origin and not (abs(self.origin[0]) <= 90 and abs(self.origin[1]) <= 180):
            raise InputError("--origin must be a latitude up to ±90, then a longitude up to ±180.")
        if self.decimal not in (None, ".", ","):
            raise InputError(f"--decimal must be . or , and not {brief(self.decimal)}.")
        for condition in self.where:
            if "=" not in condition:
                raise InputError(f"Write --where as COLUMN=VALUE, not {brief(condition)}.")

    @property
    def uses_gps(self) -> bool:
        return (self.origin, self.lat, self.lon) != (None, None, None)

    def names(self) -> list[str]:
        given = self.distance, self.rssi, self.loss, self.lat, self.lon
        return [str(name) for name in given if name is not None]
