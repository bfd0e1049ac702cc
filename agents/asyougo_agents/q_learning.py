"""Tabular average-reward Q-learning: a generic baseline that ignores the problem's structure.

It learns in many parallel environments, called paths, and has a separate table for each.
"""

from typing import NamedTuple

import numpy as np

from asyougo_agents.base import BatchAgent, Dice
from asyougo_gym.arrays import Array, Info, Policy
from asyougo_gym.problems import AS_YOU_GO, Problem
from asyougo_gym.scenario import ScenarioLike

# A link's outage, as a mean over the power levels, falls in one of these bins. Their edges are
# evenly spaced in log odds, from -6 to 3, which is from 0.25% to 95%.
_BIN_EDGES = 1 / (1 + np.exp(-np.arange(-6, 3.1, 0.5)))
_BINS = len(_BIN_EDGES) + 1

# Each of these three rates is a count to the power of minus its decay.
_VALUE_DECAY = 0.55  # the step size of Q
_COST_DECAY = 0.7  # that of the cost per step, which is shared by all states and so moves slower
_EXPLORATION_DECAY = 0.4  # epsilon, which falls slowly so that every action is still tried
_COST_DELAY = 10  # steps added to the count, so that the first errors do not throw the cost far off


class _Step(NamedTuple):
    """A step that waits for its next state, to be learned from. Each field has shape (paths,)."""

    state: Array
    action: Array
    cost: Array  # mW


class QLearning(BatchAgent[Problem]):
    """Differential Q-learning, the form for average cost, with epsilon-greedy exploration.

    A state `s` is the distance from the last node and the link's binned outage. `Q(s, a)` is a
    cost in mW, so the greedy action has the least. `g` estimates the cost per step. After paying
    `cost` for action `a` in `s`, and reaching `s'`:

        error    = cost - g + min over a' of Q(s', a') - Q(s, a)
        Q(s, a) += n(s, a) ** -0.55 * error
        g       += (t + 10) ** -0.7 * error

    `n(s, a)` counts the updates of `Q(s, a)`, and `t` all updates. `Q` and `g` start at 0. It takes
    a random action with probability `(1 + n(s)) ** -0.4`, where `n(s)` sums `n(s, a)` over actions.

    Args:
        scenario: A `Scenario`, a built-in name, a TOML file or a dict of fields.
        env: `AsYouGo-v0`.
    """

    environments = (AS_YOU_GO,)

    def __init__(self, scenario: ScenarioLike = "forest", *, env: str = AS_YOU_GO) -> None:
        super().__init__(scenario, env=env)
        self.reset()

    def policy(self, path: int = 0) -> Policy:
        """One path's greedy policy as it stands, for `score`.

        Args:
            path: Which of the parallel environments, from 0.
        """
        greedy = self._q[path].argmin(axis=1)
        return lambda observations: greedy[self._state(observations)]

    def _forget(self) -> None:
        states = self.problem.max_hop * _BINS
        actions = 1 + self.problem.full_power  # walk on, or place at one of the power levels
        self._q = np.zeros((self._num_paths, states, actions))
        self._q[:, -_BINS:, 0] = np.inf  # the last states are at max_hop, and cannot walk on
        self._updates = np.zeros(self._q.shape, dtype=np.int32)  # n(s, a)
        self._total_updates = 0  # t
        self._cost_per_step = self._per_path(0.0)  # g
        self._dice = Dice(self._seed, self._num_paths)
        self._last_step: _Step | None = None

    def _act(self, observations: Array, info: Info) -> Array:
        state = self._state(observations)
        if self._last_step is not None:
            self._learn(self._last_step, next_state=state)
        actions = self._epsilon_greedy(state, observations)

        # Learn from what really happens: a person or the environment may replace an action.
        problem = self.problem
        actions = problem.carried_out(self._taken(actions), problem.must_place(observations))
        # An agent is not given its reward, but can work it out. Walking on costs 0.
        outage = problem.paid_outage(problem.link(observations), actions)
        cost = self._tariff.hop_cost(problem.action_mw[actions], outage, relays=actions > 0)
        self._last_step = _Step(state, actions, cost)
        return actions

    def _state(self, observations: Array) -> Array:
        """Each path's row of the table: all the bins at distance 1, then those at 2, and so on."""
        mean_outage = self.problem.link(observations).mean(axis=1, dtype=np.float64)
        outage_bin = _BIN_EDGES.searchsorted(mean_outage)
        distance = self.problem.distance(observations)
        return np.asarray((distance - 1) * _BINS + outage_bin)

    def _learn(self, step: _Step, next_state: Array) -> None:
        """Move `Q(s, a)` and `g` by the temporal-difference error."""
        paths = np.arange(self._num_paths)
        entry = (paths, step.state, step.action)
        next_value = self._q[paths, next_state].min(axis=1)
        error = step.cost - self._cost_per_step + next_value - self._q[entry]

        self._updates[entry] += 1
        self._total_updates += 1
        self._q[entry] += self._updates[entry] ** -_VALUE_DECAY * error
        self._cost_per_step += (self._total_updates + _COST_DELAY) ** -_COST_DECAY * error

    def _epsilon_greedy(self, state: Array, observations: Array) -> Array:
        """The greedy actions, or random ones with a probability that falls as a state is seen."""
        paths = np.arange(self._num_paths)
        visits = self._updates[paths, state].sum(axis=1)  # n(s)
        epsilon = (1 + visits) ** -_EXPLORATION_DECAY
        explores = self._dice.throw() < epsilon
        random_actions = self._dice.pick(self.problem.masks_for(observations))
        greedy_actions = self._q[paths, state].argmin(axis=1)
        return np.where(explores, random_actions, greedy_actions)
