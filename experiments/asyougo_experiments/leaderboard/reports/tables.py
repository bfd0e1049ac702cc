"""A leaderboard as tables of plain text, which the terminal, Markdown and web page all show."""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeAlias

from asyougo_agents import student
from asyougo_experiments import files
from asyougo_experiments.intervals import Interval
from asyougo_experiments.leaderboard.board import Board
from asyougo_experiments.leaderboard.records import Entry, Figure
from asyougo_experiments.leaderboard.scoring import ALL_CASES
from asyougo_experiments.leaderboard.suites import PROTOCOLS

_Columns: TypeAlias = dict[str, Callable[[Entry], str]]

_CHAINS: _Columns = {
    "over planned": lambda e: _text(e.figures["over_planned"], ".3f"),
    "broken": lambda e: f"{e.figures['broken'].mean:.1%}",
    "hop": lambda e: f"{e.figures['hop'].mean:.2f}",
}
_WALKING: _Columns = {"extra walking": lambda e: f"{2 * e.figures['returns'].mean:.0%}"}
_HILLS = {"forward": ("Never turning back", _CHAINS), "back": ("Stepping back", _CHAINS | _WALKING)}


class Table(NamedTuple):
    """Plain text, not yet escaped.

    Attributes:
        track: Whose entries it shows.
        title: Its heading.
        note: How to read it.
        header: The columns' titles.
        rows: One for each agent that applies, best first.
        aside: One line that names those that do not apply, or nothing.
    """

    track: str
    title: str
    note: str
    header: list[str]
    rows: list[list[str]]
    aside: str = ""


def walked(board: Board) -> str:
    """The suite, its size and seed, and a caveat if an agent trained with privileged labels."""
    suite = board.suite
    name = "Suite" if suite.name == "paper" else f"{suite.name.title()} suite"
    each_case = "" if suite.name == "hills" else " in each case"
    caveat = f" {student.CAVEAT}" if "student" in board.agents else ""
    return (
        f"{name} {suite.version} ({suite.size}), seed {suite.seed}: {suite.paths:,} trails of "
        f"{suite.steps:,} steps{each_case}.{caveat}"
    )


def caption(board: Board) -> str:
    """What was run, and how to read the results."""
    seeds = {name: max(e.seeds for e in board.entries(name).values()) for name in board.agents}
    several = ", ".join(f"{name} ({count})" for name, count in seeds.items() if count > 1)
    reference = "" if board.suite.name == "hills" else "; optimal is for reference"
    text = (
        f"{walked(board)} ± is a 95% confidence interval. Agents that cannot be told apart share "
        f"a rank{reference}."
    )
    if several:
        text += f" Intervals also cover the training seeds of {several}."
    return text


def tables(board: Board) -> list[Table]:
    """The tables of all tracks."""
    suite = board.suite
    if suite.name == "hills":
        notes = PROTOCOLS[suite.name]["notes"]
        return [_table(board, t, _HILLS[t][0], notes[t], _HILLS[t][1]) for t in suite.tracks]
    cases = dict.fromkeys(case for e in board.scores["unknown"].values() for case in e.cases)
    known: _Columns = {
        "above optimum": _gap,
        "method": lambda e: "exact" if e.exact else "simulated",
        "training steps": lambda e: "?" if e.training_steps is None else f"{e.training_steps:,}",
    }
    unknown: _Columns = {
        f"regret at {suite.steps:,}": lambda e: _regret(e.figures),
        f"regret at {suite.early:,}": lambda e: _regret(e.figures, "early_regret"),
        f"rank at {suite.early:,}": lambda e: str(e.early_rank or ""),
    }
    by_case: dict[str, Any] = {c: lambda e, c=c: _regret(e.cases.get(c)) for c in cases}
    budgets: _Columns = {"kept": lambda e: "yes" if e.keeps_budgets else "no"}
    if suite.name == "paper":
        budgets |= {
            "power (mW)": lambda e: _text(e.figures["power_mw"], ".3f"),
            "outage over": lambda e: _text(e.figures["outage_overshoot"], "+.1%"),
            "relays over": lambda e: _text(e.figures["relays_overshoot"], "+.1%"),
        }
    else:
        budgets |= {
            "power above optimum": lambda e: _text(e.figures["power_gap"], "+.1%"),
            "outage excess": lambda e: _text(e.figures["outage_excess"], ".1%"),
            "relays excess": lambda e: _text(e.figures["relays_excess"], ".1%"),
        }
    notes = PROTOCOLS[suite.name]["notes"].values()
    layouts = (
        ("known", "Known channel", known),
        ("unknown", "Unknown terrain", unknown),
        ("unknown", "Unknown terrain, by case", by_case),
        ("budgets", "Budgets", budgets),
    )
    return [
        _table(board, track, title, note.format(**dict(suite)), columns)
        for (track, title, columns), note in zip(layouts, notes, strict=True)
        if columns
    ]


def summary(board: Board) -> tuple[list[str], list[list[str]]]:
    """The header and rows of one short table, with columns for each track."""
    cells: list[tuple[str, str, Callable[[Entry], str]]] = [
        ("unknown: regret", "unknown", lambda e: _regret(e.figures)),
        ("known: above optimum", "known", _gap),
        ("keeps budgets", "budgets", lambda e: "yes" if e.keeps_budgets else "no"),
    ]
    if board.suite.name == "hills":
        cells = []
        for track, (_, columns) in _HILLS.items():
            for title, cell in columns.items():
                if title == "over planned":  # a track's first column names the track
                    cells.append((f"{track}: {title}", track, cell))
                elif title != "hop":
                    cells.append((title, track, cell))
    marks = {"failed": "failed", "not applicable": "n/a"}
    rows = [
        [name, *(marks.get((e := board.scores[t][name]).status) or cell(e) for _, t, cell in cells)]
        for name in board.scores[cells[0][1]]
    ]
    return ["agent", *(title for title, *_ in cells)], rows


def failures(board: Board) -> list[str]:
    """One line for each agent that failed, with the first cause."""
    causes = {
        name: entry.note
        for track in reversed(board.suite.tracks)
        for name, entry in board.scores[track].items()
        if entry.status == "failed"
    }
    return [f"{name} failed. {cause}" for name, cause in causes.items()]


def left_out(board: Board) -> list[str]:
    """One line for each agent that applies in no track, with the first reason."""
    return [
        f"{name} applies in no track. {entry.note}"
        for name, entry in board.scores[board.suite.tracks[0]].items()
        if all(each.status == "not applicable" for each in board.entries(name).values())
    ]


def markdown(board: Board) -> str:
    """The text of `results.md`."""
    parts = ["# AsYouGo leaderboard\n", caption(board) + "\n"]
    for table in tables(board):
        rows = [[files.markdown_text(cell) for cell in row] for row in [table.header, *table.rows]]
        parts += [f"## {table.title}\n", table.note + "\n", files.markdown_table(rows)]
        if table.aside:
            parts.append(files.markdown_text(table.aside) + "\n")
    return "\n".join(parts + [f"**!** {files.markdown_text(line)}\n" for line in failures(board)])


def csv(board: Board) -> str:
    """The text of `results.csv`: a row for each metric of each case."""
    rows: list[tuple[Any, ...]] = [
        ("track", "agent", "status", "rank", "case", "figure", "mean", "low", "high", "note")
    ]
    for track, entries in board.scores.items():
        for name, entry in entries.items():
            start = track, name, entry.status, entry.rank
            note = "exact" if entry.exact else ""
            if name == "student":
                note = student.CAVEAT
            rows += [
                (*start, case, key, figure.mean, figure.low, figure.high, note)
                for case, figures in {ALL_CASES: entry.figures, **entry.cases}.items()
                for key, figure in figures.items()
            ] or [(*start, *[None] * 5, entry.note)]
    return files.csv_text(rows)


def _table(board: Board, track: str, title: str, note: str, columns: _Columns) -> Table:
    rows, apart = [], []
    for name, entry in board.scores[track].items():
        if entry.status == "ok":
            rows.append([str(entry.rank or ""), name, *(cell(entry) for cell in columns.values())])
        elif entry.status == "failed":
            rows.append(["", name, "failed", *[""] * (len(columns) - 1)])
        else:
            apart.append(name)
    aside = f"Not applicable: {', '.join(apart)}." if apart else ""
    return Table(track, title, note, ["rank", "agent", *columns], rows, aside)


def _gap(entry: Entry) -> str:
    gap = entry.figures["gap"]
    return f"{gap.mean:z.2%}" if entry.exact and entry.seeds == 1 else _text(gap, ".2%")


def _text(figure: Figure, style: str) -> str:
    return Interval(figure.mean, figure.low, figure.high).text(style)


def _regret(figures: dict[str, Figure] | None, key: str = "regret") -> str:
    if not figures:
        return ""
    return _text(figures[key], ",.1f" if figures[key].mean < 100 else ",.0f")
