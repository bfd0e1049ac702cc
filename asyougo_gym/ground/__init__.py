"""The ground: what the links of a trail are like, whoever walks it."""

from asyougo_gym.ground.base import Ground
from asyougo_gym.ground.elevation_files import Elevations, read_elevations
from asyougo_gym.ground.hills import Hills
from asyougo_gym.ground.recorded import Recorded
from asyougo_gym.ground.simulated import Simulated

__all__ = ["Elevations", "Ground", "Hills", "Recorded", "Simulated", "read_elevations"]
