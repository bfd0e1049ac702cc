"""Released import paths give the very modules that live under `studies` and `field`."""

import importlib
import json
import pickle
import subprocess
import sys
from pathlib import Path

import pytest

HOMES = {
    "study": "studies.paper",
    "headline": "studies.learning_curves",
    "comparison": "studies.deployments",
    "survey": "field.survey",
    "card": "field.card",
}
RELEASED = json.loads((Path(__file__).parents[0] / "samples/release-0.1.json").read_text())
PAIRS = [
    (name, name.replace(old, new, 1))
    for name in RELEASED["modules"]
    for old, new in HOMES.items()
    if f"{name}.".startswith(f"asyougo_experiments.{old}.")
]


def run(code):
    subprocess.run([sys.executable, "-W", "error", "-c", code], check=True)


@pytest.mark.parametrize(("old", "new"), PAIRS)
def test_a_released_path_gives_the_module_itself(old, new):
    module = importlib.import_module(old)
    assert module is importlib.import_module(new)
    assert module.__name__ == module.__spec__.name == new


def test_a_released_path_may_be_the_first_import():
    run(
        "import asyougo_experiments.survey.figure as old\n"
        "from asyougo_experiments import card\n"
        "from asyougo_experiments.field import card as new_card\n"
        "from asyougo_experiments.field.survey import figure\n"
        "assert old is figure and card is new_card"
    )


def test_the_command_line_loads_none_of_them():
    run(
        "import sys, asyougo_experiments.cli\n"
        "heavy = 'scipy', 'asyougo_experiments.studies', 'asyougo_experiments.field'\n"
        "assert sys.modules.keys().isdisjoint(heavy)"
    )


def test_a_pickle_may_name_a_released_path():
    from asyougo_experiments.field.card import Card

    assert pickle.loads(b"casyougo_experiments.card\nCard\n.") is Card


@pytest.mark.parametrize("name", ["survey.absent", "card.absent", "surveys"])
def test_a_missing_module_is_named_as_it_was_asked_for(name):
    with pytest.raises(ModuleNotFoundError, match=f"'asyougo_experiments.{name}'"):
        importlib.import_module(f"asyougo_experiments.{name}")
