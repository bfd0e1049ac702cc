"""As-you-go deployment of wireless relays. Importing this package registers the ids."""

import gymnasium

from asyougo_gym.errors import InputError
from asyougo_gym.problems import EPISODE_STEPS, PROBLEMS
from asyougo_gym.scenario import Scenario

__all__ = ["InputError", "Scenario"]

for _id in PROBLEMS:
    gymnasium.register(
        _id,
        entry_point="asyougo_gym.env:AsYouGoEnv",
        vector_entry_point="asyougo_gym.vector:AsYouGoVectorEnv",
        max_episode_steps=EPISODE_STEPS,
        kwargs={"problem": _id},
    )
