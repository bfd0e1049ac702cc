"""The exact long-run cost of a stationary policy, with no simulation."""

from functools import partial

import numpy as np

from asyougo_gym import channel
from asyougo_gym.arrays import Array, Policy
from asyougo_gym.errors import InputError
from asyougo_gym.problems import AS_YOU_GO, Problem
from asyougo_gym.rule import Tariff
from asyougo_gym.scenario import ScenarioLike
from asyougo_gym.solver.budgets import budget_prices
from asyougo_gym.solver.quadrature import Links, live_margins_db, switches
from asyougo_gym.solver.results import Score, long_run, reached

_SCAN = np.linspace(-7, 7, 2801)  # the draws at which a policy is searched for changes of action


class NotExact(InputError):
    """The policy or the scenario has no exact score. Simulate it instead."""


def scores_exactly(problem: Problem) -> bool:
    """Whether a policy there sees a single random number at each step."""
    return not (problem.two_way or problem.looks_ahead or problem.scenario.probe_packets)


def score(policy: Policy, scenario: ScenarioLike = "forest", *, env: str = AS_YOU_GO) -> Score:
    """Integrate a deterministic `policy`, which maps a batch of observations to their actions.

    >>> import numpy as np
    >>> round(score(lambda obs: np.where(obs[:, 0] == 2, 5, 0)).hop, 9)
    2.0
    """
    problem = Problem(scenario, env)
    if not scores_exactly(problem):
        cause = "with probe_packets" if problem.scenario.probe_packets else f"on {problem.id}"
        raise NotExact(f"score would not be exact {cause}. Simulate with evaluate instead.")
    if agent := getattr(policy, "act", None):
        policy = lambda observations: agent(observations, {})  # noqa: E731
    links = Links(problem.scenario)
    placing = np.array(
        [_placed(policy, problem, links, length, False) for length in range(1, problem.max_hop + 1)]
    )
    if problem.ends:
        source = problem.scenario.source_probability
        for row, placed in enumerate(placing):
            placed += source * (_placed(policy, problem, links, row + 1, True) - placed)
    tariff = Tariff(problem.powers_mw, *budget_prices(problem))
    return long_run(problem, tariff, placing * reached(placing[:, 0])[:, None])


def policy_actions(
    policy: Policy, problem: Problem, length: int, margin_db: Array, at_source: bool = False
) -> Array:
    """What a policy does on links of one length, as the environment would carry it out."""
    observations = np.full((len(margin_db), problem.width), at_source, dtype=np.float32)
    observations[:, 0] = length
    observations[:, 1 : 1 + problem.columns] = channel.level_outages(margin_db, problem.powers_mw)
    must_place = problem.must_place(observations)
    return problem.carried_out(
        problem.check_actions(policy(observations), len(margin_db)), must_place
    )


def _placed(policy: Policy, problem: Problem, links: Links, length: int, at_source: bool) -> Array:
    """E[1, power, outage; the policy places at this distance]."""
    act = partial(policy_actions, policy, problem, length, at_source=at_source)
    jumps_db = np.empty(0)
    if not links.shadowing.discrete:
        scan_db = np.union1d(links.margin_db(length, _SCAN), live_margins_db(problem.scenario, 0.1))
        jumps_db = switches(act, scan_db)
    draws, weights = links.nodes(length, jumps_db)
    margin_db = links.margin_db(length, draws)
    actions = act(margin_db)
    outage = problem.paid_outage(channel.level_outages(margin_db, problem.powers_mw), actions)
    return np.asarray(np.array([actions > 0, problem.action_mw[actions], outage]) @ weights)
