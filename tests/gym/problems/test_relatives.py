"""The two-way, finite and explore-forward problems."""

import gymnasium as gym
import numpy as np
import pytest
from hypothesis import example, given, strategies as st

from asyougo_agents import OptAsYouGo, make_agent
from asyougo_experiments.cases import GUESSES
from asyougo_experiments.evaluation import evaluate
from asyougo_gym import Scenario
from asyougo_gym.problems import EXPLORE_FORWARD, FINITE, TWO_WAY
from asyougo_gym.solver import score, solve

POWERS_MW = 10 ** (np.array(Scenario().powers_dbm) / 10)


def assert_simulated(walks, expected, end_effect=0.003):
    cost = walks.at("cost")
    assert cost.mean == pytest.approx(expected, abs=1.8 * (cost.high - cost.mean) + end_effect)


@pytest.mark.slow_after_first
@pytest.mark.parametrize(("correlation", "cost"), [(0, 2.8327), (0.5, 2.7662), (1, 2.66692)])
def test_two_way_reference(correlation, cost):
    scenario = Scenario(two_way_correlation=correlation)
    assert solve(scenario, env=TWO_WAY).cost == pytest.approx(cost, abs=6e-5)
    assert_simulated(evaluate("optimal", scenario, env=TWO_WAY, paths=300), cost)


@given(st.floats(3.5, 5.5), st.floats(0, 10), st.floats(0, 10), st.integers(1, 6))
@example(4, 1e-307, 0, 2)
def test_equal_directions_cost_twice_one_way_at_half_the_relay_price(exponent, sigma, price, hop):
    scenario = Scenario(path_loss_exponent=exponent, shadowing_db=sigma, max_hop=hop)
    both = solve(scenario.replace(two_way_correlation=1, relay_price=price), env=TWO_WAY)
    assert both.cost == pytest.approx(2 * solve(scenario.replace(relay_price=price / 2)).cost)


def test_a_two_way_hop_pays_both_directions_and_one_relay():
    env = gym.make(TWO_WAY)
    observation, _ = env.reset(seed=0)
    for forward, reverse in np.ndindex(5, 5):
        outage = float(observation[1 + forward]) + float(observation[6 + reverse])
        observation, reward, *_ = env.step(1 + 5 * forward + reverse)
        assert -reward == pytest.approx(POWERS_MW[[forward, reverse]].sum() + 125 * outage + 2)


@pytest.mark.slow
def test_the_adaptive_learner_holds_two_way_budgets_from_their_prices():
    world = Scenario(outage_budget=0.012, relay_budget=0.45)
    best = solve(world, env=TWO_WAY)
    belief = world.replace(outage_price=best.outage_price, relay_price=best.relay_price)
    walks = evaluate("adaptive", world, belief=belief, env=TWO_WAY, paths=100, steps=3000)
    assert all(abs(over.mean) < 0.1 for over in walks.overshoot(world).values())


@pytest.mark.parametrize(("chance", "total"), [(0.1, 19.3718), (0.04, 47.1660), (0.01, 186.0125)])
def test_finite_reference(chance, total):
    scenario, paths = Scenario(source_probability=chance), 6000
    assert solve(scenario, env=FINITE).total_cost == pytest.approx(total, abs=1e-4)
    agent = OptAsYouGo(scenario, env=FINITE)
    assert score(agent.act, scenario, env=FINITE).total_cost == pytest.approx(total, rel=1e-4)
    envs = gym.make_vec(FINITE, paths, scenario=scenario)
    observations, _ = envs.reset(seed=0)
    totals, going = np.zeros(paths), np.ones(paths, dtype=bool)
    while going.any():
        observations, rewards, terminated, _, _ = envs.step(agent.act(observations))
        totals -= rewards * going
        going &= ~terminated
    assert totals.mean() == pytest.approx(total, abs=3.5 * totals.std() / paths**0.5)


def test_the_source_forces_a_node_and_ends_the_episode():
    env = gym.make(FINITE, source_probability=1)
    observation, info = env.reset(seed=0)
    assert (observation[-1], info["action_mask"][0]) == (1, 0)
    _, reward, terminated, truncated, info = env.step(0)
    assert (terminated, truncated, info["forced"], info["hop"]) == (True, False, True, 1)
    assert -reward == pytest.approx(POWERS_MW[-1] + 125 * observation[5] + 2)


def test_a_long_finite_trail_costs_what_an_endless_one_does():
    gaps = [
        solve(Scenario(source_probability=10.0**-k), env=FINITE).cost - 1.851092 for k in (1, 3, 6)
    ]
    assert gaps[0] > gaps[1] > gaps[2] and abs(gaps[2]) < 2e-6


def hop_costs(observations):
    return (POWERS_MW + 125 * observations[:, 1:].reshape(-1, 5, 5) + 2).astype(float)


class LeastPerStep:
    """The tempting rule: the length whose hop costs least per step."""

    def reset(self, num_paths):
        pass

    def act(self, observations, info):
        per_step = hop_costs(observations) / np.arange(1, 6)[:, None]
        length, level = np.divmod(per_step.reshape(-1, 25).argmin(axis=1), 5)
        return np.where(observations[:, 0] == length + 1, level + 1, 0)


@pytest.mark.slow
def test_explore_forward_reference():
    best = solve(env=EXPLORE_FORWARD).cost
    assert best == pytest.approx(1.28689, rel=1e-4)
    assert_simulated(evaluate("optimal", env=EXPLORE_FORWARD, paths=300), 1.28689)
    assert_simulated(evaluate(LeastPerStep(), env=EXPLORE_FORWARD, paths=300), 1.338)
    observations, _ = gym.make_vec(EXPLORE_FORWARD, 100_000).reset(seed=0)
    net = (hop_costs(observations).min(axis=2) - best * np.arange(1, 6)).min(axis=1)
    assert abs(net.mean()) < 3.5 * net.std() / len(net) ** 0.5


def test_the_links_seen_ahead_are_those_then_walked():
    ahead, plain = gym.make(EXPLORE_FORWARD), gym.make("AsYouGo-v0")
    far, near = ahead.reset(seed=4)[0], plain.reset(seed=4)[0]
    for action in np.random.default_rng(0).choice([0, 0, 0, 2], 300):
        assert np.array_equal(far[1:].reshape(5, 5)[int(far[0]) - 1], near[1:])
        (far, reward, *_), (near, same, *_) = ahead.step(action), plain.step(action)
        assert reward == same


def test_the_explore_forward_learner_finds_the_optimal_cost():
    agent = make_agent("learning", belief=Scenario(**GUESSES[1]), env=EXPLORE_FORWARD)
    walks = evaluate(agent, env=EXPLORE_FORWARD, paths=100)
    assert agent.values[:, 0].mean() == pytest.approx(1.28689, rel=0.01)
    assert walks.at("regret").mean < 0.002 * 2000 * 1.28689
