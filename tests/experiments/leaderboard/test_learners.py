"""Tracks of learners: their jobs, scores, tables and stored results, and `knows` in any suite."""

import csv
import json
import runpy
import signal
import subprocess
import sys
import time
import weakref
from pathlib import Path

import numpy as np
import pytest

from asyougo_agents import AGENT_NAMES, NotApplicable, make_agent
from asyougo_agents.catalogue import level_of
from asyougo_agents.learners import LEARNERS
from asyougo_experiments.leaderboard import merge, read, run_leaderboard
from asyougo_experiments.leaderboard.running.experience import Experience
from asyougo_experiments.leaderboard.suites import suite as suites
from asyougo_gym import InputError
from asyougo_gym.solver import score, solve
from asyougo_gym.tasks import task_for

ROOT = Path(__file__).parents[3]
SAMPLES = ROOT / "tests/samples"
SUITE = """\
sizes.full = { paths = 10, steps = 20 }
[tracks.trail]
rank_by = "gap"
train = { steps = [8, 32], seeds = 2 }
cases.forest = {}
[tracks.map]
rank_by = "over_optimum"
env = "AsYouGoMap-v0"
world.map_columns = 5
train = { steps = [8, 32], seeds = 2 }
cases.east.set.land = "east"
cases.steep.set = { land = "east", relief = 2 }
"""
# What it learns is a spacing: 1 from a small budget, and from a large one 2 or 3 by its episodes.
LEARNER = """\
import os, time
import numpy as np

def learn(make_env, steps, seed, extra=0, dies_at=None, pause=0):
    env, total = make_env(), 0.0
    env.reset()
    for _ in range(steps + (extra if steps > 8 else 0)):
        _, reward, terminated, _, _ = env.step(env.action_space.sample())
        total += reward
        if terminated:
            env.reset()
    time.sleep(pause)
    if steps == dies_at:
        os._exit(1)
    spacing = 1 if steps == 8 else 2 + int(1e6 * total) % 2
    return lambda observation: 5 * int(observation[0] >= spacing)

learn.knows = "features"
"""


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("suite.toml").write_text(SUITE)
    Path("mine.py").write_text(LEARNER)


@pytest.fixture
def learn():
    return runpy.run_path("mine.py")["learn"]


def run(entries, out="out", **options):
    return run_leaderboard(entries, out, **{"suite": "suite.toml", "notify": print} | options)


def statuses(board, name):
    return [run.status for entry in board.entries(name).values() for run in entry.parts]


def rows(path):
    return list(csv.DictReader(Path(path).read_text(encoding="utf-8").splitlines()))


def spacing(every):
    return lambda observation: 5 * int(observation[0] >= every)


def test_each_budget_and_seed_is_trained_scored_and_ranked_on_its_own():
    calls = []

    def by_seed(make_env, steps, seed):
        calls.append((make_env().spec.id, steps, seed))
        return spacing(1 if steps == 8 else 2 + seed)

    def steady(make_env, steps, seed):
        return spacing(2)

    board = run({"by seed": by_seed, "steady": steady}, tracks=["trail"])
    assert sorted(calls) == [("AsYouGo-v0", steps, seed) for steps in (8, 32) for seed in (0, 1)]
    gaps = [score(spacing(every)).cost / solve().cost - 1 for every in (1, 2, 3)]
    small, large = board.scores["trail"]["by seed"].parts
    assert small.figures["gap"].seeds == pytest.approx([gaps[0]] * 2, rel=1e-5)
    assert large.figures["gap"].seeds == pytest.approx(gaps[1:], rel=1e-5)
    half = 12.7062 * abs(gaps[2] - gaps[1]) / 2  # Student's t, with one degree of freedom
    assert large.figures["gap"].high == pytest.approx(np.mean(gaps[1:]) + half, rel=1e-4)
    assert (small.rank, large.rank, small.training_steps) == (2, 1, 0)
    mine = [row for row in rows("out/curves.csv") if row["agent"] == "by seed"]
    assert [(row["case"], row["metric"], row["step"]) for row in mine] == [
        ("forest", "gap", "8"),
        ("forest", "gap", "32"),
    ]
    assert float(mine[1]["seed_2"]) == pytest.approx(gaps[2], rel=1e-5)
    calls.clear()
    run({"by seed": by_seed}, "other", tracks=["trail"], seed=1, up_to=8)
    assert sorted(seed for *_, seed in calls) == [100, 101]


def test_a_learner_that_overspends_or_dies_keeps_its_other_budgets():
    entries = {"greedy": "mine.py:learn(extra=1)", "frail": "mine.py:learn(dies_at=32)"}
    with pytest.warns(UserWarning, match="greedy went over 1 .* Shorten its rollouts"):
        board = run(entries, tracks=["trail"])
    assert statuses(board, "greedy")[:2] == ["ok", "over budget"] and not board.failed("greedy")
    assert statuses(board, "frail")[:2] == ["ok", "failed"] and board.failed("frail")
    assert "| over budget |" in Path("out/results.md").read_text(encoding="utf-8")
    assert {row["step"] for row in rows("out/curves.csv")} == {"8"}
    later = run({"third": "mine.py:learn"}, tracks=["trail"], up_to=8)
    assert statuses(later, "frail")[:2] == ["ok", "not run"]
    assert later.scores["trail"]["frail"].parts[0].training_steps == 8


@pytest.mark.parametrize(
    ("body", "status", "said"),
    [
        ("return 'optimal'", "failed", "Return a built agent"),
        ("return type('Agent', (), {})", "failed", "Return a built agent"),
        ("pass", "failed", "returned None"),
        ("1 / 0", "failed", "The learner raised ZeroDivisionError"),
        ("copy.deepcopy(make_env())", "failed", "num_envs"),
        ("make_env(land='east')", "failed", "kept for the test"),
        ("raise NotApplicable('Too few.')", "not applicable", "Too few."),
    ],
)
def test_what_a_learner_does_wrong_is_named(body, status, said):
    space = {"copy": __import__("copy"), "NotApplicable": NotApplicable}
    exec(f"def learn(make_env, steps, seed):\n    {body}", space)
    entry = run([space["learn"]], tracks=["map"], up_to=8).scores["map"]["learn"].by_steps[8]
    assert entry.status == status and said in entry.note


def test_a_learner_that_forks_is_told_of_num_envs(cli):
    Path("forks.py").write_text(
        "import gymnasium as gym\n"
        "def learn(make_env, steps, seed):\n"
        "    envs = gym.vector.AsyncVectorEnv([make_env] * 2)\n"
        "    envs.reset(), envs.step([0, 0])\n"
    )
    words = "forks.py:learn", "--suite", "suite.toml", "--track", "trail", "--up-to", 8
    assert "make_env(num_envs=...)" in cli("leaderboard", *words, "--out", "out", code=1).err


def test_later_runs_and_merges_fill_in_what_was_not_run(cli):
    words = "leaderboard", "mine.py:learn", "--suite", "suite.toml"
    whole = run(["mine.py:learn"], "whole", jobs=2)
    assert "not run" in cli(*words, "--track", "trail", "--up-to", 8, "--out", "parts").out
    assert statuses(read("parts"), "mine.py:learn") == ["ok", "not run", "not run", "not run"]
    cli(*words, "--track", "map", "--out", "map")
    assert statuses(merge(["parts", "map"], "merged"), "mine.py:learn") == [
        "ok",
        "not run",
        "ok",
        "ok",
    ]
    assert "Reusing" in cli(*words, "--track", "trail", "--out", "parts", "--resume").err
    assert merge(["map", "parts"], "both").scores == whole.scores
    cli(*words, "--track", "map", "--out", "parts")
    assert read("parts").scores == whole.scores
    assert [row["case"] for row in rows("parts/curves.csv")].count("steep") == 2

    Path("mine.py").write_text(LEARNER + "# edited")
    assert "has changed" in cli(*words, "--track", "map", "--up-to", 8, "--out", "parts").err
    assert statuses(read("parts"), "mine.py:learn") == ["not run", "not run", "ok", "not run"]


def test_an_agents_tracks_can_be_run_apart_too():
    Path("agents.toml").write_text(SUITE.replace("train = { steps = [8, 32], seeds = 2 }\n", ""))
    first = run(["random"], suite="agents.toml", tracks=["map"])
    assert statuses(first, "random") == ["not run", "ok"]
    filled = run(["random"], suite="agents.toml", tracks=["trail"])
    assert filled.scores == run(["random"], "whole", suite="agents.toml").scores


@pytest.mark.skipif(sys.platform == "win32", reason="it has no SIGKILL")
def test_a_killed_run_resumes_to_the_same_scores(learn):
    name = "mine.py:learn(pause=0.2)"
    words = "-m", "asyougo_experiments", "leaderboard", "--entry", f"mine={name}"
    with subprocess.Popen([sys.executable, *words, "--suite", "suite.toml", "--out", "out"]) as job:
        while len(list(Path().glob("out/pieces/*.json"))) < 2 and job.poll() is None:
            time.sleep(0.02)
        job.send_signal(signal.SIGKILL)
    said = []
    resumed = run({"mine": name}, resume=True, notify=said.append)
    assert job.returncode == -signal.SIGKILL and "Reusing" in said[0]
    assert resumed.scores == run({"mine": learn}, "here").scores


def test_learners_run_on_dask(learn):
    from distributed import LocalCluster

    local = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with LocalCluster(n_workers=1, processes=False, protocol="tcp", **local) as cluster:
        board = run({"mine": "mine.py:learn"}, dask=cluster.scheduler_address, tracks=["map"])
    assert board.scores == run({"mine": learn}, "here", tracks=["map"]).scores


def test_what_a_run_returned_is_not_kept():
    alive = []

    def learn(make_env, steps, seed):
        __import__("gc").collect()
        assert not any(each() for each in alive)
        policy, env = spacing(2), make_env().unwrapped
        alive.extend([weakref.ref(policy), weakref.ref(env)])
        return policy

    assert statuses(run([learn]), "learn") == ["ok"] * 4 and len(alive) == 16


@pytest.mark.figures
def test_reports_show_who_is_best_at_each_level(cli, learn):
    def curriculum(make_env, steps, seed):
        make_env(relay_price=5)
        return spacing(2)

    curriculum.knows = "solver"
    entries = {
        "told": curriculum,
        "mine": learn,
        "silent": lambda *_: spacing(4),
        "flagged": lambda *_: spacing(5),
    }
    run(entries, tracks=["trail"], knows={"flagged": "features"})
    text = Path("out/results.md").read_text(encoding="utf-8").replace("\\", "")
    table = [line.strip("| ").split(" | ") for line in text.splitlines() if line.startswith("|")]
    assert table[0] == ["knows", "learner", "8 steps", "32 steps"]
    assert [(*row[:2], row[2][-4:]) for row in table[2:6]] == [
        ("features", "mine", "(3)*"),
        ("features", "flagged", " (4)"),
        ("solver", "told", "(1)*"),
        ("not stated", "silent", "(2)*"),
    ]
    assert "In training, told changed relay_price." in text
    told = [row for row in rows("out/results.csv") if row["agent"] == "told"]
    assert (told[0]["knows"], told[0]["budget"], told[0]["changed"]) == (
        "solver",
        "8",
        "relay_price",
    )
    page = Path("out/index.html").read_text(encoding="utf-8")
    assert "<li><svg" in page and "&lt;li" not in page  # the legend is markup
    assert "told (solver)" in page and page.count("data:image/svg") == 2
    assert r"solver & \texttt{told}" in Path("out/results.tex").read_text(encoding="utf-8")
    assert Path("out/figures/learning.pdf").read_bytes().startswith(b"%PDF")
    assert " at 32" in cli("merge", "out", "--out", "again", "--brief").out


def test_the_figure_has_the_tables_numbers_down_to_its_floor():
    from asyougo_experiments.leaderboard.reports import figures

    def perfect(make_env, steps, seed):
        return make_agent("optimal", make_env().unwrapped.scenario, env=make_env().spec.id)

    board = run({"perfect": perfect, "poor": lambda *_: spacing(2)})
    trail, on_map = figures.learning_curves(board).axes
    assert {trail.get_xscale(), trail.get_yscale()} == {"log"}
    for axes, track, metric, best in (trail, "trail", "gap", 0), (on_map, "map", "over_optimum", 1):
        above = board.scores[track]["poor"].by_steps[8].figures[metric].mean - best
        points = [line.get_xydata().tolist() for line in axes.lines]
        assert points == [[[8, 1e-4], [32, 1e-4]], [[8, above], [32, above]]]


def test_agents_state_what_they_know_and_older_boards_do_not(cli):
    Path("agents.toml").write_text(SUITE.replace("train = { steps = [8, 32], seeds = 2 }\n", ""))
    Path("peek.py").write_text(
        "act = lambda observation: 0\nother = lambda observation: 0\nact.knows = 'solver'\n"
        "class Wrong:\n    knows = 'all'\n    reset = act = lambda *_: 0\n"
        "    def __init__(self, scenario): ...\n"
    )
    agents = "peek.py:act", "peek.py:other", "spacing-2", "random", "optimal"
    words = "leaderboard", "--suite", "agents.toml", "--track", "trail"
    printed = cli(*words, *agents, "--knows", "peek.py:other=rules", "--out", "out").out
    assert {row["agent"]: row["knows"] for row in rows("out/results.csv")} == dict(
        zip(agents, ["solver", "rules", "rules", "nothing", "solver"], strict=True)
    )
    order = "optimal ", "random ", "spacing-2 ", "peek.py:other ", "peek.py:act "
    places = [printed.partition("training steps")[2].index(name) for name in order]
    assert places == sorted(places)
    assert "Unknown level for knows 'all'" in cli(*words, "peek.py:Wrong", "--out", "b", code=1).err
    for statement, said in (
        ("random=solver", "entry of yours"),
        ("peek.py:act=all", "level"),
        ("x", "NAME=LEVEL"),
    ):
        assert said in cli(*words, *agents, "--knows", statement, "--out", "c", code=2).err
    for number in 1, 2, 3, 4:
        merge([SAMPLES / f"results-{number}.json"], f"old-{number}")
        assert {row["knows"] for row in rows(f"old-{number}/results.csv")} == {"not stated"}
    assert {level_of(name.replace("-N", "-2")) for name in AGENT_NAMES} == {
        *("nothing", "features", "rules", "model", "solver")
    }


@pytest.mark.parametrize(
    ("old", "new", "said"),
    [
        (
            "train = { steps = [8, 32], seeds = 2 }\ncases.forest",
            "cases.forest",
            "all for learners",
        ),
        ("[8, 32], seeds = 2 }\ncases.forest", "[8, 8] }\ncases.forest", "a budget twice"),
        ("[8, 32], seeds = 2 }\ncases.forest", "[] }\ncases.forest", "tracks.trail.train.steps"),
        ("seeds = 2 }\ncases.forest", "seed = 2 }\ncases.forest", "Did you mean 'seeds'"),
        ("seeds = 2 }\ncases.forest", "set.max_hop = 3 }\ncases.forest", "shape the spaces"),
    ],
)
def test_a_wrong_train_table_is_refused_by_its_key(learn, old, new, said):
    Path("suite.toml").write_text(SUITE.replace(old, new))
    with pytest.raises(InputError, match=said):
        run([learn])


@pytest.mark.parametrize(
    ("entries", "options", "said"),
    [
        (["spacing-2"], {}, "Unknown learner 'spacing-2'"),
        ([spacing(2)], {}, r"learn\(make_env, steps, seed\)"),
        (["mine.py:learn(rate=1)"], {}, "unexpected keyword argument 'rate'"),
        ({"two": ["mine.py:learn", "mine.py:learn(extra=0)"]}, {}, "runs its seeds"),
        (["mine.py:learn"], {"tracks": ["maps"]}, "Did you mean 'map'"),
        (["mine.py:learn"], {"up_to": 7}, "at least 8"),
        (["mine.py:learn"], {"suite": "paper"}, "--suite learning"),
        (["random"], {"suite": "paper", "up_to": 8}, "for a suite of learners"),
    ],
)
def test_a_wrong_run_is_refused_before_any_training(entries, options, said):
    with pytest.raises(InputError, match=said):
        run(entries, **options)
    assert not Path("out").exists()


def test_training_is_on_the_tracks_world_without_its_set_and_the_same_land_is_warned_of():
    text = SUITE.replace("world.map_columns = 5\n", "world.map_columns = 5\nset.mast_m = 9\n")
    Path("suite.toml").write_text(text.partition("cases.east")[0] + "cases.west = {}")
    with pytest.warns(UserWarning, match="trains on the land west, and tests on it too"):
        track = suites.choose(name="suite.toml").rules.tracks["map"]
    assert (track.train.world.map_columns, track.train.world.mast_m) == (5, 2)
    assert track.cases["west"].world.mast_m == 9


@pytest.mark.parametrize(
    ("name", "most"), [("learning", 0.01), ("bayes", 0.01), ("q-learning", 0.6)]
)
def test_our_trail_learners_return_what_they_learned_frozen(name, most):
    def gap(steps):
        experience = Experience(task_for("forest"), steps, 100, set())
        policy = LEARNERS[name](experience.maker(), steps, 100)
        assert experience.steps == steps
        return score(policy).cost / solve().cost - 1  # which refuses a policy that changes

    assert gap(4096) < most < gap(1)


def test_the_sample_of_format_5_opens_and_its_suite_is_the_same(learn):
    old = read(SAMPLES / "results-5.json")
    assert statuses(old, "mine") == ["ok", "ok", "not run", "not run"]
    assert old.agents["mine"].knows == "features"
    assert old.model_dump(mode="json") == json.loads((SAMPLES / "results-5.json").read_text())
    run({"mine": learn}, suite=SAMPLES / "suite-2.toml", tracks=["map"])
    assert statuses(merge([SAMPLES / "results-5.json", "out"], "both"), "mine") == ["ok"] * 4
