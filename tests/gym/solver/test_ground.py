"""Exact optima, scores and regret on ground that is correlated or varies."""

import numpy as np
import pytest
from scipy import optimize, stats

from asyougo_agents import FixedSpacing, OptAsYouGo, make_agent
from asyougo_experiments.evaluation import evaluate
from asyougo_experiments.field.card import make_card
from asyougo_gym import InputError, Scenario
from asyougo_gym.problems import AS_YOU_GO, EXPLORE_FORWARD, FINITE, TWO_WAY, Problem
from asyougo_gym.solver import NoExactOptimum, score, solve
from asyougo_gym.solver.terrains import TerrainSolver

POWERS_MW = 10 ** (np.array(Scenario().powers_dbm) / 10)


def agrees(interval, exact, steps):
    """Within four standard errors, plus what an unfinished last hop can account for."""
    return abs(interval.mean - exact) < 2 * (interval.high - interval.mean) + 3 * exact / steps


@pytest.mark.slow_after_first
@pytest.mark.parametrize(
    ("metres", "best", "papers"),
    [(15, 2.06129, 2.147), (30, 2.06474, 2.783), (60, 1.92592, 3.836), (200, 1.75077, 5.696)],
)
def test_reference_values_under_correlation(metres, best, papers):
    world = Scenario(decorrelation_m=metres)
    assert solve(world).cost == pytest.approx(best, abs=1e-5)
    assert score(OptAsYouGo(world), world).cost == pytest.approx(best, abs=1e-5)
    assert score(FixedSpacing(world, 2), world).cost == pytest.approx(2.20377, abs=1e-5)
    exact = score(OptAsYouGo(), world).cost
    assert exact == pytest.approx(the_papers_rule_by_plain_sums(np.exp(-20 / metres)), rel=2e-5)
    assert exact == pytest.approx(papers, rel=6e-4)
    optimal = evaluate("optimal", world, paths=600, steps=400)
    assert agrees(optimal.at("cost"), best, 400) and not optimal.totals["regret"].any()
    rule = evaluate("fixed", world, belief="forest", paths=600, steps=400)
    assert agrees(rule.at("cost"), exact, 400) and agrees(
        rule.at("regret"), 400 * (exact - best), 400
    )


def the_papers_rule_by_plain_sums(rho):
    """The law of the draw, carried forward by Gauss's rule on each side of the threshold."""

    def cost(length, z):
        margin_db = 98.7 - 47 * np.log10(20 * length) + 7.7 * np.asarray(z)[..., None]
        return (POWERS_MW - 125 * np.expm1(-(10 ** (-margin_db / 10)) / POWERS_MW) + 2).min(axis=-1)

    points, weights = np.polynomial.legendre.leggauss(500)
    limits, before, mass, total, steps = solve().thresholds, None, np.ones(1), 0, 0
    for length in range(1, 6):
        edge = -8 if length == 5 else 8
        if 1 < length < 5:
            edge = optimize.brentq(lambda z, r=length: cost(r, z) - limits[r - 1], -8, 8)
        steps, sides = steps + mass.sum(), []
        for low, high in (edge, 8), (-8, edge):
            z = low + (high - low) * (points + 1) / 2
            law = (
                stats.norm(0, 1)
                if before is None
                else stats.norm(rho * before, (1 - rho**2) ** 0.5)
            )
            sides.append((z, law.pdf(z[:, None]) @ mass * weights * (high - low) / 2))
        total += cost(length, sides[0][0]) @ sides[0][1]
        before, mass = sides[1]
    return total / steps


@pytest.mark.slow
def test_the_finite_trail_and_budgets_under_correlation():
    world = Scenario(decorrelation_m=60, outage_budget=0.006, relay_budget=0.45)
    for env in AS_YOU_GO, FINITE:
        best = solve(world, env=env)
        assert (best.outage, 1 / best.hop) == pytest.approx((0.006, 0.45), rel=1e-4)
        walks = evaluate("optimal", world, env=env, paths=400, steps=500)
        assert all(agrees(walks.at(key), getattr(best, key), 500) for key in ("outage", "power_mw"))


def test_score_carries_the_hidden_draw_behind_samples_and_dice():
    world = Scenario(decorrelation_m=60, shadowing_samples_db=[-8, 0, 3, 9])

    def policy(observations):
        places = np.where(observations[:, 4] < 0.01, 0.7, 0.1)
        return np.eye(6)[0] * (1 - places[:, None]) + np.eye(6)[4] * places[:, None]

    assert agrees(
        evaluate(policy, world, paths=500, steps=400).at("cost"), score(policy, world).cost, 400
    )


def test_regret_is_fair_to_a_walker_that_places_on_dead_links():
    world = Scenario(decorrelation_m=100, step_m=45)
    gap = score(FixedSpacing(world, 4), world).cost - solve(world).cost
    assert agrees(evaluate("spacing-4", world, paths=1000, steps=200).at("regret"), 200 * gap, 1e9)


def test_the_card_walks_past_strong_links_and_is_near_optimal():
    stops = make_card("correlated").stops

    def follow(observation):
        with np.errstate(divide="ignore"):
            signal = -97 - 10 * np.log10(-np.log1p(-float(observation[-1])))
        for band in stops[int(observation[0]) - 1].bands:
            if band.signal_dbm is None or signal >= band.signal_dbm:
                return (None, *Scenario().powers_dbm).index(band.power_dbm)
        return 0

    assert stops[0].bands[0].power_dbm is None and stops[0].bands[-1].power_dbm == 5
    assert score(follow, "correlated").cost == pytest.approx(1.92592, rel=1e-4)


@pytest.mark.parametrize("env", [AS_YOU_GO, FINITE])
@pytest.mark.parametrize(
    ("ranges", "fields"),
    [
        ({"shadowing_db": (0, 14)}, {}),
        ({"shadowing_db": (0, 12), "decorrelation_m": (0, 400)}, {}),
        ({"reference_gain_db": (-20, 20)}, {"shadowing_samples_db": [-8, 0, 3, 9]}),
        ({}, {"decorrelation_m": 40, "max_hop": 9, "outage_price": 5000, "relay_price": 0.1}),
        ({}, {"max_hop": 1}),
    ],
)
def test_terrains_solved_as_a_batch_equal_those_solved_alone(env, ranges, fields):
    world = Scenario(vary={"path_loss_exponent": (2.5, 6)} | ranges, **fields)
    dice = np.random.default_rng(0)
    terrains = {
        name: np.append(low, dice.uniform(low, high, 7)) for name, (low, high) in world.vary.items()
    }
    values = TerrainSolver(Problem(world, env)).solve(terrains)[0]
    for row, found in enumerate(values):
        site = world.replace(vary=None, **{name: terrains[name][row] for name in terrains})
        assert found == pytest.approx(solve(site, env=env).values, rel=1e-4)


def test_the_mean_optimal_cost_of_drawn_terrains():
    best = solve("terrains")
    middles = (np.arange(70) + 0.5) / 70
    exponents, spreads = np.reshape(np.meshgrid(3.5 + 2 * middles, 4 + 6 * middles), (2, -1))
    terrains = {"path_loss_exponent": exponents, "shadowing_db": spreads}
    by_midpoints = TerrainSolver(Problem("terrains")).solve(terrains)[0][:, 0].mean()
    assert best.cost == pytest.approx(by_midpoints, rel=5e-5)
    assert best.cost == pytest.approx(1.7156, rel=1.5e-4)  # finer and finer grids give 1.71538
    corners = [
        solve(Scenario(path_loss_exponent=e, shadowing_db=s)).cost
        for e in (3.5, 5.5)
        for s in (4, 10)
    ]
    assert best.cost_range == pytest.approx((min(corners), max(corners)), rel=1e-4)
    assert best.power_mw + 125 * best.outage + 2 / best.hop == pytest.approx(best.cost, rel=2e-3)
    walks = evaluate("optimal", "terrains", paths=2000, steps=300)
    assert agrees(walks.at("cost"), best.cost, 300) and not walks.totals["regret"].any()


@pytest.mark.slow
def test_regret_on_drawn_terrain_is_the_cost_above_its_optimum():
    world = Scenario(vary={"path_loss_exponent": (4, 5), "decorrelation_m": (0, 100)})
    ours, best = (
        evaluate(name, world, paths=300, steps=300).totals for name in ("spacing-2", "optimal")
    )
    excess = (ours["cost"] - best["cost"] - ours["regret"])[:, -1]
    assert abs(excess.mean()) < 4 * stats.sem(excess) + 3 and not best["regret"].any()


def test_only_optimal_is_shown_the_terrain():
    assert not evaluate("optimal", "changing", paths=20, steps=300).totals["regret"].any()
    assert make_agent("fixed", "changing").values[0, 0] == pytest.approx(
        solve(Scenario(path_loss_exponent=4.5, shadowing_db=7)).cost
    )
    with pytest.raises(InputError, match="follow"):
        make_agent("optimal", "terrains").act(np.ones(6), {})


@pytest.mark.parametrize(
    "words",
    [
        f"--scenario correlated --env {TWO_WAY}",
        f"--scenario terrains --env {EXPLORE_FORWARD}",
        "--scenario correlated --set shadowing_samples_db=[-5,5]",
        "--scenario changing --set outage_budget=0.01",
    ],
)
def test_without_an_exact_optimum_one_message_says_so_and_costs_remain(cli, words):
    assert "no exact optimum" in cli("solve", *words.split(), code=2).err
    assert "no exact optimum" in cli("evaluate", "optimal", *words.split(), code=2).err
    walk = "evaluate", "learning", "spacing-2", "--paths=5", "--steps=40", *words.split()
    shown = cli(*walk, "--json")
    assert shown.err.count("no exact optimum") == 1 and shown.json["optimal_cost"] is None
    figures = shown.json["agents"]["learning"]
    assert figures["regret"]["mean"] is None and figures["cost"]["mean"] > 0.4
    assert "nan" not in cli(*walk).out


def test_what_cannot_be_exact_is_refused():
    with pytest.raises(InputError, match="with vary"):
        score(OptAsYouGo(), "terrains")
    with pytest.raises(NoExactOptimum):
        solve("correlated", env=EXPLORE_FORWARD)


@pytest.mark.parametrize("name", ["correlated", "terrains", "changing"])
def test_the_solve_command(cli, name):
    assert cli("solve", "--scenario", name, "--json").json["cost"] == solve(name).cost
    shown = cli("solve", "--scenario", name).out
    assert ("Card." in shown, "not a bound" in shown) == (name == "correlated", name == "changing")
