"""Training survives being stopped, and runs where nothing has an exact optimum."""

import os
import shutil
import signal
from functools import partial
from pathlib import Path

import numpy as np
import pytest

pytest.importorskip("torch")

import torch
from stable_baselines3.common.vec_env import unwrap_vec_wrapper

from asyougo_agents.sb3 import AsYouGoVecEnv, LearnPrices, make_model
from asyougo_experiments.cases import BUDGETS
from asyougo_experiments.training import checkpoints, train
from asyougo_gym import Scenario
from asyougo_gym.ground import Recorded

SAMPLE = Path(__file__).parents[2] / "samples" / "checkpoint-1.zip"
SMALL = {"paths": 4, "layers": [4], "n_steps": 16, "batch_size": 64}
pytestmark = pytest.mark.usefixtures("short_simulations")


def at(step, then):
    return lambda done, run: done >= step and then()


def terminate():
    os.kill(os.getpid(), signal.SIGTERM)


def prices(model):
    return unwrap_vec_wrapper(model.env, LearnPrices).prices.tolist()


def test_sigterm_saves_and_a_resumed_run_has_the_weights_prices_and_schedule(tmp_path):
    run = partial(train, "ppo-lagrangian", BUDGETS, steps=640, out=tmp_path / "m.zip", **SMALL)
    first = run(progress=at(330, terminate))
    assert first.interrupted and signal.getsignal(signal.SIGTERM) is signal.SIG_DFL
    model = make_model("ppo-lagrangian", BUDGETS, **SMALL)
    assert prices(model) != prices(first.model)
    checkpoints.restore(tmp_path / "m.zip", model)
    assert prices(model) == prices(first.model)
    for part in (
        lambda policy: policy.state_dict(),
        lambda policy: policy.optimizer.state_dict()["state"],
    ):
        torch.testing.assert_close(part(model.policy), part(first.model.policy))
    steps = []
    second = run(resume=True, progress=lambda done, _: steps.append(done))
    assert (steps[0], steps[-1]) == (336, 652) and not second.interrupted
    assert second.model.policy.optimizer.param_groups[0]["lr"] == pytest.approx(0, abs=1e-9)
    assert run(resume=True).scores == second.scores


def test_a_killed_run_goes_on_from_its_last_checkpoint_with_its_replay_buffer(
    tmp_path, monkeypatch
):
    monkeypatch.setattr("asyougo_experiments.training.run._CHECKPOINT_S", 0)
    run = partial(train, "dqn", out=tmp_path / "m.zip", buffer_size=1000)
    with pytest.raises(SystemExit):
        run(steps=640, progress=at(320, lambda: exit()))
    model = run(steps=None, resume=True).model
    assert model.num_timesteps == 640 and model.replay_buffer.pos == 9
    assert model.replay_buffer.observations[:9, :, 0].all()


def test_a_checkpoint_of_format_1_goes_on(tmp_path):
    out, seen = shutil.copy(SAMPLE, tmp_path), []
    run = partial(train, "ppo-lagrangian", BUDGETS, steps=None, out=out, resume=True, **SMALL)
    done = run(progress=lambda steps, run: seen.append((steps, prices(run.model))))
    assert seen[0][0] == 4004 and done.scores[0]["steps"] == 1000
    assert seen[0][1] == pytest.approx([1194.2, 8.974], rel=0.01)


def test_the_command_resumes_only_the_same_run(cli):
    words = "train", "a2c", "--out", "m.zip", "--json"
    assert "starts afresh" in cli(*words, "--steps", 1024, "--resume").err
    kept = Path("m.zip").read_bytes()
    assert "--resume" in cli(*words, code=2).err
    assert "seed 0, and not 1" in cli(*words, "--resume", "--seed", 1, code=2).err
    assert "relay_price" in cli(*words, "--resume", "--set", "relay_price=1", code=2).err
    assert cli(*words, "--resume").json["steps"] == 1024 and Path("m.zip").read_bytes() == kept
    assert cli(*words, "--resume", "--steps", 2048).json["steps"] == 2048
    shutil.copy(SAMPLE.with_name("model-1.zip"), "m.zip")
    assert "not a readable checkpoint" in cli(*words, "--resume", code=2).err


def test_training_needs_no_optimum(cli):
    words = "--scenario", "terrains", "--set", "outage_budget=0.01", "--steps", 1, "--out", "m.zip"
    assert "no exact optimum" in cli("train", "ppo-lagrangian", *words).out
    run = cli("train", "a2c", *words, "--force", "--json")
    assert run.json["optimal_cost"] is None and "ignores the budgets" in run.err
    dead = partial(Recorded, signal_dbm=np.full((1, 9, 5), -np.inf))
    last = train("a2c", steps=1, ground=dead).scores[-1]
    assert last["outage"] * last["hop"] == pytest.approx(1, rel=0.1) and last["cost"] > 24


def test_prices_follow_a_new_budget():
    def walked(first):
        envs = LearnPrices(AsYouGoVecEnv(8, scenario=Scenario(outage_budget=first)))
        envs.seed(0), envs.set_options({"outage_budget": 0.002}), envs.reset()
        return [envs.step(np.full(8, 4))[1].tolist() for _ in range(20)]

    assert walked(0.05) == walked(0.002)
