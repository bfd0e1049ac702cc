import copy
import pickle
import subprocess
import sys

import gymnasium as gym
import matplotlib
import numpy as np
import pytest
from matplotlib import pyplot

from asyougo_gym import InputError

EAST, SOUTH, FULL_POWER = 0, 6, 5
GOOD, LOST, IN_THE_WAY = (11, 85, 159), (156, 42, 0), (204, 121, 167)


def make(mode, rows=3, columns=4, **fields):
    fields |= {"map_rows": rows, "map_columns": columns}
    return gym.make("AsYouGoMap-v0", scenario="map-grid", render_mode=mode, **fields).unwrapped


def pixels_of(colour, frame):
    """Where the colour is, above the legend."""
    return (frame[:420] == colour).all(axis=-1)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("rows", "columns", "fields"),
    [
        (1, 2, {"relay_stock": 0}),
        (41, 1, {"powers_dbm": range(20)}),
        (2, 30, {"relief": 0}),
        (32, 32, {"relay_stock": 32}),
    ],
)
def test_frames_have_one_size_from_the_first_to_the_last(rows, columns, fields):
    env = make("rgb_array", rows, columns, **fields)
    env.reset(seed=0)
    frames = [env.render()]
    for _ in range(rows + columns - 2):
        env.step(1)
    frames.append(env.render())
    assert env.step(1)[2]
    frames.append(env.render())
    assert {(frame.shape, frame.dtype.name) for frame in frames} == {((480, 880, 3), "uint8")}
    assert len({frame.tobytes() for frame in frames}) == 3


@pytest.mark.parametrize("rows", [1, 3])
def test_a_ridge_casts_a_shadow_and_blocks_the_line_of_sight(rows):
    env = make("rgb_array", rows, 5, shadowing_db=0, step_m=100)
    heights = np.zeros((rows, 5))
    env.reset(seed=0, options={"heights": heights})
    assert not pixels_of(LOST, env.render()).any()

    heights[:, 2] = 300
    env.reset(seed=0, options={"heights": heights})
    frame = env.render()
    good_x, lost_x = (pixels_of(colour, frame).nonzero()[1] for colour in (GOOD, LOST))
    assert good_x.max() < lost_x.min()  # the shadow lies east of the ridge
    assert not pixels_of(IN_THE_WAY, frame).any()
    for _ in range(3):
        env.step(EAST)
    assert pixels_of(IN_THE_WAY, env.render()).sum() > 1000


def test_text_tells_the_crossing_and_a_reset_clears_it():
    env = make("ansi")
    env.reset(seed=0)
    start = env.render()
    cost = -sum(env.step(action)[1] for action in (EAST, SOUTH, EAST + FULL_POWER, SOUTH))
    assert "S * . .\n. R * .\n. . @ X\n" in env.render()
    assert f"1,200 m walked   cost {cost:.1f}   relays left 2 of 3" in env.render()
    assert "hop of 424 m: 3.16 mW" in env.render() and "measuring 424 m back" in env.render()
    env.step(EAST), env.step(FULL_POWER)
    assert ". . * X\n" in env.render() and "hop of 671 m" in env.render()
    assert env.render().endswith("the chain is complete\n")
    env.reset(seed=0)
    assert env.render() == start


def test_changing_an_observation_leaves_the_view_alone():
    env = make("ansi")
    env.reset(seed=0)
    observation = env.step(EAST)[0]
    before = env.render()
    observation[:] = 1
    assert env.render() == before


@pytest.mark.parametrize(("mode", "reset_steps"), [("NextStep", 1), ("SameStep", 0)])
def test_a_vector_shows_what_single_environments_do_across_episodes(mode, reset_steps):
    env = make("ansi")
    envs = gym.make_vec(
        "AsYouGoMap-v0", 2, scenario=env.scenario, render_mode="ansi", autoreset_mode=mode
    )
    envs.reset(seed=0), env.reset(seed=1), env.reset()
    for _ in range(6 + reset_steps):
        envs.step([1, 1])
    for action in (SOUTH, 3, EAST):
        envs.step([1, action]), env.step(action)
    assert envs.render()[1] == env.render() != envs.render()[0]


def test_copies_show_the_same_frame():
    env = make("rgb_array")
    env.reset(seed=0), env.step(SOUTH), env.step(2)
    frame = env.render()
    for twin in copy.deepcopy(env), pickle.loads(pickle.dumps(env)):
        assert (twin.render() == frame).all()


def test_frames_neither_follow_nor_change_the_callers_style():
    env = make("rgb_array")
    env.reset(seed=0)
    frame = env.render()
    with matplotlib.rc_context({"text.color": "white", "font.size": 30, "image.origin": "lower"}):
        assert (env.render() == frame).all()
        assert matplotlib.rcParams["font.size"] == 30


def test_human_mode_prints_each_step_without_a_display_and_leaves_pyplot_alone(capsys):
    current, other = pyplot.figure(), pyplot.figure()
    pyplot.figure(current)
    figures = pyplot.get_fignums()
    with make("human", 3, 1) as env:
        env.reset(seed=0), env.step(SOUTH)
        printed = capsys.readouterr().out
        assert "@ . X" in printed and "S @ X" in printed
        assert env.render() is None and pickle.loads(pickle.dumps(env)).render() is None
        assert pyplot.get_fignums() == figures and pyplot.gcf() is current
    pyplot.close(current), pyplot.close(other)


def test_text_does_not_load_the_painter():
    script = """
import sys, gymnasium, asyougo_gym
env = gymnasium.make("AsYouGoMap-v0", render_mode="ansi")
env.reset(seed=0), env.render()
assert "matplotlib.figure" not in sys.modules
"""
    subprocess.run([sys.executable, "-c", script], check=True)


@pytest.mark.filterwarnings("ignore:.*render_mode")
def test_an_unknown_mode_and_an_early_render_are_refused():
    with pytest.raises(InputError, match="rgb_array"):
        make("rgb")
    with pytest.raises(InputError, match="reset"):
        make("ansi").render()
