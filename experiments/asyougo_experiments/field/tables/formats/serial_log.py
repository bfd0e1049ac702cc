"""Serial logs of `key: value` or `key=value`, with a reading on one line or over several."""

import functools
import re
from collections import Counter
from collections.abc import Callable, Iterator
from operator import itemgetter

from asyougo_experiments.field.tables import cells, names
from asyougo_experiments.field.tables.formats.sheet import (
    CHATTER,
    GARBLED,
    MOST_COLUMNS,
    TOO_WIDE,
    Sheet,
)
from asyougo_gym import InputError

_Keys = tuple[str, ...]
_WORD = r"[^\W\d_][\w.]{0,40}"
_STARTS_KEY = r"(?i:packet|pkt|[rt]x|last|avg|path|signal|received?|gateway|gw|node|lora|hop|gps)\b"
_PAIR = re.compile(
    rf"(?<![\w.])(?P<key>{_WORD}(?: {_WORD}){{0,2}}(?: ?[(\[][^()\[\]:=]{{1,12}}[)\]])?)"
    r"""['"]?(?:\s*[:=]\s*['"]?|(?<=(?i:rssi)) +(?=-\d)|(?<=(?i:snr)) +(?=-?\d))"""
    r"(?P<value>[-+−–]?\d+(?:[.,]\d+)*(?:e[-+]?\d+)?(?![\d:/.-]*\d)"
    rf"(?:\s?(?!{_STARTS_KEY})(?:°\s?[NSEW]?|[^\W\d_]+)(?![\w.]*\s*[:=(\[]|\w| -\d))?(?!\w)"
    r"""|[^\s,;|='"]+(?<!:)(?![^\s,;|'"]|\s*[:=])|(?=\s*(?:[,;|]|$)))"""
)
_COLOURS = re.compile(r"\x1b\[[\d;]*m")
_NOISE = re.compile("[\x00-\x08\x0e-\x1f\ufffd]")
_DIGITS = bytes.maketrans(b"123456789", b"0" * 9)


@functools.lru_cache(4096)
def _roles(key: str) -> set[str]:
    return {"signal" if role in ("rssi", "loss") else "place" for role in names.roles(key)}


def _has(keys: _Keys, role: str) -> bool:
    return any(role in _roles(key) for key in keys)


def recognises(sample: list[str]) -> bool:
    """Whether a file is such a log, and no table with pairs in its captions or cells."""
    keyed = tabular = 0
    for line in sample:
        pairs = _PAIR.findall(_COLOURS.sub("", line)) if re.search("(?i)[:=]|rssi", line) else []
        keys = tuple(key for key, value in pairs if cells.is_number(value))
        parts = re.split(r"[,;\t|]", line)
        bare = sum(map(cells.is_number, parts if pairs else re.split(r"[\s,;|]+", line)[:100]))
        if _has(keys, "signal") or (len(keys) > 1 and bare < 2):
            keyed += 1
        elif not pairs and not keyed and _is_header(parts):
            return False
        elif not pairs:
            tabular += bare > 1
    return keyed > tabular


def _is_header(parts: list[str]) -> bool:
    found = {role for part in parts[:100] if len(part.split()) < 3 for role in _roles(part)}
    return len(parts) > 1 and len(found) > 1


def read(text: str) -> Sheet:
    """A sheet whose titles are the keys.

    A key that is much rarer than the signal, on a line of its own, holds until it comes again.
    """
    titles: dict[str, str] = {}
    shapes, values = _parse(_COLOURS.sub("", text), titles)
    counts: Counter[str] = Counter()
    kinds = Counter(shapes)
    for shape, count in kinds.items():
        counts.update(dict.fromkeys(shape or (), count))
    most = max((n for key, n in counts.items() if "signal" in _roles(titles[key])), default=0)
    most = most or max(counts.values(), default=0)
    spelt = {shape: tuple(titles[key] for key in shape) for shape in kinds if shape}
    usual = {shape for shape in spelt if any(counts[key] > 0.6 * most for key in shape)}
    usual |= {shape for shape in spelt if _has(spelt[shape], "signal")}
    # Noise makes up keys, which come once.
    keys = tuple(key for key in counts if counts[key] > 1 or most < 10 or _roles(key) == {"place"})
    if len(keys) > MOST_COLUMNS:
        raise InputError(TOO_WIDE)
    whole = {s for s in usual if _has(spelt[s], "signal") and _has(spelt[s], "place")}
    ranks = {} if 2 * sum(kinds[s] for s in whole) > most else _ranks(shapes, usual, spelt)
    _check_headings(shapes, usual, spelt)
    lines: list[int] = []

    def rows() -> Iterator[list[str]]:
        held: dict[str, str] = {}
        row: dict[str, str] = {}
        blanks, last = [""] * len(keys), 0
        for number, (shape, found) in enumerate(zip(shapes, values, strict=True), 1):
            if shape == keys and not (ranks or row):
                lines.append(number)
                yield list(found)
            elif shape in usual and shape:
                rank = ranks.get(shape[0], 0)
                if row and (rank <= last or not ranks):
                    yield list(map(row.get, keys, blanks))
                    row = {}
                if not row:
                    lines.append(number)
                    row |= held
                row.update(zip(shape, found, strict=True))
                last = rank
                if not ranks:
                    yield list(map(row.get, keys, blanks))
                    row = {}
            elif shape:
                held.update(zip(shape, found, strict=True))
            elif shape is None or found:
                others.append((number, GARBLED if shape is None else CHATTER))
        if row:
            yield list(map(row.get, keys, blanks))
        for number, mark in others:
            lines.append(number)
            yield mark

    others: list[tuple[int, list[str]]] = []
    return Sheet("", rows(), titles=[titles[key] for key in keys], lines=lines)


def _parse(text: str, titles: dict[str, str]) -> tuple[list[_Keys | None], list[_Keys]]:
    """Each line's keys, or None if it is garbled, and their values. Fills in `titles`."""

    def plan(line: str) -> tuple[_Keys | None, Callable[[str], _Keys]]:
        pairs = list(_PAIR.finditer(line[:2000]))
        keys = tuple(pair["key"].casefold() for pair in pairs)
        for key, pair in zip(keys, pairs, strict=True):
            titles.setdefault(key, pair["key"])
        cuts = [slice(*pair.span("value")) for pair in pairs]
        if not cuts and line.strip():
            cuts = [slice(0)]
        garbled = _NOISE.search(line.strip("\0")) or _repeats_a_role(keys)
        return None if garbled else keys, _cutter(cuts)

    # Lines that differ only in their digits are cut at the same places.
    lines = text.split("\n")
    outlines = text.encode(errors="replace").translate(_DIGITS).split(b"\n")
    known = {each: plan(line) for each, line in dict(zip(outlines, lines, strict=True)).items()}
    plans = list(map(known.__getitem__, outlines))
    if numbered := {keys for keys, _ in known.values() if re.search(r"\d", "".join(keys or ()))}:
        plans = [
            plan(k) if old[0] in numbered else old for k, old in zip(lines, plans, strict=True)
        ]
    values = [each[1](line) for each, line in zip(plans, lines, strict=True)]
    return list(map(itemgetter(0), plans)), values


def _repeats_a_role(keys: _Keys) -> bool:
    """As when a line's end is lost, and the next runs on from it."""
    return any(count > 1 and _roles(key) for key, count in Counter(keys).items())


def _cutter(cuts: list[slice]) -> Callable[[str], _Keys]:
    if len(cuts) > 1:
        return itemgetter(*cuts)
    return (lambda line: (line[cuts[0]],)) if cuts else (lambda _: ())


def _check_headings(
    shapes: list[_Keys | None], usual: set[_Keys], spelt: dict[_Keys, _Keys]
) -> None:
    headings = {shape for shape in spelt.keys() - usual if _has(spelt[shape], "place")}
    if not headings or any(_has(spelt[shape], "place") for shape in usual):
        return
    marks = [shape in headings for shape in shapes if shape in headings or shape in usual]
    if marks[-1] and not marks[0]:
        raise InputError(
            "Each place seems to stand below its signals. Move it above them, or delete the last "
            "place if no signal was taken there."
        )


def _ranks(
    shapes: list[_Keys | None], usual: set[_Keys], spelt: dict[_Keys, _Keys]
) -> dict[str, int]:
    """The order of a reading's lines, by their first keys. Empty if a reading has one line."""
    order = list(dict.fromkeys(shape[0] for shape in shapes if shape and shape in usual))
    if len(order) < 2:
        return {}
    # A log may start amid a reading, which the widest gaps between lines give away.
    gaps, gap, seen = Counter[str](), 0, Counter[str]()
    for shape in shapes:
        if shape and shape in usual:
            gaps[shape[0]] += gap * bool(seen)
            seen[shape[0]] += 1
        gap = 0 if shape in usual else gap + 1
    means = {
        key: round(gaps[key] / seen[key]) for key in order if 2 * seen[key] > max(seen.values())
    }
    start = order.index(max(means, key=means.__getitem__))
    roles = [
        _has(spelt[shape], "signal")
        for shape in shapes
        if shape and shape in usual and any(map(_roles, spelt[shape]))
    ]
    if len(set(means.values())) == 1 and not all(roles) and roles[0] and roles[-1]:
        raise InputError(
            "It starts and ends with a signal, so it is unclear whether a signal goes with the "
            "place above it or below it. Delete the lines of the reading that is cut short."
        )
    return {key: (rank - start) % len(order) for rank, key in enumerate(order)}
