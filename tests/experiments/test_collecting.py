"""Data sets, as the real Minari reads them."""

import errno
import json
import os
import shutil
import signal
import subprocess
import sys
import tomllib
import tracemalloc
from functools import partial
from pathlib import Path

import minari
import minari.namespace
import numpy as np
import pytest
from packaging.version import Version
from scipy.optimize import minimize
from scipy.special import log_softmax

from asyougo_agents.features import features
from asyougo_experiments import collecting, minari_ids
from asyougo_experiments.collecting import collect
from asyougo_experiments.evaluation import evaluate
from asyougo_experiments.minari_ids import dataset_id
from asyougo_gym import InputError
from asyougo_gym.ground import Hills
from asyougo_gym.problems import FINITE, STEP_BACK
from asyougo_gym.solver import score
from asyougo_gym.wrappers import RecordRegret

posix = pytest.mark.skipif(os.name != "posix", reason="needs links and limits on files")


@pytest.fixture(autouse=True)
def in_a_folder(monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path / "root"))


@pytest.mark.slow_after_first
@pytest.mark.parametrize(
    ("env_id", "scenario"),
    [("AsYouGo-v0", "changing"), (FINITE, "terrains"), (STEP_BACK, {"probe_packets": 9})],
)
def test_its_recovered_environment_repeats_every_episode(env_id, scenario, monkeypatch):
    monkeypatch.setattr(collecting, "_BYTES_AT_ONCE", 40_000)
    made = collect("random", "root/set-v0", scenario, env=env_id, paths=5, steps=60, seed=2)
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
            rows = slice(len(steps) - (key in ("action_regrets", "optimal_action")))
            assert episode.infos[key][rows] == pytest.approx(
                np.array([s[-1][key] for s in steps])[rows]
            )
        for name in terrains[0]:
            assert episode.infos["terrain"][name][:-1].tolist() == [t[name] for t in terrains[:-1]]
        labels = episode.infos["optimal_action"]
        assert episode.infos["action_mask"][np.arange(len(labels)), labels].all()
        total += episode.infos["regret"].sum()
    walks = evaluate("random", scenario, env=env_id, paths=5, steps=60, seed=2)
    assert total == pytest.approx(5 * walks.at("regret").mean)


def test_a_clone_comes_near_the_optimum():
    collect("optimal", "set", paths=20, steps=500)
    episodes = list(minari.MinariDataset("set/data"))
    seen = np.concatenate([episode.observations[:-1] for episode in episodes]).astype(float)
    taught = np.eye(6)[np.concatenate([each.infos["optimal_action"][:-1] for each in episodes])]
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
    secrets = "regret", "optimal", "final", "terrain"
    assert not [key for key in spy.keys if any(secret in key for secret in secrets)]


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


@pytest.mark.parametrize("number", [1, 2])
def test_a_set_of_each_format_opens(number):
    shutil.copytree(Path(__file__).parents[1] / f"samples/set-{number}", "root/set-v0")
    (episode,) = dataset = minari.load_dataset("set-v0")
    assert dataset.storage.metadata["asyougo_format"] == number
    assert ({"optimal_action", "relays"} <= episode.infos.keys()) == (number == 2)
    again = dataset.recover_environment().reset(seed=0)[0]
    assert again == pytest.approx(episode.observations[0], rel=1e-4)


def test_the_oldest_minari_that_we_accept_opens_the_samples():
    root = Path(__file__).parents[2]
    project = tomllib.loads((root / "pyproject.toml").read_text("utf-8"))["project"]
    (wanted,) = project["optional-dependencies"]["data"]
    samples = root.glob("tests/samples/set-*/data/metadata.json")
    stamps = [Version(json.loads(path.read_text())["minari_version"]) for path in samples]
    assert max(stamps) <= Version(wanted.partition(">=")[2])


def test_a_set_in_a_namespace_is_listed():
    made = collect("spacing-2", "root/team/é/walks-v3", paths=1, steps=2)
    assert [made["dataset_id"]] == list(minari.list_local_datasets()) == ["team/é/walks-v3"]
    assert minari.namespace.list_local_namespaces() == ["team", str(Path("team/é"))]


def listed_with(identifier):
    """Minari's listing, once a sample data set is in its root under this id."""
    place = Path("root", identifier)
    shutil.copytree(Path(__file__).parents[1] / "samples/set-2", place)
    path = Path(place, "data/metadata.json")
    path.write_text(json.dumps(json.loads(path.read_text()) | {"dataset_id": identifier}))
    return set(minari.list_local_datasets())


@pytest.mark.parametrize(
    ("out", "identifier"),
    [
        ("walks", "walks-v0"),
        ("my walks.1-v2", "my_walks_1-v2"),
        ("team/walks", "team/walks-v0"),
        ("a/walks-v0", "walks-v0"),
        ("my team/walks-v0", "walks-v0"),
        (".hidden/walks-v0", "walks-v0"),
        ("team/data/walks-v0", "walks-v0"),
        ("old-v0/walks-v0", "walks-v0"),
        ("data", "data-v0"),
        ("", "walks-v0"),
    ],
)
def test_a_place_that_minari_cannot_list_gets_one_that_it_can(out, identifier):
    listed_with("old-v0")
    with pytest.warns(UserWarning, match="Minari cannot list") as said:
        assert dataset_id(Path("root", out)) == identifier
    assert str(said[0].message).endswith(f"{Path('root', identifier)}.")
    assert listed_with(identifier) == {"old-v0", identifier}


@posix
@pytest.mark.filterwarnings("error")
def test_ids_follow_links_and_are_plain_outside_the_root():
    Path("root").mkdir(), Path("disk").mkdir()
    Path("root/big").symlink_to("../disk"), Path("short").symlink_to("root")
    assert dataset_id(Path("root/big/walks-v0")) == "big/walks-v0"
    assert dataset_id(Path("short/team/walks-v0")) == "team/walks-v0"
    assert dataset_id(Path("rooted/team/my walks")) == "my_walks-v0"


@posix
@pytest.mark.slow_after_first
@pytest.mark.parametrize("most_bytes", [100_000, 300, 2000, 30_000, 1_000_000])
@pytest.mark.filterwarnings("ignore:os.fork")  # JAX warns of it, if another test has loaded JAX
def test_a_full_disk_gets_one_line_and_loses_nothing(most_bytes):
    import resource

    def fill():
        resource.setrlimit(resource.RLIMIT_FSIZE, (most_bytes, most_bytes))

    shutil.copytree(Path(__file__).parents[1] / "samples/set-2", "set")
    words = "-m asyougo_experiments collect spacing-2 --paths 40 --steps 200 --out set --force"
    run = subprocess.run(
        [sys.executable, "-B", *words.split()], capture_output=True, text=True, preexec_fn=fill
    )
    (line,) = run.stderr.splitlines()
    assert run.returncode == 2 and os.strerror(errno.EFBIG) in line
    assert [path.name for path in Path().iterdir()] == ["set"]
    assert minari.MinariDataset("set/data").total_steps == 5


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_stops_it_even_if_the_agent_keeps_the_exception(number, cli):
    Path("mine.py").write_text(
        "import signal\n"
        "kept = []\n"
        "def act(observation):\n"
        "    try:\n"
        f"        kept or signal.raise_signal({int(number)})\n"
        "    except BaseException as error:\n"
        "        kept.append(error)\n"
        "    return 1\n"
    )
    run = cli("collect", "mine.py:act", "--paths", 2, "--out", "sets/a-v0", code=128 + number)
    assert run.err == "Interrupted. Nothing was written.\n" and not list(Path().glob("sets/*"))


def test_a_signal_that_comes_too_late_leaves_the_whole_set_and_says_so(cli, monkeypatch):
    monkeypatch.setattr(
        minari_ids, "mark_namespaces", lambda _: signal.raise_signal(signal.SIGTERM)
    )
    run = cli("collect", "spacing-2", "--paths", 1, "--steps", 3, "--out", "set", code=143)
    assert "already whole" in run.err and [path.name for path in Path().iterdir()] == ["set"]
    assert minari.MinariDataset("set/data").total_steps == 3


@pytest.mark.parametrize("env", ["AsYouGo-v0", FINITE])
def test_normalised_scores_run_from_random_to_optimal(tmp_path, env):
    scores = {}
    for agent in "random", "optimal", "spacing-2":
        collect(agent, tmp_path / agent, env=env, paths=6, steps=80, seed=3)
        data = minari.MinariDataset(tmp_path / agent / "data")
        returns = np.array([episode.rewards.sum() for episode in data])
        scores[agent] = minari.get_normalized_score(data, returns).mean()
    assert (scores["random"], scores["optimal"]) == pytest.approx((0, 1), abs=1e-9)
    assert 0.5 < scores["spacing-2"] < 1


def test_a_set_of_the_test_episodes_gets_one_line(cli):
    words = "collect", "random", "--paths", 2, "--steps", 5
    (line,) = cli(*words, "--out", "a-v0").err.splitlines()
    assert "paper suite" in line and "--seed 1" in line
    assert cli(*words, "--out", "b-v0", "--seed", 1).err == ""


def test_a_set_on_a_ground_of_your_own_recovers_no_other(tmp_path):
    ridges = 40 * np.sin(np.arange(50) / 6)[:, None] * np.ones(50)
    run = {"ground": partial(Hills, elevation_m=ridges, cell_m=30), "paths": 3, "steps": 20}
    collect("spacing-2", tmp_path / "set", "hills", **run)
    data = minari.MinariDataset(tmp_path / "set/data")
    costs = evaluate("spacing-2", "hills", planned=False, **run).totals["cost"][:, -1]
    assert [-episode.rewards.sum() for episode in data] == pytest.approx(costs)
    assert "ref_min_score" in data.storage.metadata and "ref_max_score" not in data.storage.metadata
    with pytest.raises(ValueError, match="recover"):
        data.recover_environment()
