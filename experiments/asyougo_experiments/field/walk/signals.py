"""From what a radio shows to a link's margin, and which readings are hard to believe."""

import itertools
import math
from typing import TypeAlias

import numpy as np

from asyougo_experiments.field.tables.noise import (
    NEAR_THE_NOISE_DB,
    SNR_DB,
    signal_share_db,
    why_not_correct,
)
from asyougo_experiments.field.walk.entries import Signal, listed
from asyougo_gym import InputError, Scenario
from asyougo_gym.arrays import Array
from asyougo_gym.physics import channel
from asyougo_gym.solver.quadrature import live_margins_db

Pairs: TypeAlias = tuple[tuple[float, float], ...]  # of RSSI and SNR
_WEAKEST_DBM, _MOST_PAIRS = -170, 50
_NEAR_DB, _CLEAR_DB = 6, 15  # above the sensitivity: where a floor matters, and no longer does


class Questioned(InputError):
    """A reading is hard to believe. Nothing was learned; send it again with `sure` to insist."""


def _levels_dbm(signal: Signal) -> Array:
    """The readings, without the noise in them."""
    shares_db = signal_share_db(np.clip(listed(signal.snr_db) or [300], -300, 300))
    return np.asarray(listed(signal.rssi_dbm) + shares_db)


def mean_dbm(signal: Signal) -> float:
    """The readings' mean in mW, without the noise in them. Minus infinity if none was heard."""
    if not len(dbm := _levels_dbm(signal)):
        return -np.inf
    return float(dbm.max() + 10 * np.log10(np.mean(10 ** ((dbm - dbm.max()) / 10))))


def margin_db(signal: Signal, scenario: Scenario, steps: int) -> float:
    """The margin at 0 dBm of a link of `steps` steps, which was measured at full power."""
    full_dbm, full_mw = scenario.powers_dbm[-1], channel.powers_mw(scenario)[-1]
    levels_db = _levels_dbm(signal) - scenario.sensitivity_dbm
    count, mean_db = len(levels_db), mean_dbm(signal) - scenario.sensitivity_dbm
    # Fading has no memory, so heard packets exceed the floor by the mean of all packets.
    floored = count and levels_db.min() >= 0 and mean_db < _CLEAR_DB
    if floored and (count > 1 or signal.sent):  # a lone reading may be a mean already
        mean_db = 10 * math.log10(max(10 ** (mean_db / 10) - 1, 0.02))
    all_heard = count and not floored and signal.heard == signal.sent
    if signal.sent is None or signal.heard is None or all_heard:
        return mean_db - full_dbm
    grid_db, spread_db = live_margins_db(scenario, 0.05), 1.5 * max(scenario.shadowing_db, 4)
    needed = channel.needed_mw(grid_db)
    if count:
        ratio = 10 ** np.clip(mean_db / 10, -30, 30) * needed / full_mw
        density = count * (np.log(ratio) - ratio)
    else:  # counts bound a strong link only from below, so the scenario's line, widened, fills in
        line_db = channel.median_margin_db(scenario, np.array(steps))
        density = -(((grid_db - line_db) / spread_db) ** 2) / 2
    density += (signal.sent - signal.heard) * np.log(channel.outage(needed, full_mw))
    density -= signal.heard * needed / full_mw
    return float(np.average(grid_db, weights=np.exp(density - density.max())))


def may_flatter(signal: Signal, scenario: Scenario) -> bool:
    """Whether it is a lone reading near the floor, which may be the one packet that got through."""
    lone = signal.sent is None and len(listed(signal.rssi_dbm)) == 1
    return lone and 0 <= mean_dbm(signal) - scenario.sensitivity_dbm < _NEAR_DB


def with_noise_once(signals: list[Signal], earlier: Pairs) -> tuple[list[Signal], Pairs]:
    """The signals, less their SNRs if the radio has applied those, and the pairs that show it."""
    pairs = [zip(listed(s.rssi_dbm), itertools.cycle(listed(s.snr_db))) for s in signals]
    if not (new := list(itertools.chain(*pairs))):
        return signals, earlier
    seen = (*earlier, *(pair for pair in new if pair[1] <= NEAR_THE_NOISE_DB))[-_MOST_PAIRS:]
    if any(snr_db for _, snr_db in seen) and why_not_correct("", *np.clip(seen, -300, 300).T):
        signals = [each.model_copy(update={"snr_db": None}) for each in signals]
    return signals, seen


def question(signal: Signal, scenario: Scenario, strongest_db: float, wary: bool) -> None:
    """Raise `Questioned` unless a radio could have given this reading here.

    Args:
        signal: The reading.
        scenario: The site.
        strongest_db: The highest margin met so far.
        wary: Whether a person typed it, who slips more often than a robot and can be asked.
    """
    full_dbm, spread_db = scenario.powers_dbm[-1], max(scenario.shadowing_db, 7)
    usual_db = channel.median_margin_db(scenario)[0] + spread_db * (4 if wary else 6)
    highest = (
        max(usual_db, strongest_db + (15 if wary else 30)) + scenario.sensitivity_dbm + full_dbm
    )
    lowest = (
        scenario.sensitivity_dbm - 25 if wary else min(_WEAKEST_DBM, scenario.sensitivity_dbm - 40)
    )
    for dbm in listed(signal.rssi_dbm):
        if dbm >= min(0, full_dbm):
            raise Questioned(f"{dbm:g} dBm is too strong to be received. Is a minus sign missing?")
        if dbm > highest:
            raise Questioned(f"{dbm:g} dBm is far stronger than links here should be.")
        if dbm < lowest:
            raise Questioned(f"{dbm:g} dBm is far weaker than this radio can hear.")
    for snr_db in listed(signal.snr_db):
        if not SNR_DB[0] < snr_db < SNR_DB[1]:
            raise Questioned(f"No radio shows an SNR of {snr_db:g} dB.")
