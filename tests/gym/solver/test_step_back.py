"""The optimum of a walker who may go back."""

import gymnasium as gym
import numpy as np
import pytest

from asyougo_agents import make_agent
from asyougo_experiments.evaluation import evaluate
from asyougo_gym import InputError, Scenario
from asyougo_gym.physics import channel
from asyougo_gym.problems import STEP_BACK as BACK, Problem
from asyougo_gym.solver import NoExactOptimum, solve
from asyougo_gym.solver.terrains import TerrainSolver
from asyougo_gym.wrappers import RecordRegret


@pytest.mark.parametrize(
    ("price", "metres", "cost", "returns"),
    [
        (0, 0, 1.51712, 0.409),
        (0.25, 0, 1.59992, 0.239),
        (1, 0, 1.70121, 0.080),
        (10_000, 0, 1.85109, 0),
        (0.25, 60, 1.65663, 0.397),
        (10_000, 60, 1.92592, 0),
    ],
)
def test_the_reference_optima(price, metres, cost, returns):
    best = solve({"return_price": price, "decorrelation_m": metres}, env=BACK)
    assert best.cost == pytest.approx(cost, abs=2e-5)
    assert best.returns == pytest.approx(returns, abs=6e-4)
    spent = best.power_mw + 125 * best.outage + 2 / best.hop + price * best.returns
    assert spent == pytest.approx(cost, abs=5e-5)


@pytest.mark.parametrize("scenario", ["forest-telosb", "correlated", "terrains"])
def test_a_huge_price_gives_the_papers_optimum(scenario):
    best = solve(Scenario.load(scenario).replace(return_price=1e12), env=BACK)
    paper = solve(scenario)
    assert best.values == pytest.approx(paper.values, rel=3e-4)
    assert best.hop_lengths == pytest.approx(paper.hop_lengths, abs=2e-3) and best.returns == 0


def test_values_and_regret_follow_from_plain_value_iteration():
    site = Scenario(shadowing_samples_db=[-9, -2, 0, 7], max_hop=4, return_price=0.4)
    margins = channel.median_margin_db(site)[:, None] + site.shadowing_samples_db
    powers = channel.powers_mw(site)
    c = (powers + 125 * channel.level_outages(margins, powers) + 2).min(axis=2)
    first, value = 0, np.zeros((6, 4))  # V1, and V(r, z) from r = 2
    value[5] = np.inf
    for _ in range(400):
        new, second = value.copy(), value[2].mean()
        for r, z in np.ndindex(3, 4):
            back = c[r, z] + 0.4 + second
            new[r + 2, z] = np.minimum(np.minimum(c[r + 1] + first, back), value[r + 3]).mean()
        cost = np.minimum(c[0] + first, value[2]).mean() - first
        value = (value + new - cost) / 2
    assert solve(site, env=BACK).cost == pytest.approx(cost, rel=1e-5)
    env = RecordRegret(gym.make(BACK, scenario=site))
    seen, _ = env.reset(seed=0)
    for action in np.random.default_rng(0).integers(-9, 11, 200).clip(0):
        r, hops = int(seen[0]), np.tile(powers, 2) + 125 * seen[1:].astype(float) + 2
        z = np.abs(c[r - 1] - hops[:5].min()).argmin()
        back = hops[5:] + 0.4 + value[2].mean() if r > 1 else hops[:5]
        worth = np.r_[value[r + 1, z] if r < 4 else hops[4], hops[:5], back]
        seen, *_, info = env.step(action)
        assert info["regret"] == pytest.approx(worth[action] - worth.min(), abs=2e-3)


@pytest.mark.slow_after_first
@pytest.mark.parametrize(
    "scenario", ["forest", "correlated", {"max_hop": 1}, {"shadowing_db": 0}, {"max_hop": 12}]
)
def test_optimal_pays_it_with_no_regret(scenario):
    walks = evaluate("optimal", scenario, env=BACK, paths=100, steps=600)
    for figure in "cost", "returns":
        mean, low, high = walks.at(figure)
        assert mean == pytest.approx(getattr(walks.optimum, figure), abs=high - low + 0.005)
    assert walks.at("regret").mean < 1e-6


def test_on_varied_ground_each_terrain_has_its_own_optimum():
    site = Scenario(vary={"shadowing_db": (2, 10), "decorrelation_m": (0, 100)}, change_every=30)
    terrains = {
        "shadowing_db": np.array([2.0, 7.7, 10]),
        "decorrelation_m": np.array([90.0, 60, 0]),
    }
    values, _ = TerrainSolver(Problem(site, BACK)).solve(terrains)
    each = [dict(zip(terrains, row, strict=True)) for row in zip(*terrains.values(), strict=True)]
    assert values[:, 0] == pytest.approx([solve(s, env=BACK).cost for s in each], rel=1e-4)
    env = RecordRegret(gym.make(BACK, scenario=site))
    agent, (seen, info) = make_agent("optimal", site, env=BACK), env.reset(seed=1)
    agent.follow(env)
    for _ in range(100):
        seen, *_, info = env.step(agent.act(seen, info))
        assert info["regret"] < 1e-6


def test_regret_is_the_cost_above_the_optimum():
    walks = evaluate("breadcrumb-30", "correlated", env=BACK, paths=200, steps=500)
    apart = (walks.totals["cost"] - walks.totals["regret"])[:, -1] / 500
    assert apart.mean() == pytest.approx(walks.optimum.cost, abs=3 * apart.std() / 200**0.5 + 0.005)
    assert walks.at("regret").mean > 20


def test_budgets_are_refused():
    with pytest.raises(NoExactOptimum, match="budgets"):
        solve({"relay_budget": 0.4}, env=BACK)
    for name in "scout", "retrace", "optimal", "adaptive":
        with pytest.raises(InputError, match=r"budgets|does not apply"):
            make_agent(name, {"relay_budget": 0.4}, env=BACK)
