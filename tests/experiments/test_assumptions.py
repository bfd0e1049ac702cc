"""The commands on ground beyond the paper's."""

import csv
from pathlib import Path

import numpy as np
import pytest

from asyougo_experiments.studies import assumptions
from asyougo_gym import Scenario

# From independent quadrature: rho, the optimum and the paper's rule.
REFERENCE = {
    0: (0, 1.85109, 1.851),
    15: (0.264, 2.06129, 2.147),
    30: (0.513, 2.06474, 2.78172),
    60: (0.717, 1.92592, 3.83414),
    200: (0.905, 1.75077, 5.69388),
}


def test_the_study_gives_the_reference_costs_and_the_manual_prints_them(cli, monkeypatch):
    monkeypatch.setattr(assumptions, "_PLOTTED_M", assumptions._PLOTTED_M[-1:])
    rows = cli("assumptions", "--out", "study", "--json").json["costs"]
    found = {metres: figures for metres, *figures in map(dict.values, rows)}
    for metres, figures in REFERENCE.items():
        assert found[metres] == pytest.approx([*figures, 2.204], abs=6e-4)
    page = (Path(__file__).parents[2] / "docs/paper.md").read_text(encoding="utf-8")
    for metres in assumptions.TABLED_M:
        cells = page.split(f"\n| {metres:g} |")[1].split("|")[:4]
        assert list(map(float, cells)) == pytest.approx(found[metres], abs=6e-4)
    written = csv.DictReader(Path("study/correlation.csv").read_text().splitlines())
    assert [{key: float(cell) for key, cell in row.items()} for row in written] == rows
    assert Path("study/correlation.png").read_bytes().startswith(b"\x89PNG")
    assert "--force" in cli("assumptions", "--out", "study", code=2).err
    monkeypatch.setattr(assumptions, "TABLED_M", [60])
    assert "3.834" in cli("assumptions", "--out", "study", "--force").out


@pytest.mark.slow_after_first
@pytest.mark.parametrize("name", ["correlated", "terrains", "changing"])
def test_compare_leaves_out_only_explore_forward(cli, name):
    run = "--scenario", name, "--paths", 20, "--steps", 200, "--json"
    shown = cli("compare", *run)
    costs = {method: each["cost"]["mean"] for method, each in shown.json["methods"].items()}
    assert sorted(costs, key=costs.get) == ["planned", "step back", "skipping", "as-you-go"]
    assert "Explore-forward is left out" in shown.err


def test_a_fitted_site_is_one_terrain(cli):
    metres = np.geomspace(10, 900, 40)
    survey = np.c_[metres, -30 - 33 * np.log10(metres) + 6 * np.sin(metres)]
    np.savetxt("survey.csv", survey, delimiter=",", header="distance,rssi", comments="")
    fit = "fit", "survey.csv", "--tx-dbm", 5, "--keep-residuals"
    for name in "forest", "changing":
        cli(*fit, "--scenario", name, "--out", f"{name}.toml")
    assert Scenario.load("changing.toml") == Scenario.load("forest.toml")
    assert (
        "one set of channel parameters"
        in cli(*fit, "--set", "vary={reference_gain_db=[0,3]}", code=2).err
    )


def test_settings_that_would_do_nothing_say_so(cli):
    run = "evaluate", "fixed", "--scenario", "changing", "--paths", 2, "--steps", 5
    assert "ignore a guess" in cli(*run, "--guess", "change_every=5").err
    assert "ignore a guess" not in cli(*run, "--guess", "shadowing_db=5").err
    assert "one table" in cli(*run, "--set", "vary.shadowing_db=[4,9]", code=2).err
