"""As-you-go deployment of wireless relays. Importing this package registers the ids."""

import gymnasium

from asyougo_gym import _moved  # noqa: F401 (before any module that it serves)
from asyougo_gym.errors import InputError
from asyougo_gym.maps.problem import MapProblem
from asyougo_gym.problems import EPISODE_STEPS, PROBLEMS  # noqa: F401
from asyougo_gym.scenario import Scenario

__all__ = ["InputError", "Scenario"]

gymnasium.register(MapProblem.id, MapProblem.env_class, vector_entry_point=MapProblem.vector_class)
