"""Users' suite files: what they measure, what is refused, and what merges."""

import json
import shutil
from functools import partial
from pathlib import Path

import numpy as np
import pytest

from asyougo_experiments.evaluation import evaluate
from asyougo_experiments.leaderboard import merge, read, run_leaderboard
from asyougo_experiments.leaderboard.suites import suite as suites
from asyougo_gym import InputError, Scenario
from asyougo_gym.ground import Hills

SAMPLES = Path(__file__).parents[2] / "samples"
SEED = 2**64  # with which `evaluate` runs a suite's episodes
SUITE = """
agents = ["spacing-2"]
sizes.full = { paths = 6, blocks = 3, steps = 23 }
[tracks.mine]
rank_by = "regret"
cases.steep.world = { path_loss_exponent = 5 }
"""


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def run(text, out="out", agents=(), file="suite.toml", **options):
    Path(file).write_text(text, encoding="utf-8")
    return run_leaderboard(agents, out, suite=Path(file), **options)


@pytest.mark.parametrize(
    ("metric", "env"),
    [
        ("regret", "AsYouGoTwoWay-v0"),
        ("cost", "AsYouGoStepBack-v0"),
        ("broken", "AsYouGo-v0"),
        ("over_planned", "AsYouGoFinite-v0"),
    ],
)
def test_each_metric_is_that_of_evaluate(metric, env):
    text = SUITE.replace('"regret"', f'"{metric}"\nenv = "{env}"').replace("spacing-2", "spacing-4")
    figure = run(text).scores["mine"]["spacing-4"].figures[metric]
    planned = metric in ("broken", "over_planned")
    size = {"paths": 6, "steps": 23, "seed": SEED, "planned": planned}
    walks = evaluate("spacing-4", {"path_loss_exponent": 5}, env=env, **size)
    if metric == "over_planned":  # a ratio within each block, of episodes 0 and 3, 1 and 4...
        cost, least = (walks.totals[key][:, -1].reshape(2, 3).sum(0) for key in ("cost", "planned"))
        assert figure.blocks == pytest.approx(cost / least)
    else:
        assert figure.mean == pytest.approx(walks.at(metric).mean) and figure.mean > 0


def test_the_gap_is_to_the_optimum_of_the_tracks_own_id():
    text = SUITE.replace('"regret"', '"gap"\nenv = "AsYouGoFinite-v0"')
    entry = run(text, agents=["fixed"]).scores["mine"]["fixed"]
    assert entry.exact and entry.figures["gap"].mean == pytest.approx(0, abs=1e-5)


def test_worlds_and_agents_are_found_beside_the_file():
    Path("lab").mkdir()
    Path("lab/site–1.toml").write_text("path_loss_exponent = 5")
    Path("lab/a.py").write_text("def act(o, hop):\n    return 4 * int(o[0] >= hop)\n")
    text = SUITE.replace("{ path_loss_exponent = 5 }", '"site–1.toml"')
    board = run(text.replace("spacing-2", "a.py:act(hop=2)"), file="lab/suite.toml")
    assert board.suite.rules.tracks["mine"].cases["steep"].world == Scenario(path_loss_exponent=5)
    assert board.scores["mine"]["a.py:act(hop=2)"].status == "ok"
    shutil.rmtree("lab")
    assert read("out").model_dump() == json.loads(Path("out/results.json").read_text())


@pytest.mark.parametrize("name", suites.PROTOCOLS)
def test_a_copy_of_one_of_ours_is_the_same_suite(name):
    shutil.copy(Path(suites.__file__).with_name(f"{name}.toml"), "copy.toml")
    ours, copy = (suites.choose(True, name=each) for each in (name, "copy.toml"))
    assert ours.rules == copy.rules and list(suites.stretches(ours)) == list(suites.stretches(copy))


@pytest.mark.parametrize(
    ("old", "new", "said"),
    [
        ("rank_by", "rankby", "tracks.mine.rankby: Unknown key 'rankby'. Did you mean 'rank_by'"),
        ('"regret"', '"reward"', "tracks.mine.rank_by should be 'regret', "),
        ('rank_by = "regret"', "", "tracks.mine.rank_by is missing"),
        ("agents", "agent", "Did you mean 'agents'"),
        ("spacing-2", "scuot", "agents: Unknown agent 'scuot'"),
        ("paths = 6", 'paths = "6"', "sizes.full.paths should be a valid integer, not '6'"),
        ("paths = 6", "paths = 7", "sizes.full: paths must be a multiple of 3"),
        ("paths = 6", "paths = 3000000", "sizes.full.paths should be less than"),
        ("path_loss_exponent", "exponent", "tracks.mine.cases.steep.world: Unknown scenario field"),
        ("{ path_loss_exponent = 5 }", '"nowhere.toml"', "steep.world: Unknown scenario"),
        ("{ path_loss_exponent = 5 }", '"hills"', "steep: There is no exact optimum on hills"),
        ("path_loss_exponent = 5", "relay_budget = 0.5", "steep: It has budgets"),
        ('"regret"', '"power_mw"', "needs an outage_budget"),
        ('"regret"', '"regret"\nenv = "AsYouGo-v9"', "tracks.mine.env: Unknown environment"),
        ('"regret"', '"regret"\nguess = { max_hop = 3 }', "tracks.mine.guess: "),
        ('"regret"', '"regret"\ndraw = "terrains"', "sizes.full: terrains is missing"),
        ('"regret"', '"cost"\naverage = "geometric"', "tracks.mine.average"),
        ("cases.steep", 'cases."all cases"', "name of their average"),
        ("cases.steep.world = { path_loss_exponent = 5 }", "cases = {}", "tracks.mine.cases: "),
        ("cases.steep.world", "cases", "cases.path_loss_exponent should be a table"),
        ("agents", "format = 3\nagents", "needs a newer asyougo"),
    ],
)
def test_a_wrong_file_gets_one_error_that_names_the_key(cli, old, new, said):
    Path("suite.toml").write_text(SUITE.replace(old, new))
    (line,) = cli("leaderboard", "--suite", "suite.toml", "--out", "out", code=2).err.splitlines()
    assert said in line and not Path("out").exists()


def test_boards_merge_by_what_they_measured():
    run(SUITE, "a")
    renamed = SUITE.replace("spacing-2", "random").replace("rank_by", 'title = "New"\nrank_by')
    run(renamed, "b", file="renamed.toml")
    assert set(merge(["a", "b"], "both").agents) == {"spacing-2", "random"}
    run(SUITE.replace("= 5", "= 5.1"), "c")
    with pytest.raises(InputError, match=r"steep.world.path_loss_exponent 5.1 against 5.0"):
        merge(["a", "c"], "mixed")
    with pytest.raises(InputError, match="cannot be added to"):
        run(SUITE, "c")


@pytest.mark.parametrize("number", [1, 2, 3, 4])
def test_every_format_opens_whole_and_merges_with_todays(number):
    sample = SAMPLES / f"results-{number}.json"
    old = read(sample)
    assert old.model_dump() == json.loads(sample.read_text())
    suite = SAMPLES / "suite-1.toml" if number == 4 else old.suite.name
    size = {"quick": True, "paths": old.suite.paths, "only": True}
    run_leaderboard(["spacing-3"], "new", suite=suite, **size)
    assert set(merge([sample, "new"], "both").agents) == {*old.agents, "spacing-3"}


def test_a_ground_of_your_own_is_walked_and_recorded():
    def ridges(height):
        heights = height * np.sin(np.arange(50) / 6)[:, None] * np.ones(50)
        return partial(Hills, elevation_m=heights, cell_m=30)

    text = SUITE.replace('"regret"', '"cost"').replace("{ path_loss_exponent = 5 }", '"hills"')
    board = run(text, "a", ["optimal"], ground=ridges(40), jobs=2)
    size = {"paths": 6, "steps": 23, "seed": SEED, "planned": False}
    cost = evaluate("spacing-2", "hills", ground=ridges(40), **size).at("cost").mean
    assert board.scores["mine"]["spacing-2"].figures["cost"].mean == pytest.approx(cost)
    assert board.scores["mine"]["optimal"].status == "not applicable"
    run(text, "a", ["random"], ground=ridges(40))
    for other in {"ground": ridges(41)}, {}:
        with pytest.raises(InputError, match="another ground"):
            run(text, "a", **other)
    with pytest.raises(InputError, match="no exact optimum on a ground of your own"):
        run(SUITE, "b", ground=ridges(40))
