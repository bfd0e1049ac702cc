"""A problem and a ground from outside the package."""

import runpy
import subprocess
import sys
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env, data_equivalence

from asyougo_experiments.evaluation import evaluate
from asyougo_gym import InputError
from asyougo_gym.ground import Ground
from asyougo_gym.physics import channel
from asyougo_gym.problems import KINDS, OneWay, register
from asyougo_gym.solver import NoExactOptimum, solve


@pytest.fixture
def toy():
    example = runpy.run_path(str(Path(__file__).parents[3] / "examples" / "own_problem.py"))
    yield example["ToTheRiver"].id
    del gym.registry["ToTheRiver-v0"], KINDS["ToTheRiver-v0"]


@pytest.mark.filterwarnings("error")
def test_a_problem_in_one_file_passes_the_checker_and_equals_its_vector_form(toy):
    check_env(gym.make(toy).unwrapped)
    native, looped = gym.make_vec(toy, 3), gym.make_vec(toy, 3, "sync")
    assert data_equivalence(native.reset(seed=0), looped.reset(seed=0), exact=True)
    ends = []
    for actions in np.random.default_rng(0).choice([0, 0, 4], (70, 3)):
        step = native.step(actions)
        assert data_equivalence(step, looped.step(actions), exact=True)
        assert set(step[-1]["power_mw"][actions == 4]) <= {0, 2.5}
        ends.append(step[2].all())
    assert np.flatnonzero(ends).tolist() == [29, 60]
    with pytest.raises(InputError, match="no exact optimum on ToTheRiver-v0"):
        solve(env=toy)


class Ramp(Ground):
    """Each link's margin tells where it is."""

    def margins_db(self, paths, keys, position, steps):
        ends = position + np.arange(steps)[:, None]
        lengths = np.arange(1, self.scenario.max_hop + 1)
        return (ends[..., None] / 10 - lengths)[..., None].astype(np.float32)


@pytest.mark.parametrize("make", [gym.make, gym.make_vec])
def test_a_ground_is_one_method(make):
    env = make("AsYouGo-v0", ground=Ramp)
    env.reset(seed=0)
    for position in range(2, 200):
        observation = env.step(np.zeros(env.action_space.shape, int))[0].ravel()
        margin_db = channel.margin_db_at(observation[4], 1)
        assert margin_db == pytest.approx(position / 10 - observation[0], abs=1e-3)


class Level(Ground):
    def margins_db(self, paths, keys, position, steps):
        return np.full((steps, len(keys), self.scenario.max_hop, self.directions), 20.0)


def test_evaluate_walks_a_ground_of_float64():
    walks = evaluate(lambda o: 4, ground=Level, paths=2, steps=10)
    assert walks.at("cost").mean == pytest.approx(1 + 2 + 125 * -np.expm1(-0.01), rel=1e-6)
    assert walks.optimum is None and np.isnan(walks.at("regret").mean)
    with pytest.raises(NoExactOptimum):
        evaluate("optimal", ground=Level)
    with pytest.raises(InputError, match="step, path, length and direction"):
        gym.make("AsYouGoTwoWay-v0", ground=Ramp).reset()


def dearer(self, scenario, env=None):
    OneWay.__init__(self, scenario)
    self.action_mw = 2 * self.action_mw


@pytest.mark.parametrize(
    ("changes", "solved"),
    [
        ({"colour": "red"}, True),
        ({"__init__": dearer}, False),
        ({"ends_here": lambda self, walk: walk.position > 3}, False),
        ({"extras": 1}, False),
        ({"__init__": dearer, "optimiser": lambda self: OneWay.optimiser(self)}, True),
    ],
)
@pytest.mark.parametrize("scenario", ["terrains", {"outage_budget": 0.01}])
def test_a_subclass_has_our_optimum_only_with_our_rules_or_on_its_word(changes, solved, scenario):
    name = register(type("Mine", (OneWay,), {"id": "Mine-v0"} | changes))
    if solved:
        assert solve(scenario, env=name).cost == solve(scenario).cost
    else:
        assert evaluate("spacing-2", scenario, env=name, paths=2, steps=5).optimum is None
    del gym.registry[name], KINDS[name]


def test_a_subclass_cannot_take_over_our_id():
    with pytest.raises(InputError, match="id of its own"):
        register(type("Mine", (OneWay,), {}))


SHORT = """
from asyougo_gym.problems import Problem, register
class Short(Problem):
    id = "Short-v0"
    def ends_here(self, walk):
        return walk.position >= 2
register(Short)
"""


def test_a_notebooks_problem_reaches_spawned_workers():
    cell = """
import gymnasium as gym
envs = gym.make_vec("Short-v0", 1, "async", vector_kwargs={"context": "spawn"})
envs.reset(options={"relay_price": 1})
assert [envs.step([0])[2][0] for _ in range(2)] == [False, True]
assert "Short-v0" in gym.spec("Short-v0").to_json()
"""
    subprocess.run([sys.executable, "-c", SHORT + cell], check=True, timeout=60)


def test_commands_take_a_problem_by_its_module(cli):
    Path("short_problem.py").write_text(SHORT)
    words = "evaluate", "spacing-3", "--paths", 2, "--steps", 8, "--json", "--env"
    assert cli(*words, "short_problem:Short-v0").json["agents"]["spacing-3"]["hop"]["mean"] == 2
    assert "has no .py" in cli(*words, "short_problem.py:Short-v0", code=2).err
    del gym.registry["Short-v0"], KINDS["Short-v0"], sys.modules["short_problem"]
