"""Reports agree with themselves on trails and maps alike, compile, and raise no false alarm."""

import os
import re
import shutil
import subprocess
import time
import unicodedata
import warnings
from pathlib import Path

import numpy as np
import pytest

from asyougo_experiments.leaderboard import merge, read, run_leaderboard
from asyougo_experiments.leaderboard.ranking import rank_board
from asyougo_experiments.leaderboard.reports import latex, overview, tables
from asyougo_experiments.leaderboard.reports.latex_text import escape, spelt, typewriter
from asyougo_experiments.leaderboard.running import workers

SAMPLES = Path(__file__).parents[2] / "samples"
MAP = 'env = "AsYouGoMap-v0"\nworld = "map-line"'
TRACKS = {
    "regret": "",
    "early_regret": "",
    "gap": "",
    "cost": "",
    "over_planned": 'env = "AsYouGoStepBack-v0"',
    "broken": "",
    "power_mw": "world = { outage_budget = 0.1, relay_budget = 0.6 }",
    "over_optimum": MAP,
}
needs_tex = pytest.mark.skipif(
    not all(map(shutil.which, ["pdflatex", "pdftotext"])), reason="needs TeX"
)


class Trained:
    training_steps = 123_457

    def __init__(self, scenario):
        pass

    def reset(self, num_paths):
        pass

    def act(self, observations, info):
        return info["action_mask"].argmax(1)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """A leaderboard with a track for each metric, so on trails and on a map."""
    out = tmp_path_factory.mktemp("mixed")
    suite = "early = 5\nsizes.full = { paths = 6, blocks = 3, steps = 20 }\n"
    for metric, more in TRACKS.items():
        suite += f'[tracks.{metric}]\nrank_by = "{metric}"\n{more}\ncases.one = {{}}\n'
    (out / "suite.toml").write_text(suite)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("asyougo_experiments.leaderboard.reports.figures.render", lambda _: [])
        agents = {"mine": Trained, "random": "random", "optimal": "optimal"}
        run_leaderboard(agents, out, suite=out / "suite.toml")
    return out


def only(board, *tracks):
    """The leaderboard, with these tracks alone."""
    rules = board.suite.rules
    rules.tracks, rules.headline = {name: rules.tracks[name] for name in tracks}, tracks[0]
    board.scores = {name: board.scores[name] for name in tracks}
    return board


def test_every_track_shows_the_training_steps_in_every_file(folder):
    for table in tables.tables(read(folder)):
        shown = {row[1]: row[table.header.index("training steps")] for row in table.rows}
        assert (shown["mine"], shown["random"]) == ("123,457", "0")
    for name in "results.md", "results.tex", "index.html":
        assert (folder / name).read_text(encoding="utf-8").count("123,457") == len(TRACKS)


@pytest.mark.parametrize("track", TRACKS)
def test_a_legend_explains_the_columns_that_are_shown_and_no_others(folder, track):
    board = only(read(folder), track)
    (table,), (header, rows) = tables.tables(board), tables.summary(board)
    brief = " ".join(tables.summary_legend(board)).replace(f"{track}:", "")
    for titles, legend in (table.header, table.note), (header, brief):
        titles, legend = " ".join(titles).replace(f"{track}:", ""), legend.lower()
        for word in "over optimum", "over planned", "above optimum", "broken", "kept", "regret":
            assert (word in titles) == (word in legend), word
        assert '"relays"' not in legend or "relays" in titles
    assert all((mark in brief) == (mark in str(rows)) for mark in ("±", "n/a"))
    assert ("up to step 5" in brief) == (track == "early_regret")


@pytest.mark.parametrize(
    ("tracks", "size"),
    [
        (["cost"], "6 trails of 20 steps"),
        (["over_optimum"], "6 episodes"),
        (
            ["cost", "over_optimum", "gap"],
            "6 trails of 20 steps in each case of cost and gap; "
            "6 episodes in each case of over_optimum",
        ),
    ],
)
def test_only_a_trail_is_said_to_have_the_suites_steps(folder, tracks, size):
    assert tables.walked(only(read(folder), *tracks)).endswith(f"seed 0: {size}.")


@pytest.mark.parametrize("track", TRACKS)
def test_who_wins_is_who_has_rank_1(folder, track):
    """`far` is surely behind `best`, but `noisy` cannot be told from either."""
    board = only(read(folder), track)
    results = {"best": [1, 1, 1], "far": [2, 2, 2], "noisy": [1, 3, 5], "last": [90, 90, 90]}
    for name, blocks in results.items():
        board.add(name, board.agents["mine"], board.entries("mine"))
        entry = board.scores[track][name]
        for figure in *entry.figures.values(), *entry.cases["one"].values():
            figure.blocks, figure.mean = blocks, np.mean(blocks)
    board.scores[track] = {name: board.scores[track][name] for name in results}
    rank_board(board)
    (cells,) = overview.contests(board)[track].values()
    first = {name for name, entry in board.scores[track].items() if entry.rank == 1}
    assert first == {"best", "far", "noisy"} == {name for name in cells if cells[name].shade == 0}


def large(folder, tracks, cases, agents, letter):
    """A leaderboard in which every name has 100 characters. Half its agents do not apply."""

    def names(count):
        return [f"{number:03}{letter * 97}" for number in range(count)]

    board = only(read(folder), "cost")
    rules, entry, origin = board.suite.rules, board.scores["cost"]["mine"], board.agents["mine"]
    (track,) = rules.tracks.values()
    entry.cases = dict.fromkeys(names(cases), entry.cases["one"])
    many = dict.fromkeys(names(cases), track.cases["one"])
    rules.tracks = {
        name: track.model_copy(update={"title": name, "cases": many, "paths": 3 + 3 * number})
        for number, name in enumerate(names(tracks))
    }
    rules.headline = names(1)[0]
    absent = entry.model_copy(update={"status": "not applicable"})
    entries = {name: absent if n % 2 else entry for n, name in enumerate(names(agents))}
    board.agents, board.scores = (
        dict.fromkeys(entries, origin),
        dict.fromkeys(names(tracks), entries),
    )
    return board


def compiled(folder, tex):
    """The text that is printed, none of which may be missing or off the page."""
    (folder / "it.tex").write_text(tex, encoding="utf-8")
    command = "pdflatex", "-halt-on-error", "-no-shell-escape", "-interaction=batchmode", "it"
    subprocess.run(command, cwd=folder, capture_output=True)
    log = (folder / "it.log").read_text(errors="replace")
    assert not re.findall(r"(?m)^!.*|Overfull.*|Float too large.*|Missing character.*", log)
    return subprocess.check_output(["pdftotext", folder / "it.pdf", "-"], encoding="utf-8")


def test_latex_is_never_left_holding_more_floats_than_it_can(folder):
    tex = latex.render(large(folder, 1, 100, 1, "x"))
    waiting = [part.count(r"\begin{table") for part in tex.split(r"\clearpage")]
    assert sum(waiting) > 52 and max(waiting) <= 18  # what today's LaTeX holds, and 2014's


@needs_tex
@pytest.mark.slow_after_first
@pytest.mark.parametrize(
    "size", [(2, 20, 80, "x"), (20, 100, 4, "x"), (2, 5, 400, "N"), (3, 3, 10, "中")]
)
def test_the_largest_suites_compile_with_every_row_on_a_page(folder, tmp_path, size):
    tracks, _, agents, _ = size
    printed = compiled(tmp_path, latex.render(large(folder, *size)))
    assert printed.count("123,457") == tracks * agents // 2


def test_only_what_latex_lacks_is_spelt_as_a_code():
    typed = "5–10° — Łódź, Győr, Kraśnik’s „Dąb” ≤ 3 µW… σ² € Þing Timișoara ½"  # noqa: RUF001
    assert spelt(typed) == typed and spelt("中") == "(U+4E2D)"
    assert escape("5–10° σ ż") == r"5–10° $\sigma$ \.{z}"  # noqa: RUF001


@needs_tex
@pytest.mark.slow
def test_every_character_compiles_and_prints_as_typed_in_both_fonts(tmp_path):
    letters = [escape(each) for each in map(chr, range(33, 0x10000)) if spelt(each) == each]
    typed = "a–b—c “d” ő ż α ≤ ß a–-b"  # noqa: RUF001
    text = " ".join([escape(typed), *letters])
    tex = rf"\documentclass{{article}}\begin{{document}}\raggedright {text}\par {typewriter(text)}"
    printed = compiled(tmp_path, tex + r"\end{document}")
    assert unicodedata.normalize("NFC", printed).count(typed) == 2


@pytest.mark.figures
def test_figures_raise_no_alarm_over_a_name(tmp_path):
    board = only(read(SAMPLES / "results-4.json"), "chains")
    for name in "中 हिन्दी", "‱" * 100:
        board.add(name, board.agents["s"], board.entries("s"))
    (tmp_path / "results.json").write_text(board.model_dump_json(), encoding="utf-8")
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        merge([tmp_path], tmp_path / "out")
    assert not caught and (tmp_path / "out/figures/ranking-chains.pdf").exists()


def test_replacing_a_child_that_has_grown_raises_no_alarm():
    def grow():
        from joblib.externals.loky import process_executor as loky

        loky._MAX_MEMORY_LEAK_SIZE, loky._MEMORY_LEAK_CHECK_DELAY = -(10**12), -1
        time.sleep(0.1)  # for the next call to be waiting
        return os.getpid()

    with warnings.catch_warnings(record=True) as caught, workers.Cores(1) as cores:
        calls = [cores._children[0].submit(grow) for _ in range(3)]
        assert len({call.result().heard() for call in calls}) == 2
    assert not caught


@pytest.mark.slow
def test_sending_a_large_agent_to_dask_raises_no_alarm(cli, small):
    from distributed import LocalCluster

    Path("weights.bin").write_bytes(np.random.default_rng(0).bytes(12_000_000))
    Path("a.py").write_text("W = open('weights.bin', 'rb').read()\ndef act(o):\n    return 4\n")
    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "silence_logs": 100}
    with LocalCluster(n_workers=1, threads_per_worker=1, **local) as cluster:
        words = "--quick", "--paths", 30, "--only", "--dask", cluster.scheduler_address
        assert cli("leaderboard", "a.py:act", *words, "--out", "out").err == ""
