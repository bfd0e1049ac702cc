"""Prices follow a stronger radio, and those that reward a broken chain are warned of."""

import io
import json
import sys
import warnings
from pathlib import Path

import numpy as np
import pytest

from asyougo_experiments.field.card import make_card
from asyougo_experiments.field.walk import Walk
from asyougo_experiments.prices import scale_to_radio, warn_of_cheap_dead_hops
from asyougo_gym import InputError, Scenario
from asyougo_gym.scenario import BUILT_IN

STRONG = "--set", "powers_dbm=[22]"


def prices(scenario):
    return scenario.outage_price, scenario.relay_price, scenario.return_price


@pytest.fixture(autouse=True)
def nothing_is_typed(monkeypatch):
    monkeypatch.setattr(sys, "stdin", io.StringIO())


@pytest.mark.parametrize(
    ("fields", "keep", "expected"),
    [
        ({"powers_dbm": [0, 15]}, (), (1250, 20, 2.5)),
        ({"powers_dbm": [15], "outage_budget": 0.01}, (), (1250, 20, 2.5)),
        ({"powers_dbm": [15], "relay_price": 7}, (), (1250, 7, 2.5)),
        ({"powers_dbm": [15]}, ["relay_price"], (1250, 2, 2.5)),
        ({"powers_dbm": [15], "outage_price": 900}, (), (900, 2, 0.25)),
        ({"powers_dbm": [15]}, ["outage_price"], (125, 2, 0.25)),
        ({"powers_dbm": [5]}, (), (125, 2, 0.25)),
        ({"powers_dbm": [0]}, (), (125, 2, 0.25)),
    ],
)
def test_only_the_forests_prices_are_scaled_and_only_up(fields, keep, expected):
    scaled, note = scale_to_radio(Scenario(**fields), keep)
    assert prices(scaled) == pytest.approx(expected)
    assert bool(note) == (expected[0] == 1250)


@pytest.mark.parametrize(
    ("scenario", "warns"),
    [
        *((name, False) for name in BUILT_IN),
        ({"powers_dbm": [17]}, False),
        ({"powers_dbm": [18]}, True),
        ({"powers_dbm": [0, 22]}, True),
        ({"relay_price": 100}, True),
        ({"relay_budget": 0.4}, True),
        ({"powers_dbm": [22], "outage_budget": 0.01}, False),
    ],
)
def test_when_a_dead_hop_is_cheap(scenario, warns):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        warn_of_cheap_dead_hops(Scenario.load(scenario))
    assert ["outage_price" in str(each.message) for each in caught] == [True] * warns


@pytest.mark.parametrize(
    "command",
    [
        "solve",
        "solve --env AsYouGoStepBack-v0",
        "evaluate spacing-2 spacing-3 --paths 2 --steps 5",
        "replay links.csv spacing-2 --tx-dbm 0",
        pytest.param(
            "train a2c --out a.zip --steps 1100 --memory",
            marks=[pytest.mark.slow, pytest.mark.needs("torch")],
        ),
    ],
)
def test_commands_warn_once(cli, command):
    start, end = np.argwhere(~np.eye(12, dtype=bool)).T
    np.savetxt("links.csv", np.c_[start, end, -40.5 - 5 * abs(end - start)], "%.2f", ",")
    run = cli(*command.split(), *STRONG, "--json")
    assert run.json and run.err.count("Raise outage_price") == 1


@pytest.mark.parametrize("more", [(), ("--scenario", "hills"), ("--set", "relay_price=2")])
def test_a_new_walk_is_scaled_and_the_same_command_resumes_it(cli, more):
    command = "walk", "w", *STRONG, *more, "--json"
    assert "outage_price = 6265" in cli(*command).err
    assert json.loads(Path("w").read_text())["scenario"]["outage_price"] == 6265
    assert not cli(*command).err


def test_an_unscaled_journal_resumes_as_it_is(tmp_path):
    radio = {"powers_dbm": [22]}
    with pytest.warns(UserWarning, match="dead hop"):
        Walk(tmp_path / "w", radio, changes={"outage_price": 125}).close()
    with pytest.warns(UserWarning, match="dead hop"), Walk(tmp_path / "w", radio) as walk:
        assert prices(walk.scenario) == (125, 2, 0.25)


def test_a_refused_resume_names_what_was_set(cli):
    cli("walk", "w", "--scenario", "lora")
    cli("walk", "w", "--set", "step_m=100")
    assert "max_hop 5, not 6" in cli("walk", "w", "--set", "max_hop=6", code=2).err
    with pytest.raises(InputError, match="max_hop 5, not 6"):
        Walk("w", {"max_hop": 6})
    cli("walk", "new", "--set", "max_hop=0", code=2)
    assert not Path("new").exists()


def test_a_fitted_site_is_scaled_and_says_so(cli):
    random = np.random.default_rng(0)
    metres = random.uniform(5, 150, 60)
    rows = np.c_[metres, -47 * np.log10(metres) + random.normal(0, 7, 60)]
    np.savetxt("s.csv", rows, "%.3f", ",", header="distance,rssi", comments="")
    run = cli("fit", "s.csv", "--tx-dbm", 0, "--set", "powers_dbm=[15]", "--out", "site.toml")
    assert "scaled by 10:" in run.err and "scaled by 10:" in Path("site.toml").read_text()
    assert prices(Scenario.load("site.toml")) == pytest.approx((1250, 20, 2.5))


def test_the_card_calls_a_hop_broken_when_it_loses_half():
    lost = 1 - np.exp(-(10 ** ((-97 - make_card().broken_below_dbm) / 10)))
    assert lost == pytest.approx(0.5, abs=0.01)
