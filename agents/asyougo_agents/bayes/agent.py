"""Model-based agents: estimate the radio channel, then solve the problem that it predicts.

This is certainty-equivalent control, on the posterior predictive distribution of a link.
`readings.py` turns measured outages into link strengths, `channel_belief.py` regresses those on log
distance with `regression.py`, and `planner.py` solves the Bellman equation. In shapes, `paths`
counts the parallel environments, each of which learns on its own.
"""

import math
from typing import NamedTuple

import numpy as np

from asyougo_agents.bayes.channel_belief import ChannelBelief
from asyougo_agents.bayes.planner import BayesPlanner
from asyougo_agents.paper.opt_as_you_go import ThresholdAgent, budgets
from asyougo_gym.arrays import Array, Info
from asyougo_gym.problems import AS_YOU_GO
from asyougo_gym.scenario import ScenarioLike


class _Horizon(NamedTuple):
    """Overspending is repaid over `walk_lengths * steps walked + extra_steps` steps."""

    walk_lengths: float
    extra_steps: int


_INTERVAL = 0.12  # between solves, as a share of the steps walked: estimates move less with time
_HORIZON = _Horizon(walk_lengths=2, extra_steps=200)
_MOST_LEAN = 0.25  # a plan's target stays within this share of the budget


class Bayes(ThresholdAgent):
    """Learns the channel by Bayesian linear regression of link strength on log distance.

    Whenever its walk has grown by 12%, it solves for the differential cost-to-go `V` again:

        V(r) = E min(c(r), V(r + 1) - V(1)),   and V(max_hop) = E c(max_hop)

    `c(r)` is the cost of placing a relay `r` steps from the last, and the expectation is over the
    regression's posterior predictive distribution. It places if `c(r) <= V(r + 1) - V(1)`.

    Args:
        scenario: The radio, the prices (cost weights), and the channel at the centre of its prior.
        env: `AsYouGo-v0`.
    """

    environments = (AS_YOU_GO,)

    def __init__(self, scenario: ScenarioLike = "forest", *, env: str = AS_YOU_GO) -> None:
        super().__init__(scenario, env=env)
        self._planner = BayesPlanner(self.scenario)
        self._start_from(self.scenario.without_budgets())

    def _forget(self) -> None:
        super()._forget()
        self._belief = ChannelBelief(self.scenario, self._num_paths)
        self._steps = 0
        self._next_solve = 1  # the step at which to plan again

    def _act(self, observations: Array, info: Info) -> Array:
        measured, measured_outages = self._measurements(info)
        expected_outages = self._belief.update(measured, measured_outages)
        self._steps += 1
        if self._steps == self._next_solve:
            self._next_solve += math.ceil(self._steps * _INTERVAL)
            self._belief.refit()
            self._plan()

        # Decide on the observation with expected outages in place of the measured ones.
        distance = self.problem.distance(observations)
        link = expected_outages[np.arange(self._num_paths), distance - 1]  # back to the last node
        denoised = np.column_stack([observations[:, 0], link])
        actions = self._decide(denoised)
        self._account(link, actions)
        return actions

    def _plan(self) -> None:
        """Solve for `V` on each path's predicted channel."""
        self.values = self._planner.at_prices(self._belief.mean_db, self._belief.std_db)

    def _account(self, link: Array, actions: Array) -> None:
        """Count what `actions` spend on links with these outages. Only `BayesBudget` needs to."""


class BayesBudget(Bayes):
    """`Bayes` under budgets (constraints) on the outage per step and the relays per step.

    It solves for the prices (Lagrange multipliers) as well as `V`. Each plan aims at a target that
    repays past overspending, or uses up savings. At step `t`, for each budget:

        overspent = spent so far - budget * (t - 1)
        target    = budget - clip(overspent / (2 t + 200), -budget / 4, budget / 4)

    Args:
        scenario: The radio, at least one budget, and the channel at the centre of its prior.
        env: `AsYouGo-v0`.
    """

    def __init__(self, scenario: ScenarioLike, *, env: str = AS_YOU_GO) -> None:
        super().__init__(scenario, env=env)
        self._budgets = np.array(budgets(self))[:, None]  # outage, then relays: shape (2, 1)

    def _forget(self) -> None:
        super()._forget()
        self._spent = np.zeros((2, self._num_paths))  # outage, then relays

    def _plan(self) -> None:
        overspent = self._spent - self._budgets * (self._steps - 1)
        horizon_steps = _HORIZON.walk_lengths * self._steps + _HORIZON.extra_steps
        most_repayment = _MOST_LEAN * self._budgets
        repayment = np.clip(overspent / horizon_steps, -most_repayment, most_repayment)
        outage_target, relay_target = self._budgets - repayment
        self.values, self._tariff.outage_price, self._tariff.relay_price = self._planner.within(
            self._belief.mean_db, self._belief.std_db, outage_target, relay_target, self._steps
        )

    def _account(self, link: Array, actions: Array) -> None:
        outage = self.problem.paid_outage(link, actions)
        placed = actions > 0
        self._spent += [outage, placed]
