"""The error that bad input raises, and helpers to word it."""

import difflib
import numbers
import reprlib
from collections.abc import Iterable


class InputError(ValueError):
    """Something the user gave cannot be used. The message names the cause and the fix."""


class NoExactOptimum(InputError):
    """The optimum is not known exactly here, so there is no regret either."""

    def __str__(self) -> str:
        return f"There is no exact optimum {self.args[0]}. `evaluate` still gives costs."


def unknown(kind: str, name: object, choices: Iterable[str]) -> str:
    """Word a refusal of `name`, with the nearest choice if one is close."""
    known = list(choices)
    close = difflib.get_close_matches(str(name)[:100], known, n=1)
    hint = f" Did you mean {close[0]!r}?" if close else ""
    return f"Unknown {kind} {brief(name)}.{hint} Choose from: {', '.join(known)}."


def brief(value: object) -> str:
    """A repr short enough for a one-line message."""
    short = reprlib.Repr()
    short.maxstring = 120
    return short.repr(value)


def whole_number(name: str, value: object, least: int, most: int | None = None) -> int:
    """Return `value` as an int, or refuse it."""
    if isinstance(value, numbers.Integral) and not isinstance(value, bool):
        number = int(value)
        if number >= least and (most is None or number <= most):
            return number
    span = f"of at least {least}" if most is None else f"from {least} to {most:,}"
    raise InputError(f"{name} must be a whole number {span}, not {brief(value)}.")
