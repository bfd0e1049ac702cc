"""The full-size figures come from benchmarks/scout.py. These are smaller, with the same limits."""

import os
import pickle
import runpy
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from scipy import stats

from asyougo_agents import Scout, make_agent
from asyougo_agents.scout import terrain
from asyougo_agents.scout.planner import Guesses, Planner
from asyougo_agents.scout.shape import DRAWS
from asyougo_experiments.cases import BUDGETS, START_PRICES
from asyougo_experiments.evaluation import evaluate
from asyougo_experiments.field.replay import read_recording, replay
from asyougo_gym import Scenario
from asyougo_gym.physics import channel
from asyougo_gym.problems import AS_YOU_GO, EXPLORE_FORWARD, FINITE, Problem
from asyougo_gym.solver import solve

STUDY = runpy.run_path(str(Path(__file__).parents[2] / "benchmarks" / "scout.py"))
GROUNDS, guess = STUDY["GROUNDS"], STUDY["guess"]
LIMITS = dict(zip(GROUNDS, (8, 8, 100, 160, 50, 25), strict=True))


@pytest.mark.slow
@pytest.mark.parametrize("ground", GROUNDS)
def test_regret_at_step_2000(ground):
    world = GROUNDS[ground]
    assert (
        evaluate("scout", world, belief=guess(world), paths=500).at("regret").mean <= LIMITS[ground]
    )


@pytest.mark.slow_after_first
@pytest.mark.parametrize(
    ("ground", "limit"), list(zip(GROUNDS, (8, 8, 50, 160 / 5, 10, 10), strict=True))
)
def test_regret_at_step_400(ground, limit):
    walks = evaluate("scout", GROUNDS[ground], belief=guess(GROUNDS[ground]), paths=200, steps=400)
    assert walks.at("regret").high <= limit


@pytest.mark.slow
def test_it_beats_the_other_learners_where_everything_varies_and_on_the_finite_trail():
    world = Scenario(
        vary={"path_loss_exponent": (3.5, 5.5), "decorrelation_m": (0, 100)}, change_every=100
    )
    for env, rivals in (AS_YOU_GO, ["bayes", "learning"]), (FINITE, ["learning"]):
        run = {"belief": guess(world), "env": env, "paths": 20, "steps": 200}
        ours, *theirs = (evaluate(name, world, **run).at("regret") for name in ("scout", *rivals))
        assert all(ours.high < each.low for each in theirs)


@pytest.mark.slow
def test_the_first_twenty_steps():
    world = Scenario(vary=STUDY["RANGES"])
    assert STUDY["planned"]("scout", world, 2000, 20).at("over_planned").mean <= 1.42


def test_the_corridor():
    file = Path(os.environ.get("ASYOUGO_TRAILS", "missing"), "corridor.csv")
    if not file.exists():
        pytest.skip("ASYOUGO_TRAILS names no folder with corridor.csv")
    world = Scenario(sensitivity_dbm=-88)
    walked = replay(read_recording(file, 0), ["scout"], world, every=4)
    assert np.mean([chain.cost for chain in walked.agents["scout"]]) <= 1.8 * 2.2296


@pytest.mark.slow_after_first
@pytest.mark.parametrize(("paths", "steps"), [(60, 700), (500, 2000)])
@pytest.mark.parametrize("ground", ["forest", "correlated"])
def test_it_keeps_its_budgets(ground, paths, steps):
    world = Scenario.load(ground).replace(**BUDGETS)
    walks = evaluate("scout", world, belief=guess(world), paths=paths, steps=steps)
    assert all(share.mean < 0.03 for share in walks.overshoot(world).values())
    assert walks.at("power_mw").mean < 1.08 * walks.optimum.power_mw


@pytest.mark.parametrize("env", [AS_YOU_GO, FINITE])
@pytest.mark.parametrize("metres", [0, 30, 200])
def test_the_planner_agrees_with_the_exact_solver(env, metres):
    world, one = Scenario(decorrelation_m=metres), np.ones(1)
    mean, rho = channel.median_margin_db(world)[None], channel.correlation(world)[None]
    link = mean, np.full_like(mean, 7.7), np.ones((1, len(DRAWS))), rho, 125 * one, 2 * one, 9 * one
    ahead = np.array([2]), -rho, np.sqrt(1 - rho**2)  # from a link one deviation weak, at 40 m
    walk, cost, *_ = Planner(Problem(world, env)).solve(Guesses(*link, *ahead))
    best = solve(world, env=env)
    exact = best.outlook.at(np.array([2]), mean[:, 1] - 7.7) if metres else best.thresholds[1]
    assert cost == pytest.approx(best.cost, rel=0.01) and walk == pytest.approx(exact, rel=0.03)


def test_correlations_are_weighed_by_the_exact_evidence(monkeypatch):
    """Against a multivariate t written from the model, with links missing here and there."""
    monkeypatch.setattr(terrain, "_CHANGES", 1e-30)
    dice, doubt, links = np.random.default_rng(0), terrain.Prior(), []
    belief = terrain.TerrainBelief(Scenario(), 1, doubt)
    for step in range(6):
        measured = np.array([step - row in (0, 2, 3) for row in range(5)])
        margins = belief.guess_db + 6 * np.sin(step - np.arange(5)) + dice.normal(0, 3, 5)
        belief.update(terrain.Links(measured[:, None], margins[:, None], np.zeros((5, 1))))
        links += [(step - r, r, margins[r] - belief.guess_db[r]) for r in np.flatnonzero(measured)]
    node, row, departure = np.transpose(links)
    design = np.column_stack([np.ones_like(row), -10 * np.log10(row + 1)])
    level, slope = doubt.level_db, doubt.exponent
    cross = -doubt.together * level * slope
    line = design @ [[level**2, cross], [cross, slope**2]] @ design.T
    chances = [
        stats.multivariate_t(
            shape=line + 7.7**2 * (node == node[:, None]) * rho ** abs(row - row[:, None]),
            df=doubt.links,
        ).pdf(departure)
        * (terrain._GUESSED_RHO * (rho == 0) + (1 - terrain._GUESSED_RHO) / len(terrain._RHOS))
        for rho in terrain._RHOS
    ]
    assert belief.likeliest()[1][0] == pytest.approx(np.average(terrain._RHOS, weights=chances))


def test_it_tells_what_it_believes_and_notices_a_change():
    agent, envs = Scout(guess(Scenario())), gym.make_vec(AS_YOU_GO, 12)
    agent.reset(12)
    for world in (
        Scenario(shadowing_samples_db=[-6, 6], shadowing_db=6, path_loss_exponent=4),
        Scenario(path_loss_exponent=3.6, shadowing_db=5, decorrelation_m=60, reference_gain_db=-9),
    ):
        observations, info = envs.reset(seed=0, options={"scenario": world})
        for _ in range(300):
            observations, *_, info = envs.step(agent.act(observations, info))
        told = [agent.belief(path) for path in range(12)]
        for name in "path_loss_exponent", "reference_gain_db", "shadowing_db":
            values = [getattr(each, name) for each in told]
            assert np.mean(values) == pytest.approx(
                getattr(world, name), abs=4 * stats.sem(values) + 0.1
            )
        assert np.mean([channel.correlation(each) for each in told]) == pytest.approx(
            channel.correlation(world), abs=0.06
        )
        if world.shadowing_samples_db:
            assert np.median(np.abs(told[0].shadowing_samples_db)) == pytest.approx(6, abs=1)
    assert Scout().belief().path_loss_exponent == 4.7


@pytest.mark.parametrize("fields", [{}, {"probe_packets": 40, **BUDGETS}])
def test_a_path_does_not_depend_on_its_neighbours_and_state_does_not_grow(fields):
    world, agent = Scenario(**fields), Scout(Scenario(**fields))
    many = evaluate(agent, world, paths=9, steps=80, seed=2)
    one = evaluate(agent, world, paths=1, steps=80, seed=2, first_path=6)
    assert all(np.array_equal(many.totals[key][6], one.totals[key][0]) for key in one.totals)
    size = len(pickle.dumps((agent._terrain, agent._shape, agent._prices)))
    evaluate(agent, world, paths=1, steps=200)
    assert len(pickle.dumps((agent._terrain, agent._shape, agent._prices))) == size


@pytest.mark.parametrize(
    "fields",
    [
        {"max_hop": 1, "powers_dbm": [0]},
        {"shadowing_db": 0, "outage_price": 0, "relay_price": 0},
        {"step_m": 1e4, "probe_packets": 1},
        {"step_m": 0.01, "shadowing_samples_db": [3]},
        {"shadowing_db": 0, "max_hop": 30},
    ],
)
def test_it_copes_with_odd_scenarios(fields):
    agent = Scout(Scenario(**fields))
    assert evaluate(agent, Scenario(**fields), paths=3, steps=150).at("regret").mean < 3
    assert agent.belief().max_hop == agent.scenario.max_hop


@pytest.mark.slow_after_first
@pytest.mark.parametrize("budgets", [{"outage_budget": 0.0044}, {"relay_budget": 0.3}])
def test_it_takes_one_budget(budgets):
    walks = evaluate("scout", Scenario(**budgets), paths=60, steps=700)
    assert walks.at("power_mw").mean == pytest.approx(walks.optimum.power_mw, rel=0.15)
    assert all(share.high < 0.03 for share in walks.overshoot(Scenario(**budgets)).values())


EXPLORING = Scenario(outage_budget=0.0044, relay_budget=0.4375, **START_PRICES)


def test_explore_forwards_adaptive_learner_equals_a_plain_loop():
    agent, env = make_agent("adaptive", EXPLORING, env=EXPLORE_FORWARD), gym.make(EXPLORE_FORWARD)
    observation, info = env.reset(seed=0)
    rate, outage_price, relay_price = agent.values[0, 0], 100, 3
    powers_mw, lengths = channel.powers_mw(EXPLORING), np.arange(1, 6)[:, None]
    for relay in range(1, 100):
        outages = observation[1:].reshape(5, 5).astype(float)
        net = powers_mw + outage_price * outages + relay_price - rate * lengths
        row, level = np.unravel_index(net.argmin(), net.shape)
        for action in [0] * row + [level + 1]:
            assert agent.act(observation, info) == action
            observation, *_, info = env.step(action)
        rate += relay**-0.55 / 3 * net.min()
        outage_price += 1000 * relay**-0.8 * (outages[row, level] - 0.0044 * (row + 1))
        relay_price = max(relay_price + relay**-0.8 * (1 - 0.4375 * (row + 1)), 0)
    assert (agent.outage_price[0], agent.relay_price[0]) == pytest.approx(
        (outage_price, relay_price)
    )


@pytest.mark.slow
def test_explore_forwards_adaptive_learner_finds_the_prices():
    agent = make_agent("adaptive", EXPLORING, env=EXPLORE_FORWARD)
    evaluate(agent, env=EXPLORE_FORWARD, paths=50, steps=46_000)
    prices = agent.outage_price.mean(), agent.relay_price.mean()
    assert prices == pytest.approx((19.16, 0.390), rel=0.1)
