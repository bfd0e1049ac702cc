"""Reads the name of a user's agent: `file.py:Name`, `module:Name`, or either with arguments.

The arguments in `file.py:Name(seed=3, weights="a.pt")` are parsed as Python literals. Nothing in
them is ever run.
"""

import ast
import os
import re
import warnings
from typing import Any, NamedTuple

from asyougo_gym.errors import InputError, brief

_MOST_CHARACTERS = 10_000  # of the arguments, since Python's parser is not made for huge inputs
# `:Name(`, unless it is only part of a folder's name, as in `C:runs(1)/agent.py:Name`.
_CALL = re.compile(r":(?P<name>[^\W\d]\w*)\s*\((?![^()=]*\)[^:]*\.py:)")
_HOW = 'Write keywords with literal values, such as agent.py:Agent(seed=3, weights="a.pt").'


class Reference(NamedTuple):
    """The parts of an agent's name.

    Attributes:
        source: The file or module.
        name: What it defines.
        arguments: The keyword arguments, or None if there are no brackets.
        call: The brackets with the arguments in one standard spelling, or nothing.
    """

    source: str
    name: str
    arguments: dict[str, Any] | None = None
    call: str = ""


def parse(text: str) -> Reference:
    """Split `source:Name(arguments)`. The source and the arguments may hold colons of their own."""
    found = _CALL.search(text)
    if not found:
        source, _, name = text.rpartition(":")
        return Reference(source, name)
    call = _as_call(text[found.start("name") :])
    if call is None or call.args or not all(keyword.arg for keyword in call.keywords):
        raise InputError(f"Cannot read the arguments of {brief(text)}. {_HOW}")

    arguments: dict[str, Any] = {}
    for keyword in call.keywords:
        key = str(keyword.arg)
        if key in arguments:
            raise InputError(f"{brief(text)} gives {key} twice. Keep one.")
        try:
            arguments[key] = ast.literal_eval(keyword.value)
        except (ValueError, TypeError, OverflowError, RecursionError):
            raise InputError(
                f"In {brief(text)}, {key} is not a literal. Give a number, text in quotes, True, "
                "False, None, or a list or dict of those. In a shell, put the whole name in "
                "single quotes."
            ) from None
    spelt = sorted(ast.unparse(keyword) for keyword in call.keywords)
    return Reference(text[: found.start()], found["name"], arguments, f"({', '.join(spelt)})")


def split_list(text: str) -> list[str]:
    """The names in a list with commas between them. Commas inside arguments do not split it."""
    names: list[str] = []
    for part in text.split(","):
        if names and (is_unfinished(names[-1]) or _begins_a_file(names[-1], part)):
            names[-1] += f",{part}"
        else:
            names.append(part)
    return [name.strip() for name in names]


def is_unfinished(text: str) -> bool:
    """Whether the text opens an agent's arguments, and does not close them."""
    found = _CALL.search(text)
    return found is not None and _as_call(text[found.start("name") :]) is None


def _begins_a_file(start: str, part: str) -> bool:
    """Whether a comma between these two is part of a Python file's path."""
    path, extension, _ = f"{start},{part}".strip().partition(".py:")
    return ".py:" not in start and bool(extension) and os.path.isfile(f"{path}.py")  # noqa: PTH113


def _as_call(text: str) -> ast.Call | None:
    """The syntax tree of `Name(...)`, or None if the text is anything else."""
    if len(text) > _MOST_CHARACTERS:
        return None
    try:
        with warnings.catch_warnings(action="ignore"):  # of the backslashes in a Windows path
            tree = ast.parse(text.strip(), mode="eval").body
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        return None
    return tree if isinstance(tree, ast.Call) and isinstance(tree.func, ast.Name) else None
