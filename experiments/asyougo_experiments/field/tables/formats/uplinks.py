"""JSON and JSON Lines, as LoRaWAN servers export uplinks: a row for each gateway that heard one."""

import functools
import re
from collections import Counter
from collections.abc import Callable
from typing import Any

from asyougo_experiments.field.tables import names
from asyougo_experiments.field.tables.formats.json_records import (
    GATEWAYS,
    decode,
    recognises as recognises,
    records,
)
from asyougo_experiments.field.tables.formats.sheet import GARBLED, MOST_COLUMNS, TOO_WIDE, Sheet
from asyougo_gym import InputError

_Flat = dict[str, str]
_EACH = "[]"  # in a path, the list that gives the rows


def read(text: str) -> Sheet:
    """A sheet whose titles are the shortest ends of the keys' paths that tell them apart."""
    plain = set() if '"{\\"' in text else {str}  # the kinds of value that need no flattening
    paths: dict[str, None] = {}
    shapes: dict[tuple[str, ...], tuple[str, ...]] = {}
    rows: list[tuple[tuple[str, ...], tuple[str, ...]]] = []
    lines: list[int] = []
    # Where gateways are listed they give the rows, though a payload may list signals too.
    listed = re.search(rf'"({GATEWAYS})"\s*:\s*\[\s*{{[^\]]*?"rssi"', text[:1_000_000])
    gives_rows = _from_gateway if listed else _is_signal
    try:
        for line, record in records(text):
            is_flat = type(record) is dict and plain.issuperset(map(type, record.values()))
            plainly = [record] if is_flat else [{}] if record is None else None
            for flat in plainly or _flatten(record, "", gives_rows):
                if (keys := tuple(flat)) not in shapes:
                    shapes[keys] = keys
                    paths |= dict.fromkeys(keys)
                    if len(paths) > MOST_COLUMNS:
                        raise InputError(TOO_WIDE)
                rows.append((shapes[keys], tuple(flat.values())))
                lines.append(line)
    except RecursionError:
        raise InputError("Its JSON is nested too deeply. Keep only the uplinks.") from None
    first = [dict(zip(*row, strict=True)) for row in rows[:10_000]]
    kept = tuple(path for path in paths if not _repeats_rssi(path, first))
    # These servers leave out a field that is 0.
    blanks = ["0" if re.search(r"(rx_metadata|rxInfo)\[\]\.snr$", path) else "" for path in kept]

    def spread(row: tuple[tuple[str, ...], tuple[str, ...]]) -> list[str]:
        if row[0] == kept:
            return list(row[1])
        return list(map(dict(zip(*row, strict=True)).get, kept, blanks)) if row[0] else GARBLED

    return Sheet("", map(spread, rows), titles=_titles(kept), lines=lines, paths=kept)


def title_alike(sheets: list[Sheet]) -> None:
    """Title the columns of several files as if their records stood in one."""
    paths = tuple(dict.fromkeys(path for sheet in sheets for path in sheet.paths))
    titles = dict(zip(paths, _titles(paths), strict=True))
    for sheet in sheets:
        sheet.titles = [titles[path] for path in sheet.paths] or sheet.titles


def _flatten(value: Any, path: str, gives_rows: Callable[[str], bool]) -> list[_Flat]:
    """A value's cells by path: one row, or one for each item of a list that holds signals."""
    if not isinstance(value, dict):
        value = dict(enumerate(value[:16], 1)) if isinstance(value, list) else {"": value}
    elif value.get("type") == "Point" and isinstance(value.get("coordinates"), list):
        value = dict(zip(("longitude", "latitude"), value["coordinates"], strict=False))
    flat: _Flat = {}
    several: list[_Flat] = []
    for key, item in value.items():
        if type(item) is str:
            if item[:2] != '{"' or (item := _unpacked(item)) is value[key]:
                flat[f"{path}{key}"] = item
                continue
        elif not isinstance(item, dict | list):
            flat[f"{path}{key}"] = "" if item is None else str(item).lower()
            continue
        rows = []
        if isinstance(item, list) and not several:
            rows = [
                row for each in item for row in _flatten(each, f"{path}{key}{_EACH}.", gives_rows)
            ]
        if not any(gives_rows(inner) for row in rows for inner in row):
            rows = _flatten(item, f"{path}{key}.", gives_rows)
        if len(rows) == 1:
            flat |= rows[0]
        else:
            several += rows
    return [flat | row for row in several] or [flat]


def _unpacked(text: str) -> Any:
    """ChirpStack 3 gives the payload as JSON within a string."""
    try:
        return decode(text)[0]
    except ValueError:
        return text


@functools.lru_cache(4096)
def _is_signal(path: str) -> bool:
    return bool(names.roles(path.rstrip(".").rpartition(".")[2]) & {"rssi", "loss"})


@functools.lru_cache(4096)
def _from_gateway(path: str) -> bool:
    return _is_signal(path) and bool(re.search(rf"({GATEWAYS})\[\]", path))


def _repeats_rssi(path: str, rows: list[_Flat]) -> bool:
    twin = path.removesuffix("channel_rssi") + "rssi"
    return path.endswith("channel_rssi") and all(r.get(twin) == r[path] for r in rows if path in r)


def _titles(paths: tuple[str, ...]) -> list[str]:
    parts = [path.replace(_EACH, "").rstrip(".").split(".") for path in paths]
    for role, word in (("lat", "north"), ("lon", "east")):
        # The node's own position goes before a gateway's, and before the server's record of it.
        found = [k for k, each in enumerate(parts) if names.holds(each[-1], role)]
        others = [k for k in found if _EACH in paths[k] or "locations" in parts[k]]
        if len(others) == len(found):
            others = [k for k in found if _EACH in paths[k]]
        for k in others if len(others) < len(found) else ():
            parts[k][-1] = f"{'gateway' if _EACH in paths[k] else 'stored'} {word}"
    ends = Counter(".".join(each[k:]) for each in parts for k in range(len(each)))
    titles = []
    for each in parts:
        mine = [".".join(each[k:]) for k in reversed(range(len(each)))]
        titles.append(next((e for e in mine if ends[e] == 1 and not e[:1].isdigit()), mine[-1]))
    return titles
