import numpy as np
import pytest

from asyougo_agents import OptAsYouGo
from asyougo_gym import InputError, Scenario
from asyougo_gym.physics import channel
from asyougo_gym.problems.tariff import Tariff
from asyougo_gym.solver import (
    InfeasibleBudgets,
    choose_max_hop,
    least_outage,
    price_bounds,
    score,
    solve,
    workable_probability,
)

PAPER = Scenario(outage_budget=0.0044, relay_budget=1 / 2.285)


@pytest.mark.parametrize(
    ("outage", "relays", "expected"),
    [
        (0.0044, 1 / 2.285, (128.08, 2.0173, 0.42586, 2.285)),
        (0.01, 1 / 2.6, (23.69, 1.4625, 0.21490, 2.6)),
        (0.0044, None, (19.34, 0, 0.11296, 1.050)),
        (0.0044, 0.99, (19.34, 0, 0.11296, 1.050)),
    ],
)
def test_reference_budgets(outage, relays, expected):
    best = solve(Scenario(outage_budget=outage, relay_budget=relays))
    found = best.outage_price, best.relay_price, best.power_mw, best.hop
    assert found == pytest.approx(expected, rel=2e-4, abs=0)
    assert best.outage == pytest.approx(outage, rel=1e-6)


@pytest.mark.parametrize("outage_budget", [None, 0.5])
def test_slack_budgets_are_free(outage_budget):
    best = solve(Scenario(outage_budget=outage_budget, relay_budget=0.2))
    assert (best.outage_price, best.relay_price) == (0, 0)
    assert best.power_mw == pytest.approx(10**-1.8 / 5)


def test_the_fewest_relays_possible_is_a_budget_that_can_be_met():
    best = solve(Scenario(outage_budget=0.05, relay_budget=0.2))
    assert (best.hop, best.outage) == pytest.approx((5, 0.05))


def test_impossible_budgets_say_what_is_possible():
    assert least_outage(PAPER) == pytest.approx(0.002706, rel=2e-4)
    with pytest.raises(InfeasibleBudgets, match=r"least outage per step .* is 0\.002706"):
        solve(PAPER.replace(outage_budget=0.002))
    with pytest.raises(InfeasibleBudgets, match=r"at least 0\.2 relays"):
        solve(Scenario(relay_budget=0.1))
    assert solve(PAPER.replace(outage_budget=0.00272)).outage == pytest.approx(0.00272)


@pytest.mark.slow_after_first
@pytest.mark.parametrize("fields", [{"shadowing_db": 0}, {"shadowing_samples_db": [-8, 0, 3, 9]}])
def test_few_shadowing_values_keep_both_budgets_and_warn(fields):
    scenario = PAPER.replace(**fields)
    with pytest.warns(UserWarning, match="Lagrangian bound"):
        walked = score(OptAsYouGo(scenario).act, scenario)
        assert walked.power_mw == pytest.approx(solve(scenario).power_mw)
    assert walked.outage <= 0.0044 and walked.hop >= 2.285


@pytest.mark.slow
@pytest.mark.filterwarnings("error")
def test_many_samples_come_close_to_the_bound():
    samples = np.random.default_rng(0).normal(0, 7.7, 1000)
    best = solve(PAPER.replace(shadowing_samples_db=samples))
    assert 0.0043 < best.outage <= 0.0044 and 2.285 <= best.hop < 2.3


def test_the_papers_rule_for_max_hop():
    expected = [0.9998, 0.9572, 0.7404, 0.4531, 0.2390, 0.1165]
    assert workable_probability("forest", range(1, 7)) == pytest.approx(expected, abs=1e-4)
    assert (choose_max_hop("forest"), choose_max_hop("forest", probability=0.5)) == (5, 3)
    with pytest.raises(InputError, match="step_m"):
        choose_max_hop(Scenario(step_m=1000))


def test_price_bounds_meet_the_papers_conditions():
    outage_bound, relay_bound = price_bounds(PAPER)
    shadowing = np.random.default_rng(0).normal(0, 7.7, (20_000, 1))
    outages = channel.level_outages(
        channel.median_margin_db(PAPER) + shadowing, channel.powers_mw(PAPER)
    )

    def full_power_share(price):
        return (Tariff(channel.powers_mw(PAPER), price, 0).best_action(outages) == 5).mean(0).min()

    assert full_power_share(outage_bound) > 0.95 > full_power_share(outage_bound / 2)
    assert solve(Scenario(outage_price=outage_bound, relay_price=0)).outage <= 0.0044
    for price in 0, 100, outage_bound:
        assert solve(Scenario(outage_price=price, relay_price=relay_bound)).hop > 2.285
    assert solve(Scenario(outage_price=outage_bound, relay_price=relay_bound / 2)).hop <= 2.285


def test_explore_forwards_budgets():
    world = Scenario(outage_budget=0.0044, relay_budget=0.4375)
    best = solve(world, env="AsYouGoExploreForward-v0")
    assert (best.outage_price, best.relay_price) == pytest.approx((19.16, 0.390), rel=2e-3)
    assert best.power_mw == pytest.approx(0.0929, abs=1e-4)
    assert 0.9999 < best.outage / 0.0044 < 1 + 1e-8 and 0.9999 < 1 / best.hop / 0.4375 < 1 + 1e-8
