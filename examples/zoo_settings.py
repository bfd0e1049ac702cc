"""Our tuned settings for RL Baselines3 Zoo.

python -m rl_zoo3.train --algo ppo --env AsYouGo-v0 --gym-packages asyougo_gym \\
    --conf-file examples/zoo_settings.py
"""

import sys

from asyougo_agents.sb3 import tuned_settings

# The Zoo expects one file for each algorithm, so this one looks at which was asked for.
words = " ".join(sys.argv).replace("=", " ").split()
settings = tuned_settings(words[words.index("--algo") + 1] if "--algo" in words else "ppo")
centring = {"asyougo_agents.sb3.CentreRewards": {"scale": settings.pop("reward_scale")}}
hyperparams = {
    "AsYouGo-v0": {
        "policy": "MlpPolicy",
        "n_timesteps": 1_000_000,
        "n_envs": settings.pop("paths"),
        "vec_env_wrapper": [centring],
        "callback": ["asyougo_agents.sb3.FadeEntropy"],
        **settings,
        "learning_rate": f"lin_{settings['learning_rate'].start}",
    }
}
