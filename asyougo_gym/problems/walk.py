"""What a problem may ask of the walker."""

from typing import Protocol

from asyougo_gym.arrays import Array


class Walk(Protocol):
    """What a problem may ask of one walker, or of many, whose arrays start with a path axis.

    With `exact`, outages are the true ones and not those counted from probe packets.
    """

    @property
    def position(self) -> int | Array:
        """Steps from the sink."""

    @property
    def distance(self) -> int | Array:
        """Steps from the last node."""

    def reading(self, exact: bool) -> Array:
        """A new float32 array: steps from the last node, that link's outages, `extras` 0s.

        Where the walker may go back, the outages of the link one step back come before the 0s.

        Args:
            exact: Whether to give true outages, not counted ones.
        """

    def links_ahead(self, exact: bool) -> Array:
        """The outages from the last node to each location in its reach, in one row.

        Args:
            exact: Whether to give true outages, not counted ones.
        """

    def at_source(self) -> Array:
        """Whether the ground has the source here."""
