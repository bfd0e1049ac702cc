"""From what a radio shows to a link's margin, and which readings are hard to believe."""

import numpy as np

from asyougo_experiments.field.tables.noise import SNR_DB, signal_share_db
from asyougo_experiments.field.walk.entries import Signal, listed
from asyougo_gym import InputError, Scenario
from asyougo_gym.physics import channel
from asyougo_gym.solver.quadrature import live_margins_db

_WEAKEST_DBM = -170


class Questioned(InputError):
    """A reading is hard to believe. Nothing was learned; send it again with `sure` to insist."""


def mean_dbm(signal: Signal) -> float:
    """The readings' mean in mW, without the noise in them. Minus infinity if none was heard."""
    dbm = np.array(listed(signal.rssi_dbm))
    if not len(dbm):
        return -np.inf
    if signal.snr_db is not None:
        dbm = dbm + signal_share_db(np.clip(listed(signal.snr_db), -300, 300))
    return float(dbm.max() + 10 * np.log10(np.mean(10 ** ((dbm - dbm.max()) / 10))))


def margin_db(signal: Signal, scenario: Scenario, steps: int) -> float:
    """The margin at 0 dBm of a link of `steps` steps, which was measured at full power."""
    if signal.sent is None or signal.heard is None:
        return mean_dbm(signal) - scenario.powers_dbm[-1] - scenario.sensitivity_dbm
    # Counts bound a strong link only from below, so the scenario's line, widened, fills in.
    grid_db, full_mw = live_margins_db(scenario, 0.05), channel.powers_mw(scenario)[-1]
    needed, spread_db = channel.needed_mw(grid_db), 1.5 * max(scenario.shadowing_db, 4)
    density = (
        -(((grid_db - channel.median_margin_db(scenario, np.array(steps))) / spread_db) ** 2) / 2
    )
    density += (signal.sent - signal.heard) * np.log(channel.outage(needed, full_mw))
    density -= signal.heard * needed / full_mw
    return float(np.average(grid_db, weights=np.exp(density - density.max())))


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
