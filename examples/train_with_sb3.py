"""Train with plain Stable-Baselines3, and score the result exactly."""

import gymnasium as gym
from stable_baselines3 import PPO

from asyougo_agents.sb3 import as_policy
from asyougo_gym.solver import score, solve

model = PPO("MlpPolicy", gym.make("AsYouGo-v0"), seed=0).learn(4000)
cost, best = score(as_policy(model)).cost, solve().cost
print(f"Cost per step {cost:.3f}, {cost / best - 1:.0%} above the optimum.")
