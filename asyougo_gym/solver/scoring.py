"""The exact long-run cost of a stationary policy, with no simulation.

This is policy evaluation by the renewal-reward theorem: the process starts afresh at each relay,
so the cost per step is E[cost of a hop] / E[length of a hop]. The policy is asked what it would do
on a range of links of each length, and its answers are integrated over the link's shadowing.
A link is described by its margin: its mean signal at 0 dBm, in dB above the receiver's sensitivity.
"""

from functools import partial
from typing import Any

import numpy as np

from asyougo_gym.arrays import Array, Policy
from asyougo_gym.physics import channel
from asyougo_gym.policies.stationary import NotExact, probabilities
from asyougo_gym.problems import AS_YOU_GO, Problem
from asyougo_gym.scenario import ScenarioLike
from asyougo_gym.solver.budgets import budget_prices
from asyougo_gym.solver.grid import FINE, Grid
from asyougo_gym.solver.optimisers.correlated import is_correlated
from asyougo_gym.solver.quadrature import Links, centres, live_margins_db, switches
from asyougo_gym.solver.results import Score, reached

# A policy is searched for changes of action at these standard normal draws of the shadowing,
_SCAN = np.linspace(-7, 7, 2801)
# and at this spacing over the margins where the outage varies.
_SCAN_DB = 0.1
_PROBABILITY_STEPS = 1000  # a change is a move in an action's probability of one in this many
_HASH_BASE = 1009  # the first prime above that


def why_inexact(problem: Problem) -> str:
    """Why `score` cannot be exact here, as a phrase, or an empty string if it can.

    It can if a policy sees a single random number at each step, of a known distribution.
    """
    if not problem.one_link:
        return f"on {problem.id}"
    for name in ("probe_packets", "vary", "hills"):
        if getattr(problem.scenario, name):
            return f"with {name}"
    return ""


def scores_exactly(problem: Problem) -> bool:
    """Whether `score` applies to this problem."""
    return not why_inexact(problem)


def score(policy: Any, scenario: ScenarioLike = "forest", *, env: str = AS_YOU_GO) -> Score:
    """The exact long-run metrics of a policy that depends on the observation alone.

    Args:
        policy: A function of one observation or of a batch, which returns actions or their
            probabilities; a torch module of action scores; an SB3 model; or an agent whose
            `stationary` is true.
        scenario: A `Scenario`, a built-in name, a TOML file or a dict of fields.
        env: The environment's id.

    Raises:
        NotExact: The policy samples its actions or has memory, or sees more than one random number.

    Examples:
        >>> import numpy as np
        >>> round(score(lambda obs: np.where(obs[:, 0] == 2, 5, 0)).hop, 9)
        2.0
    """
    problem = Problem(scenario, env)
    cause = why_inexact(problem)
    if cause:
        raise NotExact(f"score would not be exact {cause}. Simulate with evaluate instead.")
    optimiser = problem.optimiser()
    lengths = range(1, problem.max_hop + 1)
    # Correlated links need a grid, since reaching a length then says something of its link.
    grid = Grid(FINE, channel.correlation(problem.scenario)) if is_correlated(problem) else None

    with probabilities(policy, problem) as chances:
        placed = partial(_placed, chances, problem, optimiser.links, grid)
        placing = np.array([placed(length, at_source=False) for length in lengths])
        if optimiser.end_chance:  # a finite trail: each location may be the source, where it ends
            at_source = np.array([placed(length, at_source=True) for length in lengths])
            placing += optimiser.end_chance * (at_source - placing)

    # Weight what is spent at each length by the probability of getting there.
    hops = grid.hops(placing) if grid else placing * reached(placing[:, 0])[:, None]
    outage_price, relay_price = budget_prices(problem)
    return optimiser.long_run(outage_price, relay_price, hops)


def policy_actions(
    policy: Policy, problem: Problem, length: int, margin_db: Array, at_source: bool = False
) -> Array:
    """What a policy does on links of one length, as the environment would carry it out."""
    observations = _observations(problem, length, margin_db, at_source)
    must_place = problem.must_place(observations)
    actions = problem.check_actions(policy(observations), len(margin_db))
    return problem.carried_out(actions, must_place)


def _observations(problem: Problem, length: int, margin_db: Array, at_source: bool) -> Array:
    """A row for each link: the distance, the outage at each level, and any flag for the source."""
    outages_end = 1 + problem.columns
    observations = np.empty((len(margin_db), problem.width), dtype=np.float32)
    observations[:, 0] = length
    observations[:, 1:outages_end] = channel.level_outages(margin_db, problem.powers_mw)
    observations[:, outages_end:] = at_source
    return observations


def _carried_out(
    chances: Policy, problem: Problem, length: int, at_source: bool, margin_db: Array
) -> Array:
    """The probability that each action takes effect, shape (links, actions).

    Where the walker must place, walking on (the first action) becomes full power (the last).
    """
    observations = _observations(problem, length, margin_db, at_source)
    shares: Array = chances(observations)
    forced = np.where(problem.must_place(observations), shares[:, 0], 0)
    shares[:, 0] -= forced
    shares[:, -1] += forced
    return shares


def _label(shares: Array) -> Array:
    """A hash of each row of probabilities, which changes when any of them moves by a step."""
    digits = np.rint(shares * _PROBABILITY_STEPS).astype(np.uint64)
    place_values = np.uint64(_HASH_BASE) ** np.arange(shares.shape[1], dtype=np.uint64)
    return np.asarray(digits @ place_values)


def _placed(
    chances: Policy, problem: Problem, links: Links, grid: Grid | None, length: int, at_source: bool
) -> Array:
    """P(places), E[power 1{places}] and E[outage 1{places}], for a walker at this distance.

    The shape is (3,), over all links, or (3, cells), given the link's cell of `grid`.
    """
    action_probabilities = partial(_carried_out, chances, problem, length, at_source)

    def spent(draws: Array) -> Array:
        """The same three, given each draw of the shadowing."""
        margin_db = links.margin_db(length, draws)
        by_level = action_probabilities(margin_db)[:, 1:]  # action 0 walks on
        power_mw = by_level @ problem.action_mw[1:]
        outage = (by_level * channel.level_outages(margin_db, problem.powers_mw)).sum(axis=1)
        return np.array([by_level.sum(axis=1), power_mw, outage])

    # The integral is split where the policy changes its action.
    jumps_db = np.empty(0)
    if not links.shadowing.discrete:
        live_db = live_margins_db(problem.scenario, _SCAN_DB)
        scan_db = np.union1d(links.margin_db(length, _SCAN), live_db)
        jumps_db = switches(lambda margin_db: _label(action_probabilities(margin_db)), scan_db)

    if grid:
        edges = grid.pieces(links, length, jumps_db)
        return grid.means(edges, spent(centres(edges)))
    draws, weights = links.nodes(length, jumps_db)
    return np.asarray(spent(draws) @ weights)
