"""What every shape of file is read into."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from asyougo_gym import InputError

# Rows that stand for a line with no cells of its own. They are told apart by identity.
GARBLED: list[str] = []
CONTINUED: list[str] = []
CHATTER: list[str] = []
MOST_COLUMNS = 2000
TOO_WIDE = f"It has over {MOST_COLUMNS:,} columns. Keep one reading to a row."


class OtherFormatError(InputError):
    """A file is of a kind that is not read. Among several files it is passed over."""


@dataclass
class Sheet:
    """Rows of text cells.

    Attributes:
        name: A workbook's name for it. Among several files, the distance in the file's name, or
            else that name.
        rows: Can be gone through once.
        separator: What set the cells apart, in a table of text.
        file: The file's name, if it is one of several.
        titles: The header, where the shape leaves no doubt of it. It is then not among `rows`.
        lines: The line of each row, from 1, unless each line is one row.
        guessed_encoding: The code page, if it had to be guessed.
        paths: In JSON, the keys that lead to each column.
        refusal: Why it has no rows, if it stands for a file of a kind that is not read.
    """

    name: str
    rows: Iterator[list[str]]
    separator: str = ""
    file: str = ""
    titles: list[str] | None = None
    lines: Sequence[int] | None = None
    guessed_encoding: str = ""
    paths: tuple[str, ...] = ()
    refusal: str = ""
