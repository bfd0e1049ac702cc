"""Finds the rows that sum up other rows, by their labels or by their numbers."""

import itertools
import math
import re
from collections import defaultdict
from collections.abc import Callable, Iterator

import numpy as np

from asyougo_experiments.field.tables import cells
from asyougo_experiments.field.tables.columns.layout import Layout
from asyougo_experiments.field.tables.columns.table import Label, Table
from asyougo_gym.arrays import Array
from asyougo_gym.errors import brief

_FORMULAS: dict[str, list[Callable[[Array], float]]] = {
    "mean": [np.mean],
    "sum": [np.sum],
    "median": [np.median],
    "min": [np.min],
    "max": [np.max],
    "spread": [np.std, lambda x: x.std(ddof=1), np.var, lambda x: x.var(ddof=1)],
    "count": [len],
}
_AS_WRITTEN = dict.fromkeys([*cells.UNITS, *cells.NORTH, *cells.EAST], 1.0)
_NUMBER_OR_TIME = re.compile(r"(?i)[\d\s.,:/+TZ-]*\d[\d\s.,:/+TZ-]*([ap]m)?")
_FEWEST_ROWS = 3  # that an unlabelled row can be seen to sum up
_MOST_AT_AN_END = 7  # one of each statistic
_NEARBY_ROWS = 200  # show what a column usually holds
_LEAST_AGREEING = 0.75  # the share of a label's rows that must equal its statistic
_MOST_TRIED = 20  # of the rows that share a label
_MOST_CHANCE = 1e-3  # that a reading equals a statistic as closely as a row that is left out
_ODD_ROW_CHANCE = 3e-3  # that a reading alone is set off, lacks a cell, or has more decimals


def find_summaries(table: Table, layout: Layout, text: dict[int, list[str]]) -> dict[int, str]:
    """The summary rows of a table that has been read, from 0, each with what gave it away.

    Args:
        table: Its `labels` and `lines` are used.
        layout: Its columns.
        text: The cells of the columns that were read.
    """
    numbers = _Numbers(table, layout, text)
    found = _labelled(table, layout, numbers)
    is_reading = numbers.has_signal.copy()
    is_reading[list(found)] = False
    for row in _ends_of_groups(numbers, np.flatnonzero(is_reading)):
        found[row], is_reading[row] = "the mean of its group", False
    readings = np.flatnonzero(is_reading)
    for row in *_at_the_foot(numbers, readings), *_at_the_foot(numbers, readings[::-1]):
        found[row] = "a statistic of the other rows"
    return dict(sorted(found.items()))


class _Numbers:
    """A table's signals and places, to compare a row with a statistic of other rows."""

    def __init__(self, table: Table, layout: Layout, text: dict[int, list[str]]) -> None:
        self.table, self.text = table, text
        self.signals, self.places = layout.signals, layout.places
        columns = layout.signals + layout.places
        self.values = {column: cells.numbers(text[column], _AS_WRITTEN) for column in columns}
        self.has_signal = np.any([np.isfinite(self.values[k]) for k in self.signals], axis=0)
        self.is_set_off = np.diff(table.lines, prepend=table.lines[:1]) > 1

    def compute(self, statistic: str, rows: Array) -> dict[int, list[float]]:
        """For each column with numbers in `rows`, the statistic by each of its formulas."""
        known = {column: self._known(column, rows) for column in self.values}
        return {k: [f(x) for f in _FORMULAS[statistic]] for k, x in known.items() if len(x) > 1}

    def equals(self, row: int, results: dict[int, list[float]], columns: list[int]) -> bool:
        """Whether the row has numbers in `columns`, and each is a result of `compute`, rounded."""
        filled = [column for column in columns if math.isfinite(self.values[column][row])]
        for column in filled:
            value, rounding = self.values[column][row], self._last_digit(column, row) / 2 + 1e-9
            if not any(abs(result - value) <= rounding for result in results.get(column, [])):
                return False
        return bool(filled)

    def chance(self, row: int, others: Array) -> float:
        """Roughly, the probability that a reading like `others` hits given numbers as this does."""
        chance, nearby = 1.0, others[-_NEARBY_ROWS:]
        for column, all_values in self.values.items():
            value, values = all_values[row], self._known(column, nearby)
            if math.isfinite(value) and len(values) > 1 and values.std() > 0:
                at_the_peak = self._last_digit(column, row) / values.std() / math.sqrt(2 * math.pi)
                chance *= min(1.0, max(at_the_peak, float(np.mean(values == value))))
        return chance * _ODD_ROW_CHANCE if self._is_odd(row, nearby) else chance

    def _is_odd(self, row: int, others: Array) -> bool:
        if self.is_set_off[row] and not self.is_set_off[np.sort(others)[1:]].any():
            return True
        if self.table.starts_blank[row] and not self.table.starts_blank[others].any():
            return True
        signal = self.signals[0]
        finest = min(self._last_digit(signal, other) for other in others.tolist())
        return self._last_digit(signal, row) < finest

    def _known(self, column: int, rows: Array) -> Array:
        values = self.values[column][rows]
        return np.asarray(values[np.isfinite(values)])

    def _last_digit(self, column: int, row: int) -> float:
        """What the last digit of a cell is worth: 0.01 in -71.25."""
        decimals = re.search(r"[.,](\d+)\D*$", self.text[column][row])
        if not decimals:
            return 1.0
        digits = decimals[1]
        if not self.table.sheet.separator:  # a workbook's 1.234 is spelt 1.2340
            digits = digits.rstrip("0")
        return 10.0 ** -min(len(digits), 9)


def _labelled(table: Table, layout: Layout, numbers: _Numbers) -> dict[int, str]:
    """Words such as `max` also name settings and people, so each is judged by where it stands."""
    last_number = max(layout.signals + layout.places)
    by_column: dict[int, list[Label]] = defaultdict(list)
    for label in table.labels:
        is_aside = label.column > last_number and not table.titles[label.column] and label.is_apart
        if not is_aside and label.column not in layout.where:
            by_column[label.column].append(label)
    found = {}
    for column, labels in by_column.items():
        for label in _summaries_among(labels, table, numbers, column < last_number):
            found[label.row] = brief(label.text.strip())
    return found


def _summaries_among(
    labels: list[Label], table: Table, numbers: _Numbers, before_numbers: bool
) -> Iterator[Label]:
    """Those of one column's labels that mark summaries."""
    is_reading = numbers.has_signal.copy()
    is_reading[[label.row for label in labels]] = False
    readings = np.flatnonzero(is_reading)
    by_statistic: dict[str, list[Label]] = defaultdict(list)
    for label in labels:
        by_statistic[label.statistic].append(label)
    if not len(readings):  # a table of statistics alone, whose means are its readings
        if "mean" in by_statistic:
            yield from (label for label in labels if label.statistic != "mean")
        return
    usual = _usual_cells(table, labels)
    amid_numbers = 2 * sum(map(_is_number_or_time, usual)) > len(usual)
    may_be_a_setting = len(labels) > len(by_statistic) and "mean" not in by_statistic
    if (amid_numbers or (before_numbers and not any(usual))) and not may_be_a_setting:
        yield from labels
        return
    for alike in by_statistic.values():
        tried = alike[:_MOST_TRIED]
        agreeing = sum(_agrees(label, readings, numbers) for label in tried)
        only = alike[0]
        at_an_end = len(alike) == 1 and not readings[0] < only.row < readings[-1]
        is_one_word = len(only.text.split()) == 1  # unlike `Park Ave`
        stands_out = (before_numbers and is_one_word) or numbers.is_set_off[only.row]
        if agreeing > _LEAST_AGREEING * len(tried) or (at_an_end and stands_out):
            yield from alike


def _usual_cells(table: Table, labels: list[Label]) -> list[str]:
    """The first cells of the labels' column that are no such label."""
    column, texts = labels[0].column, {label.text for label in labels}
    first = (row[column] if column < len(row) else "" for row in table.sample)
    return [cell.strip() for cell in first if cell not in texts]


def _is_number_or_time(cell: str) -> bool:
    return cells.is_number(cell) or bool(_NUMBER_OR_TIME.fullmatch(cell[:40]))


def _agrees(label: Label, readings: Array, numbers: _Numbers) -> bool:
    """Whether its signals are that statistic of all readings, the last run, or its place's."""
    above = readings[readings < label.row]
    breaks = np.flatnonzero(np.diff(above) > 1)
    groups = [readings, above[breaks[-1] + 1 :] if len(breaks) else above]
    for place in numbers.places[:1]:
        groups.append(readings[numbers.values[place][readings] == numbers.values[place][label.row]])
    # A row called `Total` often holds means.
    statistics = ["sum", "mean"] if label.statistic == "sum" else [label.statistic]
    tries = itertools.product(statistics, groups)
    results = (numbers.compute(name, rows) for name, rows in tries)
    return any(numbers.equals(label.row, each, numbers.signals) for each in results)


def _at_the_foot(numbers: _Numbers, rows: Array) -> list[int]:
    """The last of `rows`, if each is a statistic of the rest, and one a mean or sum past chance."""
    columns = numbers.signals + numbers.places
    for count in range(min(_MOST_AT_AN_END, len(rows) - _FEWEST_ROWS), 0, -1):
        others, foot = rows[:-count], rows[-count:].tolist()
        results = [numbers.compute(name, others) for name in ("mean", "sum")]
        sure = [row for row in foot if any(numbers.equals(row, r, columns) for r in results)]
        if not any(numbers.chance(row, others) < _MOST_CHANCE for row in sure):
            continue
        results = [numbers.compute(name, others) for name in _FORMULAS]
        if all(any(numbers.equals(row, r, columns) for r in results) for row in foot):
            return list(foot)
    return []


def _ends_of_groups(numbers: _Numbers, rows: Array) -> list[int]:
    """The last row at each place, or before each blank line, if it is always its group's mean."""
    starts = numbers.is_set_off[rows]
    if numbers.places:
        starts = np.diff(numbers.values[numbers.places[0]][rows], prepend=np.nan) != 0
    edges = np.r_[0, np.flatnonzero(starts), len(rows)]
    is_long = np.diff(edges) > _FEWEST_ROWS
    ends, chance = [], 1.0
    for start, stop in zip(edges[:-1][is_long], edges[1:][is_long], strict=True):
        row, others = int(rows[stop - 1]), rows[start : stop - 1]
        if not numbers.equals(row, numbers.compute("mean", others), numbers.signals):
            return []
        ends.append(row)
        chance *= numbers.chance(row, others)
    return ends if len(ends) > 1 and chance < _MOST_CHANCE**2 else []
