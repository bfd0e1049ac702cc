"""Make the animation of a crossing of the map. Usage: record_a_crossing.py map.gif"""

import sys
from pathlib import Path

import gymnasium as gym
import numpy as np
from PIL import Image

from asyougo_agents import make_agent
from asyougo_gym import Scenario

FRAME_MS = 700
LAST_FRAME_MS = 3000  # time to look at the finished chain
COLOURS = 256  # all that a GIF holds, which the shaded relief needs

# Cross the map, and render a frame after the reset and after each step.
scenario = Scenario.load("map-grid").replace(land="east")
env = gym.make("AsYouGoMap-v0", scenario=scenario, render_mode="rgb_array")
agent = make_agent("optimal", scenario, env="AsYouGoMap-v0")
observation, info = env.reset(seed=10)
frames = [env.render()]
terminated = False
while not terminated:
    action = agent.act(observation, info)
    observation, reward, terminated, truncated, info = env.step(action)
    frames.append(env.render())

# Choose one palette from all the frames together, so that colours do not flicker.
height, width, _ = frames[0].shape
strip = Image.fromarray(np.concatenate(frames)).quantize(COLOURS, Image.Quantize.MEDIANCUT)
first, *rest = [strip.crop((0, top, width, top + height)) for top in range(0, strip.height, height)]

name = sys.argv[1] if len(sys.argv) > 1 else "map.gif"
durations_ms = [FRAME_MS] * len(rest) + [LAST_FRAME_MS]
with Path(name).open("xb") as file:  # "x" refuses to overwrite a file
    first.save(file, "GIF", save_all=True, append_images=rest, duration=durations_ms, loop=0)
print(f"Wrote {name}.")
