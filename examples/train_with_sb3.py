"""Train with plain Stable-Baselines3, and score the result exactly."""

import gymnasium as gym
from stable_baselines3 import PPO

from asyougo_agents.sb3 import as_policy  # importing any of our packages registers the ids
from asyougo_gym.solver import score, solve

env = gym.make("AsYouGo-v0")
model = PPO("MlpPolicy", env, seed=0)
model.learn(total_timesteps=4000)  # enough for a demonstration, and far too few to learn well

# `score` computes a policy's long-run cost per step from the model, with no simulation noise.
cost = score(as_policy(model)).cost
optimal_cost = solve().cost
print(f"Cost per step {cost:.3f}, {cost / optimal_cost - 1:.0%} above the optimum.")
