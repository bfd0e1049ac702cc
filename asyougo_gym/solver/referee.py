"""Charges each action its regret: its advantage, in cost, under the optimal policy.

    regret(s, a) = Q(s, a) - min over allowed actions b of Q(s, b)         in mW, never negative

At each step along a trail, a walker measures the radio link back to the last relay, then walks on
or places a relay. A link's outage(P) is the probability that it loses a packet sent at power P, in
mW. The prices are cost weights, in mW per unit of outage and in mW per relay.

Q is the optimal differential action value of this average-cost MDP. The state s is the distance r
from the last relay, in steps, and the link's true outages, even if the agent's are noisy.

    Q(s, place at power P) = P + outage_price * outage(P) + relay_price
    Q(s, walk on)          = V(r + 1) - V(1)

V(r) is the solver's differential cost-to-go on reaching distance r, before the link is seen:
V(r) = E[min over allowed a of Q(s, a)], with its free constant set so that V(1) is the optimal cost
per step. Each Q is the action's cost - V(1) + V(next r). Walking on is free, and placing leads to
r = 1, so its two V terms cancel. The expected sum of regrets over T steps is the expected cost less
T V(1), up to a term that does not grow with T.

Walking on is not allowed at r = `max_hop`, or at the end of a finite trail, and its Q is infinite
there. An action that is not allowed is charged as the one that replaces it (`Problem.taken`).

The variants of the problem change Q as follows.

- Two-way links: placing pays a power and an outage in each direction, and one relay price.
- Correlated shadowing (the random part of a link's mean signal): this link says something of the
  next, so Q(s, walk on) is E[min over a of Q(s', a) | this link] - V(1), for the next state s'.
  An `Outlook` tabulates that.
- A way back: walking on is read from an `Outlook` too. Going back one step to place has the Q of
  placing on that earlier link, plus return_price + V(2) - V(1), since it leads to r = 2.
- Explore-forward, where the links ahead are seen: Q(s, walk on) is the least, over distances
  u > r, of the cost of placing at u less (u - r) V(1).
- Channel parameters (a "terrain") that are drawn at random: V is that of the current ones.
- Constraints ("budgets"): the two prices are their Lagrange multipliers.

A "path" is one of the parallel environments. A single environment has one path.
"""

import dataclasses
import functools
from collections.abc import Callable
from math import inf
from typing import Any, NamedTuple

import numpy as np

from asyougo_gym.arrays import Array
from asyougo_gym.physics.channel import SATURATED
from asyougo_gym.problems import Problem, rule
from asyougo_gym.problems.outlook import Outlook
from asyougo_gym.problems.tariff import level_costs, thresholds
from asyougo_gym.solver import Solution, solve
from asyougo_gym.solver.prices import require_simulated, tariff_for
from asyougo_gym.solver.terrains import TerrainSolver


class Labels(NamedTuple):
    """What the optimal policy says of the next action."""

    action_regrets: Array
    """Each action's regret in mW, shape (paths, actions)."""
    optimal_action: Array
    """The lowest-numbered allowed action that has no regret, shape (paths,)."""


class Referee:
    """Charges regret in one unwrapped environment, single or vector, under its present scenario.

    Attributes:
        problem: The environment's rules and scenario.
        tariff: The power levels, and the prices (cost weights) that Q is counted at.
    """

    def __init__(self, env: Any) -> None:
        require_simulated(env.ground)  # a custom channel model has no known optimum
        self._env = env
        self.problem: Problem = env.problem
        # Random channel parameters are solved as they come. Fixed ones are solved once, below.
        self._solver = TerrainSolver(self.problem) if self.problem.scenario.vary else None
        self._terrain: Array = np.empty(0)  # the parameters last solved, shape (parameters, paths)
        self.tariff = tariff_for(self.problem)

        # For `charge_one`. The thresholds, Q(s, walk on) by distance, stay empty if it cannot use
        # its fast path.
        self._powers_mw: list[float] = self.problem.powers_mw.tolist()
        self._thresholds: list[float] = []

        if self._solver is None:
            self._values: Array | Outlook = self.optimum.outlook or self.optimum.values
            # `one_link`: the state holds one link, in one direction, and none ahead or behind.
            if self.problem.one_link and self.optimum.outlook is None:
                self._thresholds = thresholds(self.optimum.values).tolist()

    @functools.cached_property
    def optimum(self) -> Solution:
        """What `solve` gives for the scenario."""
        return solve(self.problem.scenario, env=self.problem.id)

    def values(self) -> Array | Outlook:
        """The optimal values for the current channel parameters, in mW.

        They are V(1) to V(max_hop), in shape (max_hop,), or (paths, max_hop) if the parameters are
        random. Where walking on depends on the link, an `Outlook` takes their place.
        """
        if self._solver is not None:
            self._solve_new_terrains(self._solver)
        return self._values

    def about_episodes(self) -> dict[str, Array]:
        """What `info` tells of each path's present episode. On a trail that is nothing."""
        return {}

    def before(self) -> Callable[[Array], Array]:
        """Call this before a step. It returns the map from actions to regrets in the present state.

        Actions have shape (paths,), or (n, paths) to judge n actions for each path. So do the
        regrets, which are in mW.
        """
        problem = self.problem
        values = self.values()
        state = np.atleast_2d(self._env.true_observation())  # a row for each path

        walk = problem.walking_cost(self.tariff, values, state)  # Q(s, walk on)
        if isinstance(values, Outlook):
            walk = self._corrected_on_dead_links(walk, values, state)
        back = problem.returning_cost(values, state)  # what going back adds to a placing's Q

        # `rule.loss` works out Q for placing, and returns Q(s, a) - min over b of Q(s, b).
        return functools.partial(rule.loss, problem, self.tariff, walk, state, back=back)

    def labels(self) -> Labels:
        """Each action's regret if it were taken now, and which action to take."""
        actions = np.arange(self.problem.action_count)[:, None]  # broadcast over the paths
        regrets = np.ascontiguousarray(self.before()(actions).T)
        # A masked action ties with the one that is carried out in its place, so rule it out.
        allowed_regrets = np.where(self._env.action_masks(), regrets, inf)
        return Labels(regrets, optimal_action=allowed_regrets.argmin(axis=1).astype(np.int64))

    def before_one(self) -> Any:
        """Call this before a single environment's step, and pass the result to `charge_one`.

        It is the true observation as a list, for the fast path, or else what `before` returns.
        """
        if self._thresholds:
            return self._env.true_observation().tolist()
        return self.before()

    def charge_one(self, before: Any, action: int) -> float:
        """The regret in mW of the action that a single environment has carried out.

        Numpy is slow on a few numbers. So for one-way, independent links with fixed parameters,
        a fast path works out the same regret as `before` does, in plain floats.

        Args:
            before: What `before_one` returned before the step.
            action: 0 walked on, and k > 0 placed at the k-th power level. It was an allowed one.
        """
        if not self._thresholds:
            return float(before(np.array([action]))[0])

        # The observation is the distance, the outage at each level and, on a finite trail, one
        # extra: a flag that says whether the trail ends here.
        distance = int(before[0])
        outages = before[1 : 1 + len(self._powers_mw)]
        trail_ends = self.problem.extras and before[-1]

        q_walk = inf if trail_ends else self._thresholds[distance - 1]  # also inf at `max_hop`
        # P + outage_price * outage(P), for each level.
        link_costs = level_costs(self._powers_mw, self.optimum.outage_price, outages)
        q_best = min(min(link_costs) + self.optimum.relay_price, q_walk)
        if action == 0:
            q_taken = q_walk
        else:
            q_taken = self.tariff.hop_cost(self._powers_mw[action - 1], outages[action - 1])

        regret = q_taken - q_best
        is_more_than_rounding = regret > rule.ROUNDING * abs(q_taken)
        return regret if is_more_than_rounding else 0.0

    def _corrected_on_dead_links(self, walk: Array, outlook: Outlook, state: Array) -> Array:
        """Q(s, walk on), taken from the true signal where the outages do not reveal it.

        An outlook is indexed by the link's margin: its mean signal when sending at 0 dBm, in dB
        above the receiver's sensitivity. `walking_cost` infers that from the outages, which fails
        on a dead link: one that loses nearly everything at full power.
        """
        outage_at_full_power = self.problem.link(state)[:, -1]
        is_dead = outage_at_full_power > SATURATED
        if not is_dead.any():
            return walk
        true_walk = outlook.at(self.problem.distance(state), self._env.true_margin_db())
        may_walk = np.isfinite(walk)
        return np.where(is_dead & may_walk, true_walk, walk)

    def _solve_new_terrains(self, solver: TerrainSolver) -> None:
        """Bring the values up to date, solving only the paths whose parameters have changed."""
        by_name = self._env.terrain()
        terrain = np.array(list(by_name.values())).reshape(len(by_name), -1)  # (parameters, paths)

        def solved(parameters: Array) -> Array | Outlook:
            values, outlook = solver.solve(dict(zip(by_name, parameters, strict=True)))
            return outlook or values

        is_first_call = self._terrain.size == 0
        if is_first_call:
            self._values = solved(terrain)
        else:
            changed = (terrain != self._terrain).any(axis=0)
            if changed.any():
                self._keep(changed, solved(terrain[:, changed]))
        self._terrain = terrain

    def _keep(self, paths: Array, found: Array | Outlook) -> None:
        """Overwrite the values of the paths in this mask with those just found."""
        if isinstance(self._values, Outlook):
            for field in dataclasses.fields(Outlook):  # each is an array with a row for each path
                getattr(self._values, field.name)[paths] = getattr(found, field.name)
        else:
            self._values[paths] = found
