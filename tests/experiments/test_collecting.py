"""Data sets, as the real Minari reads them."""

import shutil
import tracemalloc
from pathlib import Path

import minari
import numpy as np
import pytest
from scipy.optimize import minimize
from scipy.special import log_softmax

from asyougo_agents.features import features
from asyougo_experiments import collecting
from asyougo_experiments.collecting import collect
from asyougo_experiments.evaluation import evaluate
from asyougo_gym import InputError
from asyougo_gym.problems import FINITE, STEP_BACK
from asyougo_gym.solver import score
from asyougo_gym.wrappers import RecordRegret


@pytest.fixture(autouse=True)
def in_a_folder(monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path))


@pytest.mark.slow_after_first
@pytest.mark.parametrize(
    ("env_id", "scenario"),
    [("AsYouGo-v0", "changing"), (FINITE, "terrains"), (STEP_BACK, {"probe_packets": 9})],
)
def test_its_recovered_environment_repeats_every_episode(env_id, scenario, monkeypatch):
    monkeypatch.setattr(collecting, "_BYTES_AT_ONCE", 40_000)
    made = collect("random", "set-v0", scenario, env=env_id, paths=5, steps=60, seed=2)
    dataset = minari.load_dataset("set-v0")
    assert dataset.total_steps == made["total_steps"] == 300
    assert (len(dataset) > 5) == (env_id == FINITE) and "set-v0" in minari.list_local_datasets()
    env, total = RecordRegret(dataset.recover_environment(), every_action=True), 0
    for episode, about in zip(
        dataset, dataset.storage.get_episode_metadata(range(len(dataset))), strict=True
    ):
        steps = [env.reset(seed=about.get("seed") and int(about["seed"]))]
        terrains = [env.unwrapped.terrain()]
        for action in episode.actions:
            steps.append(env.step(action)), terrains.append(env.unwrapped.terrain())
        assert np.array_equal(episode.observations, [step[0] for step in steps])
        assert episode.rewards == pytest.approx([step[1] for step in steps[1:]])
        assert episode.terminations.tolist() == [step[2] for step in steps[1:]]
        assert episode.terminations[-1] != episode.truncations[-1]
        for key in steps[0][-1]:
            rows = slice(len(steps) - (key == "action_regrets"))
            assert episode.infos[key][rows] == pytest.approx(
                np.array([s[-1][key] for s in steps])[rows]
            )
        for name in terrains[0]:
            assert episode.infos["terrain"][name][:-1].tolist() == [t[name] for t in terrains[:-1]]
        total += episode.infos["regret"].sum()
    walks = evaluate("random", scenario, env=env_id, paths=5, steps=60, seed=2)
    assert total == pytest.approx(5 * walks.at("regret").mean)


def test_a_clone_comes_near_the_optimum():
    collect("optimal", "set", paths=20, steps=500)
    episodes = list(minari.MinariDataset("set/data"))
    seen = np.concatenate([episode.observations[:-1] for episode in episodes]).astype(float)
    taught = np.eye(6)[np.concatenate([episode.actions for episode in episodes])]
    inputs = features(seen, np.arange(1, 6), np)

    def loss(weights):
        logs = log_softmax(inputs @ weights.reshape(-1, 6), axis=1)
        return -(logs * taught).sum(), (inputs.T @ (np.exp(logs) - taught)).ravel()

    weights = minimize(loss, np.zeros(90), jac=True, method="L-BFGS-B", options={"maxiter": 300}).x
    clone = score(
        lambda o: (features(o.astype(float), np.arange(1, 6), np) @ weights.reshape(-1, 6)).argmax(
            axis=1
        )
    )
    assert clone.cost < 1.02 * 1.851092


def test_the_agent_never_sees_its_labels():
    class Spy:
        def reset(self, num_paths):
            self.keys = set()

        def act(self, observations, info):
            self.keys |= set(info)
            return np.ones(len(observations), int)

    collect(spy := Spy(), "set", "terrains", env=FINITE, paths=9, steps=30)
    assert "measured" in spy.keys
    assert not [key for key in spy.keys if "regret" in key or "final" in key or "terrain" in key]


@pytest.mark.slow
def test_memory_is_flat(monkeypatch):
    monkeypatch.setattr(collecting, "_BYTES_AT_ONCE", 2e6)
    peaks = []
    for paths in 1, 40, 120:
        tracemalloc.start()
        collect("spacing-2", f"set{paths}", paths=paths, steps=170)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < 1.3 * peaks[1]


def test_nothing_is_lost_or_left_half_written():
    def stop(_):
        raise KeyboardInterrupt

    collect("optimal", "set", paths=1, steps=5)
    with pytest.raises(InputError, match="--force"):
        collect("optimal", "set", paths=1, steps=6)
    with pytest.raises(KeyboardInterrupt):
        collect("optimal", "set", overwrite=True, progress=stop)
    assert [path.name for path in Path().iterdir()] == ["set"]
    assert minari.MinariDataset("set/data").total_steps == 5
    assert collect("optimal", "set", paths=1, steps=7, overwrite=True)["total_steps"] == 7
    Path("set/notes.txt").write_text("mine")
    for out in "set", "set/notes.txt", ".":
        with pytest.raises(InputError, match="Choose"):
            collect("optimal", out, overwrite=True)
    with pytest.raises(InputError, match="steps must"):
        collect("optimal", "other", steps=10**9)


def test_the_command_says_where_there_are_no_regrets(cli):
    run = cli("collect", "scout", "--scenario", "hills", "--paths", 2, "--steps", 9, "--out", "a b")
    assert "no regrets" in run.err and "2 episodes" in run.out
    assert "action_regrets" not in minari.MinariDataset("a b/data")[0].infos


def test_a_set_of_format_1_opens():
    shutil.copytree(Path(__file__).parents[1] / "samples/set-1", "set-v0")
    (episode,) = dataset = minari.load_dataset("set-v0")
    assert dataset.storage.metadata["asyougo_format"] == 1
    again = dataset.recover_environment().reset(seed=0)[0]
    assert again == pytest.approx(episode.observations[0], rel=1e-4)
