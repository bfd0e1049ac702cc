import gymnasium as gym
import numpy as np
import pytest

from asyougo_agents import Bayes, FixedSpacing, QLearning
from asyougo_agents.bayes.channel_belief import ChannelBelief
from asyougo_agents.bayes.planner import Planner
from asyougo_experiments.cases import BUDGETS, GUESSES, START_PRICES, draw_terrains
from asyougo_experiments.evaluation import evaluate
from asyougo_gym import Scenario
from asyougo_gym.physics import channel
from asyougo_gym.solver import score, solve


@pytest.mark.parametrize(
    ("case", "paths"),
    [
        (1, 300),
        pytest.param(1, 2000, marks=pytest.mark.slow),
        pytest.param(2, 2000, marks=pytest.mark.slow),
    ],
)
def test_bayes_regret_in_the_papers_cases(case, paths):
    assert evaluate("bayes", belief=Scenario(**GUESSES[case]), paths=paths).at("regret").mean <= 5


@pytest.mark.slow_after_first
@pytest.mark.parametrize("fields", [*draw_terrains(5, 4), {"probe_packets": 100}], ids=str)
def test_bayes_beats_the_papers_learner_elsewhere(fields):
    world = Scenario(**fields)
    run = {"belief": world.replace(**GUESSES[1]), "paths": 150, "steps": 1000}
    ours, theirs = (evaluate(name, world, **run).at("regret") for name in ("bayes", "learning"))
    assert ours.high < theirs.low


@pytest.mark.slow
@pytest.mark.parametrize(("case", "paths"), [(1, 400), (1, 2000), (2, 2000)])
def test_bayes_budget_keeps_its_budgets(case, paths):
    world = Scenario(**BUDGETS)
    belief = world.replace(**GUESSES[case], **START_PRICES)
    walks = evaluate("bayes-budget", world, belief=belief, paths=paths)
    assert abs(walks.overshoot(world, 100)["outage"].mean) < 0.1
    assert all(abs(share.mean) < 0.01 for share in walks.overshoot(world).values())
    assert walks.at("power_mw").mean < 1.04 * walks.optimum.power_mw


@pytest.mark.slow
@pytest.mark.parametrize("budgets", [{"outage_budget": 0.0044}, {"relay_budget": 0.3}])
def test_bayes_budget_takes_one_budget(budgets):
    walks = evaluate("bayes-budget", Scenario(**budgets), paths=100)
    assert walks.at("power_mw").mean == pytest.approx(walks.optimum.power_mw, rel=0.05)
    assert all(share.mean < 0.01 for share in walks.overshoot(Scenario(**budgets)).values())


@pytest.mark.parametrize("fields", [{}, GUESSES[2], {"max_hop": 1, "relay_price": 0}])
def test_the_planner_agrees_with_the_exact_solver(fields):
    scenario = Scenario(**fields)
    mean = channel.median_margin_db(scenario)[None]
    values = Planner(scenario).at_prices(mean, np.full_like(mean, scenario.shadowing_db))
    assert values[0] == pytest.approx(solve(scenario).values, rel=5e-3)


def test_the_planner_finds_the_budgets_prices():
    mean, budgets = channel.median_margin_db(Scenario())[None], np.array([[0.0044], [1 / 2.285]])
    _, *prices = Planner(Scenario()).within(mean, np.full_like(mean, 7.7), *budgets, steps=2000)
    assert np.ravel(prices) == pytest.approx([128.08, 2.0173], rel=0.03)


@pytest.mark.parametrize("fields", [{}, {"probe_packets": 100}, {"step_m": 45}])
def test_the_belief_finds_the_channel_though_outages_saturate(fields):
    world = Scenario(**fields)
    belief = ChannelBelief(world.replace(**GUESSES[2]), 40)
    envs = gym.make_vec("AsYouGo-v0", 40, scenario=world)
    envs.reset(seed=0)
    for _ in range(600):
        info = envs.step(np.ones(40, int))[-1]
        belief.update(info["measured"], info["link_outages"])
        belief.refit()
    one_path = 7.7 / np.sqrt(600)  # the standard error of one walker's mean at one length
    assert belief.mean_db.mean(0) == pytest.approx(channel.median_margin_db(world), abs=one_path)
    assert belief.std_db.mean() == pytest.approx(7.7, abs=one_path)


@pytest.mark.parametrize(
    "fields",
    [
        {"max_hop": 1, "powers_dbm": [0]},
        {"shadowing_db": 0, "outage_price": 0, "relay_price": 0},
        {"step_m": 1e4, "probe_packets": 1},
        {"step_m": 0.01, "shadowing_samples_db": [3]},
    ],
)
def test_bayes_copes_with_odd_scenarios(fields):
    agent = Bayes(Scenario(**fields))
    assert evaluate(agent, Scenario(**fields), paths=3, steps=200).at("regret").mean < 1
    assert np.isfinite(agent.values).all()


@pytest.mark.slow
def test_q_learning_learns():
    agent, costs = QLearning(), []
    for steps in 300, 20_000:
        evaluate(agent, paths=7, steps=steps)
        costs.append(np.median([score(agent.policy(path)).cost for path in range(7)]))
    assert costs[1] < score(FixedSpacing("forest", 1).act).cost < costs[0]
