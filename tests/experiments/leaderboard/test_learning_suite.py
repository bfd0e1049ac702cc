"""Our suite of learners, and the results of ours that the package stores."""

import csv
from pathlib import Path

import pytest

from asyougo_agents.learners import LEARNERS
from asyougo_experiments.leaderboard import read, run_leaderboard, suites
from asyougo_experiments.leaderboard.board import mismatch
from asyougo_experiments.leaderboard.ranking import rank_board
from asyougo_experiments.leaderboard.reports import overview
from asyougo_experiments.leaderboard.suites.suite import choose

EXAMPLE = Path(__file__).parents[3] / "examples/my_learner.py"
TRAILS, MAPS = ["paper", "explore-forward"], ["map-line", "map-grid"]
# Each learner's tracks, and its largest budget.
PLAN = {
    "ppo-stock": (TRAILS + MAPS, 2**17),
    "dqn-stock": (TRAILS + MAPS, 2**17),
    "ppo-generic": (TRAILS + MAPS, 2**20),
    "ppo": (TRAILS + MAPS, 2**20),
    "learning": (TRAILS, 2**17),
    "bayes": (["paper"], 2**17),
    "q-learning": (["paper"], 2**17),
    "model-based-map": (MAPS, 2**17),
}
both_sizes = pytest.mark.parametrize("size", ["quick", "full"])


def stored(size):
    return read(Path(suites.__file__).with_name(f"learning-{size}.json"))


def figure(board, track, name, steps):
    return (
        board.scores[track][name].by_steps[steps].figures[board.suite.rules.tracks[track].rank_by]
    )


def idle(make_env, steps, seed):
    return lambda observation: 0


@both_sizes
def test_the_stored_results_are_of_todays_suite_and_learners(size):
    board = stored(size)
    assert not mismatch(choose(size == "quick", 0, None, "learning"), board.suite)
    assert {name: each.knows for name, each in board.agents.items()} == {
        name: learner.knows for name, learner in LEARNERS.items()
    }
    assert all(origin.versions["asyougo-gym"] for origin in board.agents.values())


@both_sizes
def test_the_stored_results_are_complete(size):
    board = stored(size)
    for name, (tracks, most) in PLAN.items():
        for track, entry in board.entries(name).items():
            assert {steps: run.status for steps, run in entry.by_steps.items()} == {
                steps: "ok" if track in tracks and steps <= most else "not applicable"
                for steps in board.suite.rules.tracks[track].budgets
            }, (name, track)


@pytest.mark.parametrize("track", MAPS)
def test_the_stored_model_based_learner_is_near_the_optimum(track):
    board = stored("full")
    assert figure(board, track, "model-based-map", 2**14).mean < 1.025
    assert figure(board, track, "model-based-map", 2**17).mean < 1.015


def test_a_learner_that_is_far_behind_is_not_drawn_as_the_best():
    board = stored("full")
    runs = {name: entry.by_steps[2**17] for name, entry in board.scores["map-line"].items()}
    runs["ppo"].figures["over_optimum"].seeds = [1, 1, 1, 9, 9]  # so that it ties with all
    rank_board(board)
    (columns,) = [each for title, each in overview.contests(board).items() if "map-line" in title]
    assert runs["ppo-stock"].rank == runs["model-based-map"].rank == 1
    assert columns["131,072"]["model-based-map"].shade == 0 < columns["131,072"]["ppo-stock"].shade


@pytest.mark.needs("torch")
def test_the_example_is_trained_and_ours_are_shown_as_stored(cli, recwarn):
    assert len(EXAMPLE.read_text(encoding="utf-8").splitlines()) < 30
    few = "--suite", "learning", "--quick", "--track", "paper", "--up-to", 2048
    printed = cli("leaderboard", "--entry", f"mine={EXAMPLE}:learn", *few, "--out", "out").out
    board = read("out")
    assert board.scores["paper"]["mine"].by_steps[2048].status == "ok" and not recwarn
    assert len(list(Path("out/pieces").iterdir())) == 3  # its three seeds, and none of ours
    assert {name for name, origin in board.agents.items() if origin.stored} == set(LEARNERS)
    assert "stored" in printed
    with Path("out/curves.csv").open(encoding="utf-8") as file:
        assert {row["agent"] for row in csv.DictReader(file)} == {"mine", *LEARNERS}


@pytest.mark.parametrize("other", [{"seed": 1}, {"paths": 20}])
def test_ours_are_left_out_of_any_other_run(other, tmp_path):
    said = []
    few = {"quick": True, "tracks": ["paper"], "up_to": 2048, "notify": said.append}
    board = run_leaderboard([idle], tmp_path, suite="learning", **few, **other)
    assert len(board.agents) == 1 and any("--rerun" in message for message in said)


@pytest.mark.slow
@pytest.mark.needs("torch")
def test_training_again_gives_the_stored_results(tmp_path):
    few = {"quick": True, "tracks": ["paper", "map-line"], "up_to": 2048, "jobs": 2}
    again = run_leaderboard([], tmp_path, suite="learning", rerun=True, **few)
    assert not any(origin.stored for origin in again.agents.values())
    for name, (tracks, _) in PLAN.items():
        for track in set(tracks) & set(few["tracks"]):
            old, new = (figure(board, track, name, 2048) for board in (stored("quick"), again))
            # Training magnifies another processor's rounding, so it is as if with other seeds.
            assert old.low - 1e-4 <= new.high and new.low <= old.high + 1e-4, (name, track)
