"""The leaderboard as LaTeX tables, in the style of the booktabs package."""

import re
import unicodedata

from asyougo_experiments import files
from asyougo_experiments.leaderboard.board import Board
from asyougo_experiments.leaderboard.reports import tables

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
_MOST_ROWS = 40  # in one table, since a table cannot break across pages

# Typewriter fonts have each of these at its ASCII code, which the usual roman font does not.
_BY_CODE = '\\{}_^~<>|"'
_SPECIAL = {
    **{letter: rf"\texttt{{\char{ord(letter)}}}" for letter in _BY_CODE},
    **{letter: rf"\{letter}" for letter in "&%#$"},
    "'": r"\textquotesingle{}",
    "`": r"\textasciigrave{}",
    "±": r"$\pm$",
    "×": r"$\times$",
}
# Accents that every font encoding has: grave, acute, circumflex, tilde, macron, breve, diaeresis,
# ring, caron and cedilla.
_ACCENTS = "\u0300\u0301\u0302\u0303\u0304\u0306\u0308\u030a\u030c\u0327"
_ACCENT_COMMANDS = dict(zip(_ACCENTS, "`'^~=u\"rvc", strict=True))
_OTHER_LETTERS = "ßæÆøØœŒ"


def render(board: Board) -> str:
    """The text of `results.tex`."""
    parts = [_START]
    for table in tables.tables(board):
        caption = f"{table.title}. {table.note} {tables.caption(board)} {table.aside}"
        caption = re.sub(r'"([^"]*)"', "\u201c\\1\u201d", caption.strip())
        header, *rows = [table.header, *table.rows]
        for columns in _column_groups(header, rows):
            for first in range(0, len(rows), _MOST_ROWS):
                some = [header, *rows[first : first + _MOST_ROWS]]
                parts.append(_table(caption, [[row[each] for each in columns] for row in some]))
                caption = f"{table.title}, continued."
    return "\n".join([*parts, _END])


def escape(text: str) -> str:
    """Text that LaTeX prints as it is, with no package. A letter that it lacks becomes a code."""
    escaped = "".join(map(_escape_letter, unicodedata.normalize("NFC", files.printable(text))))
    escaped = re.sub(r"([-,])(?=\1)", r"\1{}", escaped)  # or two would join into one glyph
    return re.sub(r"(?<= ) ", r"\\ ", escaped)


def _escape_letter(letter: str) -> str:
    if letter in _SPECIAL:
        return _SPECIAL[letter]
    if letter.isascii() or letter in _OTHER_LETTERS:
        return letter
    if letter in "\u201c\u201d":
        return "``" if letter == "\u201c" else "''"
    parts = unicodedata.normalize("NFD", letter)
    base, accent = parts[0], parts[1:]
    if base.isascii() and base.isalpha() and accent in _ACCENT_COMMANDS:
        dotless = rf"\{base}" if base in "ij" else base
        return rf"\{_ACCENT_COMMANDS[accent]}{{{dotless}}}"
    return f"(U+{ord(letter):04X})"


def _width(cells: list[str]) -> int:
    return min(max(map(len, cells)), _NAME_WIDTH) + _GAP_WIDTH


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
        rf"  \caption{{{escape(caption)}}}",
        r"  \smallskip",
        rf"  \begin{{tabular}}{{rl{'r' * (len(header) - 2)}}}",
        r"    \toprule",
        _row([_wrapped(title) for title in header]),
        r"    \midrule",
    ]
    for rank, name, *results in rows:
        lines.append(_row([rank, rf"\texttt{{{_wrapped(name)}}}", *map(_number, results)]))
    lines += [r"    \bottomrule", r"  \end{tabular}", rf"\end{{{kind}}}"]
    return "\n".join(lines) + "\n"


def _row(cells: list[str]) -> str:
    return f"    {' & '.join(cells)} \\\\"


def _wrapped(text: str) -> str:
    """Escaped text, on several lines if it is too long for a column."""
    if len(text) <= _NAME_WIDTH:
        return escape(text)
    starts = range(0, len(text), _NAME_WIDTH)
    lines = [f"{{{escape(text[start : start + _NAME_WIDTH])}}}" for start in starts]
    return r"\begin{tabular}[t]{@{}l@{}}" + r"\\".join(lines) + r"\end{tabular}"


def _number(text: str) -> str:
    """A result, with a true minus sign and thin spaces about its ±."""
    return escape(text).replace("-", "$-$").replace(r" $\pm$", r"\,$\pm$\,")
