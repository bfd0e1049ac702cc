import pickle
import tomllib
from pathlib import Path

import numpy as np
import pytest

from asyougo_gym import InputError, Scenario

SAMPLE = Path(__file__).parents[1] / "samples" / "scenario-1.toml"


def test_format_1_opens_whole():
    written = tomllib.loads(SAMPLE.read_text())
    del written["format"]
    loaded = Scenario.load(SAMPLE).model_dump(mode="json")
    assert {key: loaded[key] for key in written} == written


@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"])
def test_files_read_however_they_were_saved(tmp_path, encoding, ending):
    path = tmp_path / "site.toml"
    path.write_bytes(("# Forêt\n" + SAMPLE.read_text()).replace("\n", ending).encode(encoding))
    assert Scenario.load(path) == Scenario.load(SAMPLE)


@pytest.mark.parametrize(
    ("field", "value"),
    [
        ("shadowing_db", float("nan")),
        ("step_m", float("inf")),
        ("step_m", 0),
        ("relay_price", -1),
        ("outage_price", "125"),
        ("outage_price", 10**400),
        ("powers_dbm", []),
        ("powers_dbm", [0, 0]),
        ("powers_dbm", [0, float("nan")]),
        ("powers_dbm", range(65)),
        ("powers_dbm", 5),
        ("max_hop", 201),
        ("max_hop", 2.5),
        ("max_hop", True),
        ("probe_packets", 0),
        ("shadowing_samples_db", []),
        ("relay_budget", 0),
        ("two_way_correlation", 1.5),
        ("source_probability", 0),
    ],
)
def test_a_bad_value_names_the_field_and_what_it_accepts(field, value):
    with pytest.raises(InputError, match=f"^{field} must be a .*, not [^\n]*$"):
        Scenario().replace(**{field: value})


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("max_hop = ", "not valid TOML"),
        ("max_hops = 3", "Did you mean 'max_hop'"),
        ("self = 3", "Unknown scenario field"),
        ("format = 2", "format must be 1"),
        ("a = " + "[" * 5000, "not valid TOML"),
        ("#" * 10_000_001, "10 MB"),
    ],
    ids=range(6),
)
def test_a_bad_file_is_named(tmp_path, text, message):
    (tmp_path / "site.toml").write_text(text)
    with pytest.raises(InputError, match=f"site.toml: .*{message}"):
        Scenario.load(tmp_path / "site.toml")


def test_unknown_names_and_folders(tmp_path):
    with pytest.raises(InputError, match="Did you mean 'forest'"):
        Scenario.load("forrest")
    with pytest.raises(InputError, match="cannot be read"):
        Scenario.load(tmp_path)


def test_it_is_a_value():
    scenario = Scenario(powers_dbm=np.array([5, -3]), max_hop=np.int64(3))
    assert scenario.powers_dbm == (-3, 5)
    assert {pickle.loads(pickle.dumps(scenario))} == {scenario}
    assert Scenario.load("forest-telosb") == Scenario(sensitivity_dbm=-88)
    with pytest.raises(ValueError, match="frozen"):
        scenario.max_hop = 4
