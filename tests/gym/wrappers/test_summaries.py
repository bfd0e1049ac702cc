import math

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env

from asyougo_gym import InputError, Scenario
from asyougo_gym.policies.summaries import Summaries
from asyougo_gym.problems import PROBLEMS, Problem
from asyougo_gym.wrappers.summaries import SummariseLinks, VectorSummariseLinks

COUNT, MEAN, SPREAD, LENGTH = range(4)
EPISODE, STRETCH, SLOW, FAST = range(4)


def table(observation):
    return observation[..., -16:].reshape(*observation.shape[:-1], 4, 4)


def test_summaries_follow_their_equations():
    env = SummariseLinks(gym.make("AsYouGo-v0", path_loss_exponent=4, shadowing_db=5))
    observation, info = env.reset(seed=0)
    links = []
    for step, action in enumerate(np.random.default_rng(0).choice([0, 0, 3], 40)):
        for r in np.flatnonzero(info["measured"]) + 1:
            margin = -10 * math.log10(-math.log1p(-float(info["link_outages"][r - 1, -1])))
            links.append((step, margin + 45 * math.log10(r) - 45, math.log10(r)))
        steps, y, decades = np.transpose(links)
        for span, kept in (EPISODE, 1), (SLOW, 0.9), (FAST, 0.6):
            weights = kept ** (step - steps)
            n, mean = weights.sum(), np.average(y, weights=weights)
            spread = math.sqrt((weights @ (y - mean) ** 2 + 49) / n)
            scaled = mean / 25, math.log(spread / 7), np.average(decades, weights=weights) - 0.4
            expected = [(n - 10) / (n + 10), *np.tanh(scaled)]
            assert table(observation)[:, span] == pytest.approx(expected, abs=1e-4)
        observation, *_, info = env.step(action)


def test_the_stretch_follows_a_change_and_outlasts_steady_ground():
    summaries, empty = Summaries(Problem("forest"), 50), np.zeros((50, 0))

    def walk(exponent, steps):
        envs = gym.make_vec("AsYouGo-v0", 50, path_loss_exponent=exponent, shadowing_db=5)
        info = envs.reset(seed=0)[1]
        for step in range(steps):
            summaries.add(info, np.zeros(50, bool))
            info = envs.step(np.full(50, step % 2))[-1]
        return np.median(table(summaries.after(empty)), axis=0)

    steady = walk(4.0, 200)
    assert steady[COUNT, STRETCH] == pytest.approx(steady[COUNT, EPISODE])
    before, after = (1.7 + 97 + 5 - 45 - 10 * each * math.log10(20) for each in (4.0, 5.5))
    means_db = 25 * np.arctanh(walk(5.5, 12)[MEAN])
    assert means_db[EPISODE] == pytest.approx(before, abs=3)
    assert means_db[STRETCH] == pytest.approx(after - 2, abs=1.5)  # 10 dB a decade steeper


@pytest.mark.parametrize("mode", ["NextStep", "SameStep", "Disabled"])
@pytest.mark.parametrize("env_id", PROBLEMS)
def test_the_vector_wrapper_equals_single_ones(env_id, mode):
    arguments = {"scenario": "changing", "max_episode_steps": 9, "source_probability": 0.2}
    ours = VectorSummariseLinks(gym.make_vec(env_id, 3, autoreset_mode=mode, **arguments))
    theirs = gym.vector.SyncVectorEnv(
        [lambda: SummariseLinks(gym.make(env_id, **arguments))] * 3, autoreset_mode=mode
    )
    assert ours.observation_space == theirs.observation_space
    assert ours.reset(seed=4)[0] == pytest.approx(theirs.reset(seed=4)[0], abs=1e-5)
    for actions in np.random.default_rng(0).choice([0, 0, 2], (25, 3)):
        (mine, _, *ends, info), (expected, *_, same) = ours.step(actions), theirs.step(actions)
        assert mine == pytest.approx(expected, abs=1e-5)
        for path in np.flatnonzero(same.get("_final_obs", ())):
            assert info["final_obs"][path] == pytest.approx(same["final_obs"][path], abs=1e-5)
        if mode == "Disabled" and (ended := ends[0] | ends[1]).any():
            mine, expected = (e.reset(options={"reset_mask": ended})[0] for e in (ours, theirs))
            assert mine == pytest.approx(expected, abs=1e-5)


@pytest.mark.filterwarnings("ignore:.*different from the unwrapped")
def test_gymnasium_accepts_the_wrapper():
    check_env(SummariseLinks(gym.make("AsYouGo-v0", scenario="terrains")), skip_render_check=True)


@pytest.mark.parametrize(
    "fields",
    [
        {"path_loss_exponent": 100},
        {"path_loss_exponent": 0.1},
        {"shadowing_db": 100},
        {"shadowing_db": 0, "max_hop": 1},
        {"probe_packets": 1},
        {"probe_packets": 10**9, "powers_dbm": [-100, 100]},
    ],
)
def test_summaries_stay_in_their_space(fields):
    envs = VectorSummariseLinks(gym.make_vec("AsYouGo-v0", 8, scenario=Scenario(**fields)))
    envs.reset(seed=0)
    assert all(envs.step(np.full(8, n % 2))[0] in envs.observation_space for n in range(30))


def test_misuse_is_refused():
    with pytest.raises(InputError, match="Apply this wrapper once"):
        SummariseLinks(SummariseLinks(gym.make("AsYouGo-v0")))
    with pytest.raises(InputError, match="needs an AsYouGo environment"):
        SummariseLinks(gym.make("CartPole-v1"))
    with pytest.raises(InputError, match="full_info=False"):
        VectorSummariseLinks(gym.make_vec("AsYouGo-v0", 2, full_info=False)).reset(seed=0)
