"""Numbers and units as people type them."""

import math
import re
from collections import Counter
from collections.abc import Collection, Sequence

import numpy as np

from asyougo_gym import InputError
from asyougo_gym.arrays import Array
from asyougo_gym.errors import brief

_METRE = "meter meters metern metre metres mètre mètres metro metros metri metr metry metrów metru"
_SPELLINGS = {
    1.0: f"m mt mts mtr mtrs {_METRE} м метр метра метров 米",
    1000.0: "km kms км 公里 千米 chilometro chilometri kilómetro kilómetros quilômetro quilômetros "
    + _METRE.replace(" ", " kilo").replace("meter", "kilometer", 1),
    0.01: "cm cms centímetro centímetros centi" + _METRE.replace(" ", " centi"),
    0.001: "mm milímetro milímetros milli" + _METRE.replace(" ", " milli"),
    0.3048: "ft foot feet",
    0.9144: "yd yds yard yards",
    1609.344: "mi mile miles",
}
METRES = {word: scale for scale, words in _SPELLINGS.items() for word in words.split()}
DECIBELS = {"db": 1.0, "dbm": 1.0}
DEGREES = {"°": 1.0, "deg": 1.0}
NORTH = DEGREES | {"n": 1.0, "°n": 1.0, "s": -1.0, "°s": -1.0}
EAST = DEGREES | {"e": 1.0, "°e": 1.0, "w": -1.0, "°w": -1.0}
UNITS = {*METRES, *DECIBELS, *DEGREES}
_AFTER_A_NUMBER = {"", *UNITS, *NORTH, *EAST}

_PLAIN = {wide: wide - 0xFEE0 for wide in range(0xFF01, 0xFF5F)} | dict.fromkeys(
    map(ord, "−–—\u2010\u2011\u2012\ufe63"), ord("-")
)
_GAP = r"[\s'\u2019]"
_QUANTITY = re.compile(
    rf"[\s'\ufeff]*([-+]?)\s*(\d{{1,3}}(?:{_GAP}\d{{3}})+(?:[.,]\d+)?|[\d.,]*\d(?:e[-+]?\d+)?)"
    r"\s*(°?\s?[^\W\d]*)\.?\s*"
)
_BRACKETED = re.compile(r"[(\[]([^()\[\]]*)[)\]]")
_AFTER_IN = re.compile(r"(?:/|[ _](?:in|en|em)[ _]) ?([^\W\d_]+\.?)$")
_GROUPED = {
    mark: re.compile(rf"[1-9]\d{{0,2}}(\{mark}\d{{3}})+([^\d\{mark}]\d+)?") for mark in ".,"
}
_EITHER_WAY = re.compile(r"^[^\d\n]*[1-9]\d{0,2}[.,]\d{3}(?![\d.,e])", re.MULTILINE)
_SURELY_DECIMAL = {
    mark: re.compile(rf"\{mark}(\d{{1,2}}|\d{{4,}})(?![\d.,])|(^|\D)(0|\d{{4}})\{mark}")
    for mark in ".,"
}


def quantity(text: str, thousands: str = "") -> tuple[float, str]:
    """A cell's number, or NaN, and its unit. Either mark is decimal, unless it is `thousands`."""
    found = len(text) < 80 and _QUANTITY.fullmatch(text.translate(_PLAIN).lower())
    if not found:
        return math.nan, ""
    sign, digits, unit = found.groups()
    if thousands and _GROUPED[thousands].fullmatch(digits):
        digits = digits.replace(thousands, "")
    try:
        return float(sign + re.sub(_GAP, "", digits).replace(",", ".")), unit.replace(" ", "")
    except ValueError:
        return math.nan, ""


def is_number(text: str) -> bool:
    value, unit = quantity(text, "," if text.rfind(".") > text.rfind(",") else ".")
    return math.isfinite(value) and unit in _AFTER_A_NUMBER


def unmistakable(number: str) -> str:
    """A program's number, spelt so that its point cannot be taken for a thousands separator.

    Args:
        number: Such as 1.234, which becomes 1.2340.
    """
    return number + "0" if number[-4:-3] == "." and number[-3:].isdigit() else number


def unknown_unit(cells: Sequence[str], units: Collection[str] = METRES) -> str | None:
    """The commonest unit after these cells' numbers that is none of `units`, if there is one.

    Args:
        cells: A column, or titles such as `4 furlongs`. `numbers` gives NaN for such a cell.
        units: The units that are known, in lower case.
    """
    found = Counter(quantity(cell)[1] for cell in set(cells))
    return next((unit for unit, _ in found.most_common() if unit and unit not in units), None)


def title_unit(title: str) -> str | None:
    """What a title gives as its unit, known or not, in lower case. None if it gives none.

    Args:
        title: Such as `Distance (kms)`, `d [furlong]`, `range/NM` or `distance in paces`.
    """
    plain = title[:200].translate(_PLAIN).lower().strip()
    found = [each.strip(" .") for each in _BRACKETED.findall(plain) or _AFTER_IN.findall(plain)]
    found = [re.sub(r"^(in|en|em) ", "", unit) for unit in found if unit]
    return next((unit for unit in found if unit in UNITS), found[-1] if found else None)


def numbers(
    cells: Sequence[str], units: dict[str, float], bare: float = 1.0, thousands: str = ""
) -> Array:
    """A column as floats, scaled by each cell's unit or else by `bare`. NaN marks other text."""
    scales = units | {"": bare}

    def read(text: str) -> float:
        value, unit = quantity(text, thousands)
        return value * scales.get(unit, math.nan)

    # Most columns have one spelling throughout, which can be tidied in bulk.
    tidy = "\n".join(cells).replace("−", "-").replace("_", "?")
    if thousands:
        tidy = tidy.replace(thousands, "?")  # left to `quantity`, which checks the groups
    unit = quantity(cells[0])[1] if cells else ""
    ending = f"{cells[0][-len(unit) :]}\n" if unit in units else ""
    if ending and (tidy + "\n").count(ending) == len(cells):
        tidy, bare = (tidy + "\n").replace(ending, "\n")[:-1], units[unit]
    try:
        lines = tidy.replace(",", ".").split("\n")
        values = np.array([line or "nan" for line in lines], dtype=float).reshape(len(cells))
        values = values.clip(-1e100, 1e100) * bare
    except ValueError:
        known = {text: read(text) for text in set(cells)}
        values = np.fromiter(map(known.__getitem__, cells), float, len(cells))
    return np.where(abs(values) < 1e50, values, np.nan)


def thousands_mark(distances: Sequence[str], signals: Sequence[str], usual: str) -> str:
    """The mark that groups digits in `distances`, if any. `usual` is the file's likely decimal.

    A distance such as 1.200 can be read two ways, so other cells must show which is meant.
    """
    text, others = "\n".join(distances), "\n".join(signals[:10_000])
    marks = [mark for mark in ".," if mark in text]
    if not marks or (len(marks) == 1 and _SURELY_DECIMAL[marks[0]].search(text)):
        return ""
    if both := re.search(r"\d([.,])\d{3}(?!\1)[.,]\d", text):
        return both[1]
    if not (doubtful := _EITHER_WAY.search(text)):
        return ""
    mark = doubtful[0][-4]
    other = ".,".replace(mark, "")
    if _SURELY_DECIMAL[mark].search(text):
        return ""
    if _SURELY_DECIMAL[other].search(text) or (other in others and mark not in others):
        return mark
    if mark in others or (mark == usual and not re.search(r"^[^\d\n]*\d+[^\d.,\n]*$", text, re.M)):
        return ""
    raise InputError(
        f"The distance {brief(doubtful[0].strip())} may have a decimal mark or a thousands "
        f"separator. Pass --decimal {mark} for the first, or --decimal {other} for the second."
    )
