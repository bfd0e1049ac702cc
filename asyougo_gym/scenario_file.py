"""Scenario files: TOML, as any editor saves it."""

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
    try:
        data = read_within(path, MAX_BYTES)
    except OSError as error:
        raise InputError(f"cannot be read ({error.strerror}). Give a TOML file.") from None
    if data is None:
        raise InputError("is over the limit of 10 MB. Keep fewer shadowing samples.")
    # Every field is numeric, so bytes of a legacy code page can only be in comments.
    text = data.decode(marked_encoding(data) or "utf-8", errors="replace")
    # Web pages and word processors put in other spaces and minus signs, which look right.
    text = re.sub(r"[^\S\r\n\t]", " ", re.sub("[\u200b-\u200f\u2060\ufeff]", "", text))
    text = re.sub("[\u2212\u2013]", "-", text)
    try:
        fields = tomllib.loads(text.replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a"))
    except (ValueError, RecursionError) as error:
        raise InputError(
            f"is not valid TOML: {error}. Write one field per line, such as `max_hop = 5`."
        ) from None
    version = fields.pop("format", FORMAT)
    if type(version) is not int or version != FORMAT:
        fix = f"Write `format = {FORMAT}`, a whole number with no quotes."
        if type(version) is int and version > FORMAT:
            fix = "A newer format needs a newer asyougo."
        raise InputError(f"format must be {FORMAT}, not {brief(version)}. {fix}")
    if not fields:
        warnings.warn(f"{path} sets no field, so it is the default forest.", stacklevel=3)
    return fields
