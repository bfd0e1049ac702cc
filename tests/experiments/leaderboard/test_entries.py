"""Entries of several training seeds, released boards, and the short views of a board."""

import json
import re
import shutil
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

from asyougo_experiments.leaderboard import merge, read, run_leaderboard
from asyougo_experiments.leaderboard.board import combine
from asyougo_experiments.leaderboard.measures import measure_of
from asyougo_experiments.leaderboard.ranking import ranks
from asyougo_experiments.leaderboard.reports import overview
from asyougo_experiments.leaderboard.scoring import make_entry
from asyougo_experiments.leaderboard.suites import suite as suites
from asyougo_gym import InputError

SAMPLES = Path(__file__).parents[2] / "samples"
SMALL = "--quick", "--paths", 30, "--only"


def test_seeds_make_one_entry_with_students_interval_across_them(cli, small):
    names = "spacing-1", "spacing-2", "spacing-3"
    entries = "--entry", "mine=spacing-1,spacing-2", "--entry", "mine=spacing-3"
    board = cli("leaderboard", *names, *entries, *SMALL, "--out", "out", "--json").json
    known = {name: entry["figures"]["gap"] for name, entry in board["scores"]["known"].items()}
    gaps, mine = [known[name]["mean"] for name in names], known["mine"]
    assert mine["seeds"] == gaps
    expected = stats.t.interval(0.95, 2, np.mean(gaps), stats.sem(gaps))
    assert (mine["low"], mine["high"]) == pytest.approx(expected)
    assert re.search(
        r"mine \| rules \| [\d.]+% ±[\d.]+% \| exact", Path("out/results.md").read_text()
    )
    assert merge([Path("out")], "again").model_dump() == board


def test_a_named_entry_of_one_seed_lists_no_seeds(cli, small):
    Path("a,b=1.py").write_text("def act(o):\n    return 4 * int(o[0] >= 2)\n")
    board = cli("leaderboard", "--entry", "mine=a,b=1.py:act", *SMALL, "--out", "out", "--json")
    assert list(board.json["agents"]) == ["mine"]
    assert '"seeds"' not in board.out


def test_one_failed_seed_fails_the_entry(small, tmp_path):
    agents = {"mine": ["spacing-2", lambda o: 1 // 0]}
    board = run_leaderboard(agents, tmp_path, quick=True, paths=30, only=True)
    assert board.failed("mine") and "seed 2 of 2" in board.scores["unknown"]["mine"].note
    with pytest.raises(InputError, match="is empty"):
        run_leaderboard({"mine": []}, tmp_path, quick=True, paths=30)


@pytest.mark.parametrize(
    ("entry", "advice"),
    [
        ("ppo", "NAME=AGENT"),
        ("=ppo", "NAME=AGENT"),
        ("a=ppo,", "NAME=AGENT"),
        ("a.py:Agent(seed=1)", "NAME=AGENT"),
        ("a=ppo,ppo", "each training seed once"),
        ("optimal=ppo", "kept for the optimum"),
        ("a=ppo,lerning", "Did you mean 'learning'"),
    ],
)
def test_bad_entries_are_refused(cli, entry, advice):
    assert advice in cli("leaderboard", "--entry", entry, "--out", "out", code=2).err
    assert not Path("out").exists()


def test_intervals_and_ranks_allow_for_the_luck_of_training():
    random, chosen, runs = np.random.default_rng(0), suites.choose(), 300
    about = {"status": "ok", "paths": 1, "exact": False, "training_steps": None}
    covered = parted = parted_by_trails_alone = 0
    for _ in range(runs):
        trails, gaps = random.normal(0, 1, 20), {}
        for name in "ab":
            values = trails + random.normal(0, 1, (3, 1)) + random.normal(0, 0.3, (3, 20))
            seeds = [{"case": [about | {"figures": {"gap": row}}]} for row in values]
            gaps[name] = make_entry(measure_of(chosen, "known"), *seeds).figures["gap"]
        blocks = {name: np.array(gap.blocks) for name, gap in gaps.items()}
        covered += gaps["a"].low <= 0 <= gaps["a"].high
        parted += 2 in ranks(blocks, seeds={name: gaps[name].seeds for name in gaps}).values()
        parted_by_trails_alone += 2 in ranks(blocks).values()
    slack = 3 * (0.0475 / runs) ** 0.5
    assert covered / runs > 0.95 - slack and parted / runs < 0.05 + slack
    assert parted_by_trails_alone / runs > 0.5


def test_a_released_board_is_added_to_and_its_trails_are_todays(cli):
    Path("out").mkdir()
    released = json.loads(
        Path(shutil.copy(SAMPLES / "results-1.json", "out/results.json")).read_text()
    )
    board = cli("leaderboard", "--entry", "today=learning", *SMALL, "--out", "out", "--json").json
    assert board["format"] == 5 and released["suite"].items() < board["suite"].items()
    for track, entries in board["scores"].items():
        assert entries["learning"]["cases"] == released["scores"][track]["learning"]["cases"]
        for key, figure in entries["learning"]["figures"].items():
            assert entries["today"]["figures"][key]["blocks"] == pytest.approx(
                figure["blocks"], 1e-4
            )


@pytest.mark.parametrize(("factor", "added"), [(1 + 1e-6, set()), (1.01, {"learning (2)"})])
def test_boards_of_two_machines_share_their_agents_and_one_optimal(tmp_path, factor, added):
    board = read(SAMPLES / "results-1.json")
    board.add("optimal", board.agents["learning"], board.entries("learning"))
    for file in "ours.json", "theirs.json":
        (tmp_path / file).write_text(board.model_dump_json())
        for name in "optimal", "learning":
            regret = board.scores["unknown"][name].cases["case 1"]["regret"]
            regret.blocks = [value * factor for value in regret.blocks]
    merged = combine([tmp_path / "ours.json", tmp_path / "theirs.json"])
    assert set(merged.agents) == set(board.agents) | added


def test_an_agent_that_applies_nowhere_is_told_why(cli, small):
    said = cli("leaderboard", "spacing-9", "adaptive", *SMALL, "--out", "out").err
    assert "spacing-9 applies in no track" in said and "max_hop" in said and "adaptive" not in said


def test_agents_that_do_not_apply_fold_into_one_line(cli):
    printed = cli("merge", SAMPLES / "results-1.json", "--out", "out").out
    for text in printed, Path("out/results.md").read_text(), Path("out/index.html").read_text():
        assert text.count("Not applicable: bayes-budget.") == 3 and "n/a" not in text[:6000]


def test_brief_is_one_table_with_its_legend_and_the_pages_path(cli):
    printed = cli("merge", SAMPLES / "results-1.json", "--out", "out", "--brief").out
    assert re.search(r"learning +not stated +49.6 ±7.3 +3.97% ±2.21% +no", printed)
    assert re.search(r"(?m)^unknown: .*Regret is the cost", printed)
    assert re.search(r"(?m)^known: .*is the extra cost per step", printed)
    assert re.search(r"(?m)^budgets: .*has kept its budgets if", printed)
    assert len(printed.splitlines()) < 14 and printed.endswith(f"{Path('out/index.html')}\n")


def test_the_picture_marks_the_best_and_those_too_close_to_tell():
    board = read(SAMPLES / "results-2.json")
    contests = overview.contests(board)
    cells = contests["unknown: regret (mW)"]["all cases"]
    # Two wild seeds cannot be told from anything, so all share rank 1, as in the table.
    assert cells == {"bayes": ("32", 0), "learning": ("84", 0), "spacings": ("532", 0)}
    del board.scores["unknown"]["spacings"]
    cells = overview.contests(board)["unknown: regret (mW)"]["all cases"]
    assert cells == {"bayes": ("32", 0), "learning": ("84", 2)}
    assert all("✗" in cell.text for cell in contests["budgets"]["power above optimum"].values())
