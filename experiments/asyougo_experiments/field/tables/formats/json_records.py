"""Finds the records in JSON or JSON Lines, each with its line, and steps over garbled ones."""

import contextlib
import itertools
import json
import re
from collections.abc import Iterator
from typing import Any

from asyougo_experiments.field.tables import cells, names
from asyougo_gym import InputError

decode = json.JSONDecoder(
    parse_float=cells.unmistakable, parse_int=str, parse_constant=lambda _: None, strict=False
).raw_decode
_OPENS = re.compile(r'\s*(\[\s*)*\{\s*"|\s*\[\s*\[')
_WHOLE_LINE = re.compile(r'[^{",;|\t]*\{\s*".*\}\s*$')  # perhaps after a time or an MQTT topic
_PREAMBLE = re.compile(r"\A(\s*(//|#|```).*\n)+")
_BETWEEN = re.compile(r"[\s,]*(```\s*)?")
_TWO_RECORDS = re.compile(r"\}\s*,\s*\{")
_NEXT_LIST = re.compile(r"\]\s*\[")
GATEWAYS = "rxInfo|rx_info|rx_metadata|gateways"  # the keys of an uplink's list of receptions
_MOST_GARBLED = 100
_BATCH = 500


def recognises(sample: list[str]) -> bool:
    """Whether a file is JSON."""
    return bool(_OPENS.match(_PREAMBLE.sub("", "".join(sample[:20])))) or _is_by_lines(sample)


def _is_by_lines(sample: list[str]) -> bool:
    closed = [line + "}" if len(line) == 2000 else line for line in sample]  # it was cut short
    whole = sum(bool(_WHOLE_LINE.match(line)) for line in closed)
    return whole > 1 and 2 * whole > len(sample)


def records(text: str) -> Iterator[tuple[int, Any]]:
    """Each record's line and value, with numbers as text. None stands for one that is garbled."""
    text = _PREAMBLE.sub(lambda found: "\n" * found[0].count("\n"), text, 1)
    sample = [line[:2000] for line in text[:1_000_000].split("\n")[:300] if line.strip()]
    if not _is_by_lines(sample) or re.match(r"\s*\[\s*[{\[]", text):
        return _unwrapped(text)
    lines = text.split("\n")
    starts = range(0, len(lines), _BATCH)
    return itertools.chain.from_iterable(_batch(lines[at : at + _BATCH], at + 1) for at in starts)


def _batch(lines: list[str], first: int) -> Iterator[tuple[int, Any]]:
    with contextlib.suppress(ValueError):  # at one go is twice as fast
        if len(values := decode(f"[{','.join(lines)}]")[0]) == len(lines):
            return enumerate(values, first)
    return _by_lines(lines, first)


def _by_lines(lines: list[str], first: int) -> Iterator[tuple[int, Any]]:
    for number, line in enumerate(lines, first):
        at = 0
        while line.strip() and (not at or "{" in line[at:]):
            try:
                record, at = decode(line, line.index("{", at))
            except ValueError:
                record, at = None, len(line)
            yield number, record


def _unwrapped(text: str) -> Iterator[tuple[int, Any]]:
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
    if _is_one_record(first, columns):
        yield line, first
    elif len(lists) == 1:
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


def _is_one_record(value: dict[str, Any], lists: dict[str, Any]) -> bool:
    """Whether an object is a reading itself, and does not just wrap lists of them."""
    is_uplink = any(re.fullmatch(GATEWAYS, key) for key in lists)
    return is_uplink or (_has_signal(value) and not _has_signal(lists))


def _has_signal(value: Any) -> bool:
    if isinstance(value, dict):
        return any(names.roles(k) & {"rssi", "loss"} or _has_signal(v) for k, v in value.items())
    return isinstance(value, list) and any(map(_has_signal, value))


def _values(text: str, at: int, past_end: bool = True) -> Iterator[tuple[int, Any]]:
    """Values from `at` on, with their lines. None stands for one that is garbled."""
    line, counted, garbled = 1, 0, 0
    while (gap := _BETWEEN.match(text, at)) and (at := gap.end()) < len(text):
        if text[at] == "]":
            if not past_end:
                return
            at = following.end() if (following := _NEXT_LIST.match(text, at)) else at + 1
            continue
        line, counted = line + text.count("\n", counted, at), at
        try:
            value, at = decode(text, at)
        except json.JSONDecodeError as error:
            # The next record starts a line, as far in as this one.
            indent = re.match(r"[ \t]*", text[text.rfind("\n", 0, at) + 1 : at])
            after = text.find(f"\n{indent[0] if indent else ''}{{", at)
            garbled += 1
            loses_more = after < 0 and _TWO_RECORDS.search(text, at)
            if garbled > _MOST_GARBLED or loses_more:
                raise InputError(
                    f"Its JSON is broken at line {error.lineno}, column {error.colno} "
                    f"({error.msg}). Mend it there, or export it again."
                ) from None
            value, at = None, len(text) if after < 0 else after
        yield line, value
