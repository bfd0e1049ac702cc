"""One step's outcome, worked out in the plain way: by calling the `Problem`'s methods.

A user's subclass of `Problem` may change any rule, so both environments step it with `PlainRules`.
They step the built-in problems by shortcuts, which give the same and are several times as fast.
A *path* is one of the parallel environments.
"""

from dataclasses import dataclass, fields
from typing import Any, Generic, TypeVar

import numpy as np

from asyougo_gym.arrays import Array
from asyougo_gym.errors import InputError
from asyougo_gym.problems import PROBLEMS, Problem, Walk
from asyougo_gym.problems.base import KINDS
from asyougo_gym.problems.tariff import Tariff

_OUR_PROBLEMS = tuple(KINDS[name] for name in PROBLEMS)

# A field of `Move` is a Python number for one walker, and an array for a batch.
Whole = TypeVar("Whole", int, Array)
Real = TypeVar("Real", float, Array)
Flag = TypeVar("Flag", bool, Array)


@dataclass(slots=True)
class Move(Generic[Whole, Real, Flag]):
    """The outcome of one action. For a batch, each field is an array of shape (paths,).

    Attributes:
        action: The action that took effect.
        forced: Whether that stood in for a masked action.
        returned: Whether the walker went back one step to place the relay.
        hop: The length in steps of the hop that the relay made, or 0 for walking on.
        power_mw: The relay's transmit power.
        outage: The probability that its hop loses a packet.
        cost: In mW: the hop's cost, plus `return_price` if the walker went back.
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
    """What a batch of walkers sees and may do. Each array starts with the path axis.

    Attributes:
        observations: Shape (paths, width).
        at_end: Whether the next action ends the episode.
        must_place: Whether walking on is masked.
        action_mask: 1 for the allowed actions, shape (paths, actions).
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
        self._problem = problem
        self._walk = walk
        self._tariff = Tariff.of(problem.scenario)

    def check_action(self, action: Any) -> Array:
        """One walker's action as a batch of one. Raises `InputError` if it is invalid."""
        # A problem that overrides only one of the two checks gets it in both environments.
        only_checks_many = self._overrides("check_actions") and not self._overrides("check_action")
        if only_checks_many:
            return self._problem.check_actions([action], 1)
        return np.array([self._problem.check_action(action)])

    def check_actions(self, actions: Any, paths: int) -> Array:
        """The actions as an array of shape (paths,). Raises `InputError` if any is invalid."""
        only_checks_one = self._overrides("check_action") and not self._overrides("check_actions")
        if only_checks_one and np.shape(actions) == (paths,):
            actions = [self._problem.check_action(action) for action in actions]
        return self._problem.check_actions(actions, paths)

    def situation(self) -> Situation:
        """What the walkers see and may do, where they stand now."""
        problem = self._problem
        distance = np.atleast_1d(self._walk.distance)
        at_end = np.full(len(distance), problem.ends_here(self._walk), dtype=bool)
        observations = np.atleast_2d(problem.observe(self._walk, False))
        # The built-in `at_end` and `must_place` read the built-in layout of observations, which
        # `observe` may have changed. So they are called only if the problem has its own.
        if self._overrides("at_end"):
            at_end |= problem.at_end(observations)
        at_max_hop = distance == problem.max_hop
        must_place = at_end | at_max_hop
        if self._overrides("must_place"):
            must_place |= problem.must_place(observations)
        action_mask = np.array(problem.allowed(distance, must_place), dtype=np.int8)
        return Situation(observations, at_end, must_place, action_mask)

    def move(self, asked: Array, must_place: Array) -> Moves:
        """The outcome of the `asked` actions where the walkers stand now. It does not move them."""
        problem = self._problem
        distance = np.atleast_1d(self._walk.distance)
        actions = np.asarray(problem.taken(asked.copy(), distance, must_place))
        self._refuse_impossible(actions, distance)
        forced = actions != asked
        places_relay = actions > 0
        goes_back = actions > problem.full_power

        hop = np.where(goes_back, distance - 1, distance)
        hop[actions == 0] = 0  # walking on makes none

        true_readings = np.atleast_2d(self._walk.reading(exact=True))
        link_columns = problem.columns * (1 + problem.steps_back)
        true_links = true_readings[:, 1 : 1 + link_columns]
        power_mw = np.array(problem.action_mw[actions], dtype=float)
        outage = np.array(problem.paid_outage(true_links, actions), dtype=float)
        cost = self._tariff.hop_cost(power_mw, outage, relays=places_relay)
        cost += np.where(goes_back, problem.return_price, 0.0)
        return Move(actions, forced, goes_back, hop, power_mw, outage, cost)

    def move_one(self, action: Any, must_place: bool) -> OneMove:
        """`move` for one walker, in Python's own numbers."""
        move = self.move(self.check_action(action), np.array([must_place]))
        return Move(**{field.name: getattr(move, field.name).item() for field in fields(Move)})

    def _overrides(self, method: str) -> bool:
        """Whether the problem has a version of its own of this method."""
        theirs = getattr(type(self._problem), method)
        return all(theirs is not getattr(ours, method) for ours in _OUR_PROBLEMS)

    def _refuse_impossible(self, actions: Array, distance: Array) -> None:
        """Raise if a problem's rules let through an action that the simulator cannot carry out."""
        problem = self._problem
        walks_out_of_reach = (actions == 0) & (distance == problem.max_hop)
        goes_back_to_last_node = (actions > problem.full_power) & (distance == 1)
        if walks_out_of_reach.any():
            fault = "walks on from max_hop, where a relay must be placed"
        elif goes_back_to_last_node.any():
            fault = "goes back to where the last node stands"
        else:
            return
        raise InputError(
            f"{type(problem).__name__}.taken {fault}. Pass its actions through the method "
            "that it overrides."
        )
