"""What other libraries expect of an environment."""

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec
from gymnasium.vector import AutoresetMode

from asyougo_gym import InputError, Scenario
from asyougo_gym.env import AsYouGoEnv
from asyougo_gym.problems import FINITE, PROBLEMS

both = pytest.mark.parametrize("make", [gym.make, gym.make_vec])


@both
def test_an_unknown_keyword_is_pythons_usual_error_too(make):
    with pytest.raises(TypeError, match="unexpected keyword argument 'frameskip'") as raised:
        make("AsYouGo-v0", frameskip=1)
    assert isinstance(raised.value, InputError)


@both
def test_the_spec_survives_json_however_the_scenario_is_given(make, tmp_path):
    file = tmp_path / "site.toml"
    file.write_text("relay_price = 3\npowers_dbm = [0, 5]")
    numpy = {"relay_price": np.float32(3), "powers_dbm": np.array([0, 5]), "max_hop": np.int8(5)}
    wanted = Scenario(relay_price=3, powers_dbm=[0, 5])
    mixed = {"relay_price": 3, "powers_dbm": [np.int64(0), np.float32(5)]}
    for keywords in *({"scenario": each} for each in (wanted, file, numpy)), numpy, mixed:
        spec = EnvSpec.from_json(make("AsYouGo-v0", **keywords).spec.to_json())
        assert make(spec).unwrapped.scenario == wanted


def test_the_class_takes_one_config_dict():
    class EnvContext(dict):
        worker_index = 1

    assert AsYouGoEnv(EnvContext()).scenario == Scenario()
    env = AsYouGoEnv(EnvContext(scenario="forest-telosb", max_hop=3, problem=FINITE))
    assert env.scenario == Scenario(sensitivity_dbm=-88, max_hop=3)
    assert env.reset(seed=0)[0].shape == (7,)


@pytest.mark.parametrize("env_id", PROBLEMS)
@pytest.mark.parametrize("mode", [AutoresetMode.NEXT_STEP, AutoresetMode.SAME_STEP])
def test_vector_arrays_are_in_c_order(env_id, mode):
    envs = gym.make_vec(env_id, 4, max_episode_steps=2, autoreset_mode=mode)
    for *arrays, info in envs.reset(seed=0), *(envs.step([0, 1, 0, 2]) for _ in range(4)):
        final = info.pop("final_info", {})
        arrays += *info.values(), *final.values(), envs.action_masks(), envs.true_observation()
        assert all(array.flags.c_contiguous for array in arrays)


@both
@pytest.mark.parametrize("env_id", ["CartPole-v1", "AsYouGo-v0"])
def test_np_random_acts_as_in_cartpole(make, env_id):
    first, second = make(env_id), make(env_id)
    assert np.array_equal(first.reset()[0], second.reset(seed=first.np_random_seed)[0])
    assert np.array_equal(first.reset()[0], second.reset()[0])
    second.reset(seed=1), second.reset()
    first.np_random, second.np_random = np.random.default_rng(1), np.random.default_rng(1)
    starts = [first.reset()[0], first.reset()[0]]
    assert np.array_equal(starts, [second.reset()[0], second.reset()[0]])
    assert not np.array_equal(*starts)
    fresh = make(env_id)
    fresh.np_random = np.random.default_rng(1)
    assert np.array_equal(fresh.reset()[0], starts[0])
    assert np.array_equal(first.reset(seed=3)[0], make(env_id).reset(seed=3)[0])


def test_two_human_windows_both_show():
    from matplotlib import pyplot

    before = set(pyplot.get_fignums())
    envs = gym.make_vec("AsYouGo-v0", 2, render_mode="human")
    envs.reset(seed=0)
    assert [len(pyplot.figure(n).images) for n in set(pyplot.get_fignums()) - before] == [1, 1]
    envs.close()
    assert set(pyplot.get_fignums()) == before


def test_a_file_that_sets_nothing_or_quotes_its_format(tmp_path):
    file = tmp_path / "site.toml"
    for text in "", "# max_hop = 3\nformat = 1":
        file.write_text(text)
        with pytest.warns(UserWarning, match="sets no field"):
            assert Scenario.load(file) == Scenario()
    for text in 'format = "1"', "format = 1.0", "format = 0":
        file.write_text(text)
        with pytest.raises(InputError, match="Write `format = 1`"):
            Scenario.load(file)
