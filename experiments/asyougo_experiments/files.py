"""Writing files: all at once or not at all, and never over a user's unasked."""

import contextlib
import csv
import io
import json
import os
import re
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from asyougo_experiments.drafts import Draft, clear_abandoned
from asyougo_experiments.interrupts import uninterrupted
from asyougo_gym import InputError

__all__ = ["claim", "write"]


def claim(path: Path, overwrite: bool) -> None:
    """Refuse now, before any long work, a path that could not be written later."""
    try:
        if path.is_dir():
            raise InputError(f"{path} is a folder. Give the path of a file.")
        if path.exists() and not overwrite:
            raise InputError(f"{path} exists already. Choose another path, or pass --force.")
        folder = next(parent for parent in path.absolute().parents if parent.exists())
    except OSError as error:
        raise _unwritable(path, error) from None
    if not (folder.is_dir() and os.access(folder, os.W_OK)):
        raise InputError(f"{folder} is not a folder that can be written to. Choose another path.")


def write(path: Path, content: str | bytes) -> None:
    """Replace `path` in one move, making its folder if need be. Text is written as UTF-8."""
    data = content.encode(errors="replace") if isinstance(content, str) else content
    clear_abandoned(path.parent)
    try:
        with uninterrupted(), contextlib.closing(Draft(path)) as draft:
            draft.open()
            draft.path.write_bytes(data)
            draft.publish()
    except OSError as error:
        raise _unwritable(path, error) from None


def _unwritable(path: Path, error: OSError) -> InputError:
    return InputError(f"Cannot write {path}: {error.strerror}. Choose another path.")


def strict_json(value: Any, indent: int | None = 2) -> str:
    """JSON that every parser reads: arrays become lists, and NaN raises."""
    return json.dumps(value, indent=indent, allow_nan=False, default=lambda array: array.tolist())


def csv_text(rows: Iterable[Sequence[Any]]) -> str:
    """CSV in which no text can become a spreadsheet formula, split at commas or at semicolons."""
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows([_inert(cell) for cell in row] for row in rows)
    return text.getvalue()


def _inert(cell: Any) -> Any:
    if not isinstance(cell, str):
        return cell
    # Where the separator is a semicolon, one starts a cell even inside our quotes.
    return re.sub(r'^(?=\s*[-=+@])|(?<=;)(?=[\s"]*[-=+@])', "'", printable(cell))


def printable(text: str) -> str:
    """Text on one line, with control characters spelt out so that no terminal obeys them."""
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


def markdown_text(text: str) -> str:
    """Text that Markdown shows as it is: no markup, mathematics or automatic link."""
    return re.sub(r"[\\`*_\[\]<>|~&$@#]|:(?=//|\w+:)|(?<=www)\.", r"\\\g<0>", printable(text))


def markdown_table(rows: Sequence[Sequence[str]]) -> str:
    """A table from a header and rows of cells that are Markdown already."""
    lines = [rows[0], ["---"] * len(rows[0]), *rows[1:]]
    return "".join(f"| {' | '.join(line)} |\n" for line in lines)
