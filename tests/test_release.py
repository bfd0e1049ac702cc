"""What each release promised. The samples were made by those releases, and never change."""

import importlib
import json
import pickle
import runpy
import shutil
import tomllib
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest

from asyougo_agents import BatchAgent, Pretrained, pretrained
from asyougo_experiments.evaluation import evaluate, trail_seed
from asyougo_experiments.leaderboard import read, run_leaderboard
from asyougo_gym import Scenario
from asyougo_gym.solver import score

SAMPLES = Path(__file__).with_name("samples")
VERSIONS = "0.1", "0.2", "0.3", "0.4"
TRAILS = {
    key: rows
    for version in ("0.1", "0.2")
    for key, rows in json.loads((SAMPLES / f"trails-{version}.json").read_text()).items()
}
TRAILS_WITH_REWARDS = json.loads((SAMPLES / "trails-0.3.json").read_text())
# Modules that had no public name and no mention in a manual, and whose code is gone.
DELETED = {"asyougo_experiments.leaderboard.sources", "asyougo_experiments.leaderboard.watching"}
DELETED |= {"asyougo_experiments._moved"}
EPISODES = json.loads((SAMPLES / "episodes-0.4.json").read_text())
MAP = "AsYouGoMap-v0"
episodes = runpy.run_path(str(Path(__file__).with_name("release_episodes.py")))
listing = runpy.run_path(str(Path(__file__).with_name("release_names.py")))


@pytest.fixture(params=VERSIONS)
def release(request):
    return json.loads((SAMPLES / f"release-{request.param}.json").read_text())


def breaks(old, new):
    """How a call that suited the parameters `old` could fail on `new`."""
    ordered = [each for each in old if not each.startswith("*")]
    known = {each.lstrip("* ").partition("=")[0] for each in old}
    names = [each.lstrip("* ") for each in new]
    found = [f"{each} is gone" for each in old if {each.lstrip("* ")}.isdisjoint(loosened(names))]
    found += [
        f"{each} is newly required"
        for each in new
        if "=" not in each and each.removeprefix("* ").isidentifier()
        if each.lstrip("* ") not in known
    ]
    order = [each.partition("=")[0] for each in new[: len(ordered)]]
    return found + ["the order changed"] * (order != [each.partition("=")[0] for each in ordered])


def loosened(names):
    """A parameter that has gained a default still suits calls that give it."""
    return {*names, *(name.partition("=")[0] for name in names)}


@pytest.mark.parametrize(
    "new", [["a"], ["b=1", "a"], ["a", "b=2"], ["a", "* b=1"], ["a", "b=1", "* c"], ["a", "b"]]
)
def test_the_check_sees_each_kind_of_break(new):
    assert breaks(["a", "b=1"], new) and not breaks(["a", "b=1"], ["a=0", "b=1", "* c=2", "**d"])


@pytest.mark.needs("torch", "jax")
def test_public_names_keep_their_members_and_parameters(release):
    broken = {}
    corrected = {"scenario=lora": "scenario=lora-terrain"}  # plan's default, which links disproved
    for key, released in release.items():
        module, _, name = key.partition(":")
        if name:
            today = listing["describe"](getattr(importlib.import_module(module), name))
            for member, old in released.items():
                gone = member not in today
                kept = [corrected.get(each, each) for each in old or ()]
                if found := ["gone"] if gone else breaks(kept, today[member]) if old else []:
                    broken[key, member] = found
    assert not broken


@pytest.mark.needs("torch", "jax")
def test_modules_keep_their_import_paths(release):
    assert all(importlib.import_module(module) for module in set(release["modules"]) - DELETED)


def test_commands_keep_their_flags(release):
    today = {f"asyougo {name}": set(flags) for name, flags in listing["flags"]().items()}
    commands = {key: set(release[key]) for key in release if key.startswith("asyougo ")}
    assert {key: flags & today[key] for key, flags in commands.items()} == commands


@pytest.mark.parametrize("key", TRAILS)
def test_the_start_of_a_trail_is_pinned(key):
    env_id, fields = json.loads(key) if key.startswith("[") else (key, {})
    env = gym.make(env_id, **fields)
    seen = [env.reset(seed=11)[0], *(env.step(a)[0] for a in (0, 3, 0, 0, 5)), env.reset()[0]]
    # A margin of some 50 dB, rounded to float32, is an outage good to a few parts in a million.
    assert np.array(seen) == pytest.approx(np.array(TRAILS[key]), rel=1e-5)


@pytest.mark.parametrize("key", TRAILS_WITH_REWARDS)
def test_hills_and_steps_back_are_pinned_with_their_rewards(key):
    env_id, fields = json.loads(key)
    env = gym.make(env_id, **fields)
    last = env.action_space.n - 1  # which goes back, where the walker may
    rows = [[*env.reset(seed=11)[0], 0]]
    for action in 0, 0, last, last, 3, last, 0, 0, 0, 0, 0:
        observation, reward, *_ = env.step(action)
        rows.append([*observation, reward])
    rows.append([*env.reset()[0], 0])
    # Heights of some 500 m are float32 too, which leaves a diffraction loss good to 0.001 dB.
    assert np.array(rows) == pytest.approx(np.array(TRAILS_WITH_REWARDS[key]), rel=3e-4)


@pytest.mark.parametrize("form", ["single", "vector"])
@pytest.mark.parametrize("key", EPISODES)
def test_every_ids_seeded_episodes_are_pinned(key, form):
    found, pinned = episodes["rows"](*json.loads(key), form), np.array(EPISODES[key])
    is_height = np.abs(pinned) > 1
    is_height[..., 0] = False  # the reward
    # As on hills, and a height is the difference of two float32 numbers of some 500 m.
    assert found[~is_height] == pytest.approx(pinned[~is_height], rel=1e-3)
    assert found[is_height] == pytest.approx(pinned[is_height], abs=0.002)


def test_a_subclass_that_writes_the_manuals_hooks_runs():
    class EveryThird(BatchAgent):
        def _forget(self):
            self.calls = 0

        def _act(self, observations, info):
            self.calls += 1
            return np.full(len(observations), 5 if self.calls % 3 == 0 else 0)

    assert evaluate(EveryThird, paths=2, steps=30).at("hop").mean == 3
    assert evaluate(EveryThird, env=MAP, paths=2).at("relays").mean == 5


@pytest.mark.needs("jax")
def test_the_classes_that_pickles_name_load():
    """They are those in pickles of 0.4's agents, wrapped environments, results and parameters."""
    for path in json.loads((SAMPLES / "pickled-classes-0.4.json").read_text()):
        assert callable(pickle.loads("c{}\n{}\n.".format(*path.split(":")).encode())), path


def test_the_version_is_the_same_everywhere(cli):
    root = Path(__file__).parents[1]
    version = tomllib.loads((root / "pyproject.toml").read_text("utf-8"))["project"]["version"]
    assert cli("--version").out == f"asyougo {version}\n"
    assert f"version: {version}\n" in (root / "CITATION.cff").read_text("utf-8")


def test_a_map_leaderboard_opens_and_its_suite_gives_the_same_figures(tmp_path):
    old = read(SAMPLES / "results-4-map.json")
    new = run_leaderboard([], tmp_path / "new", suite=SAMPLES / "suite-1-map.toml")
    assert old.scores["small"]["even"].figures["over_optimum"].mean == pytest.approx(9.081, 1e-4)
    for name, entry in old.scores["small"].items():
        for metric, figure in entry.figures.items():
            today = new.scores["small"][name].figures[metric]
            assert today.mean == pytest.approx(figure.mean, rel=1e-3), (name, metric)
    shutil.copy(SAMPLES / "results-4-map.json", tmp_path / "results.json")
    added = run_leaderboard(["random"], tmp_path, suite=SAMPLES / "suite-1-map.toml", only=True)
    assert set(added.agents) == {*old.agents, "random"}


def test_a_map_data_set_opens_and_replays():
    import minari

    data = minari.MinariDataset(SAMPLES / "set-2-map/data")
    episode, env = data[0], data.recover_environment()
    env.reset(seed=trail_seed(1, 0))
    assert [env.step(a)[1] for a in episode.actions] == pytest.approx(episode.rewards, rel=1e-3)


def test_a_map_model_opens_and_resumes(tmp_path):
    torch = pytest.importorskip("torch")
    from sb3_contrib import MaskablePPO

    from asyougo_experiments.training import train

    site, out = SAMPLES / "scenario-1-map.toml", shutil.copy(SAMPLES / "model-map.zip", tmp_path)
    observations, _ = gym.make_vec(MAP, 3, scenario=site).reset(seed=0)
    values = MaskablePPO.load(out).policy.predict_values(torch.as_tensor(observations))
    assert values.ravel().tolist() == pytest.approx([-0.4264, -0.3833, -0.5460], abs=1e-3)
    assert evaluate(out, site, env=MAP).at("cost").mean == pytest.approx(81.468, rel=1e-3)
    settings = {"layers": [8], "paths": 16, "n_steps": 16, "batch_size": 64}
    run = train("maskable-ppo", site, env=MAP, steps=2304, out=out, resume=True, **settings)
    assert [score["steps"] for score in run.scores][-2:] == [2048, 2304]


def test_weights_of_format_1_open(monkeypatch, tmp_path):
    shutil.copy(SAMPLES / "weights-1.safetensors", tmp_path / "dqn.safetensors")
    monkeypatch.setattr(pretrained, "WEIGHTS", tmp_path)
    agent = Pretrained("forest", "dqn")
    assert score(agent.act).cost == pytest.approx(agent.about["cost"], rel=1e-4)


def test_a_scenario_file_with_varied_ground_opens():
    ranges = {"path_loss_exponent": (3, 5), "shadowing_db": (4, 9)}
    ranges |= {"reference_gain_db": (-10, 5), "decorrelation_m": (0, 90)}
    expected = Scenario(decorrelation_m=35, change_every=80, vary=ranges)
    assert Scenario.load(SAMPLES / "scenario-1-varied.toml") == expected


def test_a_scenario_file_with_hills_opens():
    expected = Scenario(hills=True, mast_m=4.5, frequency_mhz=433, return_price=1.5)
    assert Scenario.load(SAMPLES / "scenario-1-hills.toml") == expected


@pytest.mark.needs("torch")
def test_a_trained_model_with_summaries_opens():
    walks = evaluate(SAMPLES / "model-summaries.zip", "terrains", paths=20, steps=100)
    assert walks.at("cost").mean == pytest.approx(1.8052, rel=0.01)
