"""Make the animation of a walker who steps back. Usage: record_a_walk.py walk.gif"""

import sys
from pathlib import Path

import gymnasium as gym
import numpy as np
from PIL import Image

from asyougo_agents import make_agent

STEPS = 30
FRAME_MS = 600
COLOURS = 96  # few, to keep the file small

# Walk, and render a frame before each step.
env = gym.make("AsYouGoStepBack-v0", scenario="hills", render_mode="rgb_array")
agent = make_agent("retrace", "hills", env="AsYouGoStepBack-v0")
observation, info = env.reset(seed=3)
frames = []
for _ in range(STEPS):
    frames.append(env.render())
    action = agent.act(observation, info)
    observation, reward, terminated, truncated, info = env.step(action)

# Choose one palette from all the frames together, so that colours do not flicker.
all_frames = Image.fromarray(np.concatenate(frames))
palette = all_frames.quantize(COLOURS, Image.Quantize.MAXCOVERAGE)
first, *rest = [
    Image.fromarray(frame).quantize(palette=palette, dither=Image.Dither.NONE) for frame in frames
]

name = sys.argv[1] if len(sys.argv) > 1 else "walk.gif"
with Path(name).open("xb") as file:  # "x" refuses to overwrite a file
    first.save(file, "GIF", save_all=True, append_images=rest, duration=FRAME_MS, loop=0)
print(f"Wrote {name}.")
