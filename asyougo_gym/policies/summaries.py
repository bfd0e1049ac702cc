"""Running statistics of the links measured so far, which serve a policy as memory.

Each link gives one number `y`, in dB: its margin, corrected for its length. The count, mean and
standard deviation ("spread") of `y` are kept over four spans: the episode, the steps since the last
change point, and two exponentially weighted windows. `SummariseLinks` gives the formulas.

Change points are found by Page's two-sided CUSUM test. With `mean` and `spread` taken since the
last change point, and `side` +1 for a rise and -1 for a fall, each link gives

    evidence = max(evidence + side * (y - mean) / spread - _SLACK, 0)

and a change is declared when the evidence exceeds `_ALARM`.
"""

import numpy as np
from gymnasium import spaces

from asyougo_gym.arrays import Array, Info
from asyougo_gym.errors import InputError
from asyougo_gym.physics import channel
from asyougo_gym.problems import Problem

# Trained networks depend on every number here, so other values need another class.
_KEPT = np.array([1.0, 1.0, 0.9, 0.6])  # of a link's weight at each step, by span
_ALL_KEPT = np.append(_KEPT, [1.0, 1.0])  # and the links that suggest a rise, or a fall
_STRETCH = 1  # the index of the span since the last change point
_SIDES = np.array([[1.0], [-1.0]])  # CUSUM looks for a rise, and for a fall
_SLACK = 0.5  # in spreads: a smaller deviation adds no evidence
_ALARM = 7.0  # in spreads: the evidence at which a change is declared
_SLOPE_DB = 45.0  # path loss per decade of length, at a typical exponent of 4.5
_CENTRE_DB = 45.0  # subtracted, to bring a typical `y` near 0
_SPREAD_DB = 7.0  # a typical standard deviation of shadowing
# Outages are clipped to this range, since 0 and 1 would give infinite margins.
_LEAST_OUTAGE = 1e-9
_MOST_OUTAGE = 1 - 1e-6

WIDTH = 4 * len(_KEPT)


def summarised_space(space: spaces.Box) -> spaces.Box:
    """A space of observations with the summaries after them."""
    ones = np.ones(WIDTH, np.float32)
    return spaces.Box(np.append(space.low, -ones), np.append(space.high, ones), dtype=np.float32)


class Summaries:
    """The running statistics of each of `paths` parallel environments."""

    def __init__(self, problem: Problem, paths: int) -> None:
        self._shape = paths, problem.max_hop
        self._levels = problem.powers_mw / problem.powers_mw[-1]
        self._decades = np.log10(np.arange(1, problem.max_hop + 1))
        # A count of none lost, or of all, is taken as half a packet from that.
        packets = problem.scenario.probe_packets
        self._limits = (
            (0.5 / packets, min(1 - 0.5 / packets, _MOST_OUTAGE))
            if packets
            else (_LEAST_OUTAGE, _MOST_OUTAGE)
        )
        self._sums = np.zeros((4, len(_ALL_KEPT), paths))  # of 1, y, y^2 and log10(length)
        self._evidence = np.zeros((2, paths))

    def add(self, info: Info, starts: Array, chosen: Array | None = None) -> None:
        """Take in one step's links.

        Args:
            info: Has `measured`, `(paths, max_hop)`, and those links' `link_outages`.
            starts: `(paths,)`, true where an episode begins, which clears the memory first.
            chosen: `(paths,)`, true for the environments that took this step, if not all did.
        """
        new = self._totals(info)[:, None]
        sums = self._sums * ~starts
        count, mean, spread, _ = _moments(sums[:, _STRETCH])
        # Page's CUSUM, up and down. Each side keeps the links since its evidence was last 0.
        surprise = _SIDES * (new[1] - new[0] * mean) / spread - _SLACK * new[0]
        evidence = np.maximum(self._evidence + surprise, 0) * (count >= 1)
        sums = sums * _ALL_KEPT[:, None] + new
        suspects = sums[:, len(_KEPT) :]
        alarms = evidence > _ALARM
        for side, alarm in enumerate(alarms):
            np.copyto(sums[:, _STRETCH], suspects[:, side], where=alarm)
        evidence *= ~alarms.any(axis=0)
        suspects *= evidence > 0
        for kept, updated in (self._sums, sums), (self._evidence, evidence):
            np.copyto(kept, updated, where=True if chosen is None else chosen)

    def after(self, observations: Array) -> Array:
        """The observations with the summaries after them, as float32."""
        count, mean, spread, decades = _moments(self._sums[:, : len(_KEPT)])
        scaled = [
            (count - 10) / (count + 10),
            np.tanh(mean / 25),
            np.tanh(np.log(spread / _SPREAD_DB)),
            np.tanh(decades - 0.4),
        ]
        return np.concatenate([observations, np.concatenate(scaled).T], axis=1, dtype=np.float32)

    def _totals(self, info: Info) -> Array:
        if np.size(info.get("measured", ())) != self._shape[0] * self._shape[1]:
            raise InputError(
                "Summaries need `measured` and `link_outages` in the step's info. Call "
                "act(observation, info), on an environment that does not have full_info=False."
            )
        paths, lengths = np.nonzero(np.reshape(info["measured"], self._shape))
        outages = np.reshape(info["link_outages"], (*self._shape, -1))[paths, lengths]
        outages = outages[:, : len(self._levels)].astype(float).clip(*self._limits)
        decades = self._decades[lengths]
        y = channel.link_margin_db(outages, self._levels) + _SLOPE_DB * decades - _CENTRE_DB
        terms = None, y, y * y, decades
        return np.array([np.bincount(paths, term, self._shape[0]) for term in terms])


def _moments(sums: Array) -> tuple[Array, Array, Array, Array]:
    """The count, mean, spread and mean log length. One imagined link steadies the spread."""
    count = np.maximum(sums[0], 1e-9)
    mean = sums[1] / count
    squares = np.maximum(sums[2] - sums[1] * mean, 0)
    return count, mean, np.sqrt((squares + _SPREAD_DB**2) / np.maximum(count, 1)), sums[3] / count
