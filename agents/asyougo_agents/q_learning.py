"""Tabular average-reward Q-learning: the generic method, which knows nothing of the structure."""

import numpy as np

from asyougo_agents.base import BatchAgent, Dice
from asyougo_gym.arrays import Array, Info, Policy
from asyougo_gym.problems import AS_YOU_GO
from asyougo_gym.scenario import ScenarioLike

# Bins of a link's mean outage over the levels, evenly spaced in log odds.
_BIN_EDGES = 1 / (1 + np.exp(-np.arange(-6, 3.1, 0.5)))
# How fast each of these falls with its count.
_VALUE_DECAY, _COST_DECAY, _EXPLORATION_DECAY = 0.55, 0.7, 0.4


class QLearning(BatchAgent):
    """Differential Q-learning on (distance, binned outage), exploring less as a state is seen.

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
            path: Which path, from 0.
        """
        greedy = self._costs[path].argmin(axis=1)
        return lambda observations: greedy[self._state(observations)]

    def _forget(self) -> None:
        states = self.problem.max_hop * (len(_BIN_EDGES) + 1)
        self._costs = np.zeros((self._num_paths, states, self.problem.full_power + 1))
        self._tries = np.zeros(self._costs.shape, dtype=np.int32)
        self._costs[:, -len(_BIN_EDGES) - 1 :, 0] = np.inf  # no walking on from max_hop
        self._cost_per_step = self._per_path(0.0)
        self._dice = Dice(self._seed, self._num_paths)
        self._last: tuple[Array, Array, Array] | None = None
        self._steps = 0

    def _state(self, observations: Array) -> Array:
        mean_outage = self.problem.link(observations).mean(axis=1, dtype=np.float64)
        row = self.problem.distance(observations) - 1
        return np.asarray(row * (len(_BIN_EDGES) + 1) + _BIN_EDGES.searchsorted(mean_outage))

    def _act(self, observations: Array, info: Info) -> Array:
        paths, state = np.arange(self._num_paths), self._state(observations)
        if self._last:
            last_state, last_action, paid = self._last
            cell = paths, last_state, last_action
            ahead = self._costs[paths, state].min(axis=1)
            error = paid - self._cost_per_step + ahead - self._costs[cell]
            self._tries[cell] += 1
            self._steps += 1
            self._costs[cell] += self._tries[cell] ** -_VALUE_DECAY * error
            self._cost_per_step += (self._steps + 10) ** -_COST_DECAY * error
        explore = (
            self._dice.throw() < (1 + self._tries[paths, state].sum(axis=1)) ** -_EXPLORATION_DECAY
        )
        at_random = self._dice.allowed_action(self.problem, observations)
        actions = np.where(explore, at_random, self._costs[paths, state].argmin(axis=1))
        actions = self.problem.carried_out(
            self._taken(actions), self.problem.must_place(observations)
        )
        outage = self.problem.paid_outage(self.problem.link(observations), actions)
        paid = self._tariff.hop_cost(self.problem.action_mw[actions], outage, actions > 0)
        self._last = state, actions, paid
        return actions
