"""The Gymnasium environment for one walker. `AsYouGoEnv` states the MDP, and `step` runs it.

The environment applies the rules. It keeps three helpers, which are named in the code as follows:

    problem   the variant being played: what is observed, and when an episode ends
    walker    the state (`_walk`): where the walker stands, and the outages of the links from there
    ground    the channel model, which draws the links of a trail (one episode's random instance)

The link model is computed in `ground/simulated.py` (path loss and shadowing) and `physics/radio.py`
(outages). `Configured`, the base class, has the handling of `reset`'s options.
"""

from collections.abc import Mapping
from functools import partial
from typing import Any

import gymnasium as gym
import numpy as np

from asyougo_gym.arrays import Array, Info
from asyougo_gym.ground import Simulated
from asyougo_gym.ground.hills import with_pinned_file
from asyougo_gym.problems import AS_YOU_GO, Problem
from asyougo_gym.problems.tariff import Tariff
from asyougo_gym.rendering import View
from asyougo_gym.rendering.showing import METADATA
from asyougo_gym.scenario import ScenarioLike
from asyougo_gym.stepping.arguments import Configured, GroundMaker, with_keywords
from asyougo_gym.stepping.episodes import OneSeed
from asyougo_gym.stepping.moves import Move, OneMove, PlainRules, is_ours
from asyougo_gym.stepping.one_path import Walker
from asyougo_gym.stepping.trails import Trails

__all__ = ["AsYouGoEnv"]

# A move that places nothing and costs nothing. `reset` reports it, having no action to report.
_WALK_ON: OneMove = Move(
    action=0, forced=False, returned=False, hop=0, power_mw=0.0, outage=0.0, cost=0.0
)


class AsYouGoEnv(Configured, gym.Env[Array, Any]):
    """Build a chain of radio relays while walking away from a sink, at least cost per step.

    **Description.**
    The sink is the base station that the chain carries packets to. A node is the sink or a relay,
    and a hop is the link between two successive nodes. At each step the walker measures the link
    back to the last node, then walks on or places a relay and sets its transmit power. The aim is
    the greatest long-run average reward, with no discount. The model is that of arXiv:1709.01566.

    The equations use these fields of the `Scenario`. `x` dBm is a power of `10 ** (x / 10)` mW.

    | Field | Default | Meaning |
    | --- | --- | --- |
    | `max_hop` | 5 | `B`: the longest hop, in steps |
    | `powers_dbm` | -18, -7, -4, 0, 5 | `P_1 < ... < P_M`: the `M` transmit powers, in dBm |
    | `step_m` | 20 | Metres in a step |
    | `path_loss_exponent` | 4.7 | How fast the signal falls with distance |
    | `reference_gain_db` | 1.7 | The channel's gain at 1 m |
    | `shadowing_db` | 7.7 | The standard deviation of shadowing |
    | `sensitivity_dbm` | -97 | The weakest signal that can be received |
    | `outage_price` | 125 | The cost of an outage of 1, in mW |
    | `relay_price` | 2 | The cost of a relay, in mW |

    **State.**
    `(r, Y)`. `r`, from 1 to `B`, is the distance in steps from the last node. `Y` is the shadowing
    of the link to that node, in dB: the random part of its strength, the same at every power.

    **Link model.**
    Log-distance path loss with log-normal shadowing and Rayleigh fading. The outage `Q_j` is the
    probability that a packet sent at power `P_j` arrives too weak to be received:

        Y          ~ Normal(mean 0, standard deviation shadowing_db)
        loss_db    = 10 * path_loss_exponent * log10(r * step_m)
        mean_dbm_j = P_j + reference_gain_db - loss_db + Y
        Q_j        = 1 - exp(-10 ** ((sensitivity_dbm - mean_dbm_j) / 10))

    **Observation space.**
    float32 `[r, Q_1, ..., Q_M]`. `Y` is seen through the outages.

    **Action space.**
    `Discrete(M + 1)`: 0 walks on, and `j >= 1` places a relay here that sends at `P_j`.
    At `r = B` action 0 is masked. If it is given anyway, action `M` (full power) is taken instead.

    **Transition.**
    Whatever the action, the walker then moves one step further from the sink:

        r' = r + 1    after walking on
        r' = 1        after placing a relay
        Y' is a fresh draw, independent of the past and of the action

    **Rewards.**
    Minus the cost, in mW. No fading is sampled: the cost has the probability `Q_j` itself.

        reward = 0                                                       for walking on
        reward = -(10 ** (P_j / 10) + outage_price * Q_j + relay_price)  for placing at P_j

    **Starting state.**
    `r = 1`, one step from the sink. The trail is a line of locations, one step apart, with a `Y`
    for every pair. The seed and the episode's number fix it, and actions decide which are met.

    **Episode end.**
    Never terminates. `gym.make` truncates after 2,000 steps.

    **Info.**
    The first four keys describe the new location, and the rest the action just taken.

    | Key | Value |
    | --- | --- |
    | `action_mask` | int8 `(M + 1,)`: 1 for each allowed action |
    | `position` | Steps from the sink |
    | `measured` | bool `(B,)`: entry `k - 1` is true if any node stands `k` steps back |
    | `link_outages` | float32 `(B, M)`: the outages of the links to those nodes, else 0 |
    | `hop`, `power_mw`, `outage` | The new hop's length in steps, power and `Q_j`; 0 if none |
    | `forced` | Whether the action was masked, and another was taken instead |

    **Other scenarios.**
    These fields are off by default. `docs/scenarios.md` has them all.

    - `probe_packets = n`: the observation and `link_outages` have `Binomial(n, Q_j) / n` in place
      of `Q_j`. The reward and `info["outage"]` keep the true `Q_j`.
    - `decorrelation_m = d`: after walking on, `Y' = rho * Y + sqrt(1 - rho ** 2) * W`, where
      `rho = exp(-step_m / d)` and `W` is a fresh draw of `Y`. After placing, `Y' = W`.
    - `vary`: channel parameters are drawn uniformly from ranges for each episode, and hidden.
      With `change_every = n` they are drawn again at each step with probability `1 / n`.

    **Other ids.**
    This class also runs four variants, each with its page in the manual. Two show in `step`.

    - `AsYouGoFinite-v0`: each location is the trail's end with probability `source_probability`.
      The observation has one more entry, which is 1 there and else 0. Action 0 is masked there,
      and the episode terminates once the relay is placed.
    - `AsYouGoStepBack-v0`: action `M + j` goes back one step and places a relay there at `P_j`.
      It pays that hop's cost plus `return_price` mW, `info["returned"]` is true, and `r' = 2`.
      At `r = 1` it is masked, and action `j` is taken instead. The observation also has the `M`
      outages of the link from one step back, which are all 1 at `r = 1`.

    Args:
        scenario: A built-in name, a TOML file, a `Scenario`, or a dict of these arguments.
        render_mode: `rgb_array`, `ansi` or `human`.
        problem: The environment's id, which `gym.make` sets.
        ground: The channel model: a `Ground` class, for links of your own.
        **fields: Scenario fields to override.

    Examples:
        >>> env = gym.make("AsYouGo-v0", relay_price=3)
        >>> observation, info = env.reset(seed=0)
        >>> observation, reward, terminated, truncated, info = env.step(5)
        >>> info["hop"], info["position"], round(reward, 1)
        (1, 2, -6.2)
    """

    metadata = METADATA
    _walk: Walker
    _plain_rules: PlainRules | None  # calls a user's own `Problem` at each step, else None
    _action_mask: Array
    _view: View | None = None

    def __init__(
        self,
        scenario: ScenarioLike = "forest",
        render_mode: str | None = None,
        problem: str = AS_YOU_GO,
        ground: GroundMaker = Simulated,
        **fields: Any,
    ) -> None:
        if isinstance(scenario, Mapping):  # RLlib passes all the arguments as one dict
            fields = {**scenario, **fields}
            scenario = fields.pop("scenario", "forest")
            problem = fields.pop("problem", problem)
            render_mode = fields.pop("render_mode", render_mode)
        self.render_mode = render_mode
        self.ground = with_pinned_file(ground)
        self._set_up(Problem(Problem.completed(with_keywords(scenario, fields)), problem))
        self.observation_space = self.problem.observation_space()
        self.action_space = self.problem.action_space()
        self._seed = OneSeed()
        self._at_end = False  # whether the trail ends where the walker stands
        self._must_place = False  # whether walking on is masked there

    def reset(self, *, seed: int | None = None, options: Info | None = None) -> tuple[Array, Info]:
        """Start an episode, one step from the sink.

        Args:
            seed: Fixes a sequence of trails, and starts the first. None starts the next one.
            options: Settings that hold from this episode on. `scenario`, or any field of one,
                changes the scenario. `terrain` is a dict that fixes channel parameters which
                `vary` would randomise, or None to free them all. Other keys are ignored.
        """
        if options:
            self._apply(options, chosen=np.ones(1, bool))
        super().reset(seed=seed)
        self._walk.start(self._seed.next_key(self, seed))
        return self._observe_after(_WALK_ON)

    def step(self, action: Any) -> tuple[Array, float, bool, bool, Info]:
        """Walk on or place a relay, then move one step and measure the link from there.

        Args:
            action: 0 to walk on, or `j` to place a relay at the `j`-th lowest power.

        Returns:
            The observation, the reward (minus the cost in mW), terminated, truncated and info.
        """
        walker = self._walk
        if not walker.position:  # 0 until the first reset
            raise gym.error.ResetNeeded("Call reset() before step().")
        if self._plain_rules:  # only for a user's own subclass of `Problem`
            return self._step_by(self._plain_rules, action)
        if type(action) is not int or not 0 <= action < self._action_count:
            action = self.problem.check_action(action)  # makes an int of it, or raises

        distance = walker.distance  # r
        full_power = self._full_power  # M. Only AsYouGoStepBack-v0 has actions above it.

        # A masked action is replaced.
        walks_on_where_masked = action == 0 and self._must_place  # at r = B, or the trail's end
        goes_back_to_last_node = action > full_power and distance == 1
        forced = walks_on_where_masked or goes_back_to_last_node
        if walks_on_where_masked:
            action = full_power
        elif goes_back_to_last_node:
            action -= full_power  # the same power, but here
        self.action_carried_out = action

        # The reward.
        places_relay = action > 0
        goes_back = action > full_power
        if places_relay:
            hop = distance - 1 if goes_back else distance
            power_mw = self._action_mw[action]  # 10 ** (P_j / 10)
            outage = walker.outage(action)  # Q_j
            # power_mw + outage_price * outage + relay_price
            cost = self._tariff.hop_cost(power_mw, outage)
            if goes_back:
                cost += self.problem.return_price
            reward = 0.0 - cost  # unlike -cost, never -0.0
        else:
            hop = 0
            power_mw = 0.0
            outage = 0.0
            reward = 0.0

        # The transition.
        terminated = self._at_end  # the walker acted at the trail's end
        truncated = False  # left to the `TimeLimit` wrapper that `gym.make` adds
        walker.move_on(hop)  # r' = r - hop + 1, and the next link's Y'
        observation, info = self._observe(hop, power_mw, outage, forced, goes_back)
        return observation, reward, terminated, truncated, info

    def action_masks(self) -> Array:
        """Which actions are allowed here: booleans, one for each action."""
        return self._action_mask.astype(bool)

    def terrain(self) -> dict[str, float]:
        """The current values of the channel parameters in `vary`. For scoring, not for agents."""
        if not self._walk.position:
            raise gym.error.ResetNeeded("Call reset() before terrain().")
        return self._walk.terrain()

    def render(self) -> Any:
        """An image or a text of the walk so far, as `render_mode` asks."""
        return self._view.render() if self._view else None

    def close(self) -> None:
        """Close the window, if there is one."""
        if self._view:
            self._view.close()

    def _observe(
        self, hop: int, power_mw: float, outage: float, forced: bool, returned: bool
    ) -> tuple[Array, Info]:
        """The observation and `info` at a new location. Also notes what is masked there.

        The arguments describe the last action, and go into `info` under their own names. They are
        not one `Move`, since building that record would slow every step that places a relay.
        """
        problem = self.problem
        walker = self._walk
        if self._plain_rules:  # only for a user's own subclass of `Problem`
            situation = self._plain_rules.situation()  # a batch of one
            self._at_end = bool(situation.at_end[0])
            self._must_place = bool(situation.must_place[0])
            self._action_mask = situation.action_mask[0]
            observation = situation.observations[0]
        else:
            at_max_hop = walker.distance == problem.max_hop
            self._at_end = bool(problem.ends_here(walker))
            self._must_place = at_max_hop or self._at_end
            self._action_mask = self._action_masks[self._must_place][walker.distance]
            # [r, Q_1, ..., Q_M]. False asks for the measured outages, not the exact ones.
            observation = problem.observe(walker, False)

        measured, link_outages = walker.survey()
        info = {
            "action_mask": self._action_mask.copy(),
            "position": walker.position,
            "measured": measured,
            "link_outages": link_outages,
            "hop": hop,
            "power_mw": power_mw,
            "outage": outage,
            "forced": forced,
        }
        if self._can_step_back:
            info["returned"] = returned
        if self._view:
            self._view.record(info, self._at_end, walker.terrain())
        return observation, info

    def _observe_after(self, move: OneMove) -> tuple[Array, Info]:
        """`_observe`, with the last action given as a record."""
        return self._observe(move.hop, move.power_mw, move.outage, move.forced, move.returned)

    def _step_by(self, rules: PlainRules, action: Any) -> tuple[Array, float, bool, bool, Info]:
        """`step` for a user's own problem, whose methods may change any rule."""
        move = rules.move_one(action, self._must_place)
        self.action_carried_out = move.action
        reward = 0.0 - move.cost  # unlike -cost, never -0.0
        terminated = self._at_end
        truncated = False
        self._walk.move_on(move.hop)
        observation, info = self._observe_after(move)
        return observation, reward, terminated, truncated, info

    def _set_up(self, problem: Problem) -> None:
        """Build all that depends on the scenario: at first, and whenever `reset` changes it."""
        self._ground = problem.make_ground(self.ground)
        trails = Trails(self._ground, 1)
        self.close()
        self.problem = problem
        self._walk = Walker(problem, trails)
        self._view = None
        if self.render_mode:
            elevations = partial(trails.land, 0)
            self._view = View(problem, self.render_mode, elevations)
        self._tariff = Tariff.of(problem.scenario)  # the cost weights
        self._can_step_back = bool(problem.steps_back)
        self._action_mask = np.ones(problem.action_count, dtype=np.int8)
        if is_ours(problem):  # one of the built-in ids
            self._plain_rules = None
            # Copied into plain numbers and lists, since numpy is slow at so few numbers.
            self._action_count = problem.action_count
            self._full_power = problem.full_power
            self._action_mw: list[float] = problem.action_mw.tolist()
            self._action_masks = _every_mask(problem)
        else:
            self._plain_rules = PlainRules(problem, self._walk)


def _every_mask(problem: Problem) -> dict[bool, list[Array]]:
    """Every action mask, worked out once, to be looked up as `masks[must_place][distance]`."""
    distances = np.arange(problem.max_hop + 1)
    return {
        must_place: list(problem.allowed(distances, np.full(len(distances), must_place)))
        for must_place in (False, True)
    }
