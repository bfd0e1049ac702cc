"""Every example in the README, the docs and examples/ runs."""

import io
import re
import runpy
import shlex
import shutil
import sys
from pathlib import Path

import numpy as np
import pytest
from typer.main import get_command

from asyougo_experiments.cli import app
from asyougo_experiments.leaderboard.suites.suite import PROTOCOLS
from asyougo_gym.problems import PROBLEMS

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted(ROOT.glob("docs/*.md"))]
# Appended to each command, where the last value of an option wins.
SMALLER = {
    "evaluate": "--paths 4 --steps 20",
    "collect": "--paths 4 --steps 20",
    "compare": "--paths 4 --steps 20",
    "train": "--steps 100",
    "leaderboard": "--quick --paths 30 --jobs 1 --only spacing-2",
}
# These are only parsed here, and run by their own tests.
TESTED_ELSEWHERE = (
    *("asyougo assumptions", "asyougo headline", "asyougo reproduce"),
    *("--dask", "--suite learning"),
)
# What a page's code may use that needs each package.
NEEDS = {"torch": r"asyougo train|torch|stable_baselines3|sb3|\.training", "jax": r"\bjax\b"}
TORCH, JAX = pytest.mark.needs("torch"), pytest.mark.needs("jax")
every_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


def blocks(page, language):
    pattern = rf"(?<!<!-- needs Slurm -->\n)```{language}\n(.*?)```"
    return "".join(re.findall(pattern, page.read_text(encoding="utf-8"), re.DOTALL))


@every_page
def test_code_and_commands_run(cli, page, monkeypatch):
    for package, uses in NEEDS.items():
        if re.search(uses, blocks(page, "sh") + blocks(page, "python")):
            pytest.importorskip(package)
    monkeypatch.setattr(sys, "stdin", io.StringIO('{"rssi_dbm": -70}\n'))
    for protocol in PROTOCOLS.values():
        monkeypatch.setitem(protocol, "early", 2)
        monkeypatch.setitem(protocol["sizes"]["quick"], "steps", 4)
    shutil.copytree(ROOT / "examples", "examples")
    metres = np.geomspace(10, 900, 40)
    survey = np.c_[metres, -30 - 33 * np.log10(metres) + 6 * np.sin(metres)]
    np.savetxt("survey.csv", survey, delimiter=",", header="distance,rssi", comments="")
    start, end = np.argwhere(~np.eye(40, dtype=bool)).T * 5.0
    links = np.c_[start, end, -20 - 33 * np.log10(abs(end - start)) + 6 * np.sin(start + end)]
    np.savetxt("links.csv", links, "%.1f", ",", header="from_m,to_m,rssi_dbm", comments="")
    shutil.copy("links.csv", "corridor.csv")
    for text, name in re.findall(
        r"```toml\n(# (\S+\.toml)\n.*?)```", page.read_text("utf-8"), re.S
    ):
        Path(name).write_text(text, encoding="utf-8")
    if "route.gpx" in page.read_text("utf-8"):
        runpy.run_path("examples/sample_route.py")
    for line in blocks(page, "sh").splitlines():
        if line.startswith("asyougo"):
            name, *words = shlex.split(line)[1:]
            if any(part in line for part in TESTED_ELSEWHERE):
                get_command(app).commands[name].make_context(name, words)
            elif "transfer.toml" in words:  # a suite of learners, and a small one
                assert cli(name, *words).out
            else:
                assert cli(name, *words, *SMALLER.get(name, "").split()).out
    exec(blocks(page, "python"), {})


@every_page
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        target = target or page.name
        assert (page.parent / target).exists()
        if anchor:
            text = (page.parent / target).read_text(encoding="utf-8").lower()
            text = re.sub("[`',]", "", text)  # as an anchor leaves them out
            assert f"# {anchor.replace('-', ' ')}\n" in text


@pytest.mark.parametrize(
    ("name", "printed"),
    [
        ("my_agent", "Regret after"),
        ("change_the_reward", "With fines"),
        ("own_problem", "reaches the river"),
        ("own_site", "Exponent 3.5"),
        pytest.param("record_a_walk", "Wrote walk.gif", marks=pytest.mark.slow),
        pytest.param("record_a_crossing", "Wrote map.gif", marks=pytest.mark.slow),
        pytest.param("train_with_jax 2 5000", "above the optimum", marks=[pytest.mark.slow, JAX]),
        pytest.param("train_with_sb3", "above the optimum", marks=[pytest.mark.slow, TORCH]),
        pytest.param("train_with_torch", "above the optimum", marks=TORCH),
    ],
)
def test_examples_run(name, printed, capsys, monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "argv", name.split())
    name = sys.argv[0]
    runpy.run_path(str(ROOT / "examples" / f"{name}.py"), run_name="__main__")
    assert printed in capsys.readouterr().out


@pytest.mark.parametrize("env_id", [*PROBLEMS, "AsYouGoMap-v0"])
def test_each_id_has_a_page_with_the_same_headings(env_id):
    texts = [page.read_text(encoding="utf-8") for page in PAGES]
    (text,) = [text for text in texts if text.startswith(f"# {env_id}\n")]
    assert re.findall(r"(?m)^## (.*)", text) == [
        *("Description", "Observation", "Action", "Reward", "Episode", "Arguments"),
        *("The optimum", "Baselines"),
    ]


def test_the_readmes_first_example_prints_what_it_says(capsys):
    code = re.search(r"```python\n(.*?)```", PAGES[0].read_text(encoding="utf-8"), re.DOTALL)[1]
    exec(code, {})
    said = " ".join(re.findall(r"(?m)^print.*# (.*)", code))
    printed, quoted = (
        [float(number) for number in re.findall(r"-?\d[\d.e+-]*", text)]
        for text in (capsys.readouterr().out, said)
    )
    assert len(quoted) == 8 and printed == pytest.approx(quoted, abs=0.002)
