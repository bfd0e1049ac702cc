"""`Problem`: the rules of one variant of the MDP, as methods that a subclass may override.

The rules say what is observed, which actions are allowed, what they pay and when an episode ends.
The environments apply them, and agents use them to read observations. `AsYouGoEnv`'s docstring
states the MDP that the defaults here make.
"""

import importlib
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from gymnasium import spaces

from asyougo_gym.arrays import Array, Numbers
from asyougo_gym.errors import InputError, unknown
from asyougo_gym.physics import channel
from asyougo_gym.problems.outlook import Outlook
from asyougo_gym.problems.tariff import Tariff, Values, thresholds
from asyougo_gym.problems.task import MAP, Task
from asyougo_gym.problems.walk import Walk as Walk
from asyougo_gym.scenario import MAP_FIELDS, Scenario, ScenarioLike

if TYPE_CHECKING:
    from asyougo_gym.solver.optimisers.base import Optimiser

AS_YOU_GO = "AsYouGo-v0"
KINDS: dict[str, type["Problem"]] = {}  # each registered id's class


class Problem(Task):
    """The rules of one environment id. `Problem(scenario, env)` builds the subclass for `env`.

    A subclass sets `id`, and overrides what differs from `AsYouGo-v0`. Methods that take
    `observations` take a batch, of shape (paths, width), where a path is one of the parallel
    environments.

    An observation is `[r, the link's outages]`. `r` is the distance in steps from the last node,
    and the link is that to this node. It has one outage (its probability of losing a packet) for
    each direction and power level. Action 0 walks on, and the others place a relay.

    Args:
        scenario: The channel parameters, the radio and the cost weights.
        env: The environment's id, or `module:Id` to import the module that registers it.

    Attributes:
        directions: 1, or 2 if a hop also carries traffic away from the sink.
        steps_back: 0, or 1 if the actions after `full_power` go back one step and place there.
        return_price: What going back costs, in mW.
        extras: How many numbers from 0 to 1 follow the outages in an observation.
        one_link: Whether all that is random in an observation is one link's shadowing, so that
            `score` can integrate over it and a decision card can be printed. Any extra must then
            be the flag that `at_end` reads.
        max_hop: The greatest `r`, at which a relay must be placed.
        powers_mw: The power levels, ascending, shape (levels,).
        columns: How many outages describe one link: `directions * levels`.
        width: How many numbers an observation has.
        full_power: The action that places a relay here at the highest power. Actions 1 to this
            one all place here.
        action_mw: The power that each action spends, in mW, shape (actions,).
        action_columns: Which of the link's outages each action pays, shape (directions, actions).
    """

    env_class = "asyougo_gym.env:AsYouGoEnv"
    vector_class = "asyougo_gym.vector:AsYouGoVectorEnv"
    referee_class = "asyougo_gym.solver.referee:Referee"
    solver_function = "asyougo_gym.solver:solve_trail"
    kind_name = "trails"
    first_position = 1
    shaping_fields = "max_hop or the number of powers_dbm"
    directions = 1
    extras = 0
    one_link = False

    def __new__(cls, scenario: Any = None, env: str = AS_YOU_GO) -> "Problem":
        """Make `Problem(scenario, env)` an instance of the subclass that has the id `env`."""
        kind = _named(str(env)) if cls is Problem else cls
        return super().__new__(kind)

    def __init__(self, scenario: ScenarioLike, env: str = AS_YOU_GO) -> None:
        self.scenario = Scenario.load(scenario)
        for name in MAP_FIELDS:
            if getattr(self.scenario, name) is not None:
                raise InputError(
                    f"{name} is a field of {MAP} alone. Leave it out, or use that id (--env {MAP})."
                )
        self.max_hop = self.scenario.max_hop
        self.powers_mw = channel.powers_mw(self.scenario)
        levels = len(self.powers_mw)
        places = 1 + self.steps_back  # where a relay may go: here, and perhaps one step back
        self.columns = self.directions * levels
        self.width = 1 + self.columns * places + self.extras
        self.full_power = int(levels**self.directions)

        # Every way to choose a level for each direction, shape (directions, full_power).
        chosen_levels = np.indices((levels,) * self.directions).reshape(self.directions, -1)
        placing_mw = self.powers_mw[chosen_levels].sum(axis=0)
        first_column = levels * np.arange(self.directions)[:, None]  # of each direction
        placing_columns = first_column + chosen_levels

        # Action 0 walks on: it spends nothing, and its column is never paid. Then come all those
        # choices, for each place in turn.
        action_mw = [np.zeros(1)]
        action_columns = [np.zeros((self.directions, 1), dtype=int)]
        for steps_behind in range(places):
            action_mw.append(placing_mw)
            action_columns.append(placing_columns + steps_behind * self.columns)
        self.action_mw = np.hstack(action_mw)
        self.action_columns = np.hstack(action_columns)

    @property
    def action_count(self) -> int:
        """How many actions there are."""
        return 1 + self.full_power * (1 + self.steps_back)

    @property
    def numbers_per_path(self) -> int:
        """The outages that one location has, over its links and power levels."""
        return self.max_hop * self.columns

    def trial_observations(self, count: int, seed: int = 0) -> Array:
        """`(count, width)` observations at all distances, to try a policy on, drawn from `seed`."""
        generator = np.random.default_rng(seed)
        distances = generator.integers(1, self.max_hop + 1, count)
        links = (self.width - 1 - self.extras) // len(self.powers_mw)
        median_db = channel.median_margin_db(self.scenario)[distances - 1].repeat(links)
        outages = channel.level_outages(generator.normal(median_db, 10), self.powers_mw)
        if self.steps_back:
            outages.reshape(count, -1)[distances == 1, self.columns :] = 1
        at_source = generator.random((count, self.extras)) < 0.2
        columns = distances[:, None], outages.reshape(count, -1), at_source
        return np.ascontiguousarray(np.hstack(columns), dtype=np.float32)

    def make_ground(self, ground: Any, paths: int = 1) -> Any:
        return ground(self.scenario, paths, self.directions)

    def tuning_tags(self, ground: Any) -> list[str]:
        applies = {"varied": self.scenario.vary, "hills": self.make_ground(ground).relief}
        return [tag for tag in applies if applies[tag]]

    def observe(self, walk: Walk, exact: bool) -> Array:
        """The observation: a new float32 array with `width` numbers on its last axis.

        Args:
            walk: The state of one walker, or of a batch.
            exact: Whether to give true outages, not those estimated from probe packets.
        """
        return walk.reading(exact)

    def ends_here(self, walk: Walk) -> Array | bool:
        """Whether the trail ends where `walk` stands: a node must go there, and it terminates."""
        return False

    def at_end(self, observations: Array) -> Array | bool:
        """Whether the trail ends here, as an agent can tell from its `observations`."""
        return False

    def link(self, observations: Array) -> Array:
        """The outages in `observations` of the link to the last node, shape (paths, columns)."""
        return observations[:, 1 : 1 + self.columns]

    def link_before(self, observations: Array) -> Array:
        """The outages in `observations` of that link from one step back, if going back is allowed.

        Their shape is (paths, columns).
        """
        return observations[:, 1 + self.columns : 1 + 2 * self.columns]

    def returning_cost(self, values: Values, observations: Array) -> Numbers:
        """What going back adds to a hop's cost, in mW: `return_price + V(2) - V(1)`.

        The second term is there because the walker is next two steps from the new relay, not one.
        The cost is infinite if going back is not allowed. `values` and `observations` are as for
        `walking_cost`.
        """
        if not self.steps_back:
            return np.inf
        if isinstance(values, Outlook):
            return np.asarray(self.return_price + values.returning)
        return np.asarray(self.return_price + thresholds(values)[..., 0])

    def walking_cost(self, tariff: Tariff, values: Values, observations: Array) -> Array:
        """The cost of walking on, to compare with a hop's cost: `V(r + 1) - V(1)`, in mW.

        `V(r)` is the differential cost-to-go at `r` steps from the last node, before the link is
        measured. Walking on leads to `V(r + 1)`, and placing a relay to `V(1)`.

        Args:
            tariff: The cost weights.
            values: `V`, of shape (max_hop,) or (paths, max_hop). Or an `Outlook`, which is a table
                of this cost for when it also depends on the link.
            observations: Shape (paths, width).

        Returns:
            Shape (paths,), and infinite where walking on is masked.
        """
        distance = self.distance(observations)
        if isinstance(values, Outlook):
            margin_db = channel.link_margin_db(self.link(observations), self.powers_mw)
            cost = values.at(distance, margin_db)
        elif values.ndim == 1:
            cost = thresholds(values)[distance - 1]
        else:
            paths = np.arange(len(values))
            cost = thresholds(values)[paths, distance - 1]
        return np.where(self.at_end(observations), np.inf, cost)

    def optimiser(self) -> "Optimiser":
        """What finds this problem's optimal policy. Without one, agents get costs but no regret.

        A subclass that changes the rules has none. If they leave the optimum as it is, say so by
        overriding this with `return super().optimiser()`.
        """
        from asyougo_gym.solver.optimisers import independent

        return independent(self)

    def observation_space(self) -> spaces.Box:
        """A box in which the distance runs up to `max_hop`, and all else from 0 to 1."""
        high = np.ones(self.width, dtype=np.float32)
        high[0] = self.max_hop
        return spaces.Box(np.zeros_like(high), high, dtype=np.float32)

    def distance(self, observations: Array) -> Array:
        """The steps from the last node in `observations`, as integers of shape (paths,)."""
        return observations[:, 0].astype(np.intp)

    def must_place(self, observations: Array) -> Array:
        """Whether walking on is masked, given `observations`: booleans of shape (paths,)."""
        at_max_hop = observations[:, 0] >= self.max_hop
        return np.asarray(at_max_hop | self.at_end(observations))

    def action_masks(self, must_place: Array) -> Array:
        """1 for the allowed actions and 0 for the masked, as int8 of shape (paths, actions).

        Args:
            must_place: Whether walking on is masked, shape (paths,).
        """
        masks = np.empty((len(must_place), self.action_count), dtype=np.int8)
        masks.fill(1)  # np.ones, but faster
        may_walk_on = ~must_place
        masks[:, 0] = may_walk_on.view(np.int8)
        return masks

    def masks_for(self, observations: Array) -> Array:
        """The actions that `observations` allow: booleans of shape (paths, actions)."""
        return self.allowed(self.distance(observations), self.must_place(observations)) > 0

    def could_give(self, observations: Array) -> bool:
        """Whether these look like the environment's own `observations`, and not rescaled ones."""
        are_distances = np.isin(observations[:, 0], range(1, self.max_hop + 1))
        rest = observations[:, 1:]
        return bool(are_distances.all() and rest.min() >= 0 and rest.max() <= 1)

    def carried_out(self, actions: Array, must_place: Array) -> Array:
        """The actions that take effect: walking on where it is masked places at full power.

        Args:
            actions: The actions asked for, shape (paths,).
            must_place: Whether walking on is masked, shape (paths,).
        """
        places_relay = actions.astype(bool)
        forced = must_place > places_relay  # must_place & ~places_relay, in one pass for speed
        if not np.count_nonzero(forced):
            return actions
        return np.where(forced, self.full_power, actions)

    def allowed(self, distance: Array, must_place: Array) -> Array:
        """The masks that the environments give: `action_masks`, plus the rule for going back.

        Going back is masked one step from the last node, since that node stands there.

        Args:
            distance: Steps from the last node, shape (paths,).
            must_place: Whether walking on is masked, shape (paths,).
        """
        masks = self.action_masks(must_place)
        if self.steps_back:
            may_go_back = distance > 1
            masks[:, 1 + self.full_power :] &= may_go_back[:, None]
        return masks

    def taken(self, actions: Array, distance: Array, must_place: Array) -> Array:
        """The actions that the environments take: `carried_out`, plus the rule for going back.

        Going back where it is masked places the relay here instead, at the same power.

        Args:
            actions: The actions asked for, shape (paths,).
            distance: Steps from the last node, shape (paths,).
            must_place: Whether walking on is masked, shape (paths,).
        """
        if self.steps_back:
            goes_back_to_last_node = (actions > self.full_power) & (distance == 1)
            actions = np.where(goes_back_to_last_node, actions - self.full_power, actions)
        return self.carried_out(actions, must_place)

    def paid_outage(self, link: Array, actions: Array) -> Array:
        """The outage of each action's hop, summed over its directions, or 0 for walking on.

        Args:
            link: Outages, shape (paths, columns). Those of `link_before` follow, if any.
            actions: Integers, shape (paths,).
        """
        paths = np.arange(len(link))
        by_direction = link[paths, self.action_columns[:, actions]]
        places_relay = actions > 0
        return np.where(places_relay, by_direction.sum(axis=0, dtype=np.float64), 0.0)


def _named(env: str) -> type[Problem]:
    """The class of an id. For `module:Id`, the module is imported first, to register it."""
    module, _, name = env.rpartition(":")
    if module and module not in sys.modules:
        old_search_path = sys.path[:]
        sys.path.append(str(Path.cwd()))  # a command, unlike a script, does not look there
        try:
            importlib.import_module(module)
        except Exception as error:
            raise InputError(
                f"Importing {module} raised {type(error).__name__}: {error}. Give module:Id, "
                "where the module registers the problem and has no .py."
            ) from error
        finally:
            sys.path[:] = old_search_path
    if name == MAP:
        raise InputError(f"This is for the trail problems, and does not cover {MAP}.")
    if name not in KINDS:
        known = [*KINDS, MAP]
        raise InputError(f"{unknown('environment', name, known)} Or give your own as module:Id.")
    return KINDS[name]
