"""What a problem is: what the walker sees and may do, when it ends, what walking on is worth."""

import importlib
import operator
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
from gymnasium import spaces

from asyougo_gym.arrays import Array, Numbers
from asyougo_gym.errors import InputError, brief, unknown
from asyougo_gym.physics import channel
from asyougo_gym.problems.outlook import Outlook
from asyougo_gym.problems.tariff import Tariff, Values, thresholds
from asyougo_gym.problems.walk import Walk as Walk
from asyougo_gym.scenario import Scenario, ScenarioLike

if TYPE_CHECKING:
    from asyougo_gym.solver.optimisers.base import Optimiser

AS_YOU_GO = "AsYouGo-v0"
KINDS: dict[str, type["Problem"]] = {}


class Problem:
    """The rules of one environment id. `Problem(scenario, env)` builds the subclass for `env`.

    A subclass sets `id`, and overrides what differs from `AsYouGo-v0`. Methods that take
    `observations` take a batch, of shape (paths, width).

    Args:
        scenario: The site.
        env: The environment's id, or `module:Id` to import the module that registers it.

    Attributes:
        directions: 1, or 2 if a hop also carries traffic the other way.
        steps_back: 0, or 1 if the actions after `full_power` go back one step and place there.
        return_price: What going back costs, in mW.
        extras: How many numbers from 0 to 1 follow the outages in an observation.
        one_link: Whether a policy sees one random number, so that `score` and a card apply.
            Any extra is then the flag of `at_end`.
        action_mw: The power that each action spends, in mW.
        action_columns: By direction and action, which of the link's outages is paid.
    """

    id: ClassVar[str]
    directions, steps_back, return_price, extras, one_link = 1, 0, 0.0, 0, False

    def __new__(cls, scenario: Any = None, env: str = AS_YOU_GO) -> "Problem":
        """Choose the subclass."""
        return super().__new__(_named(str(env)) if cls is Problem else cls)

    def __init__(self, scenario: ScenarioLike, env: str = AS_YOU_GO) -> None:
        self.scenario = Scenario.load(scenario)
        self.max_hop = self.scenario.max_hop
        self.powers_mw = channel.powers_mw(self.scenario)
        levels = len(self.powers_mw)
        self.columns = self.directions * levels  # outages that describe one link
        self.width = 1 + self.columns * (1 + self.steps_back) + self.extras
        self.full_power = int(levels**self.directions)  # the last action that places here
        chosen = np.indices((levels,) * self.directions).reshape(self.directions, -1)
        places = range(1 + self.steps_back)
        self.action_mw = np.hstack([0.0, *(self.powers_mw[chosen].sum(axis=0) for _ in places)])
        columns = chosen + levels * np.arange(self.directions)[:, None]
        columns = np.hstack([columns + back * self.columns for back in places])
        self.action_columns = np.insert(columns, 0, 0, axis=1)

    @property
    def action_count(self) -> int:
        """How many actions there are."""
        return 1 + self.full_power * (1 + self.steps_back)

    def observe(self, walk: Walk, exact: bool) -> Array:
        """What the walker sees: a new float32 array with `width` numbers on its last axis.

        Args:
            walk: One walker, or a batch.
            exact: Whether to give true outages, not counted ones.
        """
        return walk.reading(exact)

    def ends_here(self, walk: Walk) -> Array | bool:
        """Whether a node must go where `walk` stands, and end the episode."""
        return False

    def at_end(self, observations: Array) -> Array | bool:
        """`ends_here`, as the `observations` show it."""
        return False

    def link(self, observations: Array) -> Array:
        """The outages in `observations` of the link to the last node, by path and column."""
        return observations[:, 1 : 1 + self.columns]

    def link_before(self, observations: Array) -> Array:
        """`link` from one step back, given `observations`, where the walker may go back."""
        return observations[:, 1 + self.columns : 1 + 2 * self.columns]

    def returning_cost(self, values: Values, observations: Array) -> Numbers:
        """What going back adds to a hop's cost, in mW: its price, and `V(2) - V(1)`.

        `values` and `observations` are as for `walking_cost`.
        """
        if not self.steps_back:
            return np.inf
        second = values.returning if isinstance(values, Outlook) else thresholds(values)[..., 0]
        return np.asarray(self.return_price + second)

    def walking_cost(self, tariff: Tariff, values: Values, observations: Array) -> Array:
        """What walking on is worth, in mW: `V(r + 1) - V(1)`, or infinity where it is masked.

        Args:
            tariff: The prices.
            values: V by length, or by path and length, or an outlook.
            observations: Shape (paths, width).
        """
        distance = self.distance(observations)
        if isinstance(values, Outlook):
            walk = values.at(
                distance, channel.link_margin_db(self.link(observations), self.powers_mw)
            )
        else:
            table = thresholds(values)
            walk = table[
                (distance - 1,) if table.ndim == 1 else (np.arange(len(table)), distance - 1)
            ]
        return np.where(self.at_end(observations), np.inf, walk)

    def optimiser(self) -> "Optimiser":
        """This problem's part of the solver. Without one, agents get costs but no regret.

        A subclass that changes the rules has none. If they leave the optimum as it is, say so by
        overriding this with `return super().optimiser()`.
        """
        from asyougo_gym.solver.optimisers import independent

        return independent(self)

    def observation_space(self) -> spaces.Box:
        """The distance up to `max_hop`, and all else from 0 to 1."""
        high = np.ones(self.width, dtype=np.float32)
        high[0] = self.max_hop
        return spaces.Box(np.zeros_like(high), high, dtype=np.float32)

    def action_space(self) -> spaces.Space[Any]:
        """0 walks on, and the others place a relay."""
        return spaces.Discrete(self.action_count)

    def distance(self, observations: Array) -> Array:
        """Steps from the last node, by path of the `observations`."""
        return observations[:, 0].astype(np.intp)

    def must_place(self, observations: Array) -> Array:
        """Where walking on is masked, by path of the `observations`."""
        return np.asarray((observations[:, 0] >= self.max_hop) | self.at_end(observations))

    def action_masks(self, must_place: Array) -> Array:
        """1 for the allowed actions, as int8 by path and action.

        Args:
            must_place: Booleans, shape (paths,).
        """
        masks = np.empty((len(must_place), self.action_count), dtype=np.int8)
        masks.fill(1)
        masks[:, 0] = (~must_place).view(np.int8)
        return masks

    def carried_out(self, actions: Array, must_place: Array) -> Array:
        """The actions that take effect: a masked walk becomes a relay at full power.

        Args:
            actions: Integers, shape (paths,).
            must_place: Booleans of that shape.
        """
        forced = must_place > actions.astype(bool)
        return np.where(forced, self.full_power, actions) if np.count_nonzero(forced) else actions

    def allowed(self, distance: Array, must_place: Array) -> Array:
        """`action_masks` of `must_place`, without going back from a `distance` of 1."""
        masks = self.action_masks(must_place)
        if self.steps_back:
            masks[:, 1 + self.full_power :] &= (distance > 1)[:, None]
        return masks

    def taken(self, actions: Array, distance: Array, must_place: Array) -> Array:
        """`carried_out` of `actions` and `must_place`. At a `distance` of 1, nobody goes back."""
        if self.steps_back:
            actions = actions - self.full_power * ((actions > self.full_power) & (distance == 1))
        return self.carried_out(actions, must_place)

    def paid_outage(self, link: Array, actions: Array) -> Array:
        """The outage that each action takes on, given each path's link.

        Args:
            link: Outages, shape (paths, columns). Those of `link_before` follow, if any.
            actions: Integers, shape (paths,).
        """
        paths = np.arange(len(link))
        paid = link[paths, self.action_columns[:, actions]].sum(axis=0, dtype=np.float64)
        return np.asarray(paid * (actions > 0))

    def check_action(self, action: Any) -> int:
        """One `action` as an int, or an error that names the valid range."""
        try:
            number = operator.index(action)
        except TypeError:
            number = -1
        if not 0 <= number < self.action_count:
            raise self._invalid(action)
        return number

    def check_actions(self, actions: Any, paths: int) -> Array:
        """The `actions` as an array with one for each of so many `paths`, or an error."""
        try:
            array = np.asarray(actions)
        except ValueError:
            raise self._invalid(actions) from None
        if array.shape != (paths,):
            raise InputError(
                f"Expected {paths} actions, one for each observation, but got shape {array.shape}."
            )
        if array.dtype.kind not in "iub":
            raise self._invalid(array.tolist()[0])
        array = array.astype(np.int64, copy=False)
        unsigned = array.view(np.uint64)  # negatives become huge, so one pass finds both faults
        worst = unsigned.argmax()
        if unsigned.item(worst) >= self.action_count:
            raise self._invalid(array.item(worst))
        return array

    def _invalid(self, action: object) -> InputError:
        return InputError(
            f"Invalid action {brief(action)}: give an integer from 0 to {self.action_count - 1} "
            "(0 walks on, the others place a relay)."
        )


def _named(env: str) -> type[Problem]:
    module, _, name = env.rpartition(":")
    if module and module not in sys.modules:
        path = sys.path[:]
        sys.path.append(str(Path.cwd()))  # a command, unlike a script, does not look there
        try:
            importlib.import_module(module)
        except Exception as error:
            raise InputError(
                f"Importing {module} raised {type(error).__name__}: {error}. Give module:Id, "
                "where the module registers the problem and has no .py."
            ) from error
        finally:
            sys.path[:] = path
    if name not in KINDS:
        raise InputError(f"{unknown('environment', name, KINDS)} Or give your own as module:Id.")
    return KINDS[name]
