"""The student: its training, its files and the shipped one."""

from pathlib import Path

import numpy as np
import pytest

from asyougo_agents import make_agent
from asyougo_agents.student import agent as student
from asyougo_experiments.evaluation import evaluate
from asyougo_experiments.leaderboard.suites import suite as suites
from asyougo_gym import InputError, Scenario

RANGES = Scenario.load("terrains").vary


@pytest.mark.slow_after_first
@pytest.mark.parametrize(
    ("fields", "most"),
    [
        ({}, 5),
        ({"vary": RANGES | {"decorrelation_m": (0, 100)}}, 6),
        ({"change_every": 100}, 35),
        ({"probe_packets": 100}, 12),
    ],
)
def test_the_shipped_one_has_little_regret(fields, most):
    walks = evaluate("student", Scenario(**{"vary": RANGES} | fields), paths=200, steps=400, seed=5)
    assert walks.at("regret").mean < most


def test_paths_do_not_depend_on_each_other_or_on_a_guess():
    together = evaluate("student", "changing", paths=6, steps=150).totals["cost"]
    guess = {"path_loss_exponent": 2, "shadowing_db": 1}
    alone = evaluate("student", "changing", belief=guess, paths=1, first_path=4, steps=150)
    assert alone.totals["cost"][0] == pytest.approx(together[4])


def test_dead_and_perfect_links_leave_it_sane():
    for gain_db, hop in (-300, None), (300, 5):
        walks = evaluate("student", {"reference_gain_db": gain_db}, paths=2, steps=60)
        assert np.isfinite(walks.at("cost").mean) and (not hop or walks.at("hop").mean > 2)


@pytest.mark.needs("torch")
def test_numpy_thinks_as_torch_does():
    import torch

    from asyougo_experiments.training.lessons import Network

    tensors, _ = student.read(student.WEIGHTS / "student.safetensors")
    features = np.random.default_rng(0).normal(0, 0.5, (9, 4, 65)).astype(np.float32)
    network, state = Network(65), np.zeros((4, 32))
    network.load_state_dict({key: torch.tensor(each) for key, each in tensors.items()})
    expected = network(torch.tensor(features), torch.zeros(4, 32)).detach().numpy()
    for row, answer in zip(features, expected, strict=True):
        walk, state = student.think(tensors, row, state)
        assert np.arcsinh(walk) == pytest.approx(answer.clip(-30, 30), abs=1e-3)


@pytest.mark.needs("torch")
def test_it_never_trains_on_the_outside_case():
    from asyougo_experiments.training.lessons import grounds

    _, highest = suites.PROTOCOLS["field"]["tracks"]["unknown"]["cases"]["outside"]["world"][
        "vary"
    ]["path_loss_exponent"]
    for *_, site in grounds(Scenario()):
        assert site.vary["path_loss_exponent"][0] > highest and not site.shadowing_samples_db


@pytest.mark.slow
@pytest.mark.needs("torch")
def test_it_learns_resumes_and_is_named_by_its_file(cli, monkeypatch):

    def short(*arguments, steps, **keywords):
        return evaluate(*arguments, steps=40, paths=40, **keywords)

    monkeypatch.setattr("asyougo_experiments.training.run.evaluate", short)
    words = "train", "student", "--out", "mine", "--json", "--steps"
    assert cli(*words, 1).json["steps"] == 49_152
    before = short("mine", steps=40).at("regret")
    assert "--resume" in cli(*words, 1, code=2).err
    assert "seed" in cli(*words, 1, "--resume", "--seed", 1, code=2).err
    run = cli(*words, 190_000, "--resume").json
    after = short("mine", steps=40).at("regret")
    assert after.high < before.low and make_agent("mine").training_steps == 4 * 49_152
    assert run["cost"] == pytest.approx(1.851092 + after.mean / 2000, abs=1e-5)
    for extra in ["--stock"], ["--env", "AsYouGoFinite-v0"], ["--scenario", "hills"]:
        assert "Error" in cli(*words, 1, "--force", *extra, code=2).err


def test_files_of_format_3_open_and_others_are_refused(tmp_path):
    samples = Path(__file__).parents[1] / "samples"
    assert evaluate(samples / "weights-3.safetensors", paths=5, steps=100).at("regret").mean < 9
    (tmp_path / "cut").write_bytes((samples / "weights-3.safetensors").read_bytes()[:5000])
    for path in samples / "weights-1.safetensors", tmp_path / "cut":
        with pytest.raises(InputError, match="holds no student"):
            make_agent(path)
    with pytest.raises(InputError, match="max_hop 5"):
        make_agent("student", {"max_hop": 6})


def test_wherever_it_is_ranked_its_advantage_is_told(cli):
    words = "leaderboard", "student", "--only", "--suite", "hills", "--quick", "--paths", 10
    said = cli(*words, "--brief", "--out", ".").out, cli("evaluate", "student", "--steps", 2).out
    files = (Path(name).read_text("utf-8") for name in ("index.html", "results.md", "results.csv"))
    assert all("saw the true terrain" in text for text in (*said, *files))
