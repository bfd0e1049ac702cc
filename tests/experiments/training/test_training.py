import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

pytest.importorskip("torch")

from stable_baselines3 import PPO
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

from asyougo_agents.sb3 import as_policy
from asyougo_experiments.training import train
from asyougo_gym.problems import PROBLEMS
from asyougo_gym.solver import score


@pytest.mark.parametrize("algorithm", ["ppo", "maskable-ppo", "a2c", "dqn"])
def test_each_algorithm_learns(algorithm):
    # Placing at every step costs 2.47 at best, and a random walker 5.6.
    run = train(algorithm, steps=300_000 if algorithm == "a2c" else 100_000, seed=7)
    assert run.optimum.cost < run.scores[-1]["cost"] < min(2.3, run.scores[0]["cost"])


def test_the_same_seed_gives_the_same_model():
    weights = [
        train("a2c", steps=900, seed=s).model.policy.parameters_to_vector() for s in (1, 1, 2)
    ]
    assert np.array_equal(*weights[:2]) and not np.array_equal(*weights[1:])


def test_train_saves_an_ordinary_model_that_evaluate_takes(cli):
    run = cli("train", "ppo", "--steps", 4096, "--out", "m.zip", "--tensorboard", "logs", "--json")
    assert run.json["steps"] == 4096 and run.json["exact"]
    assert score(as_policy(PPO.load("m.zip"))).cost == pytest.approx(run.json["cost"])
    cost = cli("evaluate", "m.zip", "--steps", 500, "--json").json["agents"]["m.zip"]["cost"]
    assert cost["mean"] == pytest.approx(
        run.json["cost"], abs=2 * (cost["high"] - cost["mean"]) + 0.01
    )
    logged = EventAccumulator("logs/ppo_1").Reload()
    for figure in ("cost", "power_mw", "outage", "hop"):
        assert logged.Scalars(f"score/{figure}")[-1].value == pytest.approx(run.json[figure])


@pytest.mark.slow_after_first
@pytest.mark.parametrize("env", PROBLEMS[1:])
def test_train_takes_an_id_and_stock_settings(cli, env):
    run = cli("train", "a2c", "--env", env, "--stock", "--steps", 100, "--out", "m", "--json").json
    assert run["cost"] > run["optimal_cost"] and run["exact"] == ("Finite" in env)


def test_ctrl_c_keeps_the_model_so_far(tmp_path):
    def interrupt(steps, run):
        if steps > 3000:
            raise KeyboardInterrupt

    run = train("ppo", out=tmp_path / "m.zip", progress=interrupt)
    assert run.interrupted and 3000 < PPO.load(tmp_path / "m.zip").num_timesteps < 3100


def test_all_but_training_works_without_the_extra(tmp_path):
    script = """
import sys
sys.modules.update(dict.fromkeys(["torch", "stable_baselines3", "sb3_contrib", "distributed"]))
from asyougo_experiments.cli import main
main()
"""

    def run(words):
        command = [sys.executable, "-c", script, *words.split()]
        return subprocess.run(command, capture_output=True, text=True, cwd=tmp_path)

    assert run("evaluate ppo a2c dqn --paths 2 --steps 9").returncode == 0
    for words, extra in ("train ppo", "sb3"), ("leaderboard --dask 127.0.0.1:1", "cluster"):
        refusal = run(f"{words} --out x")
        assert refusal.returncode == 2 and refusal.stderr.endswith(f'pip install ".[{extra}]"\n')


@pytest.mark.slow
def test_the_headline_study(cli):
    gaps = cli("headline", "--out", ".", "--steps", 20_000, "--seeds", 1, "--json").json["gaps"]
    assert 0 < gaps["bayes"][0] < gaps["learning"][0] < gaps["q-learning"][0]
    assert Path("policies.png").read_bytes().startswith(b"\x89PNG")
