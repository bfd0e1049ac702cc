"""Warns where another column splits the readings into groups that differ."""

import re

import numpy as np
from scipy.special import fdtrc

from asyougo_experiments.field.tables import names
from asyougo_experiments.field.tables.cells import quantity
from asyougo_experiments.field.tables.columns.companions import may_name_points
from asyougo_experiments.field.tables.values.packets import Grouping
from asyougo_experiments.field.tables.values.rows import codes, numbered
from asyougo_experiments.field.tables.values.signals import LEAST_POWER_DBM
from asyougo_gym.arrays import Array
from asyougo_gym.errors import brief

_CHANCE = 1e-4  # of a false alarm from one column, if links are independent
_LEAST_DB = 2
_MOST_SHOWN = 4
_MOST_LABELS = 8  # a column with more values, and no radio's title, is a measurement


def doubt(
    grouping: Grouping, distances_m: Array, gains_db: Array, links: Array, is_gps: bool
) -> tuple[float, str] | None:
    """A warning that offers `--where` or `--link`, after a weight that ranks it among others.

    Args:
        grouping: The column.
        distances_m: Shape (n,).
        gains_db: Shape (n,): the signals, less any differences in transmit power.
        links: Shape (n,): an integer from 0 for each link, as the fit would pool them.
        is_gps: Whether distances are from one origin, which suits only one gateway.
    """
    group = codes(grouping.cells, {})
    if not group.any():
        return None
    cell = numbered(links, group)
    _, first, counts = np.unique(cell, return_index=True, return_counts=True)
    # One mean for each group at each link, since repeated readings share their shadowing.
    means = np.bincount(cell, gains_db) / counts
    x, member = 10 * np.log10(distances_m[first]), group[first]
    slopes, merits, apart = _lines(x, means, member)
    pooled = _lines(x, means, 0 * member)[2]
    sizes, identity = np.bincount(member), names.says(grouping.title, names.IDENTITY)
    extra, free = int(sizes.clip(max=2).sum()) - 2, int((sizes - 2).clip(min=0).sum())
    share = 1 - apart / pooled if pooled > 0 else 0.0
    differ = share > (0.1 if identity else 0.25) and _beyond_chance(pooled, apart, extra, free)
    differ = differ and (identity or len(sizes) <= _MOST_LABELS)
    name = brief(grouping.title) if grouping.title else f"Column {grouping.choice}"
    gateways = is_gps and names.says(grouping.title, names.GATEWAY)
    shared = bool(len(first) >= 1.3 * (links.max() + 1))
    by_link = f"--link {_quoted(grouping.choice)}"
    # A value that has one distance to itself names a point, and not a group of them.
    merged = len(first) - int(links.max()) - 1
    is_point = grouping.is_position or may_name_points(grouping.title, grouping.cells)
    if is_point and not gateways and (grouping.is_position or len(sizes) > 0.9 * len(first)):
        text = (
            f"{name} has {len(first):,} points, averaged as {len(first) - merged:,} links by their "
            f"distance, which understates shadowing. Pass {by_link} if they are separate."
        )
        return (1, text) if merged else None
    if gateways or (differ and pooled - apart > _LEAST_DB**2 * len(first)):
        readings = np.bincount(group)
        value = [grouping.cells[row].strip() for row in np.unique(group, return_index=True)[1]]
        order = np.lexsort((-readings, -merits))  # the clearest fall with distance comes first
        shown = "; ".join(
            f"{brief(value[k])}, {readings[k]:,} readings"
            + (f", exponent {-slopes[k]:.2f}" if sizes[k] > 2 else "")
            for k in order[:_MOST_SHOWN]
        )
        is_too_low = any(quantity(each)[0] < LEAST_POWER_DBM for each in value)
        may_be_power = names.says(grouping.title, names.POWER) and not is_too_low
        if len(order) > _MOST_SHOWN:
            shown += "; ..."
        cause = "names several gateways, and --origin is the position of one"
        return 1 + gateways + share, (
            f"{name} {cause if gateways else 'splits the readings into groups that differ'} "
            f"({shown}). They are fitted as one. Keep one "
            f"with --where {_quoted(f'{grouping.choice}={value[order[0]][:100]}')}"
            + (f", or pass {by_link} if they are separate links" if shared and not gateways else "")
            + "."
            + (
                f" If it is the transmit power in dBm, pass --tx {_quoted(grouping.choice)}."
                if may_be_power
                else ""
            )
        )
    if not shared or names.says(grouping.title, names.CHANNEL):  # channels differ by fading
        return None
    within = float(((gains_db - means[cell]) ** 2).sum())
    total = float(
        ((gains_db - (np.bincount(links, gains_db) / np.bincount(links))[links]) ** 2).sum()
    )
    if identity or (
        total - within > max(_LEAST_DB**2 * len(cell), total / 2)
        and _beyond_chance(total, within, len(first) - links.max() - 1, len(cell) - len(first))
    ):
        return 0.5 * identity, (
            f"{name} has several values at one distance, whose readings are averaged as one link. "
            f"If they are separate links, that understates shadowing: pass {by_link}."
        )
    return None


def _lines(x: Array, y: Array, member: Array) -> tuple[Array, Array, float]:
    """Each group's slope and how clearly it falls, and the sum of all squared residuals."""
    sizes = np.bincount(member)
    x, y = (each - (np.bincount(member, each) / sizes)[member] for each in (x, y))
    spread = np.bincount(member, x * x) + 1e-9
    slopes = np.bincount(member, x * y) / spread
    squares = np.bincount(member, (y - slopes[member] * x) ** 2)
    merits = -slopes * np.sqrt(spread * (sizes - 2).clip(min=0) / (squares + sizes))
    return slopes, merits, float(squares.sum())


def _beyond_chance(before: float, after: float, extra: int, free: int) -> bool:
    """The F test of a sum of squares that `extra` more parameters have lowered."""
    if extra < 1 or free < 4:
        return False
    return bool(fdtrc(extra, free, (before - after) / extra / max(after / free, 1e-9)) < _CHANCE)


def _quoted(word: str) -> str:
    """As a shell needs it."""
    if re.fullmatch(r"[\w.=:+/-]+", word):
        return word
    return "'" + word.replace("'", "'\\''") + "'" if re.search(r'["$`!\\]', word) else f'"{word}"'
