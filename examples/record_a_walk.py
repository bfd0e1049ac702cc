"""Make the README's animation. Usage: record_a_walk.py walk.gif"""

import sys

import gymnasium as gym
import numpy as np
from PIL import Image

from asyougo_agents import make_agent

env = gym.make("AsYouGoStepBack-v0", scenario="hills", render_mode="rgb_array")
agent = make_agent("retrace", "hills", env="AsYouGoStepBack-v0")
observation, info = env.reset(seed=3)
frames = []
for _ in range(30):
    frames.append(env.render())
    observation, _, _, _, info = env.step(agent.act(observation, info))
palette = Image.fromarray(np.concatenate(frames)).quantize(96, Image.Quantize.MAXCOVERAGE)
frames = [Image.fromarray(f).quantize(palette=palette, dither=Image.Dither.NONE) for f in frames]
with open(sys.argv[1] if sys.argv[1:] else "walk.gif", "xb") as file:  # noqa: PTH123
    frames[0].save(file, "GIF", save_all=True, append_images=frames[1:], duration=600, loop=0)
print(f"Wrote {file.name}.")
