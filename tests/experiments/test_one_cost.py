"""Rewards, RecordCosts, evaluate and collect give one cost for the same walk."""

import gymnasium as gym
import minari
import numpy as np
import pytest

from asyougo_experiments.collecting import collect
from asyougo_experiments.evaluation import evaluate, trail_seed
from asyougo_gym import Scenario
from asyougo_gym.ground import Recorded
from asyougo_gym.physics import channel
from asyougo_gym.problems import AS_YOU_GO, FINITE, PROBLEMS, STEP_BACK, Problem
from asyougo_gym.solver import at_optimal_prices
from asyougo_gym.solver.prices import tariff_for
from asyougo_gym.wrappers import RecordCosts, VectorRecordCosts

PATHS, STEPS = 8, 30
SITE = Scenario(return_price=3, relay_price=1.5, source_probability=0.2)
BUDGETED = SITE.replace(outage_budget=0.005, relay_budget=0.5)


class Scrambler:
    """Tries every kind of action, masked ones too, as a function of the observation alone."""

    def __init__(self, env_id):
        self.actions = Problem(SITE, env_id).action_count

    def reset(self, num_paths=1, seed=None):
        pass

    def act(self, observations, info=None):
        digits = (997 * observations[..., 1] + observations[..., 0]).astype(int)
        return np.where(digits % 7 < 4, 0, digits // 7 % self.actions)


class EndsBothWays(Scrambler):
    """At the last location, half its paths walk on. The others go back, where the walker may."""

    def act(self, observations, info):
        actions = super().act(observations)
        actions[info["position"] == STEPS - 1] = 0
        endings = np.resize([0, self.actions - 1], len(actions))
        return np.where(info["position"] == STEPS, endings, actions)


def single_cost(env, agent, prices=None):
    """Over the trails of `evaluate`. With `prices`, the environment records costs."""
    total = 0
    for path in range(PATHS):
        observation, _ = env.reset(seed=trail_seed(0, path))
        for _ in range(STEPS):
            observation, reward, ended, _, info = env.step(agent.act(observation))
            total += (info["costs"] @ prices if prices else 0) - reward
            if ended:
                observation, _ = env.reset()
    return total


def vector_cost(envs, agent, prices=None):
    total, (observations, _) = 0, envs.reset(seed=0)
    for _ in range(STEPS):
        observations, rewards, _, _, info = envs.step(agent.act(observations))
        total -= rewards.sum()
        if prices:
            costs = info["costs"] + info.get("final_info", {}).get("costs", 0)
            total += (costs @ prices).sum()
    return total


def episodes_of(folder, agent, site, **keywords):
    collect(agent, folder / "set-v0", site, paths=PATHS, steps=STEPS, **keywords)
    return list(minari.MinariDataset(folder / "set-v0/data"))


@pytest.mark.parametrize(
    ("env_id", "site"), [*((env_id, SITE) for env_id in PROBLEMS), (AS_YOU_GO, BUDGETED)]
)
def test_every_route_gives_the_same_cost(env_id, site, tmp_path):
    agent, priced = Scrambler(env_id), at_optimal_prices(site, env=env_id)
    prices = [priced.outage_price, priced.relay_price]
    native = gym.make_vec(env_id, PATHS, scenario=priced, autoreset_mode="SameStep")
    looped = gym.make_vec(env_id, PATHS, "sync", {"autoreset_mode": "SameStep"}, scenario=site)
    walks = evaluate(agent, site, env=env_id, paths=PATHS, steps=STEPS)
    costs = {
        "vector rewards": vector_cost(native, agent),
        "RecordCosts": single_cost(RecordCosts(gym.make(env_id, scenario=site)), agent, prices),
        "VectorRecordCosts": vector_cost(VectorRecordCosts(native), agent, prices),
        "on Gymnasium's vector": vector_cost(VectorRecordCosts(looped), agent, prices),
        "evaluate": walks.at("cost").mean * PATHS * STEPS,
        "collect": -sum(e.rewards.sum() for e in episodes_of(tmp_path, agent, site, env=env_id)),
    }
    expected = single_cost(gym.make(env_id, scenario=priced), agent)
    assert costs == pytest.approx(dict.fromkeys(costs, expected))
    assert env_id != STEP_BACK or walks.at("returns").mean > 0


@pytest.mark.slow_after_first
@pytest.mark.parametrize(
    ("env_id", "site"),
    [
        (STEP_BACK, SITE.replace(probe_packets=20)),
        (AS_YOU_GO, BUDGETED),
        *((env_id, SITE) for env_id in PROBLEMS),
    ],
)
def test_a_planned_data_set_has_the_chains_of_evaluate(env_id, site, tmp_path):
    how = {"env": env_id, "planned": True}
    episodes = episodes_of(tmp_path, EndsBothWays(env_id), site, **how)
    totals = evaluate(EndsBothWays(env_id), site, paths=PATHS, steps=STEPS, **how).totals
    assert -sum(each.rewards.sum() for each in episodes) == pytest.approx(
        totals["cost"][:, -1].sum()
    )
    for key in "regret", "power_mw", "outage", "hop", "relays":
        stored = sum(each.infos[key].sum() for each in episodes)
        assert stored == pytest.approx(totals[key][:, -1].sum())
    assert all(each.infos["hop"].sum() == len(each.actions) for each in episodes)
    assert (max(each.infos["relays"][-1] for each in episodes) == 2) == (env_id == STEP_BACK)
    assert (len(episodes) > PATHS) == (env_id == FINITE)


def test_going_back_at_the_last_location_pays_for_two_nodes_and_one_return():
    class GoesBackAtTwo(Scrambler):
        def act(self, observations, info=None):
            return np.where(observations[:, 0] == 2, 10, 0)

    env, powers_mw = gym.make(STEP_BACK, scenario=SITE), channel.powers_mw(SITE)
    first, _ = env.reset(seed=0)
    env.step(0)
    last_link = env.step(10)[0][6:11]
    back = powers_mw[4] + 125 * first[5] + 1.5 + 3
    expected = back + min(powers_mw + 125 * last_link) + 1.5
    walks = evaluate(GoesBackAtTwo(STEP_BACK), SITE, env=STEP_BACK, paths=1, steps=2, planned=True)
    assert 2 * walks.at("cost").mean == pytest.approx(expected)


def test_record_costs_keeps_two_costs_and_follows_a_new_return_price():
    env = RecordCosts(gym.make(STEP_BACK))
    envs = VectorRecordCosts(gym.make_vec(STEP_BACK, 1))
    for each, walk, back in (env, 0, 6), (envs, [0], [6]):
        each.reset(seed=0, options={"return_price": 50})
        each.step(walk)
        _, reward, _, _, info = each.step(back)
        assert reward == pytest.approx(-50 - channel.powers_mw(SITE)[0])
        assert info["costs"].shape[-1] == 2


def test_prices_are_the_stated_ones_where_budgets_have_no_exact_optimum():
    assert tariff_for(Problem(BUDGETED)).relay_price == at_optimal_prices(BUDGETED).relay_price
    assert tariff_for(Problem(BUDGETED)).relay_price != 1.5
    assert tariff_for(Problem(BUDGETED), Recorded).relay_price == 1.5
    assert tariff_for(Problem(BUDGETED.replace(hills=True))).relay_price == 1.5
