"""Cost over the planned chain, broken chains, and the suite that ranks by them."""

import json
from functools import partial
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from scipy.stats import binomtest

from asyougo_agents import make_agent
from asyougo_experiments.evaluation import evaluate, trail_seed
from asyougo_experiments.leaderboard import merge, read, run_leaderboard
from asyougo_experiments.leaderboard.suites import suite as suites
from asyougo_gym import InputError, Scenario, routes
from asyougo_gym.ground import Hills, Recorded
from asyougo_gym.physics import channel
from asyougo_gym.problems import FINITE, PROBLEMS


@pytest.mark.slow_after_first
@pytest.mark.parametrize(
    ("agent", "over", "broken"),
    [
        ("learning", 7.3, 0.97),
        ("scout", 4.0, 0.66),
        ("breadcrumb-35", 4.1, 0.60),
        ("spacing-1", 2.12, 0.001),
    ],
)
def test_the_reference_walkers_on_hills(agent, over, broken):
    walks = evaluate(agent, "hills", belief="forest", paths=1000, steps=40)
    for figure, expected, rounding in ("over_planned", over, 0.02), ("broken", broken, 0.005):
        mean, low, high = walks.at(figure)
        assert mean == pytest.approx(expected, abs=high - low + rounding)


@pytest.mark.parametrize("scenario", ["hills", "changing", {"probe_packets": 10}])
def test_the_figures_are_those_of_a_plain_loop(scenario):
    walks = evaluate("spacing-4", scenario, paths=30, steps=18, seed=2, planned=True)
    seeds, agent = [trail_seed(2, path) for path in range(30)], make_agent("spacing-4", scenario)
    env, ending = gym.make("AsYouGo-v0", scenario=scenario), make_agent("spacing-1", scenario)
    costs, broken = np.zeros(30), np.zeros(30, bool)
    for path, seed in enumerate(seeds):
        observation, info = env.reset(seed=seed)
        for walker in [agent] * 17 + [ending]:
            observation, reward, _, _, info = env.step(walker.act(observation, info))
            costs[path] -= reward
            broken[path] |= info["outage"] >= 0.5
    planned = routes.least_costs(routes.link_costs(scenario, seeds, 18))
    assert walks.samples("over_planned")[:, -1] == pytest.approx(costs / planned[:, -1])
    assert walks.at("over_planned").mean == pytest.approx(costs.sum() / planned[:, -1].sum())
    assert walks.at("planned", 10).mean == pytest.approx(planned[:, 8].mean() / 10)
    wilson = binomtest(int(broken.sum()), 30).proportion_ci(method="wilson")
    assert 0 < broken.sum() < 30 and walks.at("broken") == pytest.approx((broken.mean(), *wilson))


@pytest.mark.parametrize("env_id", PROBLEMS)
def test_with_one_way_to_build_a_chain_the_best_powers_are_the_plan(env_id):
    walks = evaluate("spacing-1", {"max_hop": 1}, env=env_id, paths=5, steps=90, planned=True)
    assert walks.at("over_planned").mean == pytest.approx(1)
    assert (walks.totals["trails"][:, -1].sum() > 5) == (env_id == FINITE)


@pytest.mark.parametrize("env_id", PROBLEMS)
def test_nobody_beats_the_plan_and_the_last_node_is_no_regret(env_id):
    walks = evaluate("optimal", env=env_id, paths=40, steps=33, planned=True)
    assert walks.samples("over_planned")[:, -1].min() > 1 - 1e-9
    assert walks.at("regret").mean == 0 and (walks.totals["hop"][:, -1] == 33).all()


def test_it_is_the_default_on_hills_alone_and_takes_any_ground():
    own = partial(Hills, elevation_m=50 * np.eye(9), cell_m=100)
    assert evaluate("scout", ground=own, paths=2, steps=5).at("over_planned").mean >= 1
    for walks in evaluate("scout", steps=2), evaluate("scout", "hills", steps=2, planned=False):
        with pytest.raises(InputError, match="planned=True"):
            walks.at("broken")
    signal = np.tile([-40.0, -40, -200, -200, -200], (1, 6, 1))
    links = partial(Recorded, signal_dbm=signal)
    walks = evaluate("spacing-3", ground=links, paths=1, steps=4, planned=True)
    good, dead = 2 + 10**-1.8 + 125 * 10**-3.9, 127 + 10**-1.8
    assert walks.at("over_planned").mean == pytest.approx((dead + good) / (2 * good), rel=1e-4)
    assert walks.at("broken").mean == 1
    with pytest.raises(InputError, match="on hills"):
        evaluate("optimal", "hills")


@pytest.mark.parametrize(("spare_db", "places"), [(34.9, True), (35.1, False), (-20, True)])
def test_breadcrumb_places_under_its_margin(spare_db, places):
    link = channel.level_outages(np.array(spare_db - 5), channel.powers_mw(Scenario()))
    best = 1 + np.argmin(channel.powers_mw(Scenario()) + 125 * link)
    agent = make_agent("breadcrumb-35")
    assert (agent.act(np.r_[2, link]), agent.act(np.r_[5, link])) == (best * places, best)
    both = make_agent("breadcrumb-35", env="AsYouGoTwoWay-v0")
    assert bool(both.act(np.r_[2, link / 1e6, link])) == places


def test_the_commands_show_both_figures(cli):
    words = "evaluate", "spacing-2", "--paths", 20, "--steps", 9
    assert "over planned" in cli(*words, "--scenario", "hills").out
    assert "over_planned" not in cli(*words, "--json").json["agents"]["spacing-2"]
    assert cli(*words, "--planned", "--json").json["agents"]["spacing-2"]["broken"]["high"] > 0


def test_the_hills_suite_ranks_by_evaluates_figure(tmp_path):
    agents, size = ["spacing-1", "learning", "optimal"], {"suite": "hills", "quick": True}
    board = run_leaderboard(agents, tmp_path / "a", only=True, paths=200, **size)
    scores = board.scores["forward"]
    assert [(name, entry.rank) for name, entry in scores.items()] == [
        *zip(agents, (1, 2, None), strict=True)
    ]
    seed = suites.choose(name="hills").walk_seed
    walks = evaluate("learning", "hills", belief="forest", paths=200, steps=40, seed=seed)
    for key in "over_planned", "broken":
        assert scores["learning"].figures[key].mean == pytest.approx(walks.at(key).mean, rel=0.01)
    assert json.loads((tmp_path / "a/results.json").read_text())["suite"]["name"] == "hills"
    assert "over planned" in (tmp_path / "a/index.html").read_text("utf-8")
    run_leaderboard(["spacing-2"], tmp_path / "b", only=True, paths=200, **size)
    assert len(merge([tmp_path / "a", tmp_path / "b"], tmp_path / "c").agents) == 4


def test_a_board_of_format_3_opens():
    board = read(Path(__file__).parents[1] / "samples/results-3.json")
    assert board.scores["forward"]["spacing-1"].figures["over_planned"].mean > 2
