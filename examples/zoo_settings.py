"""Our tuned settings for RL Baselines3 Zoo, which reads `hyperparams` from this file.

python -m rl_zoo3.train --algo ppo --env AsYouGo-v0 --gym-packages asyougo_gym \\
    --conf-file examples/zoo_settings.py
"""

import sys

from asyougo_agents.sb3 import tuned_settings


def chosen_algorithm():
    """The Zoo expects one file for each algorithm, so this one looks at which was asked for."""
    words = " ".join(sys.argv).replace("=", " ").split()  # `--algo=dqn` is `--algo dqn`
    if "--algo" in words:
        return words[words.index("--algo") + 1]
    return "ppo"


settings = tuned_settings(chosen_algorithm())
# Three settings take another form in the Zoo. The rest are SB3's own keywords.
num_envs = settings.pop("paths")
reward_scale = settings.pop("reward_scale")
first_learning_rate = settings.pop("learning_rate").start

hyperparams = {
    "AsYouGo-v0": {
        "policy": "MlpPolicy",
        "n_timesteps": 1_000_000,
        "n_envs": num_envs,
        "learning_rate": f"lin_{first_learning_rate}",  # falls linearly to 0
        # Reward centring: subtract the running mean reward, which all values would share.
        "vec_env_wrapper": [{"asyougo_agents.sb3.CentreRewards": {"scale": reward_scale}}],
        # Lower the entropy bonus linearly to 0.
        "callback": ["asyougo_agents.sb3.FadeEntropy"],
        **settings,
    }
}
