"""Floors, correlation and sites, on surveys simulated from a known channel."""

import contextlib
import os
import tomllib
from collections import Counter
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scipy import optimize, signal, stats

from asyougo_experiments.field.survey import fit_survey, make_site
from asyougo_experiments.field.survey.choosing.readings import Lost, Survey
from asyougo_experiments.field.survey.figure import draw
from asyougo_experiments.field.survey.fitting.regression import regress
from asyougo_gym import InputError, Scenario
from asyougo_gym.solver import solve

FOREST = {"path_loss_exponent": 4.7, "reference_gain_db": 1.7, "shadowing_db": 7.7}
TRACK = {"path_loss_exponent": 3.5, "reference_gain_db": -20, "shadowing_db": 7}


def survey(metres, dbm, **more):
    return Survey(np.asarray(metres), np.asarray(dbm), False, [], Counter(), **more)


def forest(seed, links=100, packets=1, floor=-97, recorded=False, shape=1):
    """Sent at 5 dBm. A floor of -97 dBm loses half the packets."""
    random = np.random.default_rng(seed)
    metres = random.uniform(20, 300, links)
    dbm = np.repeat(6.7 - 47 * np.log10(metres) + random.normal(0, 7.7, links), packets)
    if packets > 1:
        dbm += 10 * np.log10(random.gamma(shape, 1 / shape, len(dbm)))
    metres, heard = np.repeat(metres, packets), dbm >= floor
    return survey(metres[heard], dbm[heard], lost=Lost(metres[~heard]) if recorded else None)


def track(seed, links=100, length=100, spacing=10, fading=0, placed=False):
    """A straight walk, sent at 0 dBm, with Gudmundson's shadowing."""
    random = np.random.default_rng(seed)
    metres, rho = 60.0 + spacing * np.arange(links), np.exp(-spacing / length)
    draws = random.normal(size=links)
    draws[1:] *= np.sqrt(1 - rho**2)
    dbm = -20 - 35 * np.log10(metres) + 7 * signal.lfilter([1], [1, -rho], draws)
    ends = np.zeros((links, 2, 2))
    ends[:, 1] = np.outer(metres, [0.6, 0.8])
    return survey(metres, dbm + random.normal(0, fading, links), ends_m=ends if placed else None)


def rising_left_out(logs):
    """The fits, but for the short tracks along which the signal happens to rise."""
    fits = []
    for log in logs:
        with contextlib.suppress(InputError):
            fits.append(regress(log, 0))
    return fits


def covered(fits, truth):
    misses = [[abs(getattr(f, k) - truth[k]) / f.standard_errors[k] for k in truth] for f in fits]
    return np.mean(np.less(misses, 1.96), axis=0)


def warns(fit, words="--floor-dbm"):
    return words in " ".join(fit.warnings)


def quick_and_full(quick, full):
    return pytest.mark.parametrize("runs", [quick, pytest.param(full, marks=pytest.mark.slow)])


def folder(variable):
    if not (path := Path(os.environ.get(variable, "nowhere")).resolve()).is_dir():
        pytest.skip(f"{variable} does not name the folder of public measurements")
    return path


@pytest.mark.parametrize("recorded", [False, True])
def test_the_floor_fit_maximises_the_textbook_likelihood(recorded):
    log = forest(0, recorded=recorded)

    def cost(point):
        def law(metres):
            return stats.norm(5 + point[1] - 10 * point[0] * np.log10(metres), point[2])

        heard = law(log.distances_m)
        rest = law(log.lost.distances_m).logcdf(-97) if recorded else -heard.logsf(-97)
        return -heard.logpdf(log.levels_db).sum() - rest.sum()

    best = optimize.minimize(cost, [4.7, 1.7, 7.7], method="Nelder-Mead").x
    fit = regress(log, 5, -97)
    assert [getattr(fit, key) for key in FOREST] == pytest.approx(best, abs=0.005)
    assert ("censored" if recorded else "truncated") in fit.notes[0]


@quick_and_full(25, 400)
@pytest.mark.parametrize("recorded", [False, True])
@pytest.mark.parametrize(("packets", "shape"), [(1, 1), (10, 1), (10, 20)])
def test_a_floor_restores_the_exponent(runs, recorded, packets, shape):
    logs = [forest(seed, 100, packets, -97, recorded, shape) for seed in range(runs)]
    fits = [regress(log, 5, -97) for log in logs]
    exponents = [fit.path_loss_exponent for fit in fits]
    print(f"exponent {np.mean(exponents):.2f}, covered {covered(fits, FOREST)}")
    luck = 2 * stats.sem(exponents) * (runs < 100)
    assert np.mean(exponents) == pytest.approx(4.7, abs=0.15 + luck)
    assert covered(fits, FOREST).min() >= 0.85 - 0.1 * (runs < 100)
    assert np.mean([len(log.levels_db) for log in logs]) / packets == pytest.approx(50, abs=6)


@quick_and_full(30, 400)
@pytest.mark.parametrize("packets", [1, 10])
def test_a_cut_off_is_noticed_and_seldom_imagined(runs, packets):
    cut, whole = (
        [regress(forest(seed, 100, packets, floor), 5) for seed in range(runs)]
        for floor in (-97, -np.inf)
    )
    found, imagined = (np.mean([warns(fit) for fit in fits]) for fits in (cut, whole))
    plain = np.mean([fit.path_loss_exponent for fit in cut])
    print(f"plain exponent {plain:.2f}, warned {found:.1%}, with no floor {imagined:.1%}")
    assert found >= 0.8 and imagined <= 0.1


@quick_and_full(30, 400)
def test_a_run_of_weak_links_is_seldom_taken_for_a_cut_off(runs):
    """The floor is the line's signal half way along the track."""
    logs, floor = [track(seed) for seed in range(runs)], -20 - 35 * np.log10(560)
    cuts = [
        survey(*np.compress(k.levels_db > floor, [k.distances_m, k.levels_db], 1)) for k in logs
    ]
    shares = []
    for each in logs, cuts:
        fits = rising_left_out(each)
        warned = [warns(fit, "cut off") for fit in fits]
        noted = ["cut off" in " ".join(fit.notes) for fit in fits]
        shares.append(np.mean([warned, noted], axis=1))
    print(f"warned and noted: {shares[0]} with no floor, {shares[1]} with one")
    luck = 2 * np.sqrt(np.array([0.08 * 0.92, 0.6 * 0.4, 0.8 * 0.2]) / runs)
    assert shares[0][0] < 0.08 + luck[0] and shares[0][1] > 0
    assert shares[1][0] > 0.6 - luck[1] and shares[1].sum() > 0.8 - luck[2]


@pytest.mark.parametrize(("links", "packets"), [(30, 1), (5, 20)])
def test_a_reading_cut_short_is_named(links, packets):
    for seed in range(10):
        log = forest(seed, links, packets, -np.inf)
        assert not warns(regress(log, 5), "far stronger")
        log.levels_db[log.distances_m.argmin()] = -5
        assert warns(regress(log, 5), "such as -5 dBm")


def test_the_warning_shows_what_the_exponent_would_be():
    log = forest(1, recorded=True)
    would = regress(log, 5, log.levels_db.min()).path_loss_exponent
    assert warns(regress(log, 5), f"would be {would:.2f}")


def test_the_floor_follows_each_rows_power_and_path_losses():
    log = forest(2, 3000, floor=-np.inf)
    powers = np.resize([5.0, -10.0], 3000)
    heard = (dbm := log.levels_db - 5 + powers) > -97
    mixed = regress(survey(log.distances_m[heard], dbm[heard], tx_dbm=powers[heard]), None, -97)
    assert (
        abs(mixed.path_loss_exponent - 4.7) < 3 * mixed.standard_errors["path_loss_exponent"] < 0.5
    )
    points = draw(mixed).axes[0].lines[0].get_ydata()
    assert points == pytest.approx(log.levels_db[heard])
    losses = replace(log := forest(2), levels_db=log.levels_db - 5, is_loss=True)
    assert regress(losses, 5, -97).shadowing_db == pytest.approx(regress(log, 5, -97).shadowing_db)
    with pytest.raises(InputError, match="needs --tx-dbm"):
        regress(losses, None, -97)


def test_readings_held_at_the_floor_count_as_lost():
    log = forest(3, floor=-np.inf)
    held = regress(replace(log, levels_db=log.levels_db.clip(-97)), 5, -97)
    blank = regress(forest(3, recorded=True), 5, -97)
    assert held.path_loss_exponent == pytest.approx(blank.path_loss_exponent)


def test_collisions_are_not_taken_for_weak_links():
    log = forest(4, 400)
    fit = regress(replace(log, lost=Lost(np.linspace(20, 30, 9))), 5, -97)
    assert warns(fit, "no floor explains")
    assert fit.path_loss_exponent == pytest.approx(regress(log, 5, -97).path_loss_exponent)


@pytest.mark.parametrize(("floor", "words"), [(97, "must be"), (np.nan, "must be"), (-20, "three")])
def test_an_impossible_floor_is_refused(floor, words):
    with pytest.raises(InputError, match=words):
        regress(forest(0), 5, floor)


@pytest.mark.slow_after_first
@quick_and_full(40, 400)
@pytest.mark.parametrize(
    ("links", "length", "fading"),
    [(30, 100, 0), (100, 30, 0), (100, 100, 4), pytest.param(200, 100, 0, marks=pytest.mark.slow)],
)
def test_intervals_cover_on_correlated_tracks(runs, links, length, fading):
    fits = rising_left_out(track(seed, links, length, fading=fading) for seed in range(runs))
    cover = covered(fits, TRACK | {"shadowing_db": np.hypot(7, fading)}) * len(fits) / runs
    found = [fit.decorrelation_m for fit in fits if fit.decorrelation_m]
    print(f"covered {cover}, found in {len(found) / runs:.0%}, median {np.median(found):.0f} m")
    assert cover.min() >= 0.85 - 0.05 * (runs < 100)
    assert len(found) > 0.8 * runs and 0.5 < np.median(found) / length < 2


@pytest.mark.parametrize("floor", [None, -97])
def test_a_line_bent_by_the_floor_is_no_correlation(floor):
    found = 0
    for seed in range(5):
        order = np.argsort((log := forest(seed, 600)).distances_m)
        walk = survey(log.distances_m[order], log.levels_db[order])
        found += bool(regress(walk, 5, floor).decorrelation_m)
    assert found <= 1


def test_only_positions_can_show_independence():
    placed = [regress(track(seed, length=0.01, placed=True), 0) for seed in range(20)]
    assert sum(fit.decorrelation_m == 0 for fit in placed) >= 18
    site = make_site(regress(track(0, length=0.01), 0))
    assert site.fit.decorrelation_m is None and "assumes independence" in site.notes[-1]


def test_a_long_shuffled_track_is_measured_by_its_positions():
    log = track(0, 50_000, length=40, spacing=1, placed=True)
    order = np.random.default_rng(0).permutation(50_000)
    log = survey(log.distances_m[order], log.levels_db[order], ends_m=log.ends_m[order])
    fit, unplaced = regress(log, 0), regress(replace(log, ends_m=None), 0)
    assert fit.decorrelation_m == pytest.approx(40, rel=0.4) and unplaced.decorrelation_m is None
    # A mean of many such links has (1 + rho) / (1 - rho) = 80 times the variance.
    widening = [error / unplaced.standard_errors[key] for key, error in fit.standard_errors.items()]
    assert widening == pytest.approx([80**0.5, 80**0.5, 40**0.5], rel=0.35)


def test_the_site_takes_the_correlation_or_says_why_not():
    fit = regress(track(0), 0)
    site = make_site(fit, "changing", sensitivity_dbm=-130)
    assert tomllib.loads(site.toml())["decorrelation_m"] == fit.decorrelation_m > 0
    assert site.scenario.vary is site.scenario.change_every is None
    assert make_site(fit, decorrelation_m=7).scenario.decorrelation_m == 7
    assert make_site(regress(forest(0), 5), "correlated").scenario.decorrelation_m == 60
    kept = make_site(fit, keep_residuals=True, sensitivity_dbm=-130)
    assert warns(kept, "leaves out decorrelation_m") and solve(kept.scenario).cost > 0
    with pytest.raises(InputError, match="Drop one"):
        make_site(fit, keep_residuals=True, decorrelation_m=7)


def test_equal_scenarios_give_equal_sites():
    fit, radio = regress(forest(0), 5), {"sensitivity_dbm": -137}
    equal = Scenario(**radio), Scenario().replace(**radio), Scenario(step_m=20, **radio), radio
    (site,) = {make_site(fit, each).scenario for each in equal}
    assert site.step_m > 100
    assert make_site(fit, Scenario(step_m=30)).scenario.step_m == 30
    assert make_site(fit, {"step_m": 20}).scenario.step_m == 20


def test_an_implausible_gain_suspects_the_unit_before_the_radio():
    log = forest(0, floor=-np.inf)
    fit = regress(replace(log, distances_m=log.distances_m / 1000, unit_known=False), 5)
    right = regress(replace(log, unit_known=False), 5)
    assert warns(fit, f"it is {right.reference_gain_db:.0f} dB, so pass --unit km")
    assert not warns(make_site(fit), "radio") and not warns(right, "unit")


def test_correlation_on_the_public_walks():
    surveys = folder("ASYOUGO_SURVEYS")
    gateway = -21.7788416255599, -43.373362355391
    campus = fit_survey(surveys / "lora-campus-walk-gps.csv", 0, rssi="10", origin=gateway)
    columns = {"lat": "8", "lon": "9", "rssi": "15", "where": ["18=1"]}
    wood = fit_survey(
        surveys / "lora-forest-gps.csv", 20, origin=(51.1638853, 3.5785536), **columns
    )
    assert campus.decorrelation_m > 20 and wood.decorrelation_m == 0


@pytest.fixture
def corridor():
    return folder("ASYOUGO_TRAILS") / "corridor.csv"


def test_the_corridors_own_card_is_near_the_planned_chain(corridor, cli):
    radio = "--tx-dbm", 0, "--set", "sensitivity_dbm=-88"
    assert cli("fit", corridor, *radio, "--out", "s.toml", "--json").json["decorrelation_m"] > 0
    walk = "replay", corridor, "fixed", "--tx-dbm", 0, "--every", 4, "--scenario", "s.toml"
    run = cli(*walk, "--json").json
    assert run["agents"]["fixed"]["cost"] <= 1.5 * run["planned"]
