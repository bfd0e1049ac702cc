"""A problem in which a relay may go one step back."""

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import data_equivalence

from asyougo_experiments.evaluation import evaluate
from asyougo_gym import Scenario
from asyougo_gym.ground import Simulated
from asyougo_gym.physics import channel, streams
from asyougo_gym.stepping.trails import trail_keys

BACK = "AsYouGoStepBack-v0"


@pytest.mark.parametrize("scenario", ["forest", "correlated", "changing"])
def test_it_follows_a_plain_loop(scenario):
    site, steps = Scenario.load(scenario), 300
    powers_mw, keys = channel.powers_mw(site), trail_keys(streams.seed_keys([3]), 0)
    margins = Simulated(site, 1, 1).margins_db(slice(None), keys, np.array([1]), steps)
    links = channel.level_outages(margins[:, 0, :, 0].astype(float), powers_mw)
    env, nodes = gym.make(BACK, scenario=scenario), [0]
    observation, info = env.reset(seed=3)
    for here, action in enumerate(np.random.default_rng(0).integers(-12, 11, steps).clip(0), 1):
        r = here - nodes[-1]
        before = links[here - 2, r - 2] if r > 1 else np.ones(5)
        assert observation == pytest.approx([r, *links[here - 1, r - 1], *before], rel=1e-4)
        assert info["action_mask"].tolist() == [r < 5] + [1] * 5 + [r > 1] * 5
        assert info["measured"].tolist() == [here - k in nodes for k in range(1, 6)]
        observation, reward, _, _, info = env.step(action)
        returned, level = action > 5 and r > 1, (action - 1) % 5
        assert info["forced"] == ((action > 5 and r == 1) or (action == 0 and r == 5))
        assert info["returned"] == returned
        if action or r == 5:
            nodes.append(here - returned)
            outage = (before if returned else links[here - 1, r - 1])[level]
            cost = powers_mw[level] + 125 * outage + 2 + 0.25 * returned
            assert (-reward, info["hop"]) == pytest.approx((cost, r - returned), rel=1e-4)
        else:
            assert reward == info["hop"] == 0


@pytest.mark.parametrize("fields", [{}, {"probe_packets": 20}, {"scenario": "changing"}])
@pytest.mark.parametrize("full_info", [True, False])
def test_the_vector_is_the_single_one(fields, full_info):
    fields = fields | {"max_episode_steps": 17}
    native = gym.make_vec(BACK, 3, full_info=full_info, **fields)
    looped = gym.vector.SyncVectorEnv([lambda: gym.make(BACK, **fields)] * 3)
    native.reset(seed=0), looped.reset(seed=0)
    for actions in np.random.default_rng(0).integers(-8, 11, (80, 3)).clip(0):
        (*ours, info), (*theirs, whole) = native.step(actions), looped.step(actions)
        assert data_equivalence([*ours, info], [*theirs, {k: whole[k] for k in info}], exact=True)


def test_the_picture_and_the_evaluation_put_the_relay_behind():
    env = gym.make(BACK, render_mode="ansi")
    env.reset(seed=0)
    cost = -sum(env.step(action)[1] for action in (0, 0, 10))
    assert "S--.--R--.--@" in env.render() and f"cost {cost:.1f}" in env.render()
    walks = evaluate(lambda o: 10 * (o[0] == 3), env=BACK, paths=1, steps=3)
    assert walks.at("cost").mean == pytest.approx(cost / 3)
    assert (walks.at("returns").mean, walks.at("hop").mean) == pytest.approx((1 / 3, 2))


def test_the_last_location_takes_a_node_after_a_return():
    def policy(observation):
        return 10 * (observation[0] == 3)

    env, walks = gym.make(BACK), evaluate(policy, env=BACK, paths=1, steps=3, planned=True)
    env.reset(seed=0)
    steps = [env.step(action) for action in (0, 0, 10)]
    last = min(channel.powers_mw(Scenario()) + 125 * steps[-1][0][6:] + 2)
    assert 3 * walks.at("cost").mean == pytest.approx(last - steps[-1][1])
    assert (walks.totals["hop"][0, -1], walks.totals["relays"][0, -1]) == (3, 2)
