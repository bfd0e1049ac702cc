"""The rules of `AsYouGoMap-v0` for one walker, in plain Python: numpy is slow on single numbers.

`rules.py` and `links.py` are the definition, and a test holds this file to them. The two agree to
float32's rounding of a link's margin.
"""

import functools
import math

import numpy as np

from asyougo_gym.arrays import Array, Info
from asyougo_gym.maps import land, links, rules
from asyougo_gym.maps.problem import MapProblem
from asyougo_gym.physics import diffraction
from asyougo_gym.problems.tariff import Tariff
from asyougo_gym.scenario import MAX_PLACES

_ALONG = np.linspace(0, 1, links.PROFILE_POINTS)[1:-1]  # the share of the way to each inner point
# These turn a point's height above the line of sight into its slope from each end, and its edge.
_BULLINGTON = np.array([1 / _ALONG, 1 / (1 - _ALONG), (_ALONG * (1 - _ALONG)) ** -0.5])


class OneWalker:
    """The state of one episode.

    Attributes:
        observation: The present one. It is written over, so the user gets a copy.
        action_mask: Likewise, as int8.
        action: The last that was carried out.
    """

    def __init__(self, problem: MapProblem) -> None:
        self._site = problem.scenario
        self._tariff = Tariff.of(problem.scenario)
        self._powers_mw: list[float] = problem.powers_mw.tolist()
        self._levels = len(self._powers_mw)
        self._columns, self._stock = problem.columns, problem.relay_stock
        self._source = problem.rows - 1, problem.columns - 1
        self._places = np.arange(problem.rows * problem.columns)
        self._wavelength_m = diffraction.LIGHT_M_PER_US / self._site.frequency_mhz
        self.observation = np.zeros(problem.width, np.float32)
        self.observation[rules.COUNTS - 1] = self._stock
        self.action_mask = _mask(self._levels, problem.columns > 1, problem.rows > 1, False)
        self.action = 0

    def start(self, heights: Array, shadowing_key: Array) -> Info:
        """Stand at the sink, and give `info`. `heights` are in metres above it, row by row."""
        self._heights = heights.astype(float)
        self._shadowing_key = shadowing_key
        self.observation[rules.COUNTS + self._levels :] = heights
        self._row = self._column = 0
        self._relays_left = self._stock
        self._place_node()
        return self._look(hop=0, hop_m=0.0, power_mw=0.0, outage=0.0, forced=False)

    def step(self, asked: int) -> tuple[float, bool, Info]:
        """Take a valid action. Gives the reward, whether the episode has terminated, and `info`."""
        at_source = (self._row, self._column) == self._source

        # A masked action is replaced.
        south, level = divmod(asked, self._levels + 1)
        if self._row == self._source[0]:
            south = 0
        elif self._column == self._source[1]:
            south = 1
        if at_source:
            level = level or self._levels
        elif not self._may_place():
            level = 0
        self.action = south * (self._levels + 1) + level

        # The reward. Once the source has its node, nothing more happens.
        down, across = self._row - self._node_row, self._column - self._node_column
        if level and down + across > 0:
            hop, hop_m = down + across, self._site.step_m * math.hypot(down, across)
            power_mw = self._powers_mw[level - 1]
            outage = self.observation.item(rules.COUNTS + level - 1)
            reward = 0.0 - self._tariff.hop_cost(power_mw, outage)
            self._place_node()
            if not at_source:  # whose node is not from the stock
                self._relays_left -= 1
        else:
            hop, hop_m, power_mw, outage, reward = 0, 0.0, 0.0, 0.0, 0.0

        # The transition.
        if south:
            self._row += 1
        elif not at_source:
            self._column += 1
        return reward, at_source, self._look(hop, hop_m, power_mw, outage, self.action != asked)

    def _may_place(self) -> bool:
        """Whether a relay may go here: not at the sink, and not with none left."""
        return self._relays_left > 0 and self._row + self._column > 0

    def _place_node(self) -> None:
        """Make this the last node's place, and draw the shadowing of every link to it at once."""
        self._node_row, self._node_column = self._row, self._column
        self._node = self._row * self._columns + self._column
        if (self._row, self._column) != self._source:
            pair_numbers = self._node * len(self._places) + self._places
            self._shadowing_db = land.shadowing_db(self._site, self._shadowing_key, pair_numbers)

    def _look(self, hop: int, hop_m: float, power_mw: float, outage: float, forced: bool) -> Info:
        """Measure from here, and give `info`. The arguments describe the last action."""
        row, column = self._row, self._column
        counts = [row, column, self._node_row, self._node_column, self._relays_left]
        self.observation[: rules.COUNTS + self._levels] = counts + self._outages()
        go_east, go_south = column < self._source[1], row < self._source[0]
        self.action_mask = _mask(self._levels, go_east, go_south, self._may_place())
        return {
            "action_mask": self.action_mask.copy(),
            "position": row + column,
            "hop": hop,
            "hop_m": hop_m,
            "power_mw": power_mw,
            "outage": outage,
            "forced": forced,
        }

    def _outages(self) -> list[float]:
        """Of the link from here to the last node, at each power. 0 if that node stands here."""
        site = self._site
        down, across = self._row - self._node_row, self._column - self._node_column
        if down + across == 0:
            return [0.0] * self._levels
        metres = site.step_m * math.hypot(down, across)
        margin_db = (
            site.reference_gain_db
            - site.sensitivity_dbm
            - 10 * site.path_loss_exponent * math.log10(metres)
            - self._diffraction_db(down, across, metres)
            + self._shadowing_db.item(self._row * self._columns + self._column)
        )
        margin_db = min(max(margin_db, -links.MARGIN_LIMIT_DB), links.MARGIN_LIMIT_DB)
        needed_mw = 10 ** (-margin_db / 10)
        return [-math.expm1(-needed_mw / power_mw) for power_mw in self._powers_mw]

    def _diffraction_db(self, down: int, across: int, metres: float) -> float:
        """Bullington's loss, as in `diffraction.loss_db`, on a link from the last node."""
        offsets, weights = _profile_weights(down, across, self._columns)
        above_m = weights.dot(self._heights[self._node :].take(offsets)) - self._site.mast_m
        from_node, from_walker, highest = (_BULLINGTON * above_m).max(axis=1).tolist()
        edge = math.sqrt(from_node * from_walker) if highest > 0 else highest
        v = edge * math.sqrt(2 / (self._wavelength_m * metres))
        if v <= diffraction.CLEAR:
            return 0.0
        edge_db = 6.9 + 20 * math.log10(math.hypot(v - 0.1, 1) + v - 0.1)
        return edge_db + (1 - math.exp(-edge_db / 6)) * (10 + 0.02 * metres / 1000)


@functools.lru_cache(maxsize=MAX_PLACES)  # a grid has as many shapes of link as it has places
def _profile_weights(down: int, across: int, columns: int) -> tuple[Array, Array]:
    """For one shape of link, the linear map from the grid's heights to the link's profile.

    Returns:
        The places that it reads, as offsets from its first end's number. Then their weights, shape
        (inner points, places), in the land's height above the line between the two ends' feet.
    """
    row, column = np.indices((down + 1, across + 1)).reshape(2, -1)
    # Bilinear interpolation weighs a place less and less, up to one step away along each axis.
    by_row = np.maximum(1 - np.abs(_ALONG[:, None] * down - row), 0)
    weights = by_row * np.maximum(1 - np.abs(_ALONG[:, None] * across - column), 0)
    weights[:, 0] -= 1 - _ALONG
    weights[:, -1] -= _ALONG
    is_read = weights.any(axis=0)
    return (row * columns + column)[is_read], np.ascontiguousarray(weights[:, is_read])


@functools.cache
def _mask(levels: int, go_east: bool, go_south: bool, may_place: bool) -> Array:
    """1 for each allowed action. At the source, east stands for staying, and a node must go in."""
    if not (go_east or go_south):
        return np.array([0] + [1] * levels + [0] * (levels + 1), np.int8)
    by_level = [True] + [may_place] * levels
    return np.outer([go_east, go_south], by_level).ravel().astype(np.int8)
