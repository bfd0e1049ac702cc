import pytest

pytest.importorskip("torch")

from stable_baselines3 import PPO

BUDGETS = "--set", "outage_budget=0.0044", "--set", "relay_budget=0.4376"
pytestmark = pytest.mark.usefixtures("short_simulations")


def test_a_model_carries_its_memory_into_evaluate(cli):
    out = cli("train", "ppo", "--scenario", "changing", "--steps", 1, "--out", "m.zip").out
    assert "a reference, not a bound" in out and "simulated" in out
    assert PPO.load("m.zip").observation_space.shape == (22,)
    assert "m.zip" in cli("evaluate", "m.zip", "--paths", 3, "--steps", 20).out


@pytest.mark.parametrize("words", [("recurrent-ppo",), ("ppo", "--memory")])
def test_a_policy_with_memory_is_scored_by_simulation(cli, words):
    result = cli("train", *words, "--steps", 1, "--out", "m.zip", "--json").json
    assert not result["exact"] and result["cost"] > result["optimal_cost"]


def test_a_lagrangian_reports_its_budgets_and_prices(cli):
    out = cli("train", "ppo-lagrangian", *BUDGETS, "--steps", 1, "--out", "m.zip").out
    assert "exact cost" in out and out.count("of the budget, at a learned price") == 2
    assert "no budgets" in cli("train", "ppo-lagrangian", "--out", "n.zip", code=2).err
