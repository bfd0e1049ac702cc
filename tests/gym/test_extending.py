"""A problem and a ground from outside the package."""

import runpy
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env, data_equivalence

from asyougo_gym import InputError, channel
from asyougo_gym.ground import Ground
from asyougo_gym.problems import KINDS
from asyougo_gym.solver import solve


@pytest.fixture
def toy():
    example = runpy.run_path(str(Path(__file__).parents[2] / "examples" / "own_problem.py"))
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
