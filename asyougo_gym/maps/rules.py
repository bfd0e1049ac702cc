"""The MDP of `AsYouGoMap-v0`, as pure functions. `AsYouGoMapEnv`'s docstring tells it in words.

The vector and JAX environments run this `step`, and `one_walker.py` repeats it for the single one.
`xp` is the array library, `numpy` or `jax.numpy`, and `site` is a `Scenario` or anything with its
fields. Arrays may have leading batch axes, which the shapes below leave out.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

from asyougo_gym.maps import links
from asyougo_gym.maps.links import Place
from asyougo_gym.problems.tariff import Tariff

__all__ = ["State"]

COUNTS = 5  # an observation starts with two places and the relays left


class State(NamedTuple):
    """All that the walker knows. It is the observation, as a record.

    Attributes:
        walker: Where they stand.
        last_node: The place of the last relay, or of the sink before the first.
        relays_left: In their stock.
        outages: Of the link from here to the last node, shape (levels,). 0 if it stands here.
        heights: In metres above the sink, shape (rows, columns).
    """

    walker: Place
    last_node: Place
    relays_left: Any
    outages: Any
    heights: Any


class Outcome(NamedTuple):
    """What one action did. Without a new hop, its length, power, outage and reward are 0.

    Attributes:
        action: The one that was carried out.
        forced: Whether that differs from the one asked for, which was masked.
        hop: The steps walked between the new hop's ends.
        hop_m: The level distance between them.
        power_mw: The new node's transmit power.
        outage: The probability that the hop loses a packet.
        reward: Minus the hop's cost, in mW.
        terminated: Whether the chain has reached the source.
    """

    action: Any
    forced: Any
    hop: Any
    hop_m: Any
    power_mw: Any
    outage: Any
    reward: Any
    terminated: Any


def start(xp: Any, site: Any, heights: Any) -> State:
    """The state at the sink, on land of these `heights` in metres, shape (rows, columns)."""
    batch = heights.shape[:-2]
    return State(
        walker=Place(xp.zeros(batch, int), xp.zeros(batch, int)),
        last_node=Place(xp.zeros(batch, int), xp.zeros(batch, int)),
        relays_left=xp.full(batch, site.relay_stock, int),
        outages=xp.zeros((*batch, len(site.powers_dbm)), xp.float32),
        heights=(heights - heights[..., :1, :1]).astype(xp.float32),
    )


def step(
    xp: Any, site: Any, state: State, action: Any, shadowing_db: Callable[[Any], Any]
) -> tuple[State, Outcome]:
    """Perhaps place a node, move one place east or south, and measure the link from there.

    Args:
        xp: The array library.
        site: The radio and the cost weights.
        state: Before the action. The state at an episode's end is absorbing.
        action: `south * (levels + 1) + level`, where level 0 places nothing.
        shadowing_db: Gives the episode's shadowing of a pair of places, from its `pair_number`.
    """
    levels = state.outages.shape[-1]
    walker, last_node = state.walker, state.last_node
    can = _possible(state)

    # A masked action is replaced.
    taken = carried_out(xp, state, action)
    south, level = xp.divmod(taken, levels + 1)
    goes_south = south == 1
    goes_east = ~goes_south & ~can.at_source

    # The reward.
    places_node = (level > 0) & ~has_ended(state)
    powers_mw = links.powers_mw(xp, site)
    power_mw = xp.where(places_node, powers_mw[level - 1], 0.0)
    level_outage = xp.take_along_axis(state.outages, (level - 1)[..., None], axis=-1)[..., 0]
    outage = xp.where(places_node, level_outage.astype(float), 0.0)
    tariff = Tariff(powers_mw, site.outage_price, site.relay_price)
    cost = xp.where(places_node, tariff.hop_cost(power_mw, outage), 0.0)
    outcome = Outcome(
        action=taken,
        forced=taken != action,
        hop=xp.where(places_node, position(walker) - position(last_node), 0),
        hop_m=xp.where(places_node, links.length_m(xp, site, last_node, walker).astype(float), 0.0),
        power_mw=power_mw,
        outage=outage,
        reward=0.0 - cost,  # unlike -cost, never -0.0
        terminated=can.at_source,
    )

    # The transition.
    uses_relay = places_node & ~can.at_source  # the source's node is not from the stock
    moved = state._replace(
        walker=Place(
            row=xp.where(goes_south, walker.row + 1, walker.row),
            column=xp.where(goes_east, walker.column + 1, walker.column),
        ),
        last_node=Place(
            row=xp.where(places_node, walker.row, last_node.row),
            column=xp.where(places_node, walker.column, last_node.column),
        ),
        relays_left=xp.where(uses_relay, state.relays_left - 1, state.relays_left),
    )
    return _measure(xp, site, moved, shadowing_db(pair_number(moved))), outcome


def carried_out(xp: Any, state: State, action: Any) -> Any:
    """The action that takes effect: `action` itself, or its stand-in if it is masked."""
    levels = state.outages.shape[-1]
    can = _possible(state)
    asks_south, level = xp.divmod(action, levels + 1)
    goes_south = can.go_south & ((asks_south == 1) | ~can.go_east)
    level = xp.where(can.place, level, 0)
    level = xp.where(can.at_source & (level == 0), levels, level)
    return xp.where(goes_south, levels + 1 + level, level)


def has_ended(state: State) -> Any:
    """Whether the source has its node."""
    return _possible(state).at_source & _same(state.walker, state.last_node)


def action_mask(xp: Any, state: State) -> Any:
    """Which actions are allowed: booleans of shape (2 * (levels + 1),)."""
    levels = state.outages.shape[-1]
    can = _possible(state)
    by_action = []
    east_allowed = can.go_east | can.at_source  # at the source, "east" stands for staying
    for move_allowed in east_allowed, can.go_south:
        by_action.append(move_allowed & ~can.at_source)  # placing nothing
        by_action += [move_allowed & can.place] * levels
    return xp.stack(by_action, axis=-1)


def observe(xp: Any, state: State) -> Any:
    """float32 `[row, column, last node's row, its column, relays left, outages, heights]`."""
    counts = xp.stack([*state.walker, *state.last_node, state.relays_left], axis=-1)
    heights = state.heights.reshape(*state.heights.shape[:-2], -1)
    return xp.concatenate([counts.astype(xp.float32), state.outages, heights], axis=-1)


def read(observation: Any, rows: int, columns: int) -> State:
    """The state that an observation shows: the inverse of `observe`."""
    counts = observation[..., :COUNTS].astype(int)
    first_height = observation.shape[-1] - rows * columns
    return State(
        walker=Place(counts[..., 0], counts[..., 1]),
        last_node=Place(counts[..., 2], counts[..., 3]),
        relays_left=counts[..., 4],
        outages=observation[..., COUNTS:first_height],
        heights=observation[..., first_height:].reshape(*observation.shape[:-1], rows, columns),
    )


def position(place: Place) -> Any:
    """The steps from the sink, by any route."""
    return place.row + place.column


def pair_number(state: State) -> Any:
    """A number for the link from the last node to the walker, which no other pair of places has."""
    rows, columns = state.heights.shape[-2:]
    last_node = state.last_node.row * columns + state.last_node.column
    walker = state.walker.row * columns + state.walker.column
    return last_node * (rows * columns) + walker


def median_margin_db(xp: Any, site: Any, heights: Any, start: Place, end: Place) -> Any:
    """`links.median_margin_db`, where each grid of a batch of `heights` has its own links."""
    *batch, rows, columns = heights.shape
    # One flat array, since numpy reads that several times as fast as one with a batch axis.
    first_place = xp.arange(math.prod(batch)).reshape(batch) * (rows * columns)
    every_height = heights.reshape(-1)

    def heights_at(places: Any, shifts: tuple[int, ...]) -> list[Any]:
        index = first_place + places
        starts = [min(shift, len(every_height) - 1) for shift in shifts]
        return [xp.take(every_height[first:], index, mode="clip") for first in starts]

    return links.median_margin_db(xp, site, links.Land(columns, heights_at), start, end)


class _Possible(NamedTuple):
    """What the walker may do, as booleans."""

    go_east: Any
    go_south: Any
    place: Any
    at_source: Any


def _possible(state: State) -> _Possible:
    rows, columns = state.heights.shape[-2:]
    go_east = state.walker.column < columns - 1
    go_south = state.walker.row < rows - 1
    at_source = ~go_east & ~go_south
    at_sink = position(state.walker) == 0
    has_relay = state.relays_left > 0
    return _Possible(go_east, go_south, at_source | (has_relay & ~at_sink), at_source)


def _measure(xp: Any, site: Any, state: State, shadowing_db: Any) -> State:
    """The state, with the outages of the link from the walker to the last node."""
    median_db = median_margin_db(xp, site, state.heights, state.last_node, state.walker)
    outages = links.outages(xp, site, median_db + shadowing_db)
    has_no_link = _same(state.walker, state.last_node)
    return state._replace(outages=xp.where(has_no_link[..., None], 0, outages).astype(xp.float32))


def _same(first: Place, second: Place) -> Any:
    return (first.row == second.row) & (first.column == second.column)
