"""The learned agents of the map problem: what they see, that they learn, and what is shipped."""

import runpy
import shutil
import sys
from pathlib import Path

import numpy as np
import pytest
from scipy.interpolate import RegularGridInterpolator

from asyougo_agents import NotApplicable, make_agent
from asyougo_agents.maps import network, trained, views
from asyougo_agents.weights_file import WEIGHTS
from asyougo_experiments.evaluation import evaluate
from asyougo_gym import InputError, Scenario
from asyougo_gym.maps.problem import MapProblem

MAP = "AsYouGoMap-v0"
ROOT = Path(__file__).parents[2]
SHORT_LINE = Scenario.load("map-line").replace(map_columns=9, step_m=450, relay_stock=3)


def test_clearances_equal_a_plain_profile_and_no_view_depends_on_the_radio():
    site = Scenario.load("map-grid").replace(map_rows=4, map_columns=6)
    problem = MapProblem(site)
    state = problem.state(problem.trial_observations(30))
    clearance, _ = views._from_node(np, state.heights.reshape(30, -1), state.last_node, 4, 6)
    for path, node in enumerate(np.transpose(state.last_node)):
        land = RegularGridInterpolator([range(4), range(6)], state.heights[path].astype(float))
        profile = land(np.linspace(node, (3, 5), 33))
        gaps = np.linspace(profile[0], profile[-1], 33) + 2 - profile
        assert clearance[path, -1] == pytest.approx(gaps[views._POINTS].min(), abs=1e-3)
    deaf = state._replace(outages=np.ones_like(state.outages))
    assert np.array_equal(views.look(np, deaf).places, views.look(np, state).places)


@pytest.mark.needs("jax")
def test_the_network_is_the_same_in_numpy_and_jax_and_obeys_the_mask():
    import jax

    problem = MapProblem(Scenario.load("map-grid").replace(map_rows=3, map_columns=4))
    observations = problem.trial_observations(40)
    state, weights = problem.state(observations), network.new_weights(0, 5)
    compiled = jax.jit(lambda given: network.forward(jax.numpy, weights, given))(state)
    assert np.asarray(compiled.logits) == pytest.approx(
        network.forward(np, weights, state).logits, abs=1e-3
    )
    actions = trained.MapNetwork(problem.scenario, weights).act(observations)
    assert problem.masks_for(observations)[np.arange(40), actions].all()


@pytest.mark.parametrize(
    ("name", "scenario", "most"),
    [
        ("ppo-map", "map-line", 1.4),
        ("ppo-map", "map-grid", 1.8),
        ("student-map", "map-line", 1.15),
        ("student-map", "map-grid", 1.8),
    ],
)
def test_the_shipped_networks_are_within_their_limits_on_the_east(name, scenario, most):
    east = Scenario.load(scenario).replace(land="east")
    assert evaluate(name, east, env=MAP, paths=200, seed=9).at("over_optimum").high < most
    about = make_agent(name, east, env=MAP).about
    assert (ROOT / about["command"].split()[1]).exists() and about["seconds"] < 30 * 60
    assert all(file.stat().st_size < 1e6 for file in WEIGHTS.glob(f"{name}-*"))


def test_other_grids_are_declined_and_a_stored_network_opens():
    sample = ROOT / "tests/samples/weights-4.safetensors"
    assert evaluate(sample, env=MAP, paths=100).at("over_optimum").mean < 1.3
    for agent in "ppo-map", sample:
        with pytest.raises(NotApplicable, match=r"[Tt]rain"):
            make_agent(agent, "map-large", env=MAP)


@pytest.mark.parametrize(
    ("script", "steps"), [("train_map_student", 40_000), ("train_map_with_jax", 200_000)]
)
@pytest.mark.needs("jax")
def test_each_example_learns(script, steps, monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "examples")
    *_, (_, weights) = runpy.run_path(str(ROOT / f"examples/{script}.py"))["train"](
        SHORT_LINE, steps, 5
    )
    agents = trained.MapNetwork(SHORT_LINE, weights), "even"
    ours, even = (evaluate(each, SHORT_LINE, env=MAP).at("over_optimum") for each in agents)
    assert ours.high < min(even.low / 2, 2)


@pytest.mark.slow
@pytest.mark.needs("jax")
def test_the_examples_command_writes_a_file_that_evaluate_takes(cli, monkeypatch):
    words = ["train_map_with_jax.py", "map-line", "--steps", "6000", "--out", "mine.safetensors"]
    monkeypatch.setattr(sys, "argv", words)
    runpy.run_path(str(ROOT / "examples" / words[0]), run_name="__main__")
    with pytest.raises(SystemExit):
        runpy.run_path(str(ROOT / "examples" / words[0]), run_name="__main__")
    assert "over optimum" in cli("evaluate", "mine.safetensors", "--env", MAP, "--paths", 5).out


@pytest.mark.slow_after_first
@pytest.mark.parametrize("algorithm", ["maskable-ppo", "ppo"])
@pytest.mark.needs("torch")
def test_sb3_learns_with_our_features(algorithm, tmp_path):
    from asyougo_experiments.training import train

    quick = {"curriculum_steps": 15_000, "n_steps": 18, "out": tmp_path / "m.zip"}
    run = train(algorithm, SHORT_LINE, env=MAP, steps=60_000, seed=5, **quick)
    even = evaluate("even", SHORT_LINE, env=MAP).at("over_optimum")
    saved = evaluate(tmp_path / "m.zip", SHORT_LINE, env=MAP, paths=500).at("over_optimum")
    assert saved.mean == pytest.approx(run.scores[-1]["over_optimum"], rel=0.01)
    assert saved.high < even.low / 2
    assert run.model.env.get_attr("scenario", 0) == [SHORT_LINE]


@pytest.mark.filterwarnings("ignore:.*coordinate system")
@pytest.mark.needs("torch")
def test_a_checkpoint_knows_its_land_by_content_and_resumes_its_curriculum(cli):
    from asyougo_experiments.training import train

    header = "ncols 3\nnrows 2\nxllcorner 500000\nyllcorner 4000000\ncellsize 400\n"
    Path("a.asc").write_text(header + "10 60 20\n40 15 90\n")
    Path("other.asc").write_text(header + "10 60 20\n40 15 91\n")
    shutil.copy("a.asc", "moved.asc")

    def run(land, steps):
        small = {"paths": 4, "n_steps": 9, "batch_size": 36, "curriculum_steps": 144}
        site = SHORT_LINE.replace(land=land)
        return train(
            "ppo", site, env=MAP, steps=steps, out="m.zip", resume=Path("m.zip").exists(), **small
        )

    run("a.asc", 36)
    with pytest.raises(InputError, match="land"):
        run("other.asc", 72)
    (eased,) = run("moved.asc", 72).model.env.get_attr("scenario", 0)
    assert eased.sensitivity_dbm == -137 - 30 / 2
    assert (
        "train ppo or maskable-ppo" in cli("train", "dqn", "--env", MAP, "--out", "d", code=2).err
    )
