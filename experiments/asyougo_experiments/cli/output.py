"""Results go to standard output and all else to standard error. No text is read as markup."""

import contextlib
import shutil
import sys
import textwrap
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Literal

from asyougo_experiments.files import printable, strict_json

_WIDEST_PARAGRAPH = 90  # characters
_PIPED_WIDTH = 20_000  # enough for a suite's most cases with the longest names, so no cell folds


def say(message: str) -> None:
    """Print a message on one line of standard error."""
    print(printable(" ".join(message.splitlines())), file=sys.stderr)


def line(text: str = "") -> None:
    """Print one line of a result."""
    print(printable(text))


def paragraph(text: str) -> None:
    """Print text that a terminal would otherwise break in mid-word, with a hanging indent."""
    if sys.stdout.isatty():
        width = min(shutil.get_terminal_size().columns, _WIDEST_PARAGRAPH)
        print(textwrap.fill(printable(text), width, subsequent_indent="  "))
    else:
        line(text)


def show_json(value: object) -> None:
    """Print a result as strict JSON."""
    print(strict_json(value))


def table(header: Sequence[str], rows: Iterable[Sequence[str]], left: Sequence[int] = (0,)) -> None:
    """Print a table whose columns are right-aligned, apart from those in `left`."""
    from rich import box
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    grid = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False, collapse_padding=True)
    for column, title in enumerate(header):
        side: Literal["left", "right"] = "left" if column in left else "right"
        grid.add_column(Text(printable(title)), justify=side, overflow="fold")
    for row in rows:
        grid.add_row(*(Text(printable(cell)) for cell in row))
    line()
    Console(width=None if sys.stdout.isatty() else _PIPED_WIDTH).print(grid)
    line()


@contextlib.contextmanager
def working(total: int | None) -> Iterator[Callable[..., None]]:
    """A progress bar. Meanwhile, whatever a user's agent prints goes to standard error."""
    from rich import progress
    from rich.console import Console

    bar = progress.Progress(
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.TaskProgressColumn(),
        progress.TimeRemainingColumn(),
        console=Console(stderr=True),
        transient=True,
        disable=not sys.stderr.isatty(),
    )
    with contextlib.redirect_stdout(sys.stderr), bar:
        task = bar.add_task("", total=total)
        yield lambda advance=None, **changes: bar.update(task, advance=advance, **changes)
