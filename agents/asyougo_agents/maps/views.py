"""What the map networks are given: the land as seen from the last node, and from the walker.

For every place that could take the next node, a network gets a few numbers: heights, slopes,
distances, and *clearances*. A clearance is how far the straight line between two antennas passes
above the land, at its lowest. It is negative if land is in the way. Nothing here knows of radio:
what a clearance is worth, the network must learn.

`xp` is the array library, `numpy` or `jax.numpy`.
"""

import functools
from typing import Any, NamedTuple

import numpy as np

from asyougo_gym.arrays import Array
from asyougo_gym.maps import links, rules
from asyougo_gym.maps.links import Place

PLACE_FEATURES = 24  # for each place in each view
# The points of a link's profile at which clearances are taken. Land near an antenna matters most.
_POINTS = [1, 2, 4, 7, 10, 13, 16, 19, 22, 25, 28, 30, 31]
# Where each place looks onward to, in rows and columns. A line uses whichever of the two it has.
_SLOPES_ON_A_GRID = (0, 1), (1, 0), (1, 1), (3, 3)
_SLOPES_ON_A_LINE = (1, 1), (2, 2), (4, 4), (8, 8)
_LINKS_ON_A_GRID = (0, 3), (3, 0), (2, 2), (2, 5), (5, 2), (4, 4), (0, 7), (7, 0)
_LINKS_ON_A_LINE = tuple((steps, steps) for steps in (2, 3, 5, 7, 9, 12, 15, 19))
_ONWARD_POINTS = [2, 8, 16, 24, 30]  # fewer, since there are many such links
_MAST_M = 2.0  # the height of the antennas, as in the built-in scenarios
_CLEARANCE_SCALES_M = 4.0, 30.0  # each clearance is given on a fine and on a coarse scale
_ONWARD_SCALE_M = 8.0
_HEIGHT_SCALE_M = 40.0
_LEAST_OUTAGE = 1e-5


class Views(NamedTuple):
    """A batch of observations, as the networks take it.

    Attributes:
        places: Shape (PLACE_FEATURES, paths, 2, places). View 0 is from the last node, as if no
            relay went here. View 1 is from the walker, as if one did. With the features first, the
            network is three times as fast on a CPU.
        ahead: Which places can still be reached after going east, and after going south.
            Booleans of shape (paths, 2, places).
        here: The measured link, the stock and the walker's progress, shape (paths, features).
    """

    places: Any
    ahead: Any
    here: Any


def here_features(levels: int) -> int:
    """How many numbers `Views.here` has, for a radio with so many power levels."""
    return 2 * levels + 7


def look(xp: Any, state: rules.State) -> Views:
    """The views of a batch of states. Trained weights depend on the order of the features."""
    paths, rows, columns = state.heights.shape
    of_the_land = _of_the_land(xp, state)
    views = []
    for node, relays_used in (state.last_node, 0), (state.walker, 1):
        features = of_the_land + _of_the_next_hop(xp, state, node, state.relays_left - relays_used)
        views.append(
            xp.stack([xp.broadcast_to(each, (paths, rows * columns)) for each in features])
        )

    row, column = _shifted(rows, columns, (0, 0))
    walker_row, walker_column = state.walker.row[:, None], state.walker.column[:, None]
    after_east = (row >= walker_row) & (column > walker_column)
    after_south = (row > walker_row) & (column >= walker_column)
    return Views(xp.stack(views, 2), xp.stack([after_east, after_south], 1), _here(xp, state))


def _of_the_land(xp: Any, state: rules.State) -> list[Any]:
    """How good a site each place is. Each feature broadcasts to the shape (paths, places)."""
    paths, rows, columns = state.heights.shape
    heights = state.heights.reshape(paths, -1)
    to_source = _to_source(rows, columns)
    is_source = (to_source == 0).astype(np.float32)
    # With the places in reverse, the source is the first.
    source_clearance = _clearance_from_corner(heights[:, ::-1], rows, columns)[:, ::-1]
    above_mean = xp.tanh((heights - heights.mean(axis=1, keepdims=True)) / (2 * _HEIGHT_SCALE_M))

    slopes = []
    for offset in _SLOPES_ON_A_LINE if min(rows, columns) == 1 else _SLOPES_ON_A_GRID:
        onward = _shifted(rows, columns, offset)
        drop_m = heights - heights[:, onward.row * columns + onward.column]
        slopes.append(xp.tanh(drop_m / _HEIGHT_SCALE_M))

    onward_m = _clearance(heights, _onward_links(rows, columns), len(_ONWARD_POINTS))
    by_link = xp.tanh(onward_m / _ONWARD_SCALE_M).reshape(paths, -1, rows * columns).swapaxes(0, 1)
    return [*_scaled(xp, source_clearance), to_source, is_source, above_mean, *slopes, *by_link]


def _of_the_next_hop(xp: Any, state: rules.State, node: Place, relays_left: Any) -> list[Any]:
    """What a hop from `node` to each place would be like, and what it would leave to do."""
    paths, rows, columns = state.heights.shape
    clearance, steps = _from_node(xp, state.heights.reshape(paths, -1), node, rows, columns)
    log_length = xp.log(xp.maximum(steps, 1) / _diagonal(rows, columns)) / 2 + 1
    # The relays that would be left after one at that place. Below 0, only the source will do.
    spare = (relays_left - 1).astype(xp.float32)[:, None]
    stock = [xp.clip(spare, -1, 0), xp.clip(spare, 0, 1), spare / 4]
    later_hop = _to_source(rows, columns) / (xp.maximum(spare, 0) + 1)  # if they share the rest
    return [*_scaled(xp, clearance), log_length, *stock, later_hop]


def _to_source(rows: int, columns: int) -> Array:
    """Each place's distance from the source, as a share of the sink's."""
    row, column = _shifted(rows, columns, (0, 0))
    steps = np.hypot(rows - 1 - row, columns - 1 - column)
    return np.asarray(steps / _diagonal(rows, columns), np.float32)


def _diagonal(rows: int, columns: int) -> float:
    """The distance in steps from the sink to the source."""
    return float(np.hypot(rows - 1, columns - 1))


def _here(xp: Any, state: rules.State) -> Any:
    """`Views.here`. Like every feature, each number is scaled to about 1."""
    _, rows, columns = state.heights.shape
    diagonal = _diagonal(rows, columns)
    walker, node = state.walker, state.last_node
    numbers = [
        walker.row / max(rows - 1, 1),
        walker.column / max(columns - 1, 1),
        xp.hypot(walker.row - node.row, walker.column - node.column) / diagonal,
        xp.hypot(rows - 1 - walker.row, columns - 1 - walker.column) / diagonal,
        state.relays_left / 4,
        xp.minimum(state.relays_left, 1),
        xp.minimum(state.relays_left, 2) / 2,
    ]
    log_outages = xp.log10(xp.maximum(state.outages, _LEAST_OUTAGE)) / 2 + 1
    return xp.concatenate([state.outages, log_outages, xp.stack(numbers, -1)], -1).astype(
        xp.float32
    )


def _from_node(xp: Any, heights: Any, node: Place, rows: int, columns: int) -> tuple[Any, Any]:
    """The clearance in metres, and the distance in steps, from each path's node to each place.

    Only the places to its south and east have a meaning.
    """
    row, column = np.divmod(np.arange(rows * columns), columns)
    node_row, node_column = node.row[:, None], node.column[:, None]
    # Slide the map until the node is in its corner, look from there, and slide the answer back.
    slid = xp.minimum(row + node_row, rows - 1) * columns + xp.minimum(
        column + node_column, columns - 1
    )
    from_corner = _clearance_from_corner(xp.take_along_axis(heights, slid, 1), rows, columns)
    down, across = xp.maximum(row - node_row, 0), xp.maximum(column - node_column, 0)
    clearance = xp.take_along_axis(from_corner, down * columns + across, 1)
    return clearance, xp.sqrt((down**2 + across**2).astype(xp.float32))


def _clearance_from_corner(heights: Any, rows: int, columns: int) -> Any:
    """From the first place to each place, shape (paths, places)."""
    return _clearance(heights, _links_from_corner(rows, columns), len(_POINTS))


def _clearance(heights: Any, matrix: Array, points: int) -> Any:
    """Of some links on each map, shape (paths, links), given their `_above_line`."""
    land_above_line = (heights @ matrix).reshape(len(heights), points, -1)
    return _MAST_M - land_above_line.max(axis=1)


@functools.lru_cache(maxsize=4)
def _links_from_corner(rows: int, columns: int) -> Array:
    end = _shifted(rows, columns, (0, 0))
    start = Place(np.zeros_like(end.row), np.zeros_like(end.row))
    return _above_line(rows, columns, start, end, _POINTS)


@functools.lru_cache(maxsize=4)
def _onward_links(rows: int, columns: int) -> Array:
    offsets = _LINKS_ON_A_LINE if min(rows, columns) == 1 else _LINKS_ON_A_GRID
    start = Place(*np.hstack([_shifted(rows, columns, (0, 0))] * len(offsets)))
    end = Place(*np.hstack([_shifted(rows, columns, offset) for offset in offsets]))
    return _above_line(rows, columns, start, end, _ONWARD_POINTS)


def _shifted(rows: int, columns: int, offset: tuple[int, int]) -> Place:
    """For each place, the one so many rows and columns on, or the last one on the grid."""
    row, column = np.divmod(np.arange(rows * columns), columns)
    down, across = offset
    return Place(np.minimum(row + down, rows - 1), np.minimum(column + across, columns - 1))


def _above_line(rows: int, columns: int, start: Place, end: Place, points: list[int]) -> Array:
    """How far the land is above the line between two places is linear in the heights.

    This is its matrix, shape (places, points * links). One product then serves a whole batch.
    """
    # Maps on which one place is 1 m high and the rest are 0.
    unit_maps = np.eye(rows * columns, dtype=np.float32)

    def heights_at(places: Array, shifts: tuple[int, ...]) -> list[Array]:
        return [unit_maps.take(places[..., 0] + shift, axis=0, mode="clip") for shift in shifts]

    start, end = (Place(each.row[:, None], each.column[:, None]) for each in (start, end))
    profile = links.profile_m(np, links.Land(columns, heights_at), start, end)
    along = np.array(points, np.float32)[:, None, None] / (links.PROFILE_POINTS - 1)
    line = profile[0] + along * (profile[-1] - profile[0])
    return np.ascontiguousarray((profile[points] - line).reshape(-1, rows * columns).T)


def _scaled(xp: Any, clearance_m: Any) -> list[Any]:
    return [xp.tanh(clearance_m / scale_m) for scale_m in _CLEARANCE_SCALES_M]
