"""The leaderboard as LaTeX tables, in the style of the booktabs package."""

import re
from collections.abc import Iterator

from asyougo_experiments.leaderboard.board import Board
from asyougo_experiments.leaderboard.reports import tables
from asyougo_experiments.leaderboard.reports.latex_text import escape, spelt, typewriter

# Inside a document, LaTeX has set `\@nodocument` to `\relax`.
_START = r"""% AsYouGo leaderboard.
% Copy a table into a paper that has \usepackage{booktabs}, or \input this file there.
% It also compiles on its own, for which the next lines begin a document if need be.
\expandafter\ifx\csname @nodocument\endcsname\relax
  \def\asyougobegin{}\def\asyougoend{}
\else
  \def\asyougobegin{\documentclass{article}\usepackage{booktabs}\begin{document}}
  \def\asyougoend{\end{document}}
\fi
\asyougobegin
"""
_END = "\\asyougoend\n"

# Widths are in characters of the tables' small font.
_COLUMN_WIDTH = 56  # of one column of a two-column paper
_PAGE_WIDTH = 88  # of the narrowest common page
_NAME_WIDTH = 26  # a longer name is wrapped
_GAP_WIDTH = 2  # between two columns
_CAPTION_WIDTH = 36  # the characters of a caption that take the room of one of a table's lines
_PAGE_LINES = 50  # of a table with its caption, since a float cannot break across pages
_LONGEST_CAPTION = 1200  # characters. A longer text is set as a paragraph, which can break
_LONGEST_CELL = 260  # characters, or ten lines, so that a header and a row always fit
_MOST_FLOATS = 16  # between page breaks, since LaTeX can hold only so many that wait for a place
_MAY_BREAK = "\\hfil\\penalty0\\hfilneg%\n"  # ends a line here if need be, with no hyphen


def render(board: Board) -> str:
    """The text of `results.tex`."""
    parts = [_START]
    floats = 0
    about = tables.caption(board)
    for table in tables.tables(board):
        title = _cell(table.title)
        caption = spelt(f"{table.title}. {table.note} {about} {table.aside}".strip())
        if len(caption) > _LONGEST_CAPTION:
            parts.append(f"\\clearpage\n\\noindent {_prose(caption)}\n")
            caption = f"{title}."
        header, *rows = [[_cell(cell) for cell in row] for row in [table.header, *table.rows]]
        for columns in _column_groups(header, rows):
            titles, *body = [[row[each] for each in columns] for row in [header, *rows]]
            room = _PAGE_LINES - _height(titles) - len(caption) // _CAPTION_WIDTH
            for some in _row_groups(body, room):
                if floats and floats % _MOST_FLOATS == 0:
                    parts.append("\\clearpage\n")
                parts.append(_table(caption, [titles, *some]))
                floats += 1
                caption = f"{title}, continued."
    return "\n".join([*parts, _END])


def _cell(text: str) -> str:
    """What is printed of a name. One that is too long loses its middle."""
    text, half = spelt(text), _LONGEST_CELL // 2
    return text if len(text) <= _LONGEST_CELL else f"{text[: half - 1]}…{text[-half:]}"


def _prose(text: str) -> str:
    """Escaped text with curly quotes, in which a word that is too long for a line may break."""
    text = re.sub(r'"([^"]*)"', "\u201c\\1\u201d", text)
    pieces = re.split(rf"(\S{{{_NAME_WIDTH},}})", text)  # every second one is such a word
    return "".join(
        _MAY_BREAK.join(map(escape, _cut(piece, _NAME_WIDTH // 2))) if place % 2 else escape(piece)
        for place, piece in enumerate(pieces)
    )


def _cut(text: str, width: int = _NAME_WIDTH) -> list[str]:
    return [text[start : start + width] for start in range(0, len(text), width)] or [""]


def _width(cells: list[str]) -> int:
    """Of a column. A capital counts twice, as it may be that wide."""
    lines = [line for cell in cells for line in _cut(cell)]
    return max(len(line) + sum(map(str.isupper, line)) for line in lines) + _GAP_WIDTH


def _height(row: list[str]) -> int:
    return max(len(_cut(cell)) for cell in row)


def _row_groups(rows: list[list[str]], room: int) -> Iterator[list[list[str]]]:
    """The rows of each table that a long one is cut into, which has room for so many lines."""
    group: list[list[str]] = []
    for row in rows:
        if group and sum(map(_height, [*group, row])) > room:
            yield group
            group = []
        group.append(row)
    yield group


def _column_groups(header: list[str], rows: list[list[str]]) -> list[list[int]]:
    """The columns of each table that a wide one is cut into. All repeat the rank and the agent."""
    widths = [_width(list(cells)) for cells in zip(header, *rows, strict=True)]
    groups = [[0, 1, 2]]
    for column in range(3, len(header)):
        if sum(widths[each] for each in [*groups[-1], column]) > _PAGE_WIDTH:
            groups.append([0, 1])
        groups[-1].append(column)
    return groups


def _table(caption: str, cells: list[list[str]]) -> str:
    """One float, from a header and rows that each begin with a rank and an agent."""
    header, *rows = cells
    width = sum(_width(list(column)) for column in zip(*cells, strict=True))
    kind = "table" if width <= _COLUMN_WIDTH else "table*"
    lines = [
        rf"\begin{{{kind}}}",
        r"  \centering\footnotesize\setlength{\tabcolsep}{4pt}",
        rf"  \caption{{{_prose(caption)}}}",
        r"  \smallskip",
        rf"  \begin{{tabular}}{{rl{'r' * (len(header) - 2)}}}",
        r"    \toprule",
        _row([_wrapped(title) for title in header]),
        r"    \midrule",
    ]
    for rank, name, *results in rows:
        lines.append(_row([rank, typewriter(_wrapped(name)), *map(_number, results)]))
    lines += [r"    \bottomrule", r"  \end{tabular}", rf"\end{{{kind}}}"]
    return "\n".join(lines) + "\n"


def _row(cells: list[str]) -> str:
    return f"    {' & '.join(cells)} \\\\"


def _wrapped(text: str) -> str:
    """Escaped text, on several lines if it is too long for a column."""
    if len(text) <= _NAME_WIDTH:
        return escape(text)
    lines = [f"{{{escape(line)}}}" for line in _cut(text)]
    return r"\begin{tabular}[t]{@{}l@{}}" + r"\\".join(lines) + r"\end{tabular}"


def _number(text: str) -> str:
    """A result, with a true minus sign and thin spaces about its ±."""
    return escape(text).replace("-", "$-$").replace(r" $\pm$", r"\,$\pm$\,")
