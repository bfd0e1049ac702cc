"""Clean installs, and other people's libraries. These download packages."""

import json
import re
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest

from asyougo_agents import OptAsYouGo
from asyougo_gym.solver import score

pytestmark = pytest.mark.slow
ROOT = Path(__file__).parents[1]


def run(*words, cwd):
    done = subprocess.run(words, cwd=cwd, stdout=subprocess.PIPE, text=True)
    assert done.returncode == 0, done.stdout
    return done.stdout


def install(folder, *requirements):
    run(sys.executable, "-m", "venv", "venv", cwd=folder)
    run("venv/bin/pip", "install", "-q", *requirements, cwd=folder)


@pytest.mark.parametrize("source", ["wheel", "git"])
def test_a_clean_install_works_outside_the_checkout(tmp_path, source):
    if source == "wheel":
        run(sys.executable, "-m", "pip", "wheel", "-q", "--no-deps", ROOT, cwd=tmp_path)
    install(tmp_path, next(tmp_path.glob("*.whl"), f"git+{ROOT.as_uri()}"))
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    walked = run("venv/bin/asyougo", "evaluate", "optimal", "learning", "--json", cwd=tmp_path)
    assert json.loads(walked)["optimal_cost"] == pytest.approx(1.851092)
    words = "leaderboard", "ppo", "examples/my_agent.py:MyAgent", "--only", "--quick", "--out", "."
    assert "MyAgent" in run("venv/bin/asyougo", *words, cwd=tmp_path)
    (tmp_path / "idle.py").write_text("def learn(make_env, steps, seed):\n    return lambda o: 0")
    words = "leaderboard", "idle.py:learn", "--suite", "learning", "--quick", "--out", "learners"
    assert "model-based-map" in run("venv/bin/asyougo", *words, cwd=tmp_path)
    assert (tmp_path / "learners/figures/learning.pdf").exists()
    for example in ("my_agent", "own_site", "change_the_reward", "record_a_walk"):
        assert run("venv/bin/python", f"examples/{example}.py", cwd=tmp_path)
    assert len(list(tmp_path.glob("venv/lib/*/site-packages/asyougo_*/py.typed"))) == 3


def test_the_oldest_gymnasium(tmp_path):
    install(tmp_path, ROOT, "gymnasium==1.1.0", "pytest", "hypothesis", "moviepy")
    tests = [ROOT / "tests" / "gym" / f"test_{name}.py" for name in ("env", "vector", "rendering")]
    assert "passed" in run("venv/bin/pytest", "-q", *tests, cwd=tmp_path)


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_minari_dataset_reads_back(tmp_path, monkeypatch):
    import minari

    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path))
    env = gym.make("AsYouGo-v0", relay_price=3, max_episode_steps=50)
    collector, agent = minari.DataCollector(env, record_infos=True), OptAsYouGo()
    observation, info = collector.reset(seed=4)
    for _ in range(50):
        observation, _, _, _, info = collector.step(agent.act(observation, info))
    collector.create_dataset("asyougo/optimal-v0")
    dataset = minari.load_dataset("asyougo/optimal-v0")
    (episode,), again = dataset.iterate_episodes(), dataset.recover_environment()
    again.reset(seed=4)
    steps = [again.step(action) for action in episode.actions]
    assert np.array_equal(episode.observations[1:], [step[0] for step in steps])
    assert np.array_equal(episode.rewards, [step[1] for step in steps])
    assert episode.infos["link_outages"].shape == (51, 5, 5)


@pytest.mark.parametrize("algorithm", ["ppo", "a2c", "dqn"])
@pytest.mark.needs("torch")
def test_the_zoo_learns_with_our_settings(tmp_path, algorithm):
    from asyougo_agents.sb3 import as_policy

    words = f"--algo {algorithm} --env AsYouGo-v0 --gym-packages asyougo_gym -n 400000 --seed 0"
    settings = "--conf-file", ROOT / "examples" / "zoo_settings.py", "--eval-freq", "-1"
    run(sys.executable, "-m", "rl_zoo3.train", *words.split(), *settings, cwd=tmp_path)
    assert score(as_policy(next(tmp_path.rglob("AsYouGo-v0.zip")))).cost < 2.3


REJAX = """
import jax
from rejax import PPO
from asyougo_gym import functional
env, params = functional.make(full_info=False, one_done=True, max_episode_steps=200)
ppo = PPO.create(
    env=env, env_params=params, total_timesteps=500_000, eval_freq=500_000, num_envs=64,
    num_steps=32, gamma=0.9, learning_rate=1e-3, normalize_rewards=True,
)
_, (_, returns) = jax.jit(ppo.train)(jax.random.PRNGKey(0))
print(*(-returns.mean(axis=1) / 200))
"""


@pytest.mark.needs("jax")
def test_rejaxs_own_ppo_learns(tmp_path):
    install(tmp_path, f"{ROOT}[jax]", "rejax")
    before, *_, after = map(float, run("venv/bin/python", "-c", REJAX, cwd=tmp_path).split())
    assert after < 2.6 < 4 < before


GYMNAX = """
import numpy as np
from gymnax.wrappers import GymnaxToVectorGymWrapper
from asyougo_gym import functional
env, params = functional.make(full_info=False)
envs = GymnaxToVectorGymWrapper(env, 4, params)
envs.reset(seed=0)
print(*envs.step(np.array([0, 1, 0, 5]))[0][:, 0])
"""


@pytest.mark.needs("jax")
def test_gymnaxs_vector_wrapper_steps_it(tmp_path):
    install(tmp_path, f"{ROOT}[jax]", "gymnax")
    assert run("venv/bin/python", "-c", GYMNAX, cwd=tmp_path).split() == ["2.0", "1.0"] * 2


@pytest.mark.needs("jax")
def test_the_jax_example_comes_near_the_optimum():
    said = run(sys.executable, "examples/train_with_jax.py", cwd=ROOT).splitlines()[-1]
    *gaps, median = map(float, re.findall(r"([\d.]+)%", said))
    assert len(gaps) == 5 and max(gaps) < 2 and median <= 0.3


@pytest.mark.needs("torch")
def test_the_lower_bounds_work_together(tmp_path):
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    extras = project["optional-dependencies"]
    bounded = *project["dependencies"], *extras["sb3"], *extras["cluster"], *extras["data"]
    bounded += (*extras["maps"],)
    # An old torch is a download of several GB, so it stays at the pinned version.
    oldest = [each.replace(">=", "==") for each in bounded if not each.startswith("torch")]
    install(tmp_path, "-c", ROOT / "constraints.txt", f"{ROOT}[dev]", *oldest)
    tests = "gym/test_scenario", "gym/test_contracts", "agents/sb3/test_sb3"
    tests += "experiments/leaderboard/test_boards", "experiments/leaderboard/test_workers"
    tests += "experiments/field/tables/test_reading", "experiments/training/test_training"
    tests += "experiments/test_cli", "test_release", "gym/ground/test_elevation_files"
    tests += "experiments/field/plan/test_files", "experiments/field/plan/test_planning"
    files = [ROOT / "tests" / f"{name}.py" for name in tests]
    assert "passed" in run("venv/bin/pytest", "-q", *files, cwd=tmp_path)


def test_the_tests_that_need_no_torch_pass_on_python_3_14(tmp_path):
    if not (python := shutil.which("python3.14")):
        if not shutil.which("micromamba"):
            pytest.skip("needs python3.14 or micromamba")
        words = "create", "-qy", "-p", tmp_path / "python", "-c", "conda-forge", "python=3.14"
        run("micromamba", *words, cwd=tmp_path)
        python = tmp_path / "python/bin/python"
    run(python, "-m", "venv", "venv", cwd=tmp_path)
    tools = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["optional-dependencies"]
    tools = [each for each in tools["dev"] if not each.startswith("asyougo")]
    run(
        "venv/bin/pip",
        "install",
        "-q",
        "-e",
        f"{ROOT}[cluster,data,docs,maps]",
        *tools,
        cwd=tmp_path,
    )
    assert "passed" in run(tmp_path / "venv/bin/pytest", "-q", "-n", "2", cwd=ROOT)
