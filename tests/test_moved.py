"""Released import paths give the very modules at their present homes."""

import importlib
import pickle
import subprocess
import sys

import pytest

from asyougo_gym._moved import HOMES


def run(code):
    subprocess.run([sys.executable, "-W", "error", "-c", code], check=True)


@pytest.mark.parametrize(("old", "new"), HOMES.items())
def test_a_released_path_gives_the_module_itself(old, new):
    module = importlib.import_module(old)
    assert module is importlib.import_module(new)
    assert module.__name__ == module.__spec__.name == new


def test_a_released_path_may_be_the_first_import():
    run(
        "import asyougo_experiments.survey.line as old\n"
        "from asyougo_experiments import card\n"
        "from asyougo_experiments.field import card as new_card\n"
        "from asyougo_experiments.field.survey.fitting import line\n"
        "assert old is line and card is new_card"
    )


def test_a_module_that_was_split_still_gives_its_names():
    run(
        "from asyougo_gym.rule import Tariff, decide\n"
        "from asyougo_gym.policies import Function\n"
        "assert Tariff.__module__ == 'asyougo_gym.problems.tariff'"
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
