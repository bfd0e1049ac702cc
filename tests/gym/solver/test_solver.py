import numpy as np
import pytest
from hypothesis import given, strategies as st
from scipy import optimize, stats

from asyougo_agents import FixedSpacing, OptAsYouGo
from asyougo_gym import InputError, Scenario
from asyougo_gym.solver import score, solve

scenarios = st.builds(
    Scenario,
    path_loss_exponent=st.floats(2, 6),
    shadowing_db=st.floats(0, 14),
    shadowing_samples_db=st.none() | st.lists(st.floats(-20, 20), min_size=1, max_size=6),
    powers_dbm=st.lists(st.integers(-25, 20), min_size=1, max_size=5, unique=True),
    step_m=st.floats(5, 60),
    max_hop=st.integers(1, 8),
    outage_price=st.floats(0, 2000),
    relay_price=st.floats(0, 20),
)


@pytest.mark.parametrize(
    ("fields", "values"),
    [
        ({}, [1.851092, 3.702184, 6.835987, 13.631789, 32.051102]),
        ({"sensitivity_dbm": -88}, [3.099639]),
        ({"max_hop": 1}, [2.474215]),
        ({"max_hop": 10}, [1.769514]),
        ({"shadowing_db": 0}, [1.784820]),
        ({"outage_price": 0}, [0.403170]),
        ({"shadowing_samples_db": [-8, 0, 3, 9]}, [1.710126, 3.420253, 6.147432, 11.537739]),
    ],
)
def test_reference_values(fields, values):
    assert solve(Scenario(**fields)).values[: len(values)] == pytest.approx(values, abs=1e-6)


def test_reference_policy():
    best = solve(Scenario())
    figures = best.power_mw, best.outage, best.hop
    assert figures == pytest.approx((0.42259, 0.0044277, 2.28561), rel=2e-5)
    assert best.hop_lengths == pytest.approx([0, 0.7603, 0.2000, 0.0335, 0.0062], abs=1e-4)
    assert best.thresholds == pytest.approx(best.values[1:] - best.cost)


@pytest.mark.parametrize(
    ("guess", "prices", "values", "truth"),
    [
        (
            (5, 8),
            (125, 2),
            [2.535697, 5.460671, 12.452742, 28.353229, 59.637126],
            (2.28943, 1.1047),
        ),
        ((4, 7), (125, 2), [0.911377, 1.822754, 2.734131, 3.822649, 5.970888], (5.66392, 4.7746)),
        ((5, 8), (100, 3), [2.955529, 5.911059, 11.664818, 24.446035, 49.65568], (1.99611, 2.0550)),
        ((4, 7), (100, 3), [1.127884, 2.255767, 3.383651, 4.529952, 6.488007], (5.89076, 4.8746)),
    ],
)
def test_reference_fpwu(guess, prices, values, truth):
    names = "path_loss_exponent", "shadowing_db", "outage_price", "relay_price"
    agent = OptAsYouGo(Scenario(**dict(zip(names, guess + prices, strict=True))))
    assert agent.values[0] == pytest.approx(values, abs=1e-6)
    exact = score(agent.act, Scenario())
    assert (exact.cost, exact.hop) == pytest.approx(truth, rel=1e-4)


def test_reference_fixed_spacing():
    costs = [score(FixedSpacing("forest", spacing).act).cost for spacing in range(1, 6)]
    assert costs == pytest.approx([2.47422, 2.20377, 3.05330, 4.60746, 6.41022], abs=1e-5)


def dense_values(s):
    """The optimality equation on a dense grid, straight from the model."""
    draws = np.linspace(-9, 9, 40_001)
    shadowing, weights = draws * s.shadowing_db, stats.norm.pdf(draws)
    if s.shadowing_samples_db:
        shadowing, weights = np.array(s.shadowing_samples_db), None
    dbm, costs = np.array(s.powers_dbm)[:, None], []
    for r in range(1, s.max_hop + 1):
        mean = dbm + s.reference_gain_db - 10 * s.path_loss_exponent * np.log10(r * s.step_m)
        outage = -np.expm1(-(10 ** ((s.sensitivity_dbm - mean - shadowing) / 10)))
        costs.append((10 ** (dbm / 10) + s.outage_price * outage).min(axis=0) + s.relay_price)

    def backwards(first):
        values = [np.inf]
        for cost in reversed(costs):
            values.insert(0, np.average(np.minimum(cost, values[0] - first), weights=weights))
        return values[:-1]

    return backwards(optimize.brentq(lambda v: backwards(v)[0] - v, 0, 1e4, xtol=1e-14))


@given(scenarios)
def test_values_solve_the_optimality_equation(scenario):
    assert solve(scenario).values == pytest.approx(dense_values(scenario), rel=1e-6)


@given(scenarios)
def test_the_papers_theorems_on_values(scenario):
    best = solve(scenario)
    slack = 1e-9 * best.values[-1]
    assert np.all(np.diff(best.values) > 0)
    assert np.all(best.values >= np.arange(1, scenario.max_hop + 1) * best.cost - slack)
    assert np.all(np.diff(best.thresholds) >= -slack)


@given(scenarios, st.sampled_from(["outage_price", "relay_price"]), st.floats(0.1, 50))
def test_the_papers_theorems_on_prices(scenario, name, rise):
    price = getattr(scenario, name)
    low, middle, high = (solve(scenario.replace(**{name: price + k * rise})) for k in range(3))
    slack = 1e-9 * high.cost
    assert low.cost <= middle.cost + slack <= high.cost + 2 * slack
    assert middle.cost >= (low.cost + high.cost) / 2 - slack
    if name == "relay_price":
        assert high.hop >= low.hop * (1 - 1e-7)
    else:
        assert high.outage <= low.outage * (1 + 1e-7)


@given(scenarios, st.floats(0, 1))
def test_score_agrees_on_the_optimum_and_no_policy_beats_it(scenario, limit):
    best = solve(scenario)
    assert score(OptAsYouGo(scenario).act, scenario).cost == pytest.approx(best.cost, rel=1e-6)
    other = score(lambda obs: (obs[:, 1] < limit) * 1, scenario)
    assert other.cost >= best.cost * (1 - 1e-9)


def test_score_has_a_closed_form_for_a_cut_on_outage():
    scenario = Scenario(max_hop=2)
    least_dbm = -97 - 10 * np.log10(-np.log1p(-0.01))
    placing = stats.norm.sf(least_dbm, -18 + 1.7 - 47 * np.log10(20), 7.7)
    exact = score(lambda obs: (obs[:, 1] < 0.01) * (obs[:, 0] == 1) * 4, scenario)
    assert exact.hop == pytest.approx(2 - placing, rel=1e-7)
    assert exact.power_mw * exact.hop == pytest.approx(placing + (1 - placing) * 10**0.5, rel=1e-7)


def test_score_refuses_what_it_cannot_do_exactly():
    with pytest.raises(InputError, match="probe_packets"):
        score(lambda obs: obs[:, 0].astype(int), Scenario(probe_packets=10))
    with pytest.raises(InputError, match="AsYouGoTwoWay"):
        score(lambda obs: obs[:, 0].astype(int), env="AsYouGoTwoWay-v0")
    with pytest.raises(InputError, match="from 0 to 5"):
        score(lambda obs: np.full(len(obs), 6))


def test_zero_prices_and_the_largest_scenario():
    assert solve(Scenario(outage_price=0, relay_price=0)).cost == pytest.approx(10**-1.8 / 5)
    largest = Scenario(max_hop=200, powers_dbm=np.linspace(-18, 5, 64), step_m=2)
    assert solve(largest).cost < solve(largest.replace(max_hop=40)).cost
