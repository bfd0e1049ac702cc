"""What a walker can say, checked. These are the lines of `--json`, and of the journal."""

from typing import Annotated, Any, Literal, Self, TypeAlias

from pydantic import BaseModel, ConfigDict, Field, ValidationError, model_validator

from asyougo_gym.errors import InputError, brief, unknown
from asyougo_gym.scenario import MAX_HOP

_Decibels = Annotated[float, Field(ge=-1e6, le=1e6)]
_Several = Annotated[list[_Decibels], Field(min_length=1, max_length=1000)]
_ACCEPTS = {
    "rssi_dbm": "a number of dBm, a list of up to 1,000, or null if nothing was heard",
    "snr_db": "a number of dB, or one for each RSSI",
    "heard": "a count of packets",
    "sent": "a count of packets, from 1 to a billion",
    "power_dbm": "one of the radio's powers",
    "older": "a list with a reading, or {}, for each older node, nearest first",
    "placed": "true or false",
    "back": "true or false",
    "sure": "true or false",
}


class _Entry(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", strict=True, allow_inf_nan=False)


class Signal(_Entry):
    """One link, as strengths, counted packets or both. With neither, it was not measured."""

    rssi_dbm: _Decibels | _Several | None = None
    snr_db: _Decibels | _Several | None = None
    heard: Annotated[int, Field(ge=0)] | None = None
    sent: Annotated[int, Field(ge=1, le=10**9)] | None = None

    @property
    def given(self) -> bool:
        return "rssi_dbm" in self.model_fields_set or self.sent is not None

    @model_validator(mode="after")
    def _whole(self) -> Self:
        if (self.heard is None) != (self.sent is None) or (self.heard or 0) > (self.sent or 0):
            raise InputError("Give heard and sent together, with no more heard than sent.")
        count = len(listed(self.rssi_dbm))
        if self.heard is not None and count > self.heard:
            raise InputError("Only a packet that is heard has an RSSI. Check heard, or rssi_dbm.")
        if self.snr_db is not None and (not count or len(listed(self.snr_db)) not in (1, count)):
            raise InputError("Give one SNR with the RSSI, or one for each RSSI.")
        return self


class Reading(Signal):
    """The next location: the link from the last node, and perhaps those from older nodes."""

    older: Annotated[list[Signal], Field(max_length=MAX_HOP)] = []
    sure: bool = False

    @model_validator(mode="before")
    @classmethod
    def _bare_numbers(cls, fields: Any) -> Any:
        if isinstance(older := fields.get("older"), list):
            signals = [each if isinstance(each, dict) else {"rssi_dbm": each} for each in older]
            return fields | {"older": signals}
        return fields


class Done(_Entry):
    """What was done at this location, if not what was advised."""

    placed: bool = True
    power_dbm: float | None = None
    back: bool = False


class Undo(_Entry):
    undo: Literal[True]


class End(_Entry):
    end: Literal[True]


class Status(_Entry):
    status: Literal[True]


Entry: TypeAlias = Reading | Done | Undo | End | Status
_KINDS: tuple[type[Entry], ...] = Reading, Done, Undo, End, Status


def listed(value: float | list[float] | None) -> list[float]:
    return value if isinstance(value, list) else [] if value is None else [value]


def parse(fields: Any) -> Entry:
    """The entry that a JSON object stands for, or an error that says what to send."""
    if not isinstance(fields, dict) or not fields:
        raise InputError('Send one JSON object on each line, such as {"rssi_dbm": -71.5}.')
    known = [name for kind in _KINDS for name in kind.model_fields]
    for name in fields:
        if name not in known:
            raise InputError(unknown("key", name, known))
    kind = next((kind for kind in _KINDS if fields.keys() <= kind.model_fields.keys()), None)
    if kind is None:
        raise InputError(f"{' and '.join(fields)} cannot share a line. Send one, then the other.")
    try:
        entry = kind.model_validate(fields)
    except ValidationError as error:
        first = error.errors()[0]
        if isinstance(cause := first.get("ctx", {}).get("error"), InputError):
            raise cause from None
        name = str(first["loc"][0])
        accepts = _ACCEPTS.get(name, "true")
        raise InputError(f"{name} must be {accepts}, not {brief(fields[name])}.") from None
    if isinstance(entry, Reading) and not entry.given:
        raise InputError("Give the last node's signal: rssi_dbm, or heard and sent.")
    return entry
