"""`set_options` and time limits, on trails and maps, against SB3's own `DummyVecEnv`."""

import gymnasium as gym
import numpy as np
import pytest

pytest.importorskip("torch")

from stable_baselines3.common.vec_env import DummyVecEnv

from asyougo_agents.sb3 import AsYouGoVecEnv, make_model
from asyougo_gym import InputError

MAP = "AsYouGoMap-v0"
POWERS = {"powers_dbm": np.arange(5.0)}
SLOPE, FLAT = {"heights": np.arange(41.0)}, {"heights": np.zeros((1, 41))}
CASES = [
    ("AsYouGo-v0", "terrains", [[POWERS, POWERS], [{}, {}]]),
    (
        "AsYouGo-v0",
        "terrains",
        [[{"terrain": {"shadowing_db": np.array(x)}} | POWERS for x in (4, 9)]],
    ),
    (MAP, "map-line", [[POWERS, POWERS], [SLOPE, SLOPE], SLOPE | {"relief": 2}]),
    (MAP, "map-line", [[SLOPE, FLAT], [{}, {"heights": None}], [FLAT | POWERS, POWERS]]),
]


@pytest.mark.parametrize(("env_id", "scenario", "in_turn"), CASES)
def test_each_environment_gets_its_own_options(env_id, scenario, in_turn):
    ours = AsYouGoVecEnv(2, env=env_id, scenario=scenario, max_episode_steps=3)
    theirs = DummyVecEnv([lambda: gym.make(env_id, scenario=scenario, max_episode_steps=3)] * 2)
    for options in in_turn:
        seen = []
        for envs in ours, theirs:
            envs.seed(4)
            envs.set_options(options)
            rows = [envs.reset().ravel()]
            for _ in range(4):
                observations, rewards, dones, infos = envs.step(np.array([0, 2]))
                cut = [info.get("TimeLimit.truncated", False) for info in infos]
                rows += [observations.ravel(), rewards, dones, cut]
            seen.append(np.concatenate(rows))
        assert seen[0] == pytest.approx(seen[1], rel=1e-3)


@pytest.mark.parametrize("env_id", ["AsYouGo-v0", MAP])
def test_options_that_cannot_differ_are_refused(env_id):
    envs = AsYouGoVecEnv(2, env=env_id)
    with pytest.raises(InputError, match="share one scenario"):
        envs.set_options([POWERS, {"powers_dbm": np.arange(5.0) + 1}])
    with pytest.raises(InputError, match="a list of 2, not 3"):
        envs.set_options([{}] * 3)


@pytest.mark.parametrize("env_id", ["AsYouGo-v0", MAP])
def test_our_models_take_a_time_limit_and_options(env_id):
    easing = {"head_start_db": 0} if env_id == MAP else {}
    envs = make_model(
        "ppo", env=env_id, paths=2, batch_size=32, episode_steps=3, entropy_span=0.5, **easing
    ).env
    envs.set_options({"relay_price": 7, "sensitivity_dbm": -120})
    envs.reset()
    assert [envs.step(np.zeros(2, int))[2].all() for _ in range(4)] == [0, 0, 1, 0]
    envs.reset()
    scenario = envs.get_attr("scenario")[0]
    assert (scenario.relay_price, scenario.sensitivity_dbm) == (7, -120)
