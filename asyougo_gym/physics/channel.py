"""Radio physics: path loss, shadowing and Rayleigh outage.

A link is described by one number, its *margin*: the mean received power when sending at 0 dBm,
in dB above the receiver's sensitivity.
"""

import math
from statistics import NormalDist

import numpy as np

from asyougo_gym.arrays import Array, Numbers, constants
from asyougo_gym.scenario import Scenario

SATURATED = 0.9999  # above this, a float32 outage says little about the margin
_LOG_PER_DB = math.log(10) / 10
# These keep float32 clear of overflow and underflow at every allowed power.
_LEAST_LOG, _MOST_LOG = constants(np.float32, -60, 60)


def powers_mw(scenario: Scenario) -> Array:
    """The power levels, ascending."""
    return np.array([10 ** (dbm / 10) for dbm in scenario.powers_dbm])


def median_margin_db(
    scenario: Scenario,
    steps: Array | None = None,
    exponent: Numbers | None = None,
    gain_db: Numbers | None = None,
) -> Array:
    """The margin without shadowing: by default of lengths 1 to `max_hop` on the scenario's line."""
    steps = np.arange(1, scenario.max_hop + 1) if steps is None else steps
    exponent = scenario.path_loss_exponent if exponent is None else exponent
    gain_db = scenario.reference_gain_db if gain_db is None else gain_db
    loss_db = 10 * exponent * np.log10(steps * scenario.step_m)
    return np.asarray(gain_db - loss_db - scenario.sensitivity_dbm)


def correlation(scenario: Scenario, decorrelation_m: Numbers | None = None) -> Array:
    """Of the draws behind successive links to one node: `exp(-step_m / decorrelation_m)`."""
    metres = scenario.decorrelation_m if decorrelation_m is None else decorrelation_m
    rho = np.exp(-scenario.step_m / np.maximum(metres, scenario.step_m / 40))
    return np.asarray(rho * (rho > 1e-15))


def needed_mw(margin_db: Array) -> Array:
    """The transmit power at which the mean received power equals the sensitivity."""
    needed = np.asarray(margin_db * -_LOG_PER_DB)
    np.exp(needed.clip(_LEAST_LOG, _MOST_LOG, needed), needed)
    return needed


def outage(needed: Array, power_mw: Array) -> Array:
    """The chance that a Rayleigh-faded packet arrives below the sensitivity."""
    return np.asarray(-np.expm1(-needed / power_mw))


def level_outages(margin_db: Array, levels_mw: Array) -> Array:
    """The outage of links at every power level, on a new last axis."""
    return outage(needed_mw(margin_db)[..., None], levels_mw)


def margin_db_at(outages: Numbers, power_mw: Numbers) -> Array:
    """The margin of a link that has this outage at this power: the inverse of `outage`."""
    with np.errstate(divide="ignore"):
        return np.asarray(-10 * np.log10(-power_mw * np.log1p(-outages)))


def link_margin_db(outages: Array, levels_mw: Array) -> Array:
    """The margins of links, each from the lowest level at which some packets still arrive."""
    level = np.minimum(np.count_nonzero(outages > 0.9, axis=1), len(levels_mw) - 1)
    return margin_db_at(outages[np.arange(len(level)), level].astype(float), levels_mw[level])


class Shadowing:
    """Shadowing in dB as a rising function of one standard normal draw.

    Samples take equal slices of the normal, so all channels share the same underlying draws.
    """

    def __init__(self, scenario: Scenario) -> None:
        self._std_db = scenario.shadowing_db
        samples = scenario.shadowing_samples_db
        self.discrete = samples is not None or self._std_db == 0
        self._values_db, counts = np.unique(samples or (0.0,), return_counts=True)
        shares = np.cumsum(counts)[:-1] / counts.sum()
        self.cuts = np.array([-np.inf, *map(NormalDist().inv_cdf, shares), np.inf])

    def from_normal(self, normal: Array) -> Array:
        if self.discrete:
            return self._values_db[np.searchsorted(self.cuts[1:-1], normal)].astype(normal.dtype)
        return normal * self._std_db

    def to_normal(self, shadowing_db: Array) -> Array:
        """The least draw that gives this much shadowing or more."""
        if self.discrete:
            return self.cuts[np.searchsorted(self._values_db, shadowing_db)]
        with np.errstate(over="ignore"):  # clipped, so that callers can scale it
            return np.asarray(shadowing_db / self._std_db).clip(-1e100, 1e100)
