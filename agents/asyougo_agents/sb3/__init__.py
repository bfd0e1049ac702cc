"""Deep RL with Stable-Baselines3 (SB3). Needs the `sb3` extra.

`make_model` builds a model with our tuned settings. `as_policy` and `ModelAgent` let any SB3 model
be scored. The rest are the parts of `make_model`, for a training script of your own.
"""

from asyougo_gym.extras import require

require("sb3")

from asyougo_agents.sb3.adapter import ModelAgent, as_policy  # noqa: E402
from asyougo_agents.sb3.centring import CentreEachPath, CentreRewards  # noqa: E402
from asyougo_agents.sb3.maps import FastMapFeatures, MapFeatures  # noqa: E402
from asyougo_agents.sb3.network import AheadFeatures, LinkFeatures, SummaryFeatures  # noqa: E402
from asyougo_agents.sb3.prices import LearnPrices  # noqa: E402
from asyougo_agents.sb3.recipes import FadeEntropy, make_model, tuned_settings  # noqa: E402
from asyougo_agents.sb3.vec_env import AsYouGoVecEnv  # noqa: E402

__all__ = [
    "AheadFeatures",
    "AsYouGoVecEnv",
    "CentreEachPath",
    "CentreRewards",
    "FadeEntropy",
    "FastMapFeatures",
    "LearnPrices",
    "LinkFeatures",
    "MapFeatures",
    "ModelAgent",
    "SummaryFeatures",
    "as_policy",
    "make_model",
    "tuned_settings",
]
