"""Scenario files: TOML, as any editor saves it."""

import codecs
import tomllib
from pathlib import Path
from typing import Any

from asyougo_gym.errors import InputError, brief

FORMAT = 1
MAX_BYTES = 10_000_000


def marked_encoding(data: bytes) -> str | None:
    """The Unicode encoding that a byte-order mark or a pattern of zero bytes gives away."""
    if data.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    if data.startswith(codecs.BOM_UTF8):
        return "utf-8-sig"
    head = data[:4096]
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if abs(even - odd) > len(head) // 4:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def read(path: Path) -> dict[str, Any]:
    """The fields that a scenario file sets."""
    try:
        with path.open("rb") as file:
            data = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"cannot be read ({error.strerror}). Give a TOML file.") from None
    if len(data) > MAX_BYTES:
        raise InputError("is over the limit of 10 MB. Keep fewer shadowing samples.")
    # Every field is numeric, so bytes of a legacy code page can only be in comments.
    text = data.decode(marked_encoding(data) or "utf-8", errors="replace")
    try:
        fields = tomllib.loads(text.replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a"))
    except (ValueError, RecursionError) as error:
        raise InputError(
            f"is not valid TOML: {error}. Write one field per line, such as `max_hop = 5`."
        ) from None
    version = fields.pop("format", FORMAT)
    if type(version) is not int or version != FORMAT:
        raise InputError(
            f"format must be {FORMAT}, not {brief(version)}. A newer format needs a newer asyougo."
        )
    return fields
