"""Policy iteration for the least long-run cost per step, which each problem's optimiser builds on.

A hop is the stretch of trail from one relay to the next. It is L steps long, and costs

    C = power + outage_price * outage + relay_price        (mW)

where power is the relay's transmit power, and outage the probability that the hop loses a packet.
The process starts afresh at each relay, so by the renewal-reward theorem a policy's cost per step
is E[C] / E[L]. The least such ratio, λ, is found by repeating two steps:

    improvement:  find the policy that minimises E[C - trial * L]       `Optimiser._improve`
    evaluation:   trial <- that policy's E[C] / E[L]                    `Optimiser.long_run`

This is Dinkelbach's method for a ratio, which is Newton's method on min E[C - λ L] = 0. After the
first round the trial can only fall, and it settles in a handful of rounds.

`one_way.py` states the basic problem, with its links' shadowing and the differential cost-to-go V.
"""

import numpy as np

from asyougo_gym.arrays import Array
from asyougo_gym.physics import channel
from asyougo_gym.problems import Problem
from asyougo_gym.problems.tariff import Tariff, thresholds
from asyougo_gym.solver.quadrature import PANELS, Links, bands_of
from asyougo_gym.solver.results import Score, Solution

_MOST_ROUNDS = 200  # a safeguard: a handful are needed
_SETTLED = 1e-12  # a relative fall in the cost this small is rounding


def best_levels(problem: Problem, tariff: Tariff) -> tuple[Array, Array]:
    """The cheapest power level, as a step function of a link's margin.

    The margin is the link's mean signal at 0 dBm, in dB above the receiver's sensitivity.

    Returns:
        The n margins at which the level changes, ascending, and the n + 1 levels before, between
        and after them, as indices into `tariff.powers_mw`.
    """

    def level(margin_db: Array) -> Array:
        outages = channel.level_outages(margin_db, tariff.powers_mw)
        return tariff.best_action(outages) - 1  # action 0 walks on; action 1 is the lowest level

    return bands_of(level, problem.scenario)


class Optimiser:
    """A problem's part of the solver. It solves at any prices, starting from the last answer.

    A price is a cost weight: in mW per unit of outage, or in mW per relay.

    Args:
        problem: The rules and the scenario.
        panels: How many intervals the integral over one link's shadowing is cut into.

    Attributes:
        links: The distribution of a link of each length.
        end_chance: The probability that the trail ends at a location; 0 if it is endless.
        fewest_relays: The fewest relays per step that any policy places.
    """

    def __init__(self, problem: Problem, panels: int = PANELS) -> None:
        self.problem = problem
        self.links = Links(problem.scenario, panels)
        self.end_chance = 0.0
        self.fewest_relays = 1 / problem.max_hop
        self._tariff = Tariff(problem.powers_mw, np.nan, np.nan)  # no prices until `at` gives them
        self._trial = 0.0  # the trial λ, kept between calls as a warm start

    def at(self, outage_price: float, relay_price: float) -> Solution:
        """The optimal policy at these prices, by the policy iteration described above."""
        outage_price_changed = outage_price != self._tariff.outage_price
        self._tariff = Tariff(self.problem.powers_mw, outage_price, relay_price)
        if outage_price_changed:
            self._reprice()

        for rounds_done in range(_MOST_ROUNDS):
            values, hops = self._improve(self._trial)
            score = self.long_run(outage_price, relay_price, hops)
            stopped_falling = score.cost >= self._trial * (1 - _SETTLED)
            self._trial = score.cost
            # The first trial is no policy's cost at these prices, so it may be too low.
            if stopped_falling and rounds_done > 0:
                break

        values[0] = score.cost  # V(1) has converged to λ; this makes the two exactly equal
        # The threshold at r is V(r + 1) - V(1). At `max_hop` there is none: the walker must place.
        return Solution(**vars(score), values=values, thresholds=thresholds(values)[:-1])

    def rough(self) -> "Optimiser | None":
        """A much faster twin that is good to about 1%, if this one is too slow to search with."""
        return None

    def long_run(self, outage_price: float, relay_price: float, hops: Array) -> Score:
        """Policy evaluation: each mean per step is a mean per hop, over the mean hop length.

        Args:
            outage_price: In mW per unit of outage.
            relay_price: In mW per relay.
            hops: Shape (max_hop, 3). Row r - 1 is P(L = r), E[power 1{L = r}] in mW, and
                E[outage 1{L = r}].
        """
        probabilities = hops[:, 0]
        lengths = np.arange(1, len(hops) + 1)
        # The probabilities sum to 1, up to numerical error. That sum is also the relays per hop.
        mean_length = float(probabilities @ lengths / probabilities.sum())
        relays, power_mw, outage = (hops.sum(axis=0) / mean_length).tolist()
        tariff = Tariff(self.problem.powers_mw, float(outage_price), float(relay_price))
        cost = tariff.hop_cost(power_mw, outage, relays)  # linear, so it prices means per step too
        return Score(
            cost=cost,
            power_mw=power_mw,
            outage=outage,
            hop=mean_length,
            hop_lengths=probabilities,
            outage_price=float(outage_price),
            relay_price=float(relay_price),
            # A trail that ends is 1 / end_chance steps long on average.
            total_cost=cost / self.end_chance if self.end_chance else None,
        )

    def _reprice(self) -> None:
        """Work out what depends on the outage price alone: the best power level for each link."""
        self._changes_db, self._levels = best_levels(self.problem, self._tariff)

    def _improve(self, trial: float) -> tuple[Array, Array]:
        """Policy improvement: the greedy policy if λ were `trial`.

        A subclass supplies this, unless it replaces `at` with an iteration of its own.

        Returns:
            The differential cost-to-go V by length, in mW, and the `hops` that `long_run` takes.
        """
        raise NotImplementedError

    def _at_best_power(self, length: int, jumps_db: Array) -> tuple[Array, Array, Array, Array]:
        """A quadrature rule over the links of one length, and what a relay spends on each.

        The rule is split wherever the best level changes, and at the margins in `jumps_db`.

        Returns:
            By node: the normal draw behind the shadowing, its probability, and the power in mW
            and the outage at the best level.
        """
        draws, weights = self.links.nodes(length, np.concatenate([self._changes_db, jumps_db]))
        power_mw, outage = self._at_best_level(length, draws)
        return draws, weights, power_mw, outage

    def _at_best_level(self, length: int, draws: Array) -> tuple[Array, Array]:
        """The best power in mW, and the outage at it, for links of one length with these draws."""
        margin_db = self.links.margin_db(length, draws)
        band = self._changes_db.searchsorted(margin_db)  # which step of `best_levels` each is on
        power_mw = self._tariff.powers_mw[self._levels[band]]
        return power_mw, channel.outage(channel.needed_mw(margin_db), power_mw)
