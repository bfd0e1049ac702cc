"""Our walkers that may go back."""

import os
from pathlib import Path

import numpy as np
import pytest

from asyougo_agents import make_agent
from asyougo_experiments.evaluation import evaluate
from asyougo_experiments.evaluation.evaluating import rollouts_for
from asyougo_experiments.evaluation.trails import total_cost
from asyougo_experiments.field.replay import read_recording, replay
from asyougo_experiments.intervals import ratio_interval
from asyougo_gym import Scenario
from asyougo_gym.physics import channel
from asyougo_gym.problems import AS_YOU_GO, STEP_BACK as BACK, Problem
from asyougo_gym.problems.tariff import Tariff

DRAWN = Scenario(vary=Scenario.load("terrains").vary | {"decorrelation_m": (0, 100)})
both = pytest.mark.parametrize("name", ["retrace", "scout"])


def trail_costs(name, site, env, paths=30, steps=30):
    """Each trail's total cost, without the wait for the optimum."""
    agent, problem = make_agent(name, site, env=env), Problem(site, env)
    totals = rollouts_for(problem, steps=steps, planned=False, checkpoints=()).totals(
        agent, range(paths), False
    )
    return np.ravel(total_cost(problem, Tariff.of(site), totals))


def clearly_more(costs, others):
    """Whether costs exceed others on the same trails by three standard errors, and by 1%."""
    excess = costs - others
    standard_error = excess.std(ddof=1) / np.sqrt(len(excess))
    return excess.mean() > max(3 * standard_error, 0.01 * others.mean())


@pytest.mark.slow_after_first
@both
def test_on_hills_they_come_near_the_planned_chain(name):
    walks = evaluate(name, "hills", belief="forest", env=BACK, paths=1000, steps=40)
    assert walks.at("over_planned").high < 1.27 and walks.at("broken").mean <= 0.005


def test_breadcrumb_has_its_reference_figure():
    mean, low, high = evaluate("breadcrumb-35", "hills", env=BACK, paths=1000, steps=40).at(
        "over_planned"
    )
    assert mean == pytest.approx(1.56, abs=high - low + 0.005)


@pytest.mark.slow
@pytest.mark.parametrize(("name", "most"), [("retrace", 1.24), ("scout", 1.21)])
def test_on_short_drawn_trails(name, most):
    agent, tariff = make_agent(name, env=BACK), Tariff.of(DRAWN)
    problem = Problem(DRAWN, BACK)
    totals = rollouts_for(problem, steps=20, planned=True, checkpoints=()).totals(
        agent, range(2000), False
    )
    assert ratio_interval(total_cost(problem, tariff, totals), totals["planned"]).mean < most


@both
@pytest.mark.parametrize("file", ["corridor", "north", "west", "middle"])
def test_in_the_corridors(name, file):
    path = Path(os.environ.get("ASYOUGO_TRAILS", "missing"), f"{file}.csv")
    if not path.exists():
        pytest.skip("ASYOUGO_TRAILS names no folder with the corridors")
    found = replay(
        read_recording(path, 0), [name], {"sensitivity_dbm": -88}, every=4, step_back=True
    )
    assert sum(c.cost for c in found.agents[name]) < 1.25 * sum(c.cost for c in found.planned)


@both
def test_a_guess_gives_way_where_the_signal_hardly_falls(name):
    level = Scenario(path_loss_exponent=0.3, reference_gain_db=-55, shadowing_db=2)
    walks = evaluate(name, level, belief="forest", env=BACK, paths=50, steps=20)
    assert walks.at("hop").mean > 4.2


@pytest.mark.slow_after_first
@both
@pytest.mark.parametrize("scenario", ["correlated", {"probe_packets": 50}])
def test_paths_learn_apart_and_heed_the_price(name, scenario):
    site, size = Scenario.load(scenario), {"env": BACK, "steps": 150}
    walks, alone = (
        evaluate(name, site, paths=n, first_path=k, **size) for n, k in ((12, 0), (1, 5))
    )
    assert walks.totals["cost"][5] == pytest.approx(alone.totals["cost"][0])
    dear = evaluate(name, site.replace(return_price=200), paths=12, **size)
    assert dear.at("returns").mean == 0 < walks.at("returns").low and dear.at("cost").mean < 4.5


@pytest.mark.slow_after_first
@pytest.mark.parametrize(
    "scenario",
    [
        "correlated",
        "forest",
        "terrains",
        "changing",
        "hills",
        {"probe_packets": 10},
        {"reference_gain_db": 25},  # a step costs a third of the forest's
        {"relay_price": 0.01, "outage_price": 10, "reference_gain_db": 15},  # and here a fortieth
    ],
    ids=str,
)
def test_a_way_back_never_hurts_scout_and_at_a_high_price_changes_nothing(scenario):
    site = Scenario.load(scenario)
    forward = trail_costs("scout", site, AS_YOU_GO)
    for price in 0, 1, 3, 10, 100:
        back = trail_costs("scout", site.replace(return_price=price), BACK)
        assert not clearly_more(back, forward), price
    barred = trail_costs("scout", site.replace(return_price=1e6), BACK)
    assert barred.mean() == pytest.approx(forward.mean(), rel=0.01)


@pytest.mark.slow
def test_a_free_way_back_does_not_hurt_scout_where_hops_take_many_steps():
    site, size = Scenario(step_m=3, max_hop=25, return_price=0), {"paths": 100, "steps": 100}
    back, forward = (trail_costs("scout", site, env, **size) for env in (BACK, AS_YOU_GO))
    assert not clearly_more(back, forward)


def test_a_costly_way_back_does_not_hurt_retrace():
    costly, barred = (
        trail_costs("retrace", Scenario(return_price=price), BACK, paths=200, steps=150)
        for price in (7, 1e6)
    )
    assert not clearly_more(costly, barred)


@pytest.mark.slow_after_first
@pytest.mark.parametrize("scenario", ["forest", "correlated"])
def test_scout_learns_the_optimum(scenario):
    belief = {"path_loss_exponent": 4, "shadowing_db": 7}
    assert (
        evaluate("scout", scenario, belief=belief, env=BACK, paths=20, steps=500).at("regret").high
        < 8
    )


@pytest.mark.parametrize("name", ["retrace", "scout", "breadcrumb-35"])
def test_past_a_crest_they_go_back(name):
    agent, site = make_agent(name, env=BACK), Scenario()
    links = channel.level_outages(np.array([45.0, -20]), channel.powers_mw(site))
    for r, link, before in (1, links[0], np.ones(5)), (2, links[1], links[0]):
        measured = np.arange(1, 6) == r
        info = {"measured": measured, "link_outages": measured[:, None] * link}
        action = agent.act(np.r_[r, link, before], info)
    assert action > 5


def test_the_shipped_network_is_within_a_hundredth_of_the_optimum():
    walks = evaluate("ppo", env=BACK, paths=200, steps=500)
    assert walks.at("regret").high / 500 < 0.01 * walks.optimum.cost
