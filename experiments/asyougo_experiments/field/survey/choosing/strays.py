"""Finds positions that lie far from all the others."""

import numpy as np

from asyougo_gym.arrays import Array

_FEWEST_PLACES, _MOST_SHARE = 8, 0.1
_SURE_GAP = 8


def find_strays(distances_m: Array, gains_db: Array, is_gps: bool) -> Array:
    """Which readings lie beyond a gap, and are too strong for the line through the rest.

    At most a tenth of the distances can be strays. A GPS fix is doubted sooner than a stated
    distance, and beyond a gap of eight times whatever its signal.

    Args:
        distances_m: Shape (n,).
        gains_db: Shape (n,): the signals, less any differences in transmit power.
        is_gps: Whether the distances come from GPS positions.
    """
    strays = np.zeros(len(distances_m), dtype=bool)
    places = np.unique(distances_m)
    if len(places) < _FEWEST_PLACES:
        return strays
    least_gap, deviations = (2, 2) if is_gps else (3, 3)
    outer = places[-1 - max(1, int(_MOST_SHARE * len(places))) :]
    for edge in outer[:-1][outer[1:] >= least_gap * outer[:-1]]:
        near = distances_m <= edge
        x = np.log10(distances_m)
        x -= x[near].mean()
        spread = max(float(x[near] @ x[near]), 1e-12)
        excess = gains_db - gains_db[near].mean() - x * (x[near] @ gains_db[near]) / spread
        doubt = excess[near].std() * np.sqrt(1 + x**2 / spread)
        found = excess > np.maximum(6, deviations * doubt)
        if is_gps and (~near).mean() <= 2 * _MOST_SHARE:
            found |= distances_m[~near].min() >= _SURE_GAP * edge
        strays |= ~near & found
    return strays
