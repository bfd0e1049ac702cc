from pathlib import Path

import pytest

from asyougo_experiments.cli import app, output
from asyougo_experiments.studies import paper
from asyougo_gym.problems import PROBLEMS

SHORT = "--paths", 6, "--steps", 30
BUDGETS = "--set", "outage_budget=0.0044", "--set", "relay_budget=0.43763676"
MINE = """
from dataclasses import dataclass
from random import random
import numpy as np

def rule(observation):
    print("thinking")
    return 5 if observation[0] == 2 else 0

@dataclass
class OnePath:
    scenario: object
    def reset(self):
        self.steps = 0
    def act(self, observation, info):
        self.steps += 1
        assert self.steps == info["position"]
        return rule(observation)

class Batch:
    def __init__(self, scenario):
        self.full = len(scenario.powers_dbm)
    def reset(self, num_paths=1, seed=None):
        pass
    def act(self, observations, info):
        return np.where(observations[:, 0] == 2, self.full, 0)

def raises(observation):
    return 1 / 0

def too_high(observation):
    return 6

def quits(observation):
    raise SystemExit(0)

number = 3

class Odd:
    act = reset = None
"""


def test_solve(cli):
    assert "cost 1.851092" in cli("solve").out
    best = cli("solve", "--scenario", "forest-telosb", "--json").json
    assert best["cost"] == best["values"][0] == pytest.approx(3.099639)
    assert {"thresholds", "power_mw", "outage", "hop", "outage_price", "relay_price"} < best.keys()
    assert (
        "128.08 and relay price 2.0173 (Lagrange multipliers for the budgets)"
        in cli("solve", *BUDGETS).out
    )


def test_evaluate_json(cli):
    run = cli("evaluate", "optimal", "fixed", "--guess", "path_loss_exponent=4", *SHORT, "--json")
    assert (run.json["paths"], run.json["steps"], run.json["seed"]) == (6, 30, 0)
    assert run.json["scenario"]["path_loss_exponent"] == 4.7
    optimal, fixed = run.json["agents"].values()
    assert list(optimal) == ["cost", "regret", "power_mw", "outage", "hop"]
    assert optimal["regret"] == {"mean": 0, "low": 0, "high": 0}
    assert 0 < fixed["regret"]["low"] < fixed["regret"]["mean"] < fixed["regret"]["high"]


def test_what_cannot_be_estimated_is_null(cli):
    run = cli("evaluate", "optimal", "--paths", 1, "--steps", 1, "--json")
    assert run.json["agents"]["optimal"]["hop"] == {"mean": None, "low": None, "high": None}
    assert "start from the true model" in cli("evaluate", "optimal", "--paths", 1, "--steps", 1).out


def test_evaluate_with_budgets(cli):
    words = "evaluate", "optimal", "adaptive", "fixed", *BUDGETS, *SHORT
    run = cli(*words, "--json").json
    assert run["outage_price"] == pytest.approx(128.08, abs=0.01)
    assert run["agents"]["optimal"]["regret"]["high"] == 0
    adaptive = run["agents"]["adaptive"]
    over = adaptive["outage"]["mean"] / 0.0044 - 1
    assert adaptive["outage_overshoot"]["mean"] == pytest.approx(over)
    guessed = cli(*words, "--guess", "path_loss_exponent=5")
    assert "relays over budget" in guessed.out and "uses its stated prices" in guessed.err


def test_users_agents_in_every_form_agree(cli):
    Path("[red]my_agents.py").write_text(MINE)
    Path("my_agents.py").write_text(MINE)
    names = ["[red]my_agents.py:rule", "my_agents.py:OnePath", "my_agents:Batch"]
    agents = cli("evaluate", *names, *SHORT, "--json").json["agents"]
    assert list(agents) == names and agents[names[0]] == agents[names[1]] == agents[names[2]]
    assert agents[names[0]]["hop"]["mean"] == 2
    assert names[0] in cli("evaluate", names[0], *SHORT).out


@pytest.mark.parametrize(
    ("helper", "source"),
    [
        ("beside_a.py", "from beside_a import HOP\ndef act(o):\n"),
        ("beside_b.py", "def act(o):\n    from beside_b import HOP\n"),
        ("beside_c/c.py", "from beside_c import c\ndef act(o):\n    HOP = c.HOP\n"),
    ],
)
def test_each_agent_imports_the_modules_beside_itself(cli, helper, source):
    for hop in 2, 3:
        Path(f"v{hop}", helper).parent.mkdir(parents=True)
        Path(f"v{hop}", helper).write_text(f"HOP = {hop}")
        Path(f"v{hop}/agent.py").write_text(source + "    return int(o[0] >= HOP)")
    agents = cli("evaluate", "v2/agent.py:act", "v3/agent.py:act", *SHORT, "--json").json["agents"]
    assert [agent["hop"]["mean"] for agent in agents.values()] == [2, 3]


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("solve --scenario nowhere.toml", "TOML file that exists"),
        ("solve --set relay_prize=1", "Did you mean 'relay_price'"),
        ("solve --set relay_price=nan", "relay_price must be a number"),
        ("solve --set relay_price=__import__('os')", "TOML value"),
        ("solve --set relay_price", "field=value"),
        ("solve --set outage_budget=0", "least outage"),
        ("solve --env AsYouGo-v9", "Did you mean 'AsYouGo-v0'"),
        ("evaluate lerning", "Did you mean 'learning'"),
        ("evaluate spacing-6", "1 to 5"),
        ("evaluate adaptive", "needs a budget"),
        ("evaluate optimal --paths 0", "paths must be"),
        ("evaluate optimal --paths 99999999999", "1,000,000"),
        ("evaluate optimal --seed -1", "seed must be"),
        ("evaluate learning --guess max_hop=3", "cannot change max_hop"),
        ("evaluate missing.py:Agent", "no file 'missing.py'"),
        ("evaluate missing:Agent", "No module named 'missing'"),
        ("evaluate mine.py:Bach", "Did you mean 'Batch'"),
        ("evaluate :Agent", "path/to/file.py:Name"),
        ("evaluate mine.py:Odd", "not an agent"),
        (f"evaluate {'a' * 300}.py:Agent", "There is no file"),
        (f"leaderboard {'a' * 300}.py:Agent --out board", "There is no file"),
        ("evaluate mine.py:number", "not an agent"),
        (
            "evaluate mine.py:raises",
            "ZeroDivisionError: division by zero (mine.py",
        ),
        ("evaluate mine.py:too_high", "from 0 to 5"),
        ("evaluate mine.py:quits", "SystemExit"),
        ("evaluate broken.py:Agent", "SyntaxError"),
        ("compare --scenario nowhere.toml", "TOML file that exists"),
        ("compare --steps 3", "from 5 to 100,000"),
        ("compare --set probe_packets=9", "exact measurements"),
        pytest.param("headline --out mine.py", "not a folder", marks=pytest.mark.needs("torch")),
        pytest.param(
            "headline --out figures --seeds 0", "seeds must be", marks=pytest.mark.needs("torch")
        ),
        pytest.param(
            "train pp0 --out model.zip", "Did you mean 'ppo'", marks=pytest.mark.needs("torch")
        ),
        pytest.param("train ppo --out mine.py", "--force", marks=pytest.mark.needs("torch")),
        pytest.param(
            "train ppo --out model.zip --steps 0", "steps must be", marks=pytest.mark.needs("torch")
        ),
        pytest.param(
            "evaluate broken.zip", "not a Stable-Baselines3 model", marks=pytest.mark.needs("torch")
        ),
        ("leaderboard lerning --out board", "Did you mean 'learning'"),
        ("leaderboard missing.py:Agent --out board", "no file 'missing.py'"),
        ("leaderboard --out mine.py", "not a folder"),
        ("leaderboard --out board --paths 7", "multiple of 200"),
        ("leaderboard --out board --dask no://where", "No Dask scheduler"),
        ("merge nowhere --out board", "Cannot read nowhere"),
        ("merge mine.py --out board", "is not a leaderboard"),
        ("reproduce --out mine.py", "not a folder"),
        ("reproduce --out study --seed -1", "seed must be"),
    ],
)
def test_bad_input_gets_one_message(cli, words, message):
    Path("mine.py").write_text(MINE)
    Path("broken.py").write_text("def (")
    Path("broken.zip").write_text("PK")
    run = cli(*words.split(), code=2)
    assert message in run.err and run.err.count("\n") == 1 and not run.out


@pytest.mark.parametrize("command", ["", *(c.callback.__name__ for c in app.registered_commands)])
def test_help_has_an_example(cli, command):
    assert f"Example: asyougo {command}" in cli(*command.split(), "--help").out


@pytest.mark.parametrize("env", PROBLEMS[1:])
def test_solve_and_evaluate_take_an_id(cli, env):
    best = cli("solve", "--env", env, "--json").json["cost"]
    assert f"cost {best:.7g}" in cli("solve", "--env", env).out
    learner = "retrace" if "StepBack" in env else "learning"
    run = cli("evaluate", "optimal", learner, "spacing-2", "--env", env, *SHORT, "--json").json
    regrets = [agent["regret"]["mean"] for agent in run["agents"].values()]
    assert run["optimal_cost"] == best and regrets[0] == 0 < regrets[2]


@pytest.mark.slow
def test_compare_gives_the_reference_costs(cli):
    methods = cli("compare", "--paths", 600, "--json").json["methods"]
    back = [figure["mean"] for figure in methods.pop("step back").values()]
    assert back == pytest.approx([1.59992, 1.239, 1.478], rel=0.003)
    for figures, cost in zip(methods.values(), (1.851092, 1.781, 1.28689, 1.184), strict=True):
        error = figures["cost"]["high"] - figures["cost"]["mean"]
        assert figures["cost"]["mean"] == pytest.approx(cost, abs=1.8 * error + 0.002)
    hop = cli("solve", "--env", PROBLEMS[-1], "--json").json["hop"]
    links = [figures["links_measured"]["mean"] for figures in methods.values()]
    assert links == pytest.approx([1, 5 / 2.28561, 5 / hop, 5], rel=0.01)
    walked = [figures["steps_walked"]["mean"] for figures in methods.values()]
    assert walked == pytest.approx([1, 1, 10 / hop - 1, 2], rel=0.01)
    assert "planned" in cli("compare", "--paths", 1, "--steps", 5).out


def test_reproduce(cli, monkeypatch):
    claims = cli("reproduce", "--out", "study", "--paths", 150, "--json").json["claims"]
    holds = {claim["figure"]: claim["holds"] for claim in claims}
    assert holds["OAYG: V(1)"] and holds["OAYGL 1: V(1) at step 40"]
    assert not holds["OAYGL 1, 120/k: V(1) at step 40"]
    assert not holds["OAYGAL 1: outage price at step 2,000"]
    assert Path("study/adaptive.png").read_bytes().startswith(b"\x89PNG")
    assert "FPWU 4,hop,2000," in Path("study/adaptive.csv").read_text()
    assert "--force" in cli("reproduce", "--out", "study", code=2).err
    monkeypatch.setattr(paper, "reproduce", lambda *_, **__: [paper.Claim(**c) for c in claims])
    assert cli("reproduce", "--out", "study").out.count("does not hold") == sum(
        not verdict for verdict in holds.values()
    )


def test_a_piped_table_folds_nothing_and_its_headings_stay_text(capsys):
    names = [f"{number}".ljust(100, "x") for number in range(100)]
    output.table(["\x1b[2J", *names], [["agent", *names]])
    printed = capsys.readouterr().out
    assert "\x1b" not in printed and all(printed.count(name) == 2 for name in names)
