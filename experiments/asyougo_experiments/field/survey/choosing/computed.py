"""Detects distances that a logger computed from the signal. A fit would return its formula."""

import math

import numpy as np
from numpy.polynomial import Polynomial
from scipy.special import chdtr, ndtr

from asyougo_experiments.field.tables import names
from asyougo_experiments.field.tables.values.packets import Packets
from asyougo_experiments.field.tables.values.rows import codes
from asyougo_gym.arrays import Array

_LEAST_SHADOWING_DB = 1.5  # real links scatter by more, even in the open
_ROUNDING_DB = 0.5  # the most scatter that is put down to rounding
_MOST_CHANCE = 1e-4  # that real links scatter as little as those that are doubted
# The chance of an order is overstated, so these are higher. They were chosen by simulation.
_MOST_CHANCE_OF_ORDER = 0.01
_MOST_CHANCE_IF_HOPPING = 0.2
_FEWEST_FREE = 4  # degrees of freedom that it takes to judge a scatter
_FROM_SIGNAL = r"\b(rssi?|fspl|friis|(from|by|via) (signal|path ?loss))\b"
_ESTIMATED = r"\b(est|estim\w*|stim\w*|calc\w*|comput\w*|predict\w*|geschatz\w*|berechn\w*)\b"


def doubt(packets: Packets, chosen: Array) -> str:
    """A warning, or "" if the distances may well have been measured.

    Args:
        packets: Those of all tables.
        chosen: The indices of the readings to judge by.
    """
    first = packets.tables[packets.source[chosen[0]]]
    if len(first.layout.places) != 1:  # positions, and distances in titles or names, are measured
        return ""
    title = first.table.titles[first.layout.places[0]]
    metres, levels_db = packets.distances_m[chosen], packets.logged_db[chosen]
    if names.says(title, _FROM_SIGNAL):
        sign = "their title says so"
    elif any(_follow_a_formula(metres[k], levels_db[k]) for k in _subsets(packets, chosen)):
        sign = "the two agree with no shadowing"
    elif names.says(title, _ESTIMATED) and _scatter_db(metres, levels_db, 1) < _LEAST_SHADOWING_DB:
        sign = "they are titled as estimates, and show hardly any shadowing"
    else:
        return ""
    return (
        f"The distances in {first.table.label(first.layout.places[0])} seem computed from the "
        f"signal: {sign}. The fit then returns that formula, and not the site's channel. Measure "
        "the distances, by tape or GPS."
    )


def _subsets(packets: Packets, chosen: Array) -> list[Array]:
    """All the readings, then the largest group by file or label: each may have its own formula."""
    labels = [packets.source[chosen], *(codes(g.cells, {}) for g in packets.groupings(chosen))]
    largest = [each == np.bincount(each).argmax() for each in labels]
    return [np.ones(len(chosen), dtype=bool), *(group for group in largest if not group.all())]


def _follow_a_formula(metres: Array, levels_db: Array) -> bool:
    # A surveyor stays a while at each distance. A computed one hops about as the signal fades.
    is_hopping = np.count_nonzero(np.diff(metres)) > 1.5 * len(np.unique(metres))
    most_chance = _MOST_CHANCE_IF_HOPPING if is_hopping else _MOST_CHANCE_OF_ORDER
    if _chance_of_order(metres, levels_db) < most_chance:
        return True
    inside = (metres > metres.min()) & (metres < metres.max())  # a logger may cap its results
    return _lie_on_a_curve(metres, levels_db) or _lie_on_a_curve(metres[inside], levels_db[inside])


def _lie_on_a_curve(metres: Array, levels_db: Array) -> bool:
    points = min(len(np.unique(metres)), len(np.unique(levels_db.round())))
    for degree in 1, 3:  # log-distance path loss, and the curves that beacons' libraries use
        free = points - degree - 1
        if (
            free >= _FEWEST_FREE
            and (scatter := _scatter_db(metres, levels_db, degree)) < _ROUNDING_DB
        ):
            chi_squared = points * (scatter / _LEAST_SHADOWING_DB) ** 2
            if chdtr(free, chi_squared) < _MOST_CHANCE:
                return True
    return False


def _scatter_db(metres: Array, levels_db: Array, degree: int) -> float:
    """The root mean square of the signals about a polynomial in log distance."""
    if len(np.unique(metres)) <= degree + 1:
        return math.inf
    log_metres = np.log10(metres)
    curve, _ = Polynomial.fit(log_metres, levels_db, degree, full=True)  # which never warns
    return float(np.std(levels_db - curve(log_metres)))


def _chance_of_order(metres: Array, levels_db: Array) -> float:
    """Roughly, the probability that real links keep this order. 1 if a further one is stronger.

    Any formula, however its result is rounded, never gives a stronger signal a longer distance.
    Real links keep that order only while their signals lie well apart.
    """
    distances, link = np.unique(metres, return_inverse=True)
    weakest, strongest = np.full(len(distances), np.inf), np.full(len(distances), -np.inf)
    np.minimum.at(weakest, link, levels_db)
    np.maximum.at(strongest, link, levels_db)
    gaps_db = weakest[:-1] - strongest[1:]
    if (gaps_db < 0).any():
        return 1.0
    despite_shadowing = ndtr(gaps_db / (_LEAST_SHADOWING_DB * math.sqrt(2)))
    # Rounded distances cut the signals into bands that touch. Real links' ranges seldom just do.
    widths_db = strongest - weakest
    just_touching = gaps_db / (gaps_db + widths_db[:-1] + widths_db[1:]).clip(min=1e-9)
    chances = np.minimum(despite_shadowing, 2 * just_touching)
    return float(chances[gaps_db > 0].prod())  # a tie, as at a receiver's floor, shows nothing
