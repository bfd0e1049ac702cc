"""What every ground answers."""

import abc

from asyougo_gym.arrays import Array, Paths
from asyougo_gym.ground.relief import Relief
from asyougo_gym.physics import streams
from asyougo_gym.scenario import Scenario


class Ground(abc.ABC):
    """The links on a batch of trails. An environment builds its own from its `ground` argument.

    A trail is named by a 64-bit key. Each path asks for its trail in order, from position 1, so a
    ground may keep for each path what later links depend on.

    Args:
        scenario: The site.
        paths: How many paths are walked at once.
        directions: 1 for the links towards the sink, 2 for those away from it too.

    Attributes:
        varied: The scenario's fields that differ from place to place, if any.
        terrain: Their values on the stretch last asked for, by step, path and field.
        relief: The land that trails cross, if it is not flat.
    """

    varied: tuple[str, ...] = ()
    terrain: Array
    relief: Relief | None = None

    def __init__(self, scenario: Scenario, paths: int, directions: int) -> None:
        self.scenario, self.directions = scenario, directions

    @abc.abstractmethod
    def margins_db(self, paths: Paths, keys: Array, position: Array, steps: int) -> Array:
        """The links that reach 1 to `max_hop` steps back from a stretch of locations.

        Args:
            paths: Which paths ask, as an index.
            keys: Their trails, shape (paths,).
            position: Each one's first location, in steps from the sink.
            steps: How many locations.

        Returns:
            The mean signal when sending at 0 dBm, in dB above the sensitivity, by step, path,
            length and direction. Links that would end behind the sink are never used.
        """

    def link_db(self, keys: Array, position: Array, length: Array) -> Array | None:
        """A shortcut to one link on each path, by path and direction, or None if there is none.

        Args:
            keys: The trails, shape (paths,).
            position: Each one's location.
            length: How many steps back its link reaches.
        """
        return None

    def is_source(self, keys: Array, position: Array) -> Array:
        """Whether a trail that ends does so here.

        Args:
            keys: The trails.
            position: Locations, which broadcast against `keys`.
        """
        return streams.uniform(streams.location(keys, position)) < self.scenario.source_probability
