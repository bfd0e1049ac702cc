"""Test cases that the paper's study and the leaderboard share.

`GUESSES` are the paper's two wrong assumed models. `BUDGETS` are its constraints on outage and
relays per step, and `START_PRICES` the Lagrange multipliers that agents start from. A "terrain" is
one set of channel parameters.
"""

import itertools
import math
from statistics import NormalDist

import numpy as np

from asyougo_agents.learners import WORSE_GUESS
from asyougo_gym.physics import streams
from asyougo_gym.solver import solve

__all__ = ["BUDGETS", "GUESSES", "START_PRICES", "draw_terrains", "two_humped_shadowing_db"]

GUESSES: dict[int, dict[str, float]] = {
    1: {"path_loss_exponent": 5, "shadowing_db": 8},
    2: dict(WORSE_GUESS),
}
BUDGETS: dict[str, float] = {"outage_budget": 0.0044, "relay_budget": 1 / 2.285}
START_PRICES: dict[str, float] = {"outage_price": 100, "relay_price": 3}
_LEAST_OUTAGE = 0.001  # per step: a tighter budget is lost in sampling noise


def draw_terrains(seed: int, count: int) -> list[dict[str, float]]:
    """Draw channel parameters by Latin hypercube sampling.

    Path-loss exponents run from 3.5 to 5.5, and shadowing from 4 to 10 dB.

    Args:
        seed: The random seed.
        count: How many sets of parameters to draw.

    Returns:
        For each set, a dict of `path_loss_exponent` and `shadowing_db`.
    """
    keys = streams.branch(streams.seed_keys([seed]), 2**63)
    first, second, order = streams.uniform(streams.at(keys, np.arange(3 * count))).reshape(3, -1)
    exponents = 3.5 + 2 * (np.arange(count) + first) / count
    shadowings = 4 + 6 * (order.argsort() + second) / count
    return [
        {"path_loss_exponent": round(exponent, 2), "shadowing_db": round(shadowing, 1)}
        for exponent, shadowing in zip(exponents.tolist(), shadowings.tolist(), strict=True)
    ]


def draw_budgets(seed: int, count: int) -> list[tuple[dict[str, float], dict[str, float]]]:
    """Independent terrains, each with budgets that can just be met there.

    A terrain has the ranges of `draw_terrains`, an outage price from 20 to 500 and a relay price
    from 0.3 to 3, both uniform in their logarithms. Its budgets are what the optimum spends at
    those prices, rounded up to four digits. Draws with an outage below 0.001 a step are skipped.

    Returns:
        For each terrain, its scenario fields with the budgets, and with the prices.
    """
    keys = streams.branch(streams.seed_keys([seed]), 2**63 + 1)
    drawn: list[tuple[dict[str, float], dict[str, float]]] = []
    for first in itertools.count(step=4):
        if len(drawn) >= count:
            break
        a, b, c, d = streams.uniform(streams.at(keys, first + np.arange(4))).tolist()
        site = {"path_loss_exponent": round(3.5 + 2 * a, 2), "shadowing_db": round(4 + 6 * b, 1)}
        prices = {"outage_price": round(20 * 25**c, 1), "relay_price": round(0.3 * 10**d, 2)}
        best = solve(site | prices)
        if best.outage >= _LEAST_OUTAGE:
            budgets = {"outage_budget": _up(best.outage), "relay_budget": _up(1 / best.hop)}
            drawn.append((site | budgets, site | prices))
    return drawn


def _up(value: float) -> float:
    # The nudge keeps a round value, such as a relay at every step, clear of a tie.
    nudged = value * (1 + 1e-6)
    scale = 10.0 ** (3 - math.floor(math.log10(nudged)))
    return math.ceil(nudged * scale) / scale


def two_humped_shadowing_db() -> list[float]:
    """Bimodal shadowing: four links in five are clear, and the fifth is blocked by 20 dB.

    Returns:
        100 samples in dB, for `shadowing_samples_db`.
    """
    humps = (4.0, 2.0, 80), (-16.0, 3.0, 20)
    return [
        round(NormalDist(mean, std).inv_cdf((k + 0.5) / count), 2)
        for mean, std, count in humps
        for k in range(count)
    ]
