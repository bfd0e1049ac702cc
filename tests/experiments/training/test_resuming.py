"""A resumed run has its buffer, its history and its own curve, and is the same run."""

import json
import shutil
import zipfile
from functools import partial
from pathlib import Path

import numpy as np
import pytest

pytest.importorskip("torch")

from stable_baselines3.common.utils import LinearSchedule
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

from asyougo_agents.sb3 import ModelAgent, make_model
from asyougo_experiments.training import checkpoints, train
from asyougo_gym import InputError
from asyougo_gym.ground import Hills, Recorded, Simulated

pytestmark = pytest.mark.usefixtures("short_simulations")

SAMPLES = Path(__file__).parents[2] / "samples"
A2C = {"paths": 4, "layers": [4], "n_steps": 8}
DQN = {"paths": 4, "layers": [4], "buffer_size": 40, "learning_starts": 8, "batch_size": 4}
LAYOUTS = {
    "plain": {},
    "one path": {"paths": 1},
    "n-step": {"n_steps": 3},
    "compact": {
        "optimize_memory_usage": True,
        "replay_buffer_kwargs": {"handle_timeout_termination": False},
    },
}
RIDGES = np.add.outer(np.arange(30) % 7 * 9, np.arange(30) % 5 * 4)


def stop_at(step):
    def progress(done, run):
        if done >= step:
            raise KeyboardInterrupt

    return progress


def rewrite_notes(path, change, without=()):
    """Change a checkpoint's notes, and drop arrays."""
    with zipfile.ZipFile(path) as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}
        with archive.open("asyougo/state.npz") as file:
            state = {key: each for key, each in np.load(file).items() if key not in without}
    parts["asyougo/run.json"] = json.dumps(json.loads(parts["asyougo/run.json"]) | change)
    del parts["asyougo/state.npz"]
    with zipfile.ZipFile(path, "w") as archive:
        for name, part in parts.items():
            archive.writestr(name, part)
        with archive.open("asyougo/state.npz", "w") as file:
            np.savez(file, **state)


def sampled(buffer):
    """What learning would be given, from the same random numbers."""
    np.random.seed(0)  # noqa: NPY002 (SB3 samples with it)
    return buffer.sample(500)


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize(
    ("steps", "progress"),
    [(24, None), (36, None), (40, None), (60, None), (999, stop_at(28)), (999, stop_at(60))],
    ids=["part full", "one row short", "just full", "wrapped", "stopped", "wrapped and stopped"],
)
def test_a_buffer_gives_the_same_samples_after_resuming(tmp_path, layout, steps, progress):
    settings, out = DQN | LAYOUTS[layout], tmp_path / "m.zip"
    before = train("dqn", steps=steps, out=out, progress=progress, **settings).model
    after = make_model("dqn", **settings)
    checkpoints.restore(out, after)
    old, new = before.replay_buffer, after.replay_buffer
    assert (new.pos, new.full) == (old.pos, old.full) and new.size() > 0
    assert after.exploration_rate == before.exploration_rate > 0
    if layout == "compact":  # as SB3 ends an episode that it cannot go on with
        old.dones[old.pos - 1] = 1
    for expected, found in zip(sampled(old), sampled(new), strict=True):
        np.testing.assert_array_equal(found, expected)


def test_no_n_step_return_runs_on_into_the_new_episodes(tmp_path):
    settings = DQN | {"paths": 1, "n_steps": 3, "gamma": 0.5, "replay_buffer_kwargs": {}}
    run = partial(train, "dqn", out=tmp_path / "m.zip", **settings)
    run(steps=10)
    buffer = run(steps=20, resume=True).model.replay_buffer
    assert buffer.pos == 20
    batch, rewards = buffer._get_samples(np.array([8, 9])), buffer.rewards[:, 0]
    assert batch.rewards[:, 0].tolist() == pytest.approx([rewards[8] + rewards[9] / 2, rewards[9]])
    assert batch.discounts[:, 0].tolist() == [0.25, 0.5] and not batch.dones.any()


@pytest.mark.parametrize("scenario", ["forest", "terrains"])
def test_the_running_cost_carries_over(tmp_path, scenario):
    before = train("a2c", scenario, steps=64, out=tmp_path / "m.zip", **A2C).model
    after = make_model("a2c", scenario, **A2C)
    checkpoints.restore(tmp_path / "m.zip", after)
    np.testing.assert_equal(after.env.state_dict(), before.env.state_dict())
    assert np.all(after.env.state_dict()["centre"] > 0)


def test_the_history_keeps_every_end_and_stop_once(tmp_path):
    run = partial(train, "a2c", out=tmp_path / "m.zip", **A2C)
    first = run(steps=64).scores
    second = run(steps=192, resume=True, progress=stop_at(128)).scores
    third = run(steps=None, resume=True).scores
    assert [score["steps"] for score in third] == [64, 128, 192]
    assert third[:2] == second and third[:1] == first
    assert run(steps=None, resume=True).scores == third


def test_a_finished_dqn_of_format_1_gets_its_score_and_a_word_on_its_buffer(tmp_path):
    run = partial(train, "dqn", out=tmp_path / "m.zip", **DQN)
    first = run(steps=24).scores
    rewrite_notes(tmp_path / "m.zip", {"format": 1, "scores": []}, without=["next_row"])
    with pytest.warns(UserWarning, match="no replay buffer"):
        assert run(steps=48, resume=True).scores[:-1] == first


def test_each_run_goes_on_with_its_own_curve(tmp_path):
    def run(seed, steps, logs):
        where = {"out": tmp_path / f"{seed}.zip", "tensorboard": tmp_path / logs}
        train("a2c", steps=steps, seed=seed, resume=where["out"].exists(), **where, **A2C)

    def curves(logs):
        readers = {each.name: EventAccumulator(str(each)) for each in (tmp_path / logs).iterdir()}
        return {
            name: [event.step for event in reader.Reload().Scalars("score/cost")]
            for name, reader in readers.items()
        }

    run(0, 32, "logs")
    run(1, 64, "logs")
    (tmp_path / "logs").rename(tmp_path / "moved")
    run(0, 96, "moved")
    assert curves("moved") == {"a2c_1": [32, 96], "a2c_2": [64]}
    run(2, 32, "logs")  # this a2c_1 is not seed 0's
    run(0, 128, "logs")
    assert curves("logs") == {"a2c_1": [32], "a2c_2": [128]}


def hills(elevation_m=RIDGES, cell_m=30):
    return partial(Hills, elevation_m=elevation_m, cell_m=cell_m)


def hidden(elevation_m):
    return lambda *arguments: Hills(*arguments, elevation_m=elevation_m, cell_m=30)


def one_changed(array):
    changed = np.array(array, dtype=float)
    changed.flat[changed.size // 2] += 5
    return changed


SIGNALS = np.full((3, 9, 5), -70.0)
CHANGES = {
    "one cell": ("ground", hills(), hills(one_changed(RIDGES)), "ground's elevation_m"),
    "cell size": ("ground", hills(), hills(cell_m=90), "cell_m 30, and not 90"),
    "shape": ("ground", hills(), hills(RIDGES.reshape(20, 45)), "30 x 30.*20 x 45"),
    "closure": ("ground", hidden(RIDGES), hidden(one_changed(RIDGES)), "other links"),
    "recording": (
        "ground",
        partial(Recorded, signal_dbm=SIGNALS),
        partial(Recorded, signal_dbm=one_changed(SIGNALS)),
        "signal_dbm",
    ),
    "schedule": ("learning_rate", lambda left: left / 100, lambda left: left / 50, "learning_rate"),
    "object": (
        "learning_rate",
        LinearSchedule(0.01, 0, 1),
        LinearSchedule(0.01, 0, 0.5),
        "learning_rate",
    ),
    "nested": ("policy_kwargs", {"net_arch": [4]}, {"net_arch": [5]}, "policy_kwargs"),
}


@pytest.mark.parametrize("change", CHANGES)
def test_other_content_is_refused_and_the_same_goes_on(tmp_path, change):
    name, same, other, words = CHANGES[change]
    run = partial(train, "a2c", "hills", out=tmp_path / "m.zip", **A2C)
    run(steps=32, **{name: same})
    kept = (tmp_path / "m.zip").read_bytes()
    with pytest.raises(InputError, match=words):
        run(steps=64, resume=True, **{name: other})
    assert (tmp_path / "m.zip").read_bytes() == kept
    assert len(run(steps=64, resume=True, **{name: same}).scores) == 2


def test_a_ground_with_random_numbers_of_its_own_goes_on(tmp_path):
    rng = np.random.default_rng(0)

    class Noisy(Simulated):
        def margins_db(self, *where):
            return super().margins_db(*where) + rng.normal()

    run = partial(train, "a2c", out=tmp_path / "m.zip", ground=Noisy, **A2C)
    run(steps=32)
    assert len(run(steps=64, resume=True).scores) == 2


@pytest.mark.parametrize("elevation_m", [RIDGES.tolist(), np.asfortranarray(RIDGES, np.float32)])
def test_a_checkpoint_of_format_2_goes_on_over_its_map_however_that_is_held(tmp_path, elevation_m):
    out = shutil.copy(SAMPLES / "checkpoint-2.zip", tmp_path)
    run = partial(train, "dqn", "hills", out=out, resume=True, steps=32, **DQN | LAYOUTS["compact"])
    with pytest.raises(InputError, match="elevation_m"):
        run(ground=hills(RIDGES.T))
    done = run(ground=hills(elevation_m, 30.0))
    assert [score["steps"] for score in done.scores] == [24, 32]
    assert done.model.replay_buffer.pos == 8 and done.model.replay_buffer.rewards[1:8].all()


@pytest.mark.parametrize(
    ("sample", "env", "features", "activation"),
    [
        ("checkpoint-2-explore-forward.zip", "AsYouGoExploreForward-v0", "LinkFeatures", "Tanh"),
        ("checkpoint-2-two-way.zip", "AsYouGoTwoWay-v0", "LinkFeatures", "Tanh"),
        ("checkpoint-3.zip", "AsYouGoExploreForward-v0", "AheadFeatures", "Tanh"),
        (None, "AsYouGoTwoWay-v0", "LinkFeatures", "ReLU"),
    ],
)
def test_ppo_goes_on_with_the_network_that_it_began_with(
    tmp_path, sample, env, features, activation
):
    small = {"layers": [4], "paths": 2, "n_steps": 16, "batch_size": 32}
    run = partial(train, "ppo", env=env, out=tmp_path / "m.zip", **small)
    if sample:
        shutil.copy(SAMPLES / sample, tmp_path / "m.zip")
    else:
        run(steps=64)
    assert ModelAgent("forest", tmp_path / "m.zip", env=env).training_steps == 64
    for steps in 96, 128:  # the second time, from a checkpoint that this version wrote
        policy = run(steps=steps, resume=True).model.policy
        assert type(policy.features_extractor).__name__ == features
        assert policy.activation_fn.__name__ == activation


def test_a_ground_that_format_1_only_names_is_taken_on_trust_once(tmp_path):
    run = partial(train, "a2c", "hills", out=tmp_path / "m.zip", **A2C)
    run(steps=32, ground=hills())
    named = {"algorithm": "a2c", "hills": True, "path_loss_exponent": 2.7, "shadowing_db": 3}
    named |= {"reference_gain_db": -31.2, "sensitivity_dbm": -137, "step_m": 150, **A2C}
    named |= {"env": "AsYouGo-v0", "seed": 0, "stock": False, "memory": None, "ground": "Hills"}
    rewrite_notes(tmp_path / "m.zip", {"format": 1, "run": named})
    with pytest.warns(UserWarning, match="only the name of its ground"):
        run(steps=64, resume=True, ground=hills())
    with pytest.raises(InputError, match="cell_m"):
        run(steps=96, resume=True, ground=hills(cell_m=31))


def test_refusals_name_the_defaults_which_may_be_spelt_out(tmp_path):
    run = partial(train, "a2c", steps=1, out=tmp_path / "m.zip")
    first = run().scores
    for words, change in {
        "relay_price 2.0, and not 3.0": {"scenario": {"relay_price": 3}},
        "no outage_budget given, and not 0.01": {"scenario": {"outage_budget": 0.01}},
        "paths 64, and not 8": {"paths": 8},
        "vf_coef 0.5, and not 1": {"vf_coef": 1},
        "memory False, and not True": {"memory": True},
        "stock False, and not True": {"stock": True},
    }.items():
        with pytest.raises(InputError, match=words):
            run(resume=True, **change)
    assert run(resume=True, paths=64, layers=(64, 64), memory=False).scores == first


def test_messages_speak_of_the_command_that_was_run(cli):
    said = cli("train", "student", "--scenario", "hills", "--out", "s", code=2).err
    assert "`train student`" in said and "on hills" in said and "evaluate" not in said
    said = cli("train", "student", "--set", "relay_budget=0.4", "--out", "s", code=2).err
    assert "student takes no budgets" in said
    assert "Did you mean 'student'" in cli("train", "studnet", "--out", "s", code=2).err
    words = "--scenario", "terrains", "--set", "outage_budget=0.01", "--steps", 1, "--out", "m"
    said = cli("train", "a2c", *words).err
    assert "no exact optimum for budgets" in said and "evaluate" not in said
