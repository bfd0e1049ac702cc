"""What goes into a paper: LaTeX tables, PDF figures and the curves' numbers."""

import csv
import re
import shutil
import subprocess
from pathlib import Path

import pytest

from asyougo_experiments.evaluation import evaluate
from asyougo_experiments.leaderboard import merge, read, run_leaderboard
from asyougo_experiments.leaderboard.reports.latex_text import escape
from asyougo_gym import InputError

SAMPLES = Path(__file__).parents[2] / "samples"
NAME = r"a_b & 50% #1 \input{x}"
NAMES = NAME, "$x^2$ ~ <y> | a--b", "_hidden", "中 " + "long" * 12
SUITE = r"""
sizes.full = { paths = 6, blocks = 3, steps = 20 }
[tracks."../up"]
title = '50% of $\bad{'
rank_by = "regret"
cases = { "a_1" = {}, "A 1" = { set = { relay_price = 3 } } }
"""


@pytest.fixture
def board(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("suite.toml").write_text(SUITE)
    agents = dict.fromkeys(NAMES, "spacing-2") | {"seeds": ["spacing-1", "spacing-3"]}
    return run_leaderboard(agents, "out", suite="suite.toml")


def test_curves_have_each_training_seeds_own_regret(board):
    with Path("out/curves.csv").open(encoding="utf-8") as file:
        rows = [r for r in csv.DictReader(file) if (r["agent"], r["case"]) == ("seeds", "a_1")]
    for column, agent in ("seed_1", "spacing-1"), ("seed_2", "spacing-3"):
        walks = evaluate(agent, paths=6, steps=20, seed=board.suite.walk_seed)
        assert [int(row["step"]) for row in rows] == walks.checkpoints.tolist()
        assert [float(row[column]) for row in rows] == pytest.approx(walks.curve("regret").mean)


@pytest.mark.figures
def test_figures_are_one_column_wide_with_fonts_that_publishers_take(board):
    names = {path.name for path in Path("out/figures").iterdir()}
    cases = "all-cases", "a-1", "a-1-2"
    assert names == {"overview.pdf", "ranking-up.pdf", *(f"regret-up-{case}.pdf" for case in cases)}
    for name in names:
        pdf = Path("out/figures", name).read_bytes()
        assert re.search(rb"/MediaBox \[ 0 0 234 ", pdf) and b"/Type3" not in pdf

    Path("out/figures/mine.pdf").write_text("mine")
    merge([SAMPLES / "results-3.json"], "out", overwrite=True)
    names = {path.name for path in Path("out/figures").iterdir()}
    assert names == {"mine.pdf", "overview.pdf", "ranking-forward.pdf", "ranking-back.pdf"}


def test_adding_to_a_released_board_spares_the_users_own_tables(tmp_path):
    shutil.copy(SAMPLES / "results-3.json", tmp_path / "results.json")
    (tmp_path / "results.tex").write_text("mine")
    with pytest.raises(InputError, match=r"results\.tex is not from the leaderboard"):
        run_leaderboard(["random"], tmp_path, suite="hills", quick=True, paths=20, only=True)
    assert (tmp_path / "results.tex").read_text() == "mine" and read(tmp_path).format == 3


def test_no_character_of_a_name_is_left_for_latex_to_obey(board):
    typed = "".join(map(chr, range(0x250)))
    commands = r"\\texttt\{\\char\d+\}|\\[&%#$ ]|\\text\w+\{\}|\$\\\w+\$|\\.\{\\?\w\}"
    commands += r"|\{\\fontencoding\{T1\}\\selectfont \S\}"
    assert not set(re.sub(commands, "", escape(typed))) & set("\\{}$&#%_^~")
    text = Path("out/results.tex").read_text(encoding="utf-8")
    assert escape(NAME) in text and text.count(r"\toprule") == text.count(r"\bottomrule") == 3


@pytest.mark.slow
@pytest.mark.skipif(not all(map(shutil.which, ["pdflatex", "pdftotext"])), reason="needs TeX")
@pytest.mark.parametrize("file", ["results", "paper"])
def test_the_tables_compile_alone_and_in_a_paper_and_print_names_as_typed(board, file):
    every_letter = escape("".join(map(chr, range(0x250))))
    Path("out/paper.tex").write_text(
        r"\documentclass[twocolumn]{article}\usepackage{booktabs}"
        rf"\begin{{document}}\input{{results}}After. \sbox0{{{every_letter}}}\end{{document}}",
        encoding="utf-8",
    )
    command = "pdflatex", "-halt-on-error", "-no-shell-escape", "-interaction=nonstopmode", file
    log = subprocess.run(command, cwd="out", capture_output=True, check=True).stdout
    assert b"Overfull" not in log
    printed = subprocess.check_output(["pdftotext", "-layout", f"out/{file}.pdf", "-"], text=True)
    assert all(name in printed for name in NAMES[:3]) and "(U+4E2D) long" in printed
    assert ("After." in printed) == (file == "paper")
