"""A problem and a ground from outside the package."""

import runpy
import subprocess
import sys
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env, data_equivalence

from asyougo_agents import make_agent
from asyougo_experiments.evaluation import evaluate
from asyougo_gym import InputError
from asyougo_gym.ground import Ground
from asyougo_gym.physics import channel
from asyougo_gym.problems import KINDS, PROBLEMS, OneWay, register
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


@pytest.fixture
def mine():
    """Registers a subclass of a problem, with these attributes."""
    yield lambda base=OneWay, **changes: register(
        type("Mine", (base,), {"id": "Mine-v0"} | changes)
    )
    del gym.registry["Mine-v0"], KINDS["Mine-v0"]


def both_ways(env_id, actions, **fields):
    """Each step's reward and info, which the single and vector environments must share."""
    one, many = gym.make(env_id, **fields), gym.make_vec(env_id, 1, **fields)
    one.reset(seed=0), many.reset(seed=0)
    steps = []
    for action in actions:
        _, reward, ended, _, info = one.step(action)
        _, rewards, all_ended, _, infos = many.step([action])
        assert (reward, ended) == (rewards[0], all_ended[0])
        assert all(np.array_equal(info[key], infos[key][0]) for key in info)
        assert (one.unwrapped.action_masks() == info["action_mask"]).all()
        assert (many.action_masks()[0] == info["action_mask"]).all()
        steps.append(info | {"reward": reward, "ended": ended})
    return steps


@pytest.mark.parametrize("env_id", PROBLEMS)
@pytest.mark.parametrize("fields", [{}, {"probe_packets": 9, "max_hop": 3, "return_price": 3}])
@pytest.mark.parametrize("paths", [(), (3,)])
def test_the_plain_path_and_the_shortcuts_agree(mine, env_id, fields, paths):
    make = gym.make_vec if paths else gym.make
    plain, ours = (make(each, *paths, **fields) for each in (mine(KINDS[env_id]), env_id))
    assert data_equivalence(plain.reset(seed=0), ours.reset(seed=0), exact=True)
    count = ours.unwrapped.problem.action_count
    forced = 0
    for actions in np.random.default_rng(0).integers(-2 * count, count, (300, *paths)).clip(0):
        (seen, reward, *rest), expected = plain.step(actions), ours.step(actions)
        assert data_equivalence((seen, *rest), (expected[0], *expected[2:]), exact=True)
        assert reward == pytest.approx(expected[1], rel=1e-14)
        forced += np.sum(rest[-1]["forced"])
        if not paths and rest[0]:
            plain.reset(), ours.reset()
    assert forced


@pytest.mark.parametrize("env_id", ["AsYouGoTwoWay-v0", "AsYouGoStepBack-v0"])
def test_a_subclass_has_our_planned_chain(mine, env_id):
    size = {"paths": 3, "steps": 12, "planned": True}
    plain, ours = (
        evaluate("spacing-2", env=each, **size) for each in (mine(KINDS[env_id]), env_id)
    )
    assert plain.totals["planned"] == pytest.approx(ours.totals["planned"])


def test_an_own_outage_is_what_is_paid(mine):
    name = mine(paid_outage=lambda self, link, actions: 0.25 * (actions > 0))
    *_, last = both_ways(name, [0, 0, 4])
    assert (last["outage"], last["reward"]) == (0.25, -(1 + 125 * 0.25 + 2))
    walks = evaluate("spacing-1", {"powers_dbm": [0]}, env=name, paths=2, steps=5, planned=True)
    assert walks.at("cost").mean == pytest.approx(1 + 125 * 0.25 + 2)
    assert walks.at("planned").mean == pytest.approx((1 + 125 * 0.25 + 2) / 5)  # one long hop


def test_rules_that_change_along_the_trail_are_followed(mine):
    def ends_here(self, walk):
        self.position = int(np.max(walk.position))
        self.action_mw = self.position * np.arange(6.0)
        return False

    def action_masks(self, must_place):
        masks = OneWay.action_masks(self, must_place)
        masks[:, 2] = self.position < 3
        return masks

    def carried_out(self, actions, must_place):
        actions = np.where((actions == 2) & (self.position >= 3), 3, actions)
        return OneWay.carried_out(self, actions, must_place)

    name = mine(position=0, ends_here=ends_here, action_masks=action_masks, carried_out=carried_out)
    steps = both_ways(name, [2, 2, 2])
    assert [step["action_mask"][2] for step in steps] == [1, 0, 0]
    assert [step["forced"] for step in steps] == [False, False, True]
    assert [step["power_mw"] for step in steps] == [1 * 2, 2 * 2, 3 * 3]
    agent, env = make_agent("random", env=name), gym.make(name)
    agent.reset(seed=0)
    (seen, info), chosen = env.reset(seed=0), []
    for _ in range(100):
        chosen.append(agent.act(seen, info))
        seen, *_, info = env.step(chosen[-1])
    assert set(chosen[2:]) == {0, 1, 3, 4, 5}


def test_an_own_must_place_forces_a_relay(mine):
    name = mine(must_place=lambda self, seen: seen[:, 0] >= 2)
    assert [step["hop"] for step in both_ways(name, [0] * 4)] == [0, 2, 0, 2]


def test_an_own_at_end_ends_the_episode(mine):
    name = mine(at_end=lambda self, seen: seen[:, 0] >= 3)
    assert [step["ended"] for step in both_ways(name, [0] * 3)] == [False, False, True]


@pytest.mark.parametrize(
    "changes",
    [
        {"check_action": lambda self, action: min(int(action), 5)},
        {"check_actions": lambda self, actions, paths: np.minimum(actions, 5)},
    ],
)
def test_either_check_of_actions_serves_both_environments(mine, changes):
    assert both_ways(mine(**changes), [99])[0]["power_mw"] == pytest.approx(10**0.5)


@pytest.mark.parametrize("make", [gym.make, gym.make_vec])
def test_rules_that_walk_past_max_hop_are_refused(mine, make):
    env = make(mine(carried_out=lambda self, actions, must_place: actions), max_hop=1)
    env.reset(seed=0)
    with pytest.raises(InputError, match="walks on from max_hop"):
        env.step(np.zeros(env.action_space.shape, int))
