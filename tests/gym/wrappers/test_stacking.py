"""Our wrappers are right, or refuse, around Gymnasium's. Settings that do nothing say so."""

import gymnasium as gym
import numpy as np
import pytest
from gymnasium import wrappers

from asyougo_agents import make_agent
from asyougo_gym import InputError, Scenario
from asyougo_gym.wrappers import (
    RecordCosts,
    RecordRegret,
    SummariseLinks,
    VectorRecordCosts,
    VectorRecordRegret,
)

OURS = RecordRegret, RecordCosts, SummariseLinks


def walk(env, steps=60):
    seen = [env.reset(seed=0)[0].tolist()]
    for actions in np.random.default_rng(0).choice([0, 0, 2, 4], (steps, *env.action_space.shape)):
        observation, reward, *_, info = env.step(actions)
        figures = observation, reward, info.get("regret"), info.get("costs")
        seen.append([np.asarray(each).tolist() for each in figures])
    return seen


@pytest.mark.parametrize("ours", OURS)
@pytest.mark.parametrize("scenario", ["forest", "correlated"])
@pytest.mark.parametrize(
    "theirs",
    [
        lambda env: wrappers.StickyAction(env, 0.4),
        lambda env: wrappers.TransformAction(env, lambda action: 5 - action, None),
        lambda env: wrappers.Autoreset(wrappers.TimeLimit(env, 7)),
    ],
)
def test_changed_actions_and_autoresets_give_the_same_in_either_order(ours, theirs, scenario):
    def make():
        return gym.make("AsYouGo-v0", scenario=scenario)

    assert walk(ours(theirs(make()))) == walk(theirs(ours(make())))


class Twice(gym.Wrapper):
    def step(self, action):
        self.env.step(action)
        return self.env.step(action)


class Lazy(gym.Wrapper):
    last = None

    def step(self, action):
        self.last = self.last or self.env.step(action)
        return self.last


class HeadStart(gym.Wrapper):
    def reset(self, **arguments):
        self.env.reset(**arguments)
        return self.env.step(0)[::4]


class Eager(gym.Wrapper):
    def step(self, action):
        self.env.step(action)
        observation, info = self.env.reset()
        return observation, 0.0, False, True, info


@pytest.mark.parametrize("ours", OURS)
@pytest.mark.parametrize("theirs", [Twice, Lazy, HeadStart, Eager])
def test_repeated_and_skipped_steps_are_refused(ours, theirs):
    with pytest.raises(InputError, match=f"Apply {ours.__name__} first"):
        walk(ours(theirs(gym.make("AsYouGo-v0"))))


def test_summaries_refuse_delayed_observations():
    with pytest.raises(InputError, match="plain observation"):
        walk(SummariseLinks(wrappers.DelayObservation(gym.make("AsYouGo-v0"), 1)))


@pytest.mark.parametrize("mode", ["NextStep", "SameStep"])
def test_vector_wrappers(mode):
    def make():
        return gym.make_vec("AsYouGoFinite-v0", 3, autoreset_mode=mode, source_probability=0.3)

    def flip(envs):
        return wrappers.vector.TransformAction(envs, lambda actions: 5 - actions)

    assert walk(VectorRecordRegret(flip(make()))) == walk(flip(VectorRecordRegret(make())))
    with pytest.raises(InputError, match="repeats or skips"):
        walk(VectorRecordCosts(gym.make_vec("AsYouGo-v0", 2, "sync", wrappers=[Twice])))
    with pytest.raises(InputError, match="one dict"):
        make().reset(options=[{"relay_price": 1}] * 3)


@pytest.mark.parametrize(
    "setting",
    [
        lambda **field: gym.make("AsYouGo-v0", scenario="terrains", **field),
        lambda **field: gym.make_vec("AsYouGo-v0", scenario="terrains").reset(options=field),
        Scenario.load("terrains").replace,
    ],
)
@pytest.mark.filterwarnings("error::UserWarning")
def test_setting_a_varied_field_warns(setting):
    setting(relay_price=1), setting(shadowing_db=3, vary=None)
    with pytest.warns(UserWarning, match="shadowing_db is drawn from vary"):
        setting(shadowing_db=3)


def test_optimal_follows_a_new_scenario():
    env = RecordRegret(gym.make("AsYouGo-v0", scenario="terrains"))
    agent = make_agent("optimal", "terrains")
    agent.follow(env)
    observation, info = env.reset(seed=0, options={"relay_price": 20})
    for _ in range(50):
        observation, *_, info = env.step(agent.act(observation, info))
        assert info["regret"] == 0
