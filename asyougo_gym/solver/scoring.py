"""The exact long-run cost of a stationary policy, with no simulation."""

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
from asyougo_gym.solver.quadrature import Links, live_margins_db, switches
from asyougo_gym.solver.results import Score, reached

_SCAN = np.linspace(-7, 7, 2801)  # the draws at which a policy is searched for changes of action


def why_inexact(problem: Problem) -> str:
    """Nothing, if a policy there sees a single random number of a known law at each step."""
    causes = (
        name for name in ("probe_packets", "vary", "hills") if getattr(problem.scenario, name)
    )
    return next((f"with {name}" for name in causes), "") if problem.one_link else f"on {problem.id}"


def scores_exactly(problem: Problem) -> bool:
    return not why_inexact(problem)


def score(policy: Any, scenario: ScenarioLike = "forest", *, env: str = AS_YOU_GO) -> Score:
    """The exact long-run figures of a policy that depends on the observation alone.

    Args:
        policy: A function of one observation or of a batch, which returns actions or their
            probabilities; a torch module of action scores; an SB3 model; or an agent whose
            `stationary` is true.
        scenario: The world to score it in.
        env: The environment's id.

    Raises:
        NotExact: The policy throws dice or has memory, or sees more than one random number.

    Examples:
        >>> import numpy as np
        >>> round(score(lambda obs: np.where(obs[:, 0] == 2, 5, 0)).hop, 9)
        2.0
    """
    problem = Problem(scenario, env)
    if cause := why_inexact(problem):
        raise NotExact(f"score would not be exact {cause}. Simulate with evaluate instead.")
    optimiser, lengths = problem.optimiser(), range(1, problem.max_hop + 1)
    grid = Grid(FINE, channel.correlation(problem.scenario)) if is_correlated(problem) else None
    with probabilities(policy, problem) as chances:
        placed = partial(_placed, chances, problem, optimiser.links, grid)
        placing = np.array([placed(length, False) for length in lengths])
        if source := optimiser.end_chance:
            placing += source * (np.array([placed(length, True) for length in lengths]) - placing)
    hops = grid.hops(placing) if grid else placing * reached(placing[:, 0])[:, None]
    return optimiser.long_run(*budget_prices(problem), hops)


def policy_actions(
    policy: Policy, problem: Problem, length: int, margin_db: Array, at_source: bool = False
) -> Array:
    """What a policy does on links of one length, as the environment would carry it out."""
    observations = _observations(problem, length, margin_db, at_source)
    must_place = problem.must_place(observations)
    return problem.carried_out(
        problem.check_actions(policy(observations), len(margin_db)), must_place
    )


def _observations(problem: Problem, length: int, margin_db: Array, at_source: bool) -> Array:
    observations = np.full((len(margin_db), problem.width), at_source, dtype=np.float32)
    observations[:, 0] = length
    observations[:, 1 : 1 + problem.columns] = channel.level_outages(margin_db, problem.powers_mw)
    return observations


def _carried_out(
    chances: Policy, problem: Problem, length: int, at_source: bool, margin_db: Array
) -> Array:
    """The probability of each action taking effect, by link: a masked walk is full power."""
    observations = _observations(problem, length, margin_db, at_source)
    shares: Array = chances(observations)
    forced = shares[:, 0] * problem.must_place(observations)
    shares[:, 0] -= forced
    shares[:, -1] += forced
    return shares


def _label(shares: Array) -> Array:
    """A number for each row that changes when any probability moves by a thousandth."""
    steps = np.rint(shares * 1000).astype(np.uint64)
    return np.asarray(steps @ np.uint64(1009) ** np.arange(shares.shape[1], dtype=np.uint64))


def _placed(
    chances: Policy, problem: Problem, links: Links, grid: Grid | None, length: int, at_source: bool
) -> Array:
    """E[1, power, outage; the policy places at this distance]: over all links, or by cell."""
    act = partial(_carried_out, chances, problem, length, at_source)
    jumps_db = np.empty(0)
    if not links.shadowing.discrete:
        scan_db = np.union1d(links.margin_db(length, _SCAN), live_margins_db(problem.scenario, 0.1))
        jumps_db = switches(lambda margin_db: _label(act(margin_db)), scan_db)
    if grid:
        edges = grid.pieces(links, length, jumps_db)
        draws = (edges[1:] + edges[:-1]) / 2
    else:
        draws, weights = links.nodes(length, jumps_db)
    margin_db = links.margin_db(length, draws)
    placing = act(margin_db)[:, 1:]
    outage = (placing * channel.level_outages(margin_db, problem.powers_mw)).sum(axis=1)
    spent = np.array([placing.sum(axis=1), placing @ problem.action_mw[1:], outage])
    return grid.means(edges, spent) if grid else np.asarray(spent @ weights)
