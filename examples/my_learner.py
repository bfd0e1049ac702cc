"""A learner of your own, for the leaderboard of learning. This one is Stable-Baselines3's PPO.

    asyougo leaderboard examples/my_learner.py:learn --suite learning --quick --jobs 2 --out mine

The leaderboard calls it for each track, budget and seed, counts its steps, and scores what it
returns. To enter a variant, name it as 'examples/my_learner.py:learn(gamma=0.95)'.
"""

from stable_baselines3 import PPO
from stable_baselines3.common.env_util import make_vec_env

ENVS = 8
ROLLOUT = 64  # steps in each. PPO takes whole rollouts, so 8 times 64 must divide the budget


def learn(make_env, steps, seed, gamma=0.9):
    """Train for `steps` steps in all, in environments from `make_env`, and return the policy."""
    envs = make_vec_env(make_env, ENVS)
    model = PPO("MlpPolicy", envs, n_steps=ROLLOUT, gamma=gamma, seed=seed, device="cpu")
    return model.learn(steps)


learn.knows = "nothing"  # what it was told: nothing, features, rules, model or solver
