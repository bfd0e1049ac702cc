"""A leaderboard as tables of plain text, which the terminal and all of its files show."""

import re
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

from asyougo_agents.catalogue import CAVEATS
from asyougo_agents.knowledge import LEVELS
from asyougo_experiments import files
from asyougo_experiments.leaderboard.board import Board
from asyougo_experiments.leaderboard.measures import measure_of
from asyougo_experiments.leaderboard.measures.base import Column, Measure
from asyougo_experiments.leaderboard.records import Entry
from asyougo_experiments.leaderboard.suites.suite import REFERENCE, Suite
from asyougo_experiments.leaderboard.suites.tracks import ALL_CASES

_NOT_STATED = "not stated"


class Table(NamedTuple):
    """Plain text, not yet escaped.

    Attributes:
        track: Whose entries it shows.
        title: Its heading.
        note: How to read it.
        header: The columns' titles.
        rows: One for each agent that applies, by what it knows and then best first.
        aside: One line that names those that do not apply or changed their training, or nothing.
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
    text = f"{suite.rules.title} {suite.version} ({suite.size}), seed {suite.seed}: {_size(suite)}."
    if suite.rules.ground:
        text += f" The channel model (ground) is {suite.rules.ground.name}, in place of its own."
    if stored := {name: origin for name, origin in board.agents.items() if origin.stored}:
        version = next(iter(stored.values())).versions.get("asyougo-gym")
        text += f" The results of {_listed(list(stored))} are stored ones, from AsYouGo {version}."
    for name, caveat in CAVEATS.items():
        if name in board.agents:
            text += f" {caveat}"
    return text


def caption(board: Board) -> str:
    """What was run, and how to read the results."""
    reference = f"; {REFERENCE} is for reference" if REFERENCE in board.agents else ""
    text = (
        f"{walked(board)} ± is a 95% confidence interval. Agents that cannot be told apart share "
        f"a rank{reference}."
    )
    seeds = {name: max(e.seeds for e in board.entries(name).values()) for name in board.agents}
    several = ", ".join(f"{name} ({count})" for name, count in seeds.items() if count > 1)
    if board.suite.has_learners:
        counts = {track.train.seeds for track in board.suite.rules.tracks.values() if track.train}
        if max(counts) > 1:
            text += (
                f" Intervals also cover {' or '.join(map(str, sorted(counts)))} training seeds. A "
                "learner whose seeds differ widely can join far better and worse ones in one rank."
            )
    elif several:
        text += f" Intervals also cover the training seeds of {several}."
    return f"{text} {_levels(board)}"


def knows(board: Board, name: str) -> str:
    """What an entry was told, as its tables say it."""
    return board.agents[name].knows or _NOT_STATED


def by_level(board: Board, track: str) -> list[str]:
    """A track's names from the least told to the most, and best first within each level."""
    return sorted(board.scores[track], key=partial(level_number, board))


def level_number(board: Board, name: str) -> int:
    """An entry's place in that order. The optimum, which is for reference, comes before all."""
    return -1 if name == REFERENCE else [*LEVELS, _NOT_STATED].index(knows(board, name))


def tables(board: Board) -> list[Table]:
    """A table for each track, and another by case where a track has several."""
    found = []
    for name, track in board.suite.rules.tracks.items():
        measure = measure_of(board.suite, name)
        if track.train:
            found += _learners_tables(board, name)
            continue
        columns = [*measure.columns(), Column("training steps", _training_steps)]
        note = _joined([track.note, *(column.meaning for column in columns)])
        found.append(_table(board, name, track.title, note, columns))
        if len(track.cases) > 1 and not measure.violations:
            columns = [Column(case, partial(_in_case, measure, case)) for case in track.cases]
            metric = measure.titles[track.rank_by]
            note = f"The ranked metric, {metric}, in each case. Ranks are over all cases."
            found.append(_table(board, name, f"{track.title}, by case", note, columns))
    return found


def headline_first(board: Board) -> list[str]:
    """The names of the tracks, in the order of summaries."""
    return sorted(board.suite.tracks, key=lambda track: track != board.suite.rules.headline)


def summary(board: Board) -> tuple[list[str], list[list[str]]]:
    """The header and rows of one short table, with columns for each track."""
    tracks = headline_first(board)
    header = ["agent", "knows"]
    rows = {name: [name, knows(board, name)] for name in by_level(board, tracks[0])}
    for track in tracks:
        for place, column in enumerate(_summary_columns(board, track)):
            header.append(f"{track}: {column.title}" if place == 0 else column.title)
            for name, row in rows.items():
                entry = board.scores[track][name]
                row.append(column.text(entry) if entry.status == "ok" else _mark(entry))
    return header, list(rows.values())


def summary_legend(board: Board) -> list[str]:
    """What the columns of `summary` mean: a paragraph for each track, and one for the marks."""
    paragraphs = []
    explained: set[str] = set()
    for name in headline_first(board):
        track = board.suite.rules.tracks[name]
        about = re.split(r"(?<=\.)\s", track.note)[0]
        if not about and track.title != name:
            about = f"{track.title}."
        meanings = [column.meaning for column in _summary_columns(board, name)]
        if text := _joined([about, *(each for each in meanings if each not in explained)]):
            paragraphs.append(f"{name}: {text}")
        explained.update(meanings)

    results = [cell for _name, *cells in summary(board)[1] for cell in cells]
    marks = ["Lower is better."]
    if any("±" in cell for cell in results):
        marks.append("± is a 95% confidence interval.")
    if "n/a" in results:
        marks.append("n/a is not applicable.")
    if REFERENCE in board.agents:
        marks.append(f"{REFERENCE} is told the true channel.")
        if any(entry.curves for entry in board.entries(REFERENCE).values()):
            marks.append("It has regret only from noisy readings.")
    return [*paragraphs, _levels(board), _joined(marks)]


def failures(board: Board) -> list[str]:
    """One line for each agent that failed, with the first cause."""
    causes: dict[str, str] = {}
    for track in board.suite.tracks:
        for name, entry in board.scores[track].items():
            for part in entry.parts:
                if part.status == "failed":
                    causes.setdefault(name, part.note)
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
    escape = files.markdown_text
    parts = ["# AsYouGo leaderboard\n", escape(caption(board)) + "\n"]
    for table in tables(board):
        rows = [[escape(cell) for cell in row] for row in [table.header, *table.rows]]
        parts += [f"## {escape(table.title)}\n", escape(table.note) + "\n"]
        parts.append(files.markdown_table(rows))
        if table.aside:
            parts.append(escape(table.aside) + "\n")
    return "\n".join(parts + [f"**!** {escape(line)}\n" for line in failures(board)])


def csv(board: Board) -> str:
    """The text of `results.csv`: a row for each metric of each case, at each budget if any."""
    header = "track", "agent", "status", "rank", "case", "figure", "mean", "low", "high", "note"
    rows: list[tuple[Any, ...]] = [(*header, "knows", "budget", "changed")]
    for track, name, whole in _entries(board):
        budgets: list[int | None] = [*whole.by_steps] or [None]
        for budget, entry in zip(budgets, whole.parts, strict=True):
            start = track, name, entry.status, entry.rank
            end = knows(board, name), budget, " ".join(entry.changed)
            if entry.status != "ok":
                rows.append((*start, None, None, None, None, None, entry.note, *end))
                continue
            note = CAVEATS.get(name, "exact" if entry.exact else "")
            for case, figures in {ALL_CASES: entry.figures, **entry.cases}.items():
                for metric, each in figures.items():
                    rows.append((*start, case, metric, each.mean, each.low, each.high, note, *end))
    return files.csv_text(rows)


def curves_csv(board: Board) -> str:
    """The text of `curves.csv`: a row for each step of each regret curve, or learning curve.

    An entry of several training seeds also has each seed's own mean, under `seed_1` and so on.
    """
    rows: list[list[Any]] = []
    for track, name, entry in _entries(board):
        for case, curve in entry.curves.items():
            for values in zip(
                curve.steps, curve.mean, curve.low, curve.high, *curve.seeds, strict=True
            ):
                rows.append([track, name, case, "regret", *values])
        rules = board.suite.rules.tracks[track]
        for case in rules.cases:
            for steps, run in entry.by_steps.items():
                if run.status == "ok":
                    each = run.cases[case][rules.rank_by]
                    point = steps, each.mean, each.low, each.high, *each.seeds
                    rows.append([track, name, case, rules.rank_by, *point])
    header = ["track", "agent", "case", "metric", "step", "mean", "low", "high"]
    most_seeds = max(map(len, [header, *rows])) - len(header)
    header += [f"seed_{number + 1}" for number in range(most_seeds)]
    return files.csv_text([header, *(row + [None] * (len(header) - len(row)) for row in rows)])


def _size(suite: Suite) -> str:
    """How many episodes each track has. Only a trail has the suite's number of steps."""
    by_kind: dict[str, dict[str, str]] = {}
    for name, track in suite.rules.tracks.items():
        kind = measure_of(suite, name).episodes()
        by_kind.setdefault(kind, {})[name] = f"{track.paths or suite.paths:,}"
    several_cases = any(len(track.cases) > 1 for track in suite.rules.tracks.values())
    parts = []
    for kind, counts in by_kind.items():
        numbers = list(counts.values())
        differ = len(set(numbers)) > 1
        part = f"{_listed(numbers) if differ else numbers[0]} {kind}"
        if differ or len(by_kind) > 1:
            part += f" in each case of {_listed(list(counts))}"
        elif several_cases:
            part += " in each case"
        parts.append(part)
    return "; ".join(parts)


def _listed(words: list[str]) -> str:
    return f"{', '.join(words[:-1])} and {words[-1]}" if len(words) > 1 else words[0]


def _joined(sentences: list[str]) -> str:
    return " ".join(filter(None, sentences))


def _training_steps(entry: Entry) -> str:
    return "?" if entry.training_steps is None else f"{entry.training_steps:,}"


def _entries(board: Board) -> Iterator[tuple[str, str, Entry]]:
    """Each track, agent and entry."""
    for track, entries in board.scores.items():
        for name, entry in entries.items():
            yield track, name, entry


def _levels(board: Board) -> str:
    """The legend of the column `knows`, for the levels that are on the board."""
    stated = {origin.knows for origin in board.agents.values()}
    meanings = [f"{level} ({given})" for level, given in LEVELS.items() if level in stated]
    legend = f": {_listed(meanings)}" if meanings else ""
    return f'Rows are grouped by "knows", which is what an entry says that it was told{legend}.'


def _mark(entry: Entry) -> str:
    """What stands in place of a score."""
    return "n/a" if entry.status == "not applicable" else entry.status


def _summary_columns(board: Board, track: str) -> list[Column]:
    measure = measure_of(board.suite, track)
    if not measure.track.train:
        return measure.summary()
    column = measure.column(measure.track.rank_by)

    def at_largest(entry: Entry) -> str:
        steps = max(steps for steps, run in entry.by_steps.items() if run.status == "ok")
        return f"{column.text(entry.by_steps[steps])} at {steps:,}"

    meaning = f"{column.meaning} It is shown at each learner's largest budget of training steps."
    return [Column(column.title, at_largest, meaning.strip())]


def _applying(board: Board, track: str) -> tuple[dict[str, Entry], str]:
    """The entries of a track's rows, in order, and a line that names the others."""
    entries = {name: board.scores[track][name] for name in by_level(board, track)}
    others = sorted(name for name, entry in entries.items() if entry.status == "not applicable")
    aside = f"Not applicable: {', '.join(others)}." if others else ""
    return {name: entry for name, entry in entries.items() if name not in others}, aside


def _table(board: Board, track: str, title: str, note: str, columns: list[Column]) -> Table:
    entries, aside = _applying(board, track)
    rows = []
    for name, entry in entries.items():
        cells = [_mark(entry), *[""] * (len(columns) - 1)]
        if entry.status == "ok":
            cells = [column.text(entry) for column in columns]
        rows.append([str(entry.rank or ""), name, knows(board, name), *cells])
    header = ["rank", "agent", "knows", *(column.title for column in columns)]
    return Table(track, title, note, header, rows, aside)


def _learners_tables(board: Board, name: str) -> list[Table]:
    """A column for each budget: over all cases, and then in each if there are several."""
    measure = measure_of(board.suite, name)
    track, metric = measure.track, measure.track.rank_by
    entries, aside = _applying(board, name)
    for learner, entry in entries.items():
        if changed := sorted({field for run in entry.parts for field in run.changed}):
            aside = _joined([aside, f"In training, {learner} changed {_listed(changed)}."])

    def ranked(learner: str, steps: int) -> str:
        run = entries[learner].by_steps[steps]
        peers = [
            e.by_steps[steps]
            for n, e in entries.items()
            if knows(board, n) == knows(board, learner)
        ]
        best = min((p.rank or 0, p.figures[metric].mean) for p in peers if p.status == "ok")
        star = "*" if (run.rank, run.figures[metric].mean) == best else ""
        return f"{measure.text(metric, run.figures[metric])} ({run.rank}){star}"

    def in_case(case: str, learner: str, steps: int) -> str:
        return _in_case(measure, case, entries[learner].by_steps[steps])

    def table(title: str, note: str, cell: Callable[[str, int], str]) -> Table:
        rows = []
        for learner, entry in entries.items():
            runs = entry.by_steps.items()
            cells = [cell(learner, n) if run.status == "ok" else _mark(run) for n, run in runs]
            rows.append([knows(board, learner), learner, *cells])
        header = ["knows", "learner", *(f"{steps:,} steps" for steps in track.budgets)]
        return Table(name, title, note, header, rows, aside)

    shows = f'Each column has "{measure.titles[metric]}" after a budget of training steps.'
    marks = "In brackets is the rank at that budget, and * marks the best of each level."
    found = [
        table(
            track.title, _joined([track.note, shows, measure.column(metric).meaning, marks]), ranked
        )
    ]
    if len(track.cases) > 1:
        found += [
            table(f"{track.title}: {case}", shows, partial(in_case, case)) for case in track.cases
        ]
    return found


def _in_case(measure: Measure, case: str, entry: Entry) -> str:
    metric = measure.track.rank_by
    return measure.text(metric, entry.cases[case][metric]) if case in entry.cases else ""
