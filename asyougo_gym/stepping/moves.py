"""What an action comes to, and the plain way to find that out: by asking the problem.

The environments step our own problems by shortcuts, which are several times as fast. A user's
subclass of `Problem` may change any rule, so it is stepped by `PlainRules`.
"""

from dataclasses import dataclass
from typing import Any, Generic, TypeVar

import numpy as np

from asyougo_gym.arrays import Array
from asyougo_gym.errors import InputError
from asyougo_gym.problems import PROBLEMS, Problem, Walk
from asyougo_gym.problems.base import KINDS
from asyougo_gym.problems.tariff import Tariff

_OUR_PROBLEMS = tuple(KINDS[name] for name in PROBLEMS)

Whole = TypeVar("Whole", int, Array)
Real = TypeVar("Real", float, Array)
Flag = TypeVar("Flag", bool, Array)


@dataclass(slots=True)
class Move(Generic[Whole, Real, Flag]):
    """What one action came to. For a batch, each field is an array of shape (paths,).

    Attributes:
        action: The action that took effect.
        forced: Whether that stood in for a masked action.
        returned: Whether the walker went back one step to place the relay.
        hop: The length in steps of the hop that the relay made, or 0 for walking on.
        power_mw: The relay's transmit power.
        outage: The share of packets that its hop loses.
        cost: In mW: the hop's cost, and the price of any return.
    """

    action: Whole
    forced: Flag
    returned: Flag
    hop: Whole
    power_mw: Real
    outage: Real
    cost: Real


OneMove = Move[int, float, bool]
Moves = Move[Array, Array, Array]


@dataclass
class Situation:
    """Where a batch of walkers stands. Each array starts with the path axis.

    Attributes:
        observations: What they see.
        at_end: Whether the next action ends the episode.
        must_place: Whether walking on is masked.
        action_mask: 1 for the allowed actions, by path and action.
    """

    observations: Array
    at_end: Array
    must_place: Array
    action_mask: Array


def is_ours(problem: Problem) -> bool:
    """Whether the problem is one of the built-in ids, and not a subclass of one."""
    return type(problem) in _OUR_PROBLEMS


class PlainRules:
    """Calls a problem's methods at every step, and remembers none of their answers.

    One walker is taken as a batch of one, so both environments call the same methods.
    """

    def __init__(self, problem: Problem, walk: Walk) -> None:
        self._problem, self._walk = problem, walk
        self._tariff = Tariff.of(problem.scenario)

    def check_action(self, action: Any) -> Array:
        """One walker's action as a batch of one, or an error."""
        if self._overrides("check_actions") and not self._overrides("check_action"):
            return self._problem.check_actions([action], 1)
        return np.array([self._problem.check_action(action)])

    def check_actions(self, actions: Any, paths: int) -> Array:
        """The actions as an array of shape (paths,), or an error."""
        one_by_one = self._overrides("check_action") and not self._overrides("check_actions")
        if one_by_one and np.shape(actions) == (paths,):
            actions = [self._problem.check_action(action) for action in actions]
        return self._problem.check_actions(actions, paths)

    def situation(self) -> Situation:
        """What the walkers see and may do, where they stand now."""
        problem, distance = self._problem, np.atleast_1d(self._walk.distance)
        at_end = np.full(len(distance), problem.ends_here(self._walk), dtype=bool)
        observations = np.atleast_2d(problem.observe(self._walk, False))
        # Our versions of these two read our layout of observations, which `observe` may not keep.
        if self._overrides("at_end"):
            at_end |= problem.at_end(observations)
        must_place = at_end | (distance == problem.max_hop)
        if self._overrides("must_place"):
            must_place |= problem.must_place(observations)
        action_mask = np.array(problem.allowed(distance, must_place), dtype=np.int8)
        return Situation(observations, at_end, must_place, action_mask)

    def move(self, asked: Array, must_place: Array) -> Moves:
        """What the `asked` actions come to, where the walkers stand now."""
        problem, distance = self._problem, np.atleast_1d(self._walk.distance)
        actions = np.asarray(problem.taken(asked.copy(), distance, must_place))
        self._refuse_impossible(actions, distance)
        returned = actions > problem.full_power
        hop = np.where(returned, distance - 1, distance)
        hop[actions == 0] = 0
        link_columns = problem.columns * (1 + problem.steps_back)
        true_links = np.atleast_2d(self._walk.reading(exact=True))[:, 1 : 1 + link_columns]
        power_mw = np.array(problem.action_mw[actions], dtype=float)
        outage = np.array(problem.paid_outage(true_links, actions), dtype=float)
        cost = self._tariff.hop_cost(power_mw, outage, relays=actions > 0)
        cost += np.where(returned, problem.return_price, 0.0)
        forced = actions != asked
        return Move(actions, forced, returned, hop, power_mw, outage, cost)

    def move_one(self, action: Any, must_place: bool) -> OneMove:
        """`move` for one walker, in Python's own numbers."""
        move = self.move(self.check_action(action), np.array([must_place]))
        return Move(
            action=int(move.action[0]),
            forced=bool(move.forced[0]),
            returned=bool(move.returned[0]),
            hop=int(move.hop[0]),
            power_mw=float(move.power_mw[0]),
            outage=float(move.outage[0]),
            cost=float(move.cost[0]),
        )

    def _overrides(self, method: str) -> bool:
        """Whether the problem has a version of its own of this method."""
        theirs = getattr(type(self._problem), method)
        return all(theirs is not getattr(ours, method) for ours in _OUR_PROBLEMS)

    def _refuse_impossible(self, actions: Array, distance: Array) -> None:
        """A trail has no link past `max_hop`, and no place between a node and the next step."""
        problem = self._problem
        if ((actions == 0) & (distance == problem.max_hop)).any():
            fault = "walks on from max_hop, where a relay must be placed"
        elif ((actions > problem.full_power) & (distance == 1)).any():
            fault = "goes back to where the last node stands"
        else:
            return
        raise InputError(
            f"{type(problem).__name__}.taken {fault}. Pass its actions through the method "
            "that it overrides."
        )
