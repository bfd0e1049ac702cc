"""JSON and JSON Lines, as LoRaWAN servers export uplinks: a row for each gateway that heard one."""

import functools
import json
import re
from collections import Counter
from collections.abc import Iterator
from typing import Any

from asyougo_experiments.field.survey import cells, names
from asyougo_experiments.field.survey.sheet import GARBLED, MOST_COLUMNS, TOO_WIDE, Sheet
from asyougo_gym import InputError

_Flat = dict[str, str]
_decode = json.JSONDecoder(
    parse_float=cells.unmistakable, parse_int=str, parse_constant=lambda _: None, strict=False
).raw_decode
_OPENS = re.compile(r'\s*(\[\s*)*\{\s*"|\s*\[\s*\[')
_WHOLE_LINE = re.compile(r'[^{",;]*\{\s*".*\}\s*$')  # perhaps after a time or an MQTT topic
_BETWEEN = re.compile(r"[\s,]*")
_MOST_GARBLED = 100
_EACH = "[]"  # in a path, the list that gives the rows


def recognises(sample: list[str]) -> bool:
    """Whether a file is JSON.

    Args:
        sample: Its first lines that are not blank, perhaps cut short.
    """
    return bool(_OPENS.match("".join(sample[:5]))) or _is_by_lines(sample)


def _is_by_lines(sample: list[str]) -> bool:
    whole = sum(bool(_WHOLE_LINE.match(line + "}" * (len(line) == 2000))) for line in sample)
    return whole > 1 and 2 * whole > len(sample)


def read(text: str) -> Sheet:
    """A sheet whose titles are the shortest ends of the keys' paths that tell them apart.

    Args:
        text: The whole file.
    """
    sample = [line[:2000] for line in text[:1_000_000].split("\n")[:300] if line.strip()]
    by_lines = _is_by_lines(sample) and not text.lstrip().startswith("[")
    paths: dict[str, None] = {}
    shapes: dict[tuple[str, ...], tuple[str, ...]] = {}
    rows: list[tuple[tuple[str, ...], tuple[str, ...]]] = []
    lines: list[int] = []
    try:
        for line, record in _by_lines(text) if by_lines else _records(text):
            for flat in [{}] if record is None else _flatten(record, ""):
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

    return Sheet("", map(spread, rows), titles=_titles(kept), lines=lines)


def _by_lines(text: str) -> Iterator[tuple[int, Any]]:
    for number, line in enumerate(text.split("\n"), 1):
        if line.strip():
            try:
                yield number, _decode(line, line.index("{"))[0]
            except ValueError:
                yield number, None


def _records(text: str) -> Iterator[tuple[int, Any]]:
    """The values in a row or in a list, or else those of the list that one object wraps."""
    start = len(text) - len(text.lstrip())
    values = _values(text, start + (text[start] == "["))
    line, first = next(values, (1, None))
    if (second := next(values, None)) or not isinstance(first, dict):
        yield from [(line, first), second] if second else [(line, first)]
        yield from values
        return
    lists = {k: v for k, v in first.items() if isinstance(v, list) and v and type(v[0]) is dict}
    columns = {k: v for k, v in first.items() if isinstance(v, list)}
    if len(lists) == 1:
        ((key, items),) = lists.items()
        beside = {k: v for k, v in first.items() if k != key}
        opening = re.search(re.escape(json.dumps(key)) + r"\s*:\s*\[", text)
        places = [at for at, _ in _values(text, opening.end(), False)] if opening else []
        places = places if len(places) == len(items) else [line] * len(items)
        yield from ((at, {**beside, key: item}) for at, item in zip(places, items, strict=True))
    elif not lists and len(columns) > 1 and len(set(map(len, columns.values()))) == 1:
        for row in zip(*columns.values(), strict=True):
            yield line, first | dict(zip(columns, row, strict=True))
    else:
        yield line, first


def _values(text: str, at: int, past_end: bool = True) -> Iterator[tuple[int, Any]]:
    """Values from `at` on, with their lines. None stands for one that is garbled."""
    line, counted, garbled = 1, 0, 0
    while (gap := _BETWEEN.match(text, at)) and (at := gap.end()) < len(text):
        if text[at] == "]":
            if not past_end:
                return
            at += len(re.match(r"\]\s*\[?", text[at : at + 99])[0])  # type: ignore[index]
            continue
        line, counted = line + text.count("\n", counted, at), at
        try:
            value, at = _decode(text, at)
        except json.JSONDecodeError as error:
            # The next record starts a line, as far in as this one.
            indent = re.match(r"[ \t]*", text[text.rfind("\n", 0, at) + 1 : at])
            after = text.find(f"\n{indent[0] if indent else ''}{{", at)
            garbled += 1
            if garbled > _MOST_GARBLED or (after < 0 and text.count("}", error.pos) > 20):
                raise InputError(
                    f"Its JSON is broken at line {error.lineno}, column {error.colno} "
                    f"({error.msg}). Mend it there, or export it again."
                ) from None
            value, at = None, len(text) if after < 0 else after
        yield line, value


def _flatten(value: Any, path: str) -> list[_Flat]:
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
            rows = [row for each in item for row in _flatten(each, f"{path}{key}{_EACH}.")]
        if not any(_is_signal(inner) for row in rows for inner in row):
            rows = _flatten(item, f"{path}{key}.")
        if len(rows) == 1:
            flat |= rows[0]
        else:
            several += rows
    return [flat | row for row in several] or [flat]


def _unpacked(text: str) -> Any:
    """ChirpStack 3 gives the payload as JSON within a string."""
    try:
        return _decode(text)[0]
    except ValueError:
        return text


@functools.lru_cache(4096)
def _is_signal(path: str) -> bool:
    return bool(names.roles(path.rstrip(".").rpartition(".")[2]) & {"rssi", "loss"})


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
