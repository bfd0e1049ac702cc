"""What a plan makes of a scenario, and what it warns of."""

from pathlib import Path

import numpy as np
import pytest

from asyougo_experiments.field.plan import plan_route
from asyougo_gym import Scenario

LORA = Scenario.load("lora")


@pytest.fixture
def short(gpx, geotiff):
    plain = geotiff(lambda lat, lon: 500, (1.49, 42.49, 1.52, 42.51))
    return gpx([[(42.5, 1.5), (42.5, 1.51)]]), plain


@pytest.mark.parametrize(
    ("scenario", "gain_db", "warning"),
    [
        ("lora-terrain", -31.2, ""),
        ({"scenario": "lora-terrain", "frequency_mhz": 2400}, -40.03, ""),
        (LORA.replace(frequency_mhz=434), -25.18, ""),
        (LORA.replace(frequency_mhz=434, reference_gain_db=-20), -20, ""),
        ({"scenario": "lora", "frequency_mhz": 434, "reference_gain_db": -31.2}, -31.2, ""),
        ("site.toml", -31.2, ""),
        ("part.toml", -30, "does not give sensitivity_dbm"),
        ({"scenario": "lora", "frequency_mhz": 8.68}, 8.8, "is in MHz"),
        ({"scenario": "site.toml", "frequency_mhz": 915}, -31.2, "stays at -31.2 dB"),
        ({"scenario": "lora", "max_hop": 5}, -31.2, "no part in a plan: max_hop. To limit"),
        (LORA.replace(relay_price=7, vary={"shadowing_db": [3, 9]}), -31.2, ": relay_price, vary."),
    ],
)
def test_the_gain_follows_the_frequency_and_idle_fields_are_named(
    short, scenario, gain_db, warning
):
    Path("site.toml").write_text(
        "frequency_mhz = 434\nreference_gain_db = -31.2\npath_loss_exponent = 2.4\nmax_hop = 5"
        "\npowers_dbm = [22]\nsensitivity_dbm = -131"
    )
    Path("part.toml").write_text(
        "powers_dbm = [22]\nreference_gain_db = -30\npath_loss_exponent = 2.4"
    )
    plan = plan_route(*short, scenario, relays=0, elevation_error_m=0)
    assert plan.scenario.reference_gain_db == pytest.approx(gain_db, abs=0.01)
    assert [warning in each for each in plan.warnings[:-1]] == ([True] if warning else [])


def test_a_fitted_site_works_with_a_warning(cli, short):
    metres = np.geomspace(50, 3000, 40)
    survey = np.c_[metres, -15 - 29 * np.log10(metres) + 5 * np.sin(metres)]
    np.savetxt("survey.csv", survey, delimiter=",", header="distance,rssi", comments="")
    cli("fit", "survey.csv", "--tx-dbm", 22, "--scenario", "lora", "--out", "site.toml")
    found = cli("plan", short[0], "--elevations", short[1], "--scenario", "site.toml", "--json")
    assert any("already includes some of the land's loss" in w for w in found.json["warnings"])
