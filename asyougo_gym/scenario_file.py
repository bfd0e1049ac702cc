"""Scenario and suite files: TOML, as any editor saves it."""

import re
import tomllib
import warnings
from pathlib import Path
from typing import Any

from asyougo_gym.errors import InputError, brief
from asyougo_gym.reading import marked_encoding, read_within

FORMAT = 1
MAX_BYTES = 10_000_000


def read(path: Path) -> dict[str, Any]:
    """The fields that a scenario file sets."""
    fields = read_toml(path, FORMAT)
    if not fields:
        warnings.warn(f"{path} sets no field, so it is the default scenario.", stacklevel=3)
    return fields


def read_toml(path: Path, expected_format: int) -> dict[str, Any]:
    """The keys of a user's TOML file, without `format`, which may be earlier or left out."""
    try:
        data = read_within(path, MAX_BYTES)
    except OSError as error:
        raise InputError(f"cannot be read ({error.strerror}). Give a TOML file.") from None
    if data is None:
        raise InputError("is over the limit of 10 MB. Keep fewer shadowing samples.")
    text = _decoded(data).replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")
    try:
        keys = _parsed(text)
    except (ValueError, RecursionError) as error:
        raise InputError(
            f"is not valid TOML: {error}. Write one field per line, such as `max_hop = 5`."
        ) from None
    version = keys.pop("format", expected_format)
    if type(version) is not int or not 1 <= version <= expected_format:
        known = " or ".join(map(str, range(1, expected_format + 1)))
        fix = f"Write `format = {expected_format}`, a whole number with no quotes."
        if type(version) is int and version > expected_format:
            fix = "A newer format needs a newer asyougo."
        raise InputError(f"format must be {known}, not {brief(version)}. {fix}")
    return keys


def _decoded(data: bytes) -> str:
    try:
        return data.decode(marked_encoding(data) or "utf-8")
    except UnicodeDecodeError:  # what older Windows editors save
        return data.decode(marked_encoding(data) or "cp1252", errors="replace")


def _parsed(text: str) -> dict[str, Any]:
    """As it stands if that is valid, so that names and paths are never respelt."""
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError:
        pass
    # Web pages and word processors put in other spaces and minus signs, which look right.
    # They are mended everywhere but in quoted text, which is every second part.
    parts = re.split(r"""("[^"\n]*"|'[^'\n]*')""", text)
    for place in range(0, len(parts), 2):
        visible = re.sub("[\u200b-\u200f\u2060\ufeff]", "", parts[place])
        parts[place] = re.sub("[\u2212\u2013]", "-", re.sub(r"[^\S\n\t]", " ", visible))
    return tomllib.loads("".join(parts))
