import itertools

import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given, strategies as st

from asyougo_gym import Scenario
from asyougo_gym.routes import least_costs, link_costs, planned_chain, skipping_costs

seeds = st.integers(0, 2**40)


def chain_cost(costs, chain):
    hops = list(itertools.pairwise(chain))
    if any(end - start > costs.shape[1] for start, end in hops):
        return np.inf
    return sum(costs[end - 1, end - start - 1] for start, end in hops)


def chains(stops, end):
    for count in range(len(stops) + 1):
        yield from ([0, *chosen, end] for chosen in itertools.combinations(stops, count))


@given(seeds, st.integers(1, 10), st.integers(1, 6))
def test_the_planned_chain_equals_brute_force(seed, steps, max_hop):
    (costs,) = link_costs(Scenario(max_hop=max_hop), [seed], steps)
    best = min(chain_cost(costs, chain) for chain in chains(range(1, steps), steps))
    assert least_costs(costs[None])[0, -1] == pytest.approx(best)
    assert chain_cost(costs, planned_chain(costs)) == pytest.approx(best)


@given(seeds)
def test_planned_then_skipping_then_any_walk_through_the_environment(seed):
    env, random = gym.make("AsYouGo-v0"), np.random.default_rng(seed)
    _, info = env.reset(seed=seed)
    costs, paid, placed = link_costs("forest", [seed], 60), [], []
    powers_mw = 10 ** (np.array(Scenario().powers_dbm) / 10)
    for step in range(60):
        seen = (powers_mw + 125 * info["link_outages"].astype(float) + 2).min(axis=1)
        assert costs[0, step, info["measured"]] == pytest.approx(seen[info["measured"]])
        _, reward, _, _, info = env.step(random.choice([0, 0, 0, 3, 5]))
        paid.append(-reward), placed.append(info["hop"] > 0)
    nodes = np.flatnonzero(placed) + 1
    planned = least_costs(costs)[0, nodes]
    skipping = skipping_costs(costs, np.array([placed]), 2)[0, nodes]
    assert (planned <= skipping + 1e-9).all()
    assert (skipping <= np.cumsum(paid)[nodes - 1] + 1e-9).all()
    routes = (chain_cost(costs[0] - 2, chain) for chain in chains(nodes[:7], nodes[7]))
    assert skipping[7] == pytest.approx(min(routes) + 8 * 2)
