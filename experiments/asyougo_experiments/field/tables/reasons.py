"""Why readings are left out."""

from collections import Counter
from dataclasses import dataclass, field
from enum import Enum

Kind = Enum("Kind", ["SKIPPED", "UNREADABLE", "UNUSABLE", "SUMMARY"])
"""Blank or not asked for; not a number; a number that is no reading; or a statistic of others."""


@dataclass(frozen=True)
class Reason:
    """A reason to leave readings out.

    Args:
        text: What the user is told.
        kind: What decides whether many such readings give a warning or an error.
        example: A cell, quoted. It is not compared, so a counter keeps the first.
    """

    text: str
    kind: Kind = Kind.UNUSABLE
    example: str = field(default="", compare=False)

    def __str__(self) -> str:
        return self.text + (f" (such as {self.example})" if self.example else "")


def tally(left_out: Counter[Reason]) -> str:
    """The counts in words, commonest first."""
    return "; ".join(f"{count:,} {why}" for why, count in left_out.most_common()) or "nothing"
