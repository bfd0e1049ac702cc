"""What the user is told of the files that are passed over, among several."""

import re
import textwrap
from collections import defaultdict

from asyougo_gym.errors import brief

_MOST_NAMED = 10
_MOST_IN_A_WARNING = 2
_MORE = "`fit --verbose` says more."
_LONGEST_CAUSE = 60  # characters


def some_names(names: list[str]) -> str:
    """The first few, and how many more there are."""
    more = f" and {len(names) - _MOST_NAMED:,} more" if len(names) > _MOST_NAMED else ""
    return ", ".join(names[:_MOST_NAMED]) + more


def warning(skipped: dict[str, str], files: int) -> str:
    """One short warning for them all.

    Args:
        skipped: Why each file is not taken, by its name.
        files: How many files were given or found.
    """
    by_cause = _by_cause(skipped)
    if len(skipped) <= _MOST_IN_A_WARNING:
        each = [f"{brief(n)} is not taken ({why})." for why in by_cause for n in by_cause[why]]
        return f"{' '.join(each)} {_MORE}"
    cause, names = next(iter(by_cause.items()))
    return (
        f"{len(skipped):,} of {files:,} files are not taken, such as {brief(names[0])} ({cause}). "
        f"{_MORE}"
    )


def details(skipped: dict[str, str]) -> list[str]:
    """For each cause: every file's name, and the first one's message, which has the fix."""
    return [
        f"{', '.join(map(brief, names))}. {skipped[names[0]].removesuffix('.')}"
        for names in _by_cause(skipped).values()
    ]


def _by_cause(skipped: dict[str, str]) -> dict[str, list[str]]:
    """The files, by the opening words of their messages. The commonest cause comes first."""
    names = defaultdict(list)
    for name, message in skipped.items():
        opening = re.split(r"\. |: | \(", message, maxsplit=1)[0].removesuffix(".")
        cause = textwrap.shorten(opening, _LONGEST_CAUSE, placeholder="...")
        names[cause[:1].lower() + cause[1:]].append(name)
    return dict(sorted(names.items(), key=lambda item: -len(item[1])))
