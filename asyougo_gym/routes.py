"""Cheapest chains over links that are already known: planned deployment and relay skipping."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from asyougo_gym.arrays import Array
from asyougo_gym.errors import whole_number
from asyougo_gym.ground import Simulated
from asyougo_gym.physics import streams
from asyougo_gym.physics.radio import Radio
from asyougo_gym.problems import Problem
from asyougo_gym.problems.tariff import Tariff
from asyougo_gym.scenario import Scenario, ScenarioLike
from asyougo_gym.stepping.moves import is_ours
from asyougo_gym.stepping.trails import Trails, trail_keys

__all__ = ["least_costs", "link_costs", "planned_chain", "skipping_costs"]

BROKEN = 0.5  # a hop with this much outage, either way, breaks its chain


def link_costs(scenario: ScenarioLike, seeds: Sequence[int], steps: int) -> Array:
    """Hop costs at the best power and the stated prices, on the trails of `reset(seed=...)`.

    Entry `[trail, p - 1, r - 1]` is for the link that reaches `r` steps back from position `p`.

    Args:
        scenario: A `Scenario`, a built-in name, a TOML file or a dict of fields.
        seeds: One for each trail.
        steps: The length of the trails.

    Returns:
        In mW, shape (trails, steps, max_hop).
    """
    scenario, steps = Scenario.load(scenario), whole_number("steps", steps, 1)
    keys = trail_keys(streams.seed_keys([whole_number("seed", seed, 0) for seed in seeds]), 0)
    trails = Trails(Simulated(scenario, len(keys), 1), len(keys))
    trails.start(slice(None), keys)
    radio, tariff, needed = Radio(scenario), Tariff.of(scenario), trails.needed_mw(steps)
    costs = np.empty((len(keys), steps, scenario.max_hop))
    for row in range(scenario.max_hop):
        costs[..., row] = tariff.least_cost(radio.outages(needed[:, :, row])).T
        costs[:, :row, row] = np.inf  # these would end behind the sink
    return costs


def least_costs(costs: Array) -> Array:
    """The cost of the cheapest chain from the sink to each position, the sink's own 0 first.

    Args:
        costs: Hop costs in mW, by trail, position and length, as from `link_costs`.

    Returns:
        In mW, shape (trails, steps + 1).
    """
    trails, steps, max_hop = costs.shape
    least = np.zeros((trails, max_hop + steps))
    for step in range(steps):
        behind = least[:, step : step + max_hop][:, ::-1]
        least[:, step + max_hop] = (behind + costs[:, step]).min(axis=1)
    return least[:, max_hop - 1 :]


def planned_chain(costs: Array) -> list[int]:
    """The positions of the cheapest chain from the sink to the end of one trail's `costs`.

    Args:
        costs: One trail's hop costs in mW, shape (steps, max_hop).

    Examples:
        >>> planned_chain(link_costs("forest", [0], 20)[0])[-1]
        20
    """
    least, chain = least_costs(costs[None])[0], [len(costs)]
    while here := chain[-1]:
        behind = least[:here][::-1][: costs.shape[1]]
        chain.append(here - 1 - int(np.argmin(behind + costs[here - 1, : len(behind)])))
    return chain[::-1]


def skipping_costs(costs: Array, placed: Array, relay_price: float) -> Array:
    """`least_costs` over the `placed` positions alone, with every relay so far paid for.

    Args:
        costs: Hop costs in mW, by trail, position and length, as from `link_costs`.
        placed: Booleans, by trail and position.
        relay_price: In mW.
    """
    routes = least_costs(np.where(placed[..., None], costs - relay_price, np.inf))
    routes[:, 1:] += relay_price * placed.cumsum(axis=1)
    return routes


class Nodes(NamedTuple):
    """A node for each path, or zeros where there is none."""

    actions: Array
    """The action that places it."""
    hop: Array
    """In steps."""
    power_mw: Array
    outage: Array


class Ending:
    """How a planned trail ends: its last location takes a node, as the planned chain's does.

    The node has the power that is cheapest for the link as the walker measures it.
    """

    def __init__(self, problem: Problem, tariff: Tariff) -> None:
        self._problem, self._tariff = problem, tariff

    def instead_of_walking(self, observations: Array) -> Array:
        """The action that each path takes at the last location, if it asks to walk on."""
        return self._tariff.best_action(self._problem.link(observations))

    def after_going_back(self, returned: Array, observations: Array, truth: Array) -> Nodes:
        """The further node of each path whose last action placed its relay one step back.

        Args:
            returned: Booleans, by path.
            observations: What followed that action. The last location is one step behind them.
            truth: Those observations, with true outages.
        """
        problem = self._problem
        best = self._tariff.best_action(problem.link_before(observations))
        actions = np.where(returned, best, 0)
        outage = problem.paid_outage(problem.link_before(truth), actions)
        return Nodes(actions, np.where(returned, 1, 0), problem.action_mw[actions], outage)


class Yardstick:
    """Follows a native vector environment, and keeps the planned chain beside each path's own.

    Attributes:
        totals: By path, what the planned chain to the last relay costs in mW, how many trails
            have been begun, and how many of those are broken.
    """

    def __init__(self, envs: Any, tariff: Tariff) -> None:
        self._walk, self._problem, self._tariff = envs._walk, envs.problem, tariff
        self.totals = {key: np.zeros(envs.num_envs) for key in ("planned", "trails", "broken")}
        self._least = np.zeros((envs.num_envs, envs.problem.max_hop + 1))  # to here, and behind
        self._whole = np.ones(envs.num_envs, bool)
        self._links = np.zeros((envs.num_envs, envs.problem.max_hop, envs.problem.columns))

    def look(self) -> None:
        """Take in the location that the paths stand at."""
        problem, least, starts = self._problem, self._least, self._walk.position == 1
        least[starts], least[starts, 0] = np.inf, self.totals["planned"][starts]
        self.totals["trails"] += starts
        self._whole |= starts
        self._before, self._links = self._links, self._walk.true_links()
        placing = np.s_[1 : 1 + problem.full_power]
        outage = self._outages_of_placing()
        costs = self._tariff.hop_cost(problem.action_mw[placing, None, None], outage).min(axis=0)
        least[:, 1:] = least[:, :-1].copy()
        least[:, 0] = np.fmin.reduce(least[:, 1:].T + costs)  # behind the sink may be NaN

    def _outages_of_placing(self) -> Array:
        """What each action that places here would pay on each link: by action, length and path."""
        problem, actions = self._problem, np.arange(1, 1 + self._problem.full_power)
        if is_ours(problem):  # `paid_outage` of every action at once
            return np.asarray(self._links.T[problem.action_columns[:, actions]].sum(0, dtype=float))
        by_length = self._links.swapaxes(0, 1)
        links = by_length.reshape(-1, problem.columns)
        if problem.steps_back:  # the links from one step back, which these actions do not use
            links = np.hstack([links, np.ones_like(links)])
        paid = [problem.paid_outage(links, np.full(len(links), action)) for action in actions]
        return np.reshape(paid, (len(actions), *by_length.shape[:2]))

    def note(self, actions: Array, hop: Array) -> None:
        """Take in the actions that were carried out there, and the lengths of their hops."""
        problem, paths = self._problem, np.arange(len(hop))
        back = actions > problem.full_power
        link = paths, hop - 1, problem.action_columns[:, actions] % problem.columns
        lost = np.where(back, self._before[link], self._links[link]).max(axis=0)
        breaks = (lost >= BROKEN) & (hop > 0) & self._whole
        self.totals["broken"] += breaks
        self._whole &= ~breaks
        np.copyto(self.totals["planned"], self._least[paths, back.astype(int)], where=hop > 0)
