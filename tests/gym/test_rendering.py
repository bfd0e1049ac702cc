import gymnasium as gym
import numpy as np
import pytest

from asyougo_gym import InputError
from asyougo_gym.problems import PROBLEMS


@pytest.mark.parametrize("env_id", PROBLEMS)
@pytest.mark.parametrize("fields", [{}, {"max_hop": 40, "powers_dbm": range(20)}])
def test_frames_are_of_one_even_size_and_change(env_id, fields):
    env = gym.make(env_id, render_mode="rgb_array", source_probability=1e-9, **fields)
    env.reset(seed=0)
    first = env.render()
    for action in [0, 1] * 50:
        env.step(action)
    assert first.shape == env.render().shape == (320, 880, 3) and first.dtype == np.uint8
    assert (first != env.render()).any()


def test_text_tells_the_walk_and_a_reset_clears_it():
    env = gym.make("AsYouGo-v0", render_mode="ansi")
    env.reset(seed=0)
    start, cost = env.render(), -sum(env.step(action)[1] for action in (0, 3, 0, 0, 5, 0))
    assert "S--.--R--.--.--R--.--@" in env.render() and f"cost {cost:.1f}" in env.render()
    assert "hop of 60 m: 3.16 mW" in env.render()
    env.reset(seed=0)
    assert env.render() == start


def test_vector_frames_are_those_of_single_environments():
    envs = gym.make_vec("AsYouGo-v0", 2, render_mode="ansi")
    env = gym.make("AsYouGo-v0", render_mode="ansi")
    envs.reset(seed=0), env.reset(seed=1)
    for action in (0, 3, 0):
        envs.step([1, action]), env.step(action)
    assert envs.render()[1] == env.render() != envs.render()[0]


def test_human_mode_falls_back_on_text_without_a_display(capsys):
    with gym.make("AsYouGo-v0", render_mode="human") as env:
        env.reset(seed=0), env.step(2)
        assert env.render() is None and "S--R--@" in capsys.readouterr().out


def test_record_video(tmp_path):
    from moviepy import VideoFileClip

    env = gym.make("AsYouGo-v0", render_mode="rgb_array", max_episode_steps=4)
    with gym.wrappers.RecordVideo(env, str(tmp_path / "videos"), lambda episode: True) as env:
        env.reset(seed=0)
        for action in (0, 3, 0, 3):
            env.step(action)
    with VideoFileClip(next(tmp_path.glob("videos/*.mp4"))) as clip:
        assert (clip.size, clip.n_frames) == ([880, 320], 5)


@pytest.mark.filterwarnings("ignore:.*render_mode")
def test_an_unknown_mode_is_refused():
    with pytest.raises(InputError, match="rgb_array"):
        gym.make("AsYouGo-v0", render_mode="rgb")
