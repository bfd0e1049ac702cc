"""The guesses, budgets and terrains that the study and the leaderboard share."""

from statistics import NormalDist

import numpy as np

from asyougo_gym import streams

__all__ = ["BUDGETS", "GUESSES", "START_PRICES", "draw_terrains", "two_humped_shadowing_db"]

GUESSES: dict[int, dict[str, float]] = {
    1: {"path_loss_exponent": 5, "shadowing_db": 8},
    2: {"path_loss_exponent": 4, "shadowing_db": 7},
}
BUDGETS: dict[str, float] = {"outage_budget": 0.0044, "relay_budget": 1 / 2.285}
START_PRICES: dict[str, float] = {"outage_price": 100, "relay_price": 3}


def draw_terrains(seed: int, count: int) -> list[dict[str, float]]:
    """Channels with exponents from 3.5 to 5.5 and shadowing from 4 to 10 dB, in even strata."""
    keys = streams.branch(streams.seed_keys([seed]), 2**63)
    first, second, order = streams.uniform(streams.at(keys, np.arange(3 * count))).reshape(3, -1)
    exponents = 3.5 + 2 * (np.arange(count) + first) / count
    shadowings = 4 + 6 * (order.argsort() + second) / count
    return [
        {"path_loss_exponent": round(exponent, 2), "shadowing_db": round(shadowing, 1)}
        for exponent, shadowing in zip(exponents.tolist(), shadowings.tolist(), strict=True)
    ]


def two_humped_shadowing_db() -> list[float]:
    """Far from normal: four links in five are clear, and the fifth is blocked by 20 dB."""
    humps = (4.0, 2.0, 80), (-16.0, 3.0, 20)
    return [
        round(NormalDist(mean, std).inv_cdf((k + 0.5) / count), 2)
        for mean, std, count in humps
        for k in range(count)
    ]
