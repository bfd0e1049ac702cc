"""The interface through which a `Problem` reads the environment's state."""

from typing import Protocol

from asyougo_gym.arrays import Array


class Walk(Protocol):
    """Where a walker stands and what it can measure, as a `Problem` sees it.

    In the single environment this is one walker. In the vector environment it is a batch, and
    every answer starts with an axis for the parallel environments.

    An outage is the probability that a link loses a packet. Methods with `exact` give the true
    outages if it is set. Otherwise they give the measured ones, which differ if the scenario has
    `probe_packets`.
    """

    @property
    def position(self) -> int | Array:
        """Steps from the sink."""

    @property
    def distance(self) -> int | Array:
        """Steps from the last node."""

    def reading(self, exact: bool) -> Array:
        """A new float32 array that holds the usual observation, true if `exact`. In order:

        1. the distance, in steps from the last node;
        2. the outages of the link to that node, one for each direction and power level;
        3. only if the walker may go back, the same from one step back (all 1 at a distance of 1);
        4. as many zeros as the problem has `extras`, for it to fill in.
        """

    def links_ahead(self, exact: bool) -> Array:
        """The outages from the last node to each of the `max_hop` locations after it, in one row.

        The shortest link's come first. They are the true ones if `exact`.
        """

    def at_source(self) -> Array:
        """Whether the source of data stands here, which is where a finite trail ends."""
