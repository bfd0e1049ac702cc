"""From a survey to a scenario and a card."""

import os
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

from asyougo_experiments.field.survey import fit_survey, make_site
from asyougo_gym import Scenario
from asyougo_gym.solver import choose_max_hop, score, solve

FOREST = "--lat 8 --lon 9 --rssi 15 --where 18=1 --origin 51.1638853,3.5785536"
CAMPUS = "--rssi 10 --origin -21.7788416255599,-43.373362355391"
LORA = "--set", "sensitivity_dbm=-137", "--set", "powers_dbm=[2,8,14]"


@pytest.fixture
def surveys():
    folder = Path(os.environ.get("ASYOUGO_SURVEYS", "nowhere")).resolve()
    if not folder.is_dir():
        pytest.skip("ASYOUGO_SURVEYS does not name the folder of public surveys")
    return folder


def simulate(path, seed=0, links=200, floor=-np.inf, header="distance,rssi"):
    random = np.random.default_rng(seed)
    metres = random.uniform(5, 150, links).round(4)
    dbm = np.maximum(5 + 1.7 - 47 * np.log10(metres) + random.normal(0, 7.7, links), floor)
    np.savetxt(path, np.c_[metres, dbm], "%.4f", ",", header=header, comments="", encoding="utf-8")
    return path


@pytest.mark.parametrize(
    ("file", "options", "counts", "figures", "warning"),
    [
        ("forest-gps.csv", FOREST, (480, 451), (2.282, -70.11, 5.30), "112 signal of 0 dBm"),
        ("campus-walk-gps.csv", CAMPUS, (511, 510), (2.567, -37.94, 11.27), "fading"),
        ("outdoor-avg.txt", "--distance 1 --rssi 2", (12, 12), (2.134, -38.32, 2.39), "fading"),
        ("ocean-22dbm.csv", "", (626, 7), (0.888, -65.56, 9.76), "1.16): the model fits badly"),
        ("ocean-10dbm.csv", "", (502, 6), (0.239, -89.19, 5.54), "implausible"),
    ],
)
def test_public_surveys(cli, surveys, file, options, counts, figures, warning):
    fit = cli("fit", surveys / f"lora-{file}", *options.split(), "--tx-dbm", 0, "--json").json
    assert (fit["readings"], fit["links"]) == counts
    assert fit["path_loss_exponent"] == pytest.approx(figures[0], abs=0.002)
    assert [fit["reference_gain_db"], fit["shadowing_db"]] == pytest.approx(figures[1:], abs=0.05)
    assert warning in " ".join(fit["warnings"] + fit["notes"])


def test_public_workbook(cli, surveys):
    words = "fit", surveys / "lora-outdoor-raw.ods", "--tx-dbm", 0
    assert "2 'Modo 1'" in cli(*words, code=2).err
    assert "no minus sign" in cli(*words, "--rssi", 1, code=2).err  # the packet index
    assert "three or more" in cli(*words, "--rssi", 2, "--sheet", 1, code=2).err
    fit = cli(*words, "--rssi", "Modo 1", "--json").json
    assert fit["path_loss_exponent"] == pytest.approx(2.13, abs=0.03)


@pytest.mark.needs("torch")
def test_the_forest_survey_goes_all_the_way(cli, surveys):
    survey = surveys / "lora-forest-gps.csv", *FOREST.split(), "--tx-dbm", 20
    assert "likely cause is the radio" in cli("fit", *survey).err
    assert "under 6 m" not in cli("fit", *survey, *LORA, "--keep-residuals", "--out", "s.toml").err
    best = cli("solve", "--scenario", "s.toml", "--json").json
    assert 1.5 < best["hop"] < 4.5
    run = cli("evaluate", "bayes", "--scenario", "s.toml", "--paths", 50, "--steps", 300, "--json")
    assert run.json["agents"]["bayes"]["cost"]["mean"] == pytest.approx(best["cost"], rel=0.05)
    trained = cli("train", "a2c", "--scenario", "s.toml", "--steps", 1000, "--out", "m", "--json")
    assert trained.json["cost"] >= trained.json["optimal_cost"] == best["cost"]


def test_the_fit_is_least_squares_on_means_in_milliwatts(tmp_path):
    (tmp_path / "s").write_text("d,rssi\n10,-40\n10,-50\n20,-58\n40,-63\n80,-77\n")
    fit = fit_survey(tmp_path / "s", 3)
    means = [10 * np.log10((1e-4 + 1e-5) / 2), -58, -63, -77]
    line = stats.linregress(10 * np.log10([10, 20, 40, 80]), means)
    assert (-fit.path_loss_exponent, fit.reference_gain_db + 3) == pytest.approx(line[:2])
    errors = list(fit.standard_errors.values())[:2]
    assert errors == pytest.approx([line.stderr, line.intercept_stderr])


@pytest.mark.slow
def test_intervals_cover_the_simulated_channel(tmp_path):
    fits = [fit_survey(simulate(tmp_path / "s", seed), 5) for seed in range(300)]
    for key in fits[0].standard_errors:
        misses = [
            abs(getattr(f, key) - getattr(Scenario(), key)) / f.standard_errors[key] for f in fits
        ]
        assert np.mean(np.less(misses, 1.97)) == pytest.approx(0.95, abs=3 * (0.0475 / 300) ** 0.5)
    assert not any("noise floor" in warning for f in fits for warning in f.warnings)
    assert "noise floor" in " ".join(fit_survey(simulate(tmp_path / "s", floor=-92), 5).warnings)


@pytest.mark.parametrize("keep", [False, True])
def test_the_proposed_step_is_the_longest_workable(tmp_path, keep):
    fit = fit_survey(simulate(tmp_path / "s"), 5)
    site = make_site(fit, keep_residuals=keep, max_hop=7).scenario
    assert choose_max_hop(site) == 7 > choose_max_hop(site.replace(step_m=site.step_m * 1.011))
    assert site.shadowing_samples_db == (tuple(sorted(fit.residuals_db.round(2))) if keep else None)


def test_a_given_step_is_kept(cli):
    words = "fit", simulate("s.csv"), "--tx-dbm", 5, "--json"
    Path("radio.toml").write_text("step_m = 20\nshadowing_samples_db = [1]\nprobe_packets = 9")
    site = cli(*words, "--scenario", "radio.toml").json["scenario"]
    assert (site["step_m"], site["probe_packets"], site["shadowing_samples_db"]) == (20, 9, None)
    assert "outside the" in cli(*words, "--set", "step_m=100").err


def test_no_name_can_break_the_file(cli):
    name = "a\nmax_hop = 1\r\x7f[x].csv"
    simulate(name, header='"distance\nrelay_price = 9 \x1b[2J""",rssi')
    run = cli("fit", name, "--tx-dbm", 5, "--out", "s.toml", "--keep-residuals", "--json")
    assert Scenario.load("s.toml") == Scenario(**run.json["scenario"])
    assert (run.json["scenario"]["max_hop"], run.json["scenario"]["relay_price"]) == (5, 2)
    assert "\x1b" not in cli("fit", name, "--tx-dbm", 5, "--plot", "fit.png").out
    assert Path("fit.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("nowhere.csv", "No such file"),
        ("s.csv", "--tx-dbm"),
        ("s.csv --tx-dbm nan", "--tx-dbm must be"),
        ("s.csv --rssi rsi", "names no column"),
        ("s.csv --rssi 1 --distance 1", "taken twice"),
        ("s.csv --sheet 2", "no sheets"),
        ("s.csv --where node", "COLUMN=VALUE"),
        ("s.csv --origin 51", "in degrees"),
        ("s.csv --plot fit.doc", ".png"),
        ("s.csv --tx-dbm 5 --set shadowing_db=3", "comes from the survey"),
        ("s.csv --tx-dbm 5 --out s.csv", "--force"),
        ("s.csv --tx-dbm 5 --out s.csv --force", "different files"),
    ],
)
def test_bad_options(cli, words, message):
    before = Path(simulate("s.csv")).read_bytes()
    run = cli("fit", *words.split(), code=2)
    assert message in run.err and run.err.count("\n") == 1
    assert [path.read_bytes() for path in Path().iterdir()] == [before]


def follow(printed, scenario):
    """A walker who has only the printed card."""
    card, step = [], 0
    for row in printed.partition("Card.")[2].splitlines():
        if "place, set" in row or row.rstrip().endswith("walk on"):
            step += " m " in row
            span = row.split(" m ")[-1].split()
            least = -np.inf if span[0] in ("any", "below") else float(span[0])
            action = 1 + scenario.powers_dbm.index(float(span[-2])) if "set" in row else 0
            card.append((step, least, action))

    def policy(observations):
        with np.errstate(divide="ignore"):
            above = -10 * np.log10(-np.log1p(-observations[:, -1].astype(float)))
        signal = scenario.sensitivity_dbm + above
        return np.select(
            [(observations[:, 0] == step) & (signal >= least) for step, least, _ in card],
            [action for *_, action in card],
        )

    return policy


@pytest.mark.parametrize(
    "fields",
    [
        {},
        {"sensitivity_dbm": -88},
        {"max_hop": 1, "step_m": 150},
        {"outage_price": 0},
        {"shadowing_samples_db": [-8, 0, 3, 9]},
        {"powers_dbm": [2, 8, 14], "max_hop": 9, "step_m": 15},
        {"outage_budget": 0.01, "relay_budget": 0.39},
    ],
)
def test_following_the_printed_card_is_near_optimal(cli, fields):
    printed = cli("solve", *(f"--set={key}={value}" for key, value in fields.items())).out
    scenario = Scenario(**fields)
    assert 1 - 1e-4 < score(follow(printed, scenario), scenario).cost / solve(scenario).cost < 1.005
    assert "chain is broken" in printed


def test_figures_per_kilometre(cli):
    per_km = cli("solve", "--json").json["per_km"]
    relays = 50 / 2.28561
    expected = relays, 50 * 0.42259, 1 - (1 - 0.0044277 * 2.28561) ** relays
    assert tuple(per_km.values()) == pytest.approx(expected, rel=1e-4)
