"""No score outlives the agent that earned it, and agents can be given in any form."""

import csv
import importlib
import sys
from pathlib import Path

import numpy as np
import pytest
from safetensors.numpy import save_file

from asyougo_experiments import files
from asyougo_experiments.leaderboard import run_leaderboard
from asyougo_experiments.leaderboard.run import OUTPUTS
from asyougo_experiments.leaderboard.running.entrants import enter, library_digest
from asyougo_experiments.leaderboard.running.pieces import Piece, run_piece
from asyougo_experiments.leaderboard.suites import suite as suites
from asyougo_gym import InputError
from asyougo_gym.solver import score, solve

POLICY = """
class Agent:
    stationary = True
    def __init__(self, scenario): pass
    def reset(self, num_paths=1): self.hop = {hop}
    def act(self, o, info): return 4 * (o[:, 0] >= self.hop)
"""
READ = "int(Path('runs', 'w' + '.txt').read_text())"
ROUTES = {
    "a path, while loading": (f"from pathlib import Path\nHOP = {READ}", "HOP"),
    "a path, while walking": ("from pathlib import Path", READ),
    "a listing": ("import os", "int(min(os.listdir('runs')))"),
    "a test for a file": ("import os", "2 if os.path.exists('runs/' + str(2)) else 3"),
    "a variable": ("import os", "int(os.environ['HOP'])"),
    "native code": (
        "from safetensors.numpy import load_file",
        "load_file('runs/w.' + 'safetensors')['hop']",
    ),
}


@pytest.fixture(autouse=True)
def in_an_empty_folder(small, monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delitem(OUTPUTS, "index.html")  # which is slow to draw, and not read here


@pytest.fixture
def train(monkeypatch):
    def save(hop):
        Path("runs").mkdir(exist_ok=True)
        Path("runs", str(hop)).touch()
        Path("runs/w.txt").write_text(str(hop))
        save_file({"hop": np.array([hop])}, "runs/w.safetensors")
        monkeypatch.setenv("HOP", str(hop))

    return save


def write(route):
    Path("mine").mkdir()
    Path("mine/a.py").write_text(ROUTES[route][0] + POLICY.format(hop=ROUTES[route][1]))
    return "mine/a.py:Agent"


def run(agents, **options):
    """Each agent's gap, and what the run said."""
    said = []
    options |= {"quick": True, "paths": 30, "only": True, "notify": said.append}
    known = run_leaderboard(agents, "out", **options).scores["known"]
    gaps = {name: e.figures["gap"].mean if e.figures else e.note for name, e in known.items()}
    return gaps, " ".join(said)


def gap(hop):
    cost = score(lambda o: 4 * (o[..., 0] >= hop), "forest").cost
    return pytest.approx(cost / solve("forest").cost - 1, abs=1e-6)


def interrupted(name):
    def stop(done, total):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        run([name], progress=stop)


def whole(name):
    run([name])


@pytest.mark.parametrize(
    ("route", "earlier"),
    [
        # By default every route runs once, after a whole run or a cut one in turn.
        pytest.param(route, earlier, marks=[pytest.mark.slow] * ((row + column) % 2))
        for row, route in enumerate(ROUTES)
        for column, earlier in enumerate((whole, interrupted))
    ],
)
def test_retraining_shows_by_any_route(train, route, earlier):
    name = write(route)
    train(3)
    earlier(name)
    train(2)
    gaps, said = run([name])
    assert gaps == {name: gap(2)} and "Reusing" not in said


def test_pieces_are_reused_where_ours_or_asked_and_the_run_says_so(train):
    train(3)
    name, done = write("native code"), []
    run(["spacing-2"])
    interrupted(name)
    gaps, said = run([name, "spacing-2"], resume=True, progress=lambda n, _: done.append(n))
    assert gaps[name] == gap(3) and done == [5, 6]
    assert f"{name}, as --resume asks" in said and "spacing-2, whose files are unchanged" in said
    assert f"Keeping the earlier scores of {name}" in run(["spacing-2"])[1]


def test_resume_takes_no_piece_from_before_the_interrupted_run(train):
    train(3)
    run([name := write("native code")])
    train(2)
    interrupted(name)
    done = []
    assert run([name], resume=True, progress=lambda n, _: done.append(n))[0] == {name: gap(2)}
    assert done == [2, 3]


def test_a_module_that_the_caller_imported_is_loaded_anew(train, monkeypatch):
    train(3)
    write("a path, while loading")
    monkeypatch.syspath_prepend("mine")
    module = importlib.import_module("a")
    train(2)
    try:
        assert run(["a:Agent"])[0] == {"a:Agent": gap(2)}
    finally:
        assert sys.modules.pop("a") is module


def test_objects_enter_by_their_names_or_a_mapping():
    space = {}
    exec(POLICY.format(hop=2), space)
    agent = space["Agent"]

    def third(observation):
        return 4 * int(observation[0] >= 3)

    assert run([agent, third], jobs=2)[0] == {"Agent": gap(2), "third": gap(3)}
    assert run({"third": agent(None)}, resume=True)[0]["third"] == gap(2)
    for wrong, advice in (third, "as a list"), ("random", "as a list"), ([3], "not an agent"):
        with pytest.raises(InputError, match=advice):
            run(wrong)


@pytest.mark.needs("torch")
def test_a_saved_model_is_scored_anew_when_its_statistics_change():
    from stable_baselines3 import PPO
    from stable_baselines3.common.env_util import make_vec_env
    from stable_baselines3.common.vec_env import VecNormalize

    env = VecNormalize(make_vec_env("AsYouGo-v0", env_kwargs={"render_mode": None}))
    Path("zoo/AsYouGo-v0").mkdir(parents=True)
    PPO("MlpPolicy", env, n_steps=8, batch_size=8, n_epochs=1, seed=0).learn(8).save("zoo/model")
    env.save("zoo/AsYouGo-v0/vecnormalize.pkl")
    before = enter(Path("zoo/model.zip"))
    assert {Path(path).name for path in before.files} == {"model.zip", "vecnormalize.pkl"}
    env.obs_rms.mean += 1
    env.save("zoo/AsYouGo-v0/vecnormalize.pkl")
    assert enter("zoo/model.zip").digest != before.digest

    Path("zoo/AsYouGo-v0/vecnormalize.pkl").rename("apart.pkl")
    entrant, chosen = enter("zoo/model.zip+apart.pkl"), suites.choose(True, 0, 30)
    piece = Piece(chosen, next(suites.stretches(chosen)), entrant.digest, library_digest())
    expected = run_piece(piece, entrant)
    Path("apart.pkl").unlink()  # as on a worker that lacks the files
    assert expected["status"] == "ok" and run_piece(piece, entrant) == expected


@pytest.mark.parametrize("separator", ",;")
def test_text_stays_text_in_a_csv(separator):
    names = "=1", "a;=1", "a,b; +1", 'a;"@x', "a;;-1", "plain; text"
    text = files.csv_text([("known", name, 0.5) for name in names])
    cells = [cell for row in csv.reader(text.splitlines(), delimiter=separator) for cell in row]
    assert not [cell for cell in cells if cell.lstrip().startswith(tuple("=+-@"))]
    assert "plain; text" in text


def two_runs():
    for hop in 2, 3:
        Path(f"run{hop}").mkdir()
        Path(f"run{hop}/{hop}.hop").touch()
        head = "from pathlib import Path\nHOP = int(max(Path(__file__).parent.glob('*.hop')).stem)"
        Path(f"run{hop}/a.py").write_text(head + POLICY.format(hop="HOP"))
    return "run2/a.py:Agent", "run3/a.py:Agent"


def test_one_script_in_two_folders_is_two_agents():
    first, second = two_runs()
    assert run({"a": first, "b": second})[0] == {"a": gap(2), "b": gap(3)}
    assert run({"a": second}, resume=True)[0]["a"] == gap(3)
    board = run_leaderboard({"both": [first, second]}, "seeds", quick=True, paths=30, only=True)
    assert board.scores["known"]["both"].figures["gap"].seeds == [gap(2), gap(3)]


def test_resume_notices_a_changed_file_and_an_interrupted_run_offers_it():
    name, said = two_runs()[0], []

    def stop(done, total):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        run_leaderboard([name], "out", quick=True, paths=30, progress=stop, notify=said.append)
    assert "--resume" in said[-1]
    Path("run2/a.py").write_text(POLICY.format(hop=4))
    assert run([name], resume=True) == ({name: gap(4)}, "")


def test_workers_take_on_todays_variables_and_path_and_their_warnings_come_home(monkeypatch):
    code = "import os, base\n" + POLICY.format(hop="base.HOP + int(os.getenv('MORE', 0))")
    Path("a.py").write_text(
        code.replace("self.hop =", "import warnings as w; w.warn('Hark'); self.hop =")
    )
    monkeypatch.setenv("MORE", "2")
    for hop, expected in (1, 3), (2, 2):
        Path(f"lib{hop}").mkdir()
        Path(f"lib{hop}/base.py").write_text(f"HOP = {hop}")
        monkeypatch.syspath_prepend(Path(f"lib{hop}").absolute())
        with pytest.warns(UserWarning, match="Hark"):
            assert run(["a.py:Agent"], jobs=2)[0] == {"a.py:Agent": gap(expected)}
        monkeypatch.delenv("MORE", raising=False)
