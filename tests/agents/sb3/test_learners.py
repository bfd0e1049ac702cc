"""SB3's learners keep to a budget, repeat, and learn; and the parts that they are built from."""

import statistics

import gymnasium as gym
import numpy as np
import pytest

pytest.importorskip("torch")

import torch
from gymnasium.wrappers.vector import RecordEpisodeStatistics

from asyougo_agents import NotApplicable
from asyougo_agents.sb3 import (
    AheadFeatures,
    AsYouGoVecEnv,
    FastMapFeatures,
    LinkFeatures,
    MapFeatures,
    ModelAgent,
    as_policy,
    learners,
    make_model,
    network,
)
from asyougo_experiments.training import train
from asyougo_gym import InputError, Scenario
from asyougo_gym.solver import score, solve
from asyougo_gym.tasks import task_for

pytestmark = pytest.mark.filterwarnings("error")

PAPER, MAP = "AsYouGo-v0", "AsYouGoMap-v0"
EXPLORE, TWO_WAY = "AsYouGoExploreForward-v0", "AsYouGoTwoWay-v0"
SMALL_GRID = Scenario.load("map-grid").replace(map_rows=3, map_columns=4)


class MakeEnv:
    """A learner's `make_env`, which counts steps."""

    def __init__(self, env=PAPER, scenario="forest"):
        self.env, self.scenario, self.steps = env, scenario, 0

    def __call__(self, num_envs=None, **keywords):
        if num_envs:
            made = gym.make_vec(self.env, num_envs, scenario=self.scenario, **keywords)
        else:
            made = gym.make(self.env, scenario=self.scenario, **keywords)
        step = made.unwrapped.step

        def counted(action):
            self.steps += num_envs or 1
            return step(action)

        made.unwrapped.step = counted
        return made


@pytest.fixture(autouse=True)
def one_thread():
    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    yield
    torch.set_num_threads(threads)


def weights(model):
    return torch.cat([each.flatten() for each in model.policy.parameters()])


@pytest.mark.parametrize(
    ("name", "env", "scenario", "budget"),
    [
        ("ppo_stock", PAPER, "forest", 2101),
        ("dqn_stock", MAP, SMALL_GRID, 203),
        ("ppo_generic", EXPLORE, "forest", 333),
        ("ppo_generic", MAP, SMALL_GRID, 333),
        ("ppo", PAPER, "forest", 333),
        ("ppo", EXPLORE, "forest", 333),
        ("ppo", MAP, SMALL_GRID, 333),
    ],
)
def test_a_learner_uses_most_of_an_odd_budget_and_no_more(name, env, scenario, budget):
    make_env = MakeEnv(env, scenario)
    model = getattr(learners, name)(make_env, budget, 0)
    assert 0.85 * budget < make_env.steps <= budget
    agent = ModelAgent(scenario, model, env=env)
    task = task_for(scenario, env)
    task.check_actions(agent.act(task.trial_observations(4), {}), 4)


@pytest.mark.parametrize("name", ["ppo", "ppo_generic"])
@pytest.mark.parametrize(("env", "scenario"), [(PAPER, "forest"), (MAP, SMALL_GRID)])
def test_rollouts_divide_what_is_asked_of_sb3_at_any_budget(name, env, scenario, monkeypatch):
    def plan(model, steps, callback):
        return steps, model.n_envs * model.n_steps, model.batch_size

    monkeypatch.setattr("stable_baselines3.PPO.learn", plan)
    monkeypatch.setattr("sb3_contrib.MaskablePPO.learn", plan)
    for budget in 2047, 2048, 16_385, 100_003, 131_072, 1_048_575:
        steps, rollout, batch = getattr(learners, name)(MakeEnv(env, scenario), budget, 0)
        assert 0.95 * budget < steps <= budget
        assert steps % rollout == 0 and rollout % batch == 0 and steps // rollout >= 16


@pytest.mark.parametrize("name", ["ppo_stock", "dqn_stock", "ppo_generic", "ppo"])
def test_a_budget_below_one_rollout_is_declined(name):
    make_env = MakeEnv()
    with pytest.raises(NotApplicable, match="One rollout"):
        getattr(learners, name)(make_env, 3, 0)
    assert make_env.steps == 0


@pytest.mark.parametrize("name", ["dqn_stock", "ppo_generic", "ppo"])
def test_the_seed_decides_the_model(name):
    learn = getattr(learners, name)
    first, again, other = (weights(learn(MakeEnv(MAP, SMALL_GRID), 130, n)) for n in (1, 1, 2))
    assert torch.equal(first, again) and not torch.equal(first, other)


def test_the_curriculum_is_over_before_a_small_budget_is():
    model = learners.ppo(MakeEnv(MAP, SMALL_GRID), 200, 0)
    assert model.env.get_attr("scenario")[0].sensitivity_dbm == SMALL_GRID.sensitivity_dbm


@pytest.mark.parametrize(("env", "scenario"), [(PAPER, "forest"), (MAP, SMALL_GRID)])
def test_a_given_vector_environment_steps_as_one_that_the_adapter_makes(env, scenario):
    arguments = {"scenario": scenario, "max_episode_steps": 4}
    given = AsYouGoVecEnv(gym.make_vec(env, 3, **arguments))  # in the default autoreset mode
    made = AsYouGoVecEnv(3, env=env, **arguments)
    given.seed(0), made.seed(0)
    assert np.array_equal(given.reset(), made.reset())
    for actions in np.random.default_rng(0).integers(6, size=(9, 3)):
        np.testing.assert_equal(given.step(actions), made.step(actions))


def test_a_given_vector_environment_keeps_its_wrappers_or_is_refused():
    counted = RecordEpisodeStatistics(
        gym.make_vec(PAPER, 2, max_episode_steps=1, autoreset_mode="SameStep")
    )
    envs = AsYouGoVecEnv(counted, full_info=False)
    envs.reset(), envs.step(np.ones(2, int))
    assert counted.episode_count == 2
    with pytest.raises(InputError, match="SameStep"):
        AsYouGoVecEnv(RecordEpisodeStatistics(gym.make_vec(PAPER, 2)))
    with pytest.raises(InputError, match="made already"):
        AsYouGoVecEnv(gym.make_vec(PAPER, 2), scenario="hills")
    with pytest.raises(InputError, match="SyncVectorEnv"):
        AsYouGoVecEnv(gym.make_vec(PAPER, 2, vectorization_mode="sync"))


def test_ahead_features_are_link_features_of_the_links_not_yet_passed():
    task = task_for({"max_hop": 4, "powers_dbm": [-5, 0, 5]}, EXPLORE)
    observations = task.trial_observations(40)
    assert set(observations[:, 0]) == {1, 2, 3, 4}
    shifted = []
    for row, links in zip(observations, task.links_ahead(observations), strict=True):
        passed = int(row[0]) - 1
        shifted.append([row[0], *links[passed:].flat, *[1.0] * (3 * passed)])
    space = task.observation_space()
    ours = AheadFeatures(space)(torch.as_tensor(observations))
    assert torch.equal(ours, LinkFeatures(space)(torch.tensor(shifted, dtype=torch.float32)))


@pytest.mark.parametrize("scenario", ["map-line", SMALL_GRID])
def test_fast_map_features_have_the_same_values_and_gradients(scenario):
    task = task_for(scenario, MAP)
    observations = torch.as_tensor(task.trial_observations(120))
    torch.manual_seed(0)
    plain, fast = (
        kind(task.observation_space(), task.rows, task.columns)
        for kind in (MapFeatures, FastMapFeatures)
    )
    fast.load_state_dict(plain.state_dict())
    with torch.no_grad():
        torch.testing.assert_close(fast(observations), plain(observations))
    shuffled = observations[torch.randperm(120)]  # these views are the kept ones
    for features in plain, fast:
        features(shuffled).sin().mean().backward()
    for ours, theirs in zip(fast.parameters(), plain.parameters(), strict=True):
        torch.testing.assert_close(ours.grad, theirs.grad, rtol=1e-3, atol=1e-7)
    assert fast._kept and not fast.train(False)._kept


@pytest.mark.parametrize("env", [EXPLORE, TWO_WAY])
def test_a_network_that_the_weights_file_cannot_describe_is_not_exported(env):
    with pytest.raises(InputError, match=r"model\.save"):
        network.export(make_model("ppo", env=env, paths=16))


@pytest.mark.slow
@pytest.mark.parametrize("name", ["ppo", "ppo_generic"])
def test_a_tuned_learner_nears_the_optimum(name):
    model = getattr(learners, name)(MakeEnv(), 2**20, 0)
    assert score(as_policy(model)).cost < 1.02 * solve("forest").cost


@pytest.mark.slow
@pytest.mark.parametrize("env", [EXPLORE, TWO_WAY])
def test_train_ppo_ends_within_one_percent(env):
    runs = [train("ppo", env=env, seed=seed) for seed in range(3)]
    assert statistics.median(run.scores[-1]["cost"] / run.optimum.cost for run in runs) < 1.01
