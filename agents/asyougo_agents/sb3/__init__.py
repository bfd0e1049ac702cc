"""Stable-Baselines3 baselines and adapters. Needs the `sb3` extra."""

from asyougo_gym.extras import require

require("sb3")

from asyougo_agents.sb3.adapter import ModelAgent, as_policy  # noqa: E402
from asyougo_agents.sb3.centring import CentreEachPath, CentreRewards  # noqa: E402
from asyougo_agents.sb3.network import LinkFeatures, SummaryFeatures  # noqa: E402
from asyougo_agents.sb3.prices import LearnPrices  # noqa: E402
from asyougo_agents.sb3.recipes import FadeEntropy, make_model, tuned_settings  # noqa: E402
from asyougo_agents.sb3.vec_env import AsYouGoVecEnv  # noqa: E402

__all__ = [
    "AsYouGoVecEnv",
    "CentreEachPath",
    "CentreRewards",
    "FadeEntropy",
    "LearnPrices",
    "LinkFeatures",
    "ModelAgent",
    "SummaryFeatures",
    "as_policy",
    "make_model",
    "tuned_settings",
]
