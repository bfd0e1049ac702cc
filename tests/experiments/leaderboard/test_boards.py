"""Scores, ranks and outputs."""

import csv
import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from markdown_it import MarkdownIt

from asyougo_experiments.evaluation import evaluate
from asyougo_experiments.leaderboard import merge, read, run_leaderboard
from asyougo_experiments.leaderboard.measures import measure_of
from asyougo_experiments.leaderboard.running.entrants import enter, library_digest
from asyougo_experiments.leaderboard.running.pieces import Piece, run_piece
from asyougo_experiments.leaderboard.scoring import make_entry, ranks
from asyougo_experiments.leaderboard.suites import suite as suites
from asyougo_gym import InputError, Scenario

SAMPLE = Path(__file__).parents[2] / "samples" / "results-1.json"
SMALL = "--quick", "--paths", 30, "--only"
NAMES = "<b>x</b>", "[red]x", "=1+1", "a|b *c* `d`", "<script>alert(1)</script>\x1b[2J"


@pytest.fixture(scope="module")
def board(tmp_path_factory):
    out = tmp_path_factory.mktemp("board")
    agents = "optimal", "fixed", "learning", "learning", "bayes", "bayes-budget", "spacing-2"
    with pytest.MonkeyPatch.context() as patch:
        track = suites.DATA["tracks"]["unknown"]
        patch.setitem(track, "cases", {"case 2": track["cases"]["case 2"]})
        return run_leaderboard(agents, out, quick=True, paths=60, only=True), out


def test_the_known_track_is_exact_where_it_can_be(board):
    known = board[0].scores["known"]
    assert known["spacing-2"].exact and not known["learning"].exact
    assert known["spacing-2"].figures["gap"].mean == pytest.approx(2.20377 / 1.851092 - 1, abs=1e-5)
    assert (known["optimal"].rank, known["fixed"].rank, known["bayes"].rank) == (None, 1, 2)
    assert known["bayes-budget"].status == "not applicable"


def test_regret_is_that_of_evaluate(board):
    belief = Scenario(path_loss_exponent=4, shadowing_db=7)
    walks = evaluate("learning", belief=belief, paths=60, steps=400)
    case = board[0].scores["unknown"]["learning"].cases["case 2"]
    assert case["regret"].mean == pytest.approx(walks.at("regret").mean)
    assert case["early_regret"].mean == pytest.approx(walks.at("regret", 100).mean)


def test_an_agent_entered_twice_ties_with_itself(board):
    assert all(t["learning"].rank == t["learning (2)"].rank > 1 for t in board[0].scores.values())


def test_keeping_budgets_outranks_saving_power(board):
    keeper, saver = (board[0].scores["budgets"][name] for name in ("bayes-budget", "fixed"))
    assert keeper.keeps_budgets and not saver.keeps_budgets and keeper.rank < saver.rank
    assert saver.figures["power_mw"].mean < keeper.figures["power_mw"].mean


def test_ranks_rest_on_paired_differences():
    random = np.random.default_rng(0)
    trails, noise = random.normal(0, 100, 20), random.normal(0, 1, (200, 2, 20))
    blocks = {"a": trails + noise[0, 0], "b": trails + noise[0, 1], "c": trails + 5}
    assert ranks(blocks) == {"a": 1, "b": 1, "c": 3}
    parted = np.mean([max(ranks({"a": a, "b": b}).values()) > 1 for a, b in noise])
    assert parted < 0.05 + 3 * (0.0475 / 200) ** 0.5


@pytest.mark.slow
def test_intervals_cover_a_fixed_policys_exact_regret(small):
    entrant, covered, runs = enter("spacing-2"), 0, 200
    for seed in range(runs):
        chosen = suites.choose(True, seed)
        stretch = next(s for s in suites.stretches(chosen) if s.track == "unknown")
        outcome = run_piece(Piece(chosen, stretch, entrant.digest, library_digest()), entrant)
        regret = make_entry(measure_of(chosen, "unknown"), {"case": [outcome]}).figures["regret"]
        covered += regret.low <= chosen.steps * (2.20377 - 1.851092) <= regret.high
    assert covered / runs == pytest.approx(0.95, abs=3 * (0.0475 / runs) ** 0.5)


@pytest.mark.slow
def test_separate_runs_merge_into_the_board_of_one_run(cli, short):
    cli("leaderboard", "learning", "random", *SMALL, "--out", "whole")
    for name in ("learning", "random"):
        cli("leaderboard", name, *SMALL, "--out", name)
    merged = cli("merge", "learning", "random/results.json", "--out", "both", "--json").json
    assert merged["scores"] == json.loads(Path("whole/results.json").read_text())["scores"]
    added = cli("leaderboard", "random", *SMALL, "--out", "learning", "--json").json
    assert added["scores"] == merged["scores"]


@pytest.mark.parametrize(("key", "reason"), [("seed", "seed 7"), ("version", "suite version 7")])
def test_another_suite_or_seed_is_refused(tmp_path, key, reason):
    stored = json.loads(SAMPLE.read_text())
    stored["suite"][key] = 7
    (tmp_path / "results.json").write_text(json.dumps(stored))
    with pytest.raises(InputError, match=reason):
        merge([SAMPLE, tmp_path], tmp_path / "out")
    with pytest.raises(InputError, match=reason):
        run_leaderboard(["random"], tmp_path, quick=True, paths=30)


def test_format_1_opens_whole():
    assert read(SAMPLE).model_dump() == json.loads(SAMPLE.read_text())


def renamed(folder):
    """A board whose agents have hostile names."""
    stored = json.loads(SAMPLE.read_text())
    for table in (stored["agents"], *stored["scores"].values()):
        table |= dict.fromkeys(NAMES, table["learning"])
    (folder / "named.json").write_text(json.dumps(stored))
    return folder / "named.json"


def test_names_stay_text(cli):
    shown = [name.replace("\x1b", "\\x1b") for name in NAMES]
    printed = cli("merge", renamed(Path()), "--out", "out").out
    markdown = MarkdownIt("js-default", {"html": True}).parse(Path("out/results.md").read_text())
    cells = [t.children[0].content for t in markdown if len(t.children or ()) == 1]
    assert all(name in printed and name in cells for name in shown)
    with Path("out/results.csv").open() as file:
        assert {row["agent"] for row in csv.DictReader(file)} >= {"'=1+1", "<b>x</b>"}


@pytest.mark.slow_after_first
@pytest.mark.skipif(not shutil.which("chromium"), reason="needs chromium on the PATH")
@pytest.mark.parametrize("width", [375, 1280])
def test_the_page_in_a_browser(tmp_path, width):
    from playwright.sync_api import sync_playwright

    merge([renamed(tmp_path)], tmp_path / "out")
    address, requests, errors = (tmp_path / "out" / "index.html").as_uri(), [], []
    quiet = "gpu", "quic", "background-networking", "component-update", "sync"
    with sync_playwright() as playwright:
        flags = [f"--disable-{feature}" for feature in quiet]
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=flags)
        page = browser.new_page(viewport={"width": width, "height": 800})
        page.on("request", lambda request: requests.append(request.url))
        for event in ("console", "pageerror", "dialog"):
            page.on(event, lambda error: errors.append(error))
        page.goto(address)
        assert {url for url in requests if not url.startswith("data:")} == {address} and not errors
        assert set(NAMES[:4]) < set(page.locator("tbody th").all_inner_texts())
        assert page.locator("b, script").count() == 0
        assert page.evaluate("document.documentElement.scrollWidth") <= width
        assert page.evaluate("[...document.images].filter(i => i.naturalWidth).length") == 6
