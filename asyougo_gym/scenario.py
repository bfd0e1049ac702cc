"""The terrain, the radio and the prices: all that defines one deployment problem."""

import functools
import os
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, NoReturn, TypeAlias

import numpy as np
from pydantic import (
    BaseModel,
    ConfigDict,
    Field,
    ValidationError,
    ValidationInfo,
    field_validator,
    model_serializer,
)

from asyougo_gym import scenario_file
from asyougo_gym.errors import InputError, brief, unknown
from asyougo_gym.reading import absolute

MAX_HOP = 200
MAX_LEVELS = 64
MAX_PRICE = 1e12
VARIABLE = "path_loss_exponent", "shadowing_db", "reference_gain_db", "decorrelation_m"
MAX_PLACES = 1024  # on a map, such as 32 by 32
MAX_STOCK = 32
MAP_FIELDS = "map_rows", "map_columns", "relay_stock", "land", "relief"
LANDS = "west", "east"  # the halves of the built-in elevation map
_LORA_ON_HILLS: dict[str, Any] = {
    "path_loss_exponent": 2.7,
    "reference_gain_db": -31.2,
    "sensitivity_dbm": -137,
}
_MAPS = _LORA_ON_HILLS | {"shadowing_db": 6, "land": "west", "relief": 1}
_LORA = _LORA_ON_HILLS | {
    "sensitivity_dbm": -131,
    "powers_dbm": [22],
    "shadowing_db": 6,
    "step_m": 100,
    # Prices are in mW, and 22 dBm is 50 times the forest's full power. So are these the forest's.
    "outage_price": 6250,
    "relay_price": 100,
    "return_price": 12.5,
}
_TERRAINS = {
    "path_loss_exponent": 4.5,
    "shadowing_db": 7,
    "vary": {"path_loss_exponent": (3.5, 5.5), "shadowing_db": (4, 10)},
}
BUILT_IN: dict[str, dict[str, Any]] = {
    "forest": {},
    "forest-telosb": {"sensitivity_dbm": -88.0},
    "correlated": {"decorrelation_m": 60},
    "terrains": _TERRAINS,
    "changing": _TERRAINS | {"change_every": 100},
    "hills": _LORA_ON_HILLS | {"hills": True, "shadowing_db": 3, "step_m": 150},
    "lora": _LORA,
    "lora-terrain": _LORA | {"path_loss_exponent": 2.4, "shadowing_db": 15},  # see docs/plan.md
    "map-line": _MAPS | {"map_rows": 1, "map_columns": 41, "step_m": 150, "relay_stock": 5},
    "map-grid": _MAPS | {"map_rows": 12, "map_columns": 12, "step_m": 300, "relay_stock": 3},
    "map-large": _MAPS | {"map_rows": 20, "map_columns": 20, "step_m": 300, "relay_stock": 5},
}
# Written out only where they are set, so that version 0.2 can read all else.
_LATER = "hills", "mast_m", "frequency_mhz", "return_price", *MAP_FIELDS
_WHOLE_NUMBERS = "max_hop", "probe_packets", "map_rows", "map_columns", "relay_stock"

_Decibels = Annotated[float, Field(ge=-300, le=300)]
_Power = Annotated[float, Field(ge=-100, le=100)]


def _number(default: float | None, low: float, high: float, *, above: bool = False) -> Any:
    """A bounded field that can say what it accepts."""
    kind = "a whole number" if isinstance(high, int) else "a number"
    if above:
        accepts = f"{kind} above {low:g} and at most {high:g}"
        return Field(default, gt=low, le=high, description=accepts)
    return Field(default, ge=low, le=high, description=f"{kind} from {low:g} to {high:g}")


class _Ranges(dict[str, tuple[float, float]]):
    """A dict that cannot change, so that a scenario can be hashed."""

    def _refuse(self, *_: Any, **__: Any) -> NoReturn:
        raise TypeError("A scenario cannot be changed. Use scenario.replace(vary=...).")

    __setitem__ = __delitem__ = __ior__ = clear = pop = popitem = setdefault = update = _refuse

    def __hash__(self) -> int:  # type: ignore[override]
        return hash(tuple(self.items()))

    def __reduce__(self) -> tuple[Any, ...]:
        return _Ranges, (dict(self),)


class Scenario(BaseModel):
    """An immutable, validated description of a site. The defaults are the paper's forest.

    A link of `d` metres, sent at `P` dBm, has the mean signal
    `P + reference_gain_db - 10 * path_loss_exponent * log10(d) + shadowing`.

    Args:
        path_loss_exponent: Of the line in log distance.
        shadowing_db: The standard deviation of normal shadowing.
        shadowing_samples_db: Values to draw the shadowing from instead.
        reference_gain_db: The gain at 1 m.
        sensitivity_dbm: The weakest signal that is received.
        powers_dbm: The radio's power levels, up to 64.
        step_m: Metres between measurements.
        max_hop: The longest hop, in steps, up to 200.
        outage_price: What one unit of outage costs, in mW.
        relay_price: What one relay costs, in mW.
        outage_budget: The most outage per step.
        relay_budget: The most relays per step.
        probe_packets: If given, outages are counted from this many packets at each level.
        two_way_correlation: Between the shadowing of a link's two directions.
        source_probability: The chance that a finite trail ends at each location.
        decorrelation_m: The distance over which shadowing's correlation falls to 1/e.
        vary: Ranges from which fields are drawn for each trail.
        change_every: The mean number of steps between new draws along a trail.
        hills: Whether trails cross real elevations, whose diffraction loss is taken off too.
        mast_m: The height of the antennas over hills.
        frequency_mhz: The radio's, for diffraction.
        return_price: What going back one step costs, in mW, where the walker may.
        map_rows: For `AsYouGoMap-v0` alone, like the next four: the rows of its grid.
        map_columns: Its columns. The grid has up to 1,024 places.
        relay_stock: The relays that the walker carries, up to 32.
        land: Where grids are laid: `west` (for training), `east` (for testing), or an elevation
            file. In a scenario file, its path is relative to that file.
        relief: Multiplies the land's heights, by up to 10.

    Examples:
        >>> Scenario(powers_dbm=[5, -7]).replace(relay_price=3).powers_dbm
        (-7.0, 5.0)
    """

    model_config = ConfigDict(frozen=True, extra="forbid", strict=True, allow_inf_nan=False)

    path_loss_exponent: float = _number(4.7, 0, 100.0, above=True)
    shadowing_db: float = _number(7.7, 0, 100.0)
    shadowing_samples_db: tuple[_Decibels, ...] | None = Field(
        None, min_length=1, description="a list of one or more numbers from -300 to 300"
    )
    reference_gain_db: float = _number(1.7, -1000, 1000.0)
    sensitivity_dbm: float = _number(-97.0, -1000, 1000.0)
    powers_dbm: tuple[_Power, ...] = Field(
        (-18.0, -7.0, -4.0, 0.0, 5.0),
        min_length=1,
        max_length=MAX_LEVELS,
        description=f"a list of 1 to {MAX_LEVELS} different numbers from -100 to 100",
    )
    step_m: float = _number(20.0, 0, 1e9, above=True)
    max_hop: int = _number(5, 1, MAX_HOP)
    outage_price: float = _number(125.0, 0, MAX_PRICE)
    relay_price: float = _number(2.0, 0, MAX_PRICE)
    outage_budget: float | None = _number(None, 0, 1e6)
    relay_budget: float | None = _number(None, 0, 1e6, above=True)
    probe_packets: int | None = _number(None, 1, 10**9)
    two_way_correlation: float = _number(0.5, -1, 1.0)
    source_probability: float = _number(0.04, 0, 1.0, above=True)
    decorrelation_m: float = _number(0.0, 0, 1e9)
    vary: dict[str, tuple[float, float]] | None = Field(
        None, description="a table of ranges, such as {path_loss_exponent = [3.5, 5.5]}"
    )
    change_every: float | None = _number(None, 1, 1e12)
    hills: bool = Field(False, description="true or false")
    mast_m: float = _number(2.0, 0, 1e4)
    frequency_mhz: float = _number(868.0, 1, 1e6)
    return_price: float = _number(0.25, 0, MAX_PRICE)
    map_rows: int | None = _number(None, 1, MAX_PLACES)
    map_columns: int | None = _number(None, 1, MAX_PLACES)
    relay_stock: int | None = _number(None, 0, MAX_STOCK)
    land: str | None = Field(None, min_length=1, description="west, east or an elevation file")
    relief: float | None = _number(None, 0, 10.0)

    def __init__(self, /, **fields: Any) -> None:
        try:
            super().__init__(**fields)
        except ValidationError as error:
            if isinstance(cause := error.errors()[0].get("ctx", {}).get("error"), InputError):
                raise cause from None
            name = str(error.errors()[0]["loc"][0])
            known = Scenario.model_fields
            if name not in known:
                raise InputError(unknown("scenario field", name, known)) from None
            accepts = known[name].description
            raise InputError(f"{name} must be {accepts}, not {brief(fields[name])}.") from None
        if (self.map_rows or 1) * (self.map_columns or 1) > MAX_PLACES:
            raise InputError(
                f"map_rows by map_columns is {self.map_rows} by {self.map_columns}, over the limit "
                f"of {MAX_PLACES:,} places. Use fewer, and a longer step_m."
            )
        if self.change_every and not self.vary:
            raise InputError(
                "change_every needs vary, the fields that change. Set both or neither."
            )
        if self.shadowing_samples_db and "shadowing_db" in (self.vary or ()):
            raise InputError(
                "vary has shadowing_db, which shadowing_samples_db replaces. Drop one of the two."
            )

    @field_validator("*", mode="before")
    @classmethod
    def _plain(cls, value: Any, info: ValidationInfo) -> Any:
        """Take numpy's numbers and any sequence, which strict validation would refuse."""
        if isinstance(value, Mapping):
            return {name: cls._plain(each, info) for name, each in value.items()}
        if isinstance(value, os.PathLike):
            return os.fsdecode(value)
        if isinstance(value, np.ndarray | np.generic):
            value = value.tolist()
        if isinstance(value, list | tuple | range):
            return tuple(each.item() if isinstance(each, np.generic) else each for each in value)
        counts = info.field_name in _WHOLE_NUMBERS
        return int(value) if counts and isinstance(value, float) and value.is_integer() else value

    @field_validator("powers_dbm")
    @classmethod
    def _ascending(cls, powers: tuple[float, ...]) -> tuple[float, ...]:
        if len(set(powers)) < len(powers):
            raise ValueError("repeated level")
        return tuple(sorted(powers))

    @field_validator("vary")
    @classmethod
    def _ranges(cls, ranges: dict[str, tuple[float, float]] | None) -> _Ranges | None:
        for name, (low, high) in (ranges or {}).items():
            if name not in VARIABLE:
                raise InputError(unknown("field to vary", name, VARIABLE))
            if low > high:
                raise InputError(
                    f"vary gives {name} from {low:g} to {high:g}. Put the lower first."
                )
            try:
                cls(**{name: low}), cls(**{name: high})
            except InputError as error:
                raise InputError(f"In vary, {error}") from None
        return (
            _Ranges((name, ranges[name]) for name in VARIABLE if name in ranges) if ranges else None
        )

    @model_serializer(mode="wrap")
    def _as_before(self, dump: Any) -> dict[str, Any]:
        unset = [key for key in _LATER if getattr(self, key) == Scenario.model_fields[key].default]
        return {key: value for key, value in dump(self).items() if key not in unset}

    @classmethod
    def load(cls, name_or_path: "ScenarioLike") -> "Scenario":
        """Read a built-in name, a TOML file or a dict of fields. A `Scenario` stays as it is.

        Args:
            name_or_path: Any of those four. A dict changes the forest, or else the scenario that
                its key `scenario` gives.
        """
        if isinstance(name_or_path, Scenario):
            return name_or_path
        if isinstance(name_or_path, Mapping):
            base, fields = as_keywords(name_or_path)
            return cls.load(base).replace(**fields)
        if not isinstance(name_or_path, str | os.PathLike):
            raise InputError(
                "scenario must be a name, a TOML file, a dict of fields or a Scenario, "
                f"not {brief(name_or_path)}."
            )
        if name_or_path in BUILT_IN:
            return _built_in(cls, str(name_or_path))
        if not os.path.exists(name_or_path):  # noqa: PTH110 (Path.exists raises on long names)
            refusal = unknown("scenario", os.fspath(name_or_path), BUILT_IN)
            raise InputError(f"{refusal} Or give the path of a TOML file that exists.")
        try:
            file = Path(name_or_path)
            return cls(**scenario_file.read(file)).with_land_in(file.parent)
        except InputError as error:
            raise InputError(f"{os.fspath(name_or_path)}: {error}") from None

    def replace(self, /, **fields: Any) -> "Scenario":
        """A copy with some fields changed. It warns of any that the ground then ignores.

        Args:
            **fields: Their new values.
        """
        new = Scenario(**spelt_out(self) | fields) if fields else self
        for name in sorted(fields.keys() & (new.vary or ())) if "vary" not in fields else ():
            warnings.warn(
                f"{name} is drawn from vary, so setting it changes only what agents start from. "
                "To fix it, take it out of vary.",
                stacklevel=2,
            )
        sampled = new.shadowing_samples_db and "shadowing_samples_db" not in fields
        if sampled and "shadowing_db" in fields:
            warnings.warn(
                "shadowing_db has no effect beside shadowing samples. "
                "Set shadowing_samples_db=none to drop them.",
                stacklevel=2,
            )
        return new

    def with_land_in(self, folder: str | os.PathLike[str]) -> "Scenario":
        """The scenario, with a relative path in `land` taken from `folder`."""
        if self.land is None or self.land in LANDS:
            return self
        return self.replace(land=absolute(self.land, folder))

    @property
    def has_budget(self) -> bool:
        """Whether either budget is set."""
        return self.outage_budget is not None or self.relay_budget is not None

    def highest(self, name: str) -> float:
        """The highest value that the field `name` takes on any terrain."""
        return self.vary[name][1] if self.vary and name in self.vary else float(getattr(self, name))

    def without_variation(self) -> "Scenario":
        """The one flat terrain of the plain values, which is what agents start from."""
        plain = not (self.vary or self.hills)
        return self if plain else self.replace(vary=None, change_every=None, hills=False)

    def without_budgets(self) -> "Scenario":
        """The same site at its stated prices."""
        return self.replace(outage_budget=None, relay_budget=None)


ScenarioLike: TypeAlias = Scenario | str | os.PathLike[str] | Mapping[str, Any]


@functools.cache  # checking its fields again would be a fifth of the time of `gym.make`
def _built_in(kind: type[Scenario], name: str) -> Scenario:
    return kind(**BUILT_IN[name])


def spelt_out(scenario: Scenario) -> dict[str, Any]:
    """The fields that a scenario was given, whether or not their values are the defaults."""
    given = scenario.model_fields_set
    return {name: value for name, value in vars(scenario).items() if name in given}


def as_keywords(scenario: ScenarioLike) -> tuple[ScenarioLike, dict[str, Any]]:
    """The scenario to start from, and the fields to change in it.

    A dict stands for the keywords of `gym.make`, so it may name the first under `scenario`.
    """
    if not isinstance(scenario, Mapping):
        return scenario, {}
    fields = {str(name): value for name, value in scenario.items()}
    return fields.pop("scenario", "forest"), fields


def load_over(default: str, scenario: ScenarioLike) -> Scenario:
    """`Scenario.load`, where the built-in `default` stands in for one that spells out no field."""
    if isinstance(scenario, Mapping):
        base, fields = as_keywords(scenario)
        return load_over(default, base).replace(**fields)
    site = Scenario.load(scenario)
    is_blank = all(value is None for value in spelt_out(site).values())
    return Scenario.load(default) if is_blank else site


def with_fields(scenario: ScenarioLike, fields: Mapping[str, Any]) -> dict[str, Any]:
    """The dict of keywords that stands for `scenario` with these `fields` changed."""
    for name in fields:
        if name not in Scenario.model_fields:
            raise InputError(unknown("scenario field", name, Scenario.model_fields))
    return {"scenario": scenario, **fields}
