"""`AsYouGo-v0` as pure JAX functions, in gymnax 1's protocol. `functional.make` builds it.

A walker leaves a base station (the sink) and builds a chain of radio relays. The MDP is that of
`AsYouGoEnv`, whose docstring tells it in full. With `r` the distance in steps from the last node,
`P_j` the `j`-th power level in mW, and the lower-case names from `Params`:

    margin_db   = reference_gain_db - sensitivity_dbm + shadowing_db * z
                  - 10 * path_loss_exponent * log10(r * step_m),      z ~ Normal(0, 1)
    outage Q_j  = 1 - exp(-10 ** (-margin_db / 10) / P_j)             (Rayleigh fading)
    observation = [r, Q_1, ..., Q_M]

    action 0 walks on:        reward = 0                                           r' = r + 1
    action j places a relay:  reward = -(P_j + outage_price * Q_j + relay_price)   r' = 1

At `r = max_hop` action 0 is masked, and places a relay at full power. The random numbers are JAX's
own, so episodes have the numpy environment's distribution, but a seed gives different ones.
"""

import dataclasses
import functools
import math
from typing import Any

import jax
import jax.numpy as jnp
from jax.scipy.special import ndtr  # the normal CDF: it makes a normal draw uniform

from asyougo_gym.errors import InputError
from asyougo_gym.problems import AS_YOU_GO
from asyougo_gym.problems.task import Task
from asyougo_gym.scenario import VARIABLE
from asyougo_gym.stepping import jax_interop

_LISTS = ("powers_dbm", "shadowing_samples_db")  # the fields of `Params` that hold a list
_OPTIONAL = ("change_every", "shadowing_samples_db", "probe_packets")  # those that may be None
_LEAST_DECORRELATION_M = 1e-30  # stands in for 0 m, to give no correlation without dividing by 0


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Params(jax_interop.Tree):
    """The `Scenario`'s fields of these names, in its units. Any may be replaced, or batched.

    The first four are the channel parameters. Each is one number, or the `[low, high]` that every
    episode draws it from, uniformly. `powers_dbm` and `shadowing_samples_db` are lists, and the
    rest are numbers. To give each environment its own value, add a leading axis and map over it
    with `jax.vmap`.
    """

    path_loss_exponent: Any
    shadowing_db: Any
    reference_gain_db: Any
    decorrelation_m: Any
    change_every: Any
    shadowing_samples_db: Any
    probe_packets: Any
    sensitivity_dbm: Any
    powers_dbm: Any
    step_m: Any
    outage_price: Any
    relay_price: Any
    max_steps_in_episode: Any


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class State(jax_interop.Tree):
    """The state of one walker.

    With `full_info` it holds `max_hop` links, of which link `k - 1` reaches `k` steps back.
    Without, it holds one link: that to the last node.

    Attributes:
        time: Steps taken in this episode.
        distance: Steps from the last node.
        terrain: The current values of the randomised channel parameters, by name.
        measured: Whether a node stands at each link's far end, shape (links,).
        draws: The standard normal `z` behind each link's shadowing, shape (links,).
        margin_db: Each link's mean signal when sending at 0 dBm, in dB above the receiver's
            sensitivity, shape (links,).
        outages: As the walker measures them, shape (links, power levels).
    """

    time: Any
    distance: Any
    terrain: dict[str, Any]
    measured: Any
    draws: Any
    margin_db: Any = None
    outages: Any = None


jax_interop.register_with_flax(Params)
jax_interop.register_with_flax(State)


@dataclasses.dataclass(eq=False)  # not frozen, since gymnax's wrappers rebind its methods
class Env:
    """The environment that `make` returns. Methods are for one walker: use `jax.vmap` for many."""

    max_hop: int
    full_info: bool
    one_done: bool
    default_params: Params = dataclasses.field(repr=False)
    name = AS_YOU_GO

    def reset(self, key: jax.Array, params: Params | None = None) -> tuple[jax.Array, State]:
        """The first observation and state of an episode drawn from `key`, under `params`."""
        return self._reset(key, params or self.default_params)  # type: ignore[no-any-return]

    def step(self, key: jax.Array, state: State, action: Any, params: Params | None = None) -> Any:
        """Take the `action` in `state`, and draw the next location from `key`, under `params`.

        Returns:
            `(observation, state, reward, terminated, truncated, info)`, or with `one_done` one
            flag for the two. An episode that ends is followed at once by the next, and
            `info["final_observation"]` is its last. An invalid action's reward is NaN.
        """
        return self._step(key, state, action, params or self.default_params)

    def get_obs(self, state: State, params: Params | None = None, key: Any = None) -> jax.Array:
        """`[r, outage at each level]` in `state`, as float32. `params` and `key` are not needed."""
        outages = self._to_last_node(state, state.outages)
        return jnp.append(state.distance, outages).astype(jnp.float32)

    def get_info(self, state: State) -> dict[str, jax.Array]:
        """The part of `info` that describes `state`, for use after `reset`."""
        levels = state.outages.shape[1]
        may_walk_on = state.distance < self.max_hop
        action_mask = jnp.ones(1 + levels, jnp.int8).at[0].set(may_walk_on.astype(jnp.int8))
        info = {"action_mask": action_mask, "position": state.time + 1}
        if self.full_info:
            info["measured"] = state.measured
            info["link_outages"] = jnp.where(state.measured[:, None], state.outages, 0.0)
        return info

    @property
    def num_actions(self) -> int:
        """One to walk on, and one for each power level of the default parameters."""
        return 1 + jax_interop.levels(self.default_params)

    def action_space(self, params: Params | None = None) -> Any:
        """The actions under `params`: gymnax's `Discrete` if it is installed, or a stand-in."""
        return jax_interop.discrete(1 + jax_interop.levels(params or self.default_params))

    def observation_space(self, params: Params | None = None) -> Any:
        """The observations under `params`: gymnax's `Box` if it is installed, or a stand-in."""
        width = 1 + jax_interop.levels(params or self.default_params)
        high = jnp.ones(width, jnp.float32).at[0].set(self.max_hop)
        return jax_interop.box(jnp.zeros_like(high), high)

    @functools.partial(jax.jit, static_argnums=0)
    def _reset(self, key: jax.Array, params: Params) -> tuple[jax.Array, State]:
        params = _checked(params)
        packet_key, noise = self._noise(key, params)
        state = _measure(packet_key, self._start(noise, params), params)
        return self.get_obs(state), state

    @functools.partial(jax.jit, static_argnums=0)
    def _step(self, key: jax.Array, state: State, action: Any, params: Params) -> Any:
        params = _checked(params)
        _check_step(state, action, params)

        # A masked action is replaced: walking on from `max_hop` places a relay at full power.
        is_valid = (action >= 0) & (action <= len(params.powers_dbm))
        forced = (action == 0) & (state.distance == self.max_hop)
        places_relay = (action > 0) | forced
        powers_mw = _linear(params.powers_dbm)
        level_mw = jnp.where(forced, powers_mw.max(), powers_mw[action - 1])

        # The reward.
        margin_db = self._to_last_node(state, state.margin_db)
        hop = jnp.where(places_relay, state.distance, 0)
        power_mw = jnp.where(places_relay, level_mw, 0.0)
        outage = jnp.where(places_relay, _outage(margin_db, level_mw), 0.0)
        relay_cost = jnp.where(places_relay, params.relay_price, 0.0)
        cost = power_mw + params.outage_price * outage + relay_cost
        reward = jnp.where(is_valid, 0.0 - cost, jnp.nan)  # compiled code cannot raise an error

        # The transition.
        packet_key, noise = self._noise(key, params)
        moved = self._move_on(noise, state, places_relay, params)
        truncated = moved.time >= params.max_steps_in_episode
        terminated = jnp.zeros_like(truncated)

        # Autoreset. Nobody acts on an episode's last location, so the next may reuse its noise.
        restarted = self._start(noise, params)
        next_state = _measure(packet_key, _choose(truncated, restarted, moved), params)
        observation = self.get_obs(next_state)
        info = self.get_info(next_state) | {
            "hop": hop,
            "power_mw": power_mw,
            "outage": outage,
            "forced": forced,
            "terminated": terminated,
            "truncated": truncated,
            "final_observation": self.get_obs(_measure(packet_key, moved, params)),
        }
        if self.one_done:
            return observation, next_state, reward, truncated, info
        return observation, next_state, reward, terminated, truncated, info

    def _start(self, noise: jax.Array, params: Params) -> State:
        """An episode's first state, one step from the sink, with its outages yet to be measured."""
        reaches_sink = jnp.arange(self._link_count) == 0
        state = State(
            time=jnp.int32(0),
            distance=jnp.int32(1),
            terrain=_terrain(noise, params),
            measured=reaches_sink,
            draws=jnp.where(reaches_sink, noise[0], 0.0),  # `_draw_links` replaces these
        )
        return self._draw_links(noise, state, params)

    def _move_on(self, noise: jax.Array, state: State, placed: jax.Array, params: Params) -> State:
        """The state one step on, with its outages yet to be measured."""
        measured = state.measured
        if self.full_info:  # every node is one step further back, and a new relay is the nearest
            measured = jnp.append(placed, measured[:-1])
        terrain = state.terrain
        if params.change_every is not None:
            channel_changes = ndtr(noise[-1]) < 1 / params.change_every  # with that probability
            terrain = _choose(channel_changes, _terrain(noise, params), terrain)
        moved = state.replace(
            time=state.time + 1,
            distance=jnp.where(placed, 1, state.distance + 1),
            terrain=terrain,
            measured=measured,
        )
        return self._draw_links(noise, moved, params)

    def _draw_links(self, noise: jax.Array, state: State, params: Params) -> State:
        """Draw the links back from a new location: log-distance path loss with shadowing.

        Shadowing follows Gudmundson's model, an AR(1) process along the links to one node:

            z(length) = rho * z_before(length - 1) + sqrt(1 - rho ** 2) * noise
            rho       = exp(-step_m / decorrelation_m), but 0 at length 1

        `z_before` is from the location before. By default `decorrelation_m` is 0, and so is `rho`.
        """
        here = params.replace(**state.terrain)  # each range replaced by its current value
        length = jnp.arange(1, self.max_hop + 1) if self.full_info else state.distance[None]

        decorrelation_m = jnp.maximum(here.decorrelation_m, _LEAST_DECORRELATION_M)
        rho = jnp.where(length > 1, jnp.exp(-here.step_m / decorrelation_m), 0)
        draws_before = jnp.roll(state.draws, 1)  # to the same far end, when one step shorter
        draws = rho * draws_before + jnp.sqrt(1 - rho**2) * noise[: len(length)]

        shadowing_db = _shadowing_db(draws, here)
        loss_db = 10 * here.path_loss_exponent * jnp.log10(length * here.step_m)
        margin_db = here.reference_gain_db - here.sensitivity_dbm - loss_db + shadowing_db
        return state.replace(
            draws=draws.astype(jnp.float32), margin_db=margin_db.astype(jnp.float32), outages=None
        )

    def _noise(self, key: jax.Array, params: Params) -> tuple[jax.Array, jax.Array]:
        """A key for counting probe packets, and all the standard normals that one location needs.

        They are one array, since one call of the generator is faster than several. In order:

        1. one for each link's shadowing;
        2. one for each randomised channel parameter, the last parameter's first;
        3. with `change_every`, one that decides whether those parameters change here.
        """
        count = self._link_count + len(_ranges(params))
        if params.change_every is not None:
            count += 1
        if params.probe_packets is None:  # the packets' key is never used, so save the split
            return key, jax.random.normal(key, (count,), jnp.float32)
        packet_key, noise_key = jax.random.split(key)
        return packet_key, jax.random.normal(noise_key, (count,), jnp.float32)

    @property
    def _link_count(self) -> int:
        """How many links a state holds."""
        return self.max_hop if self.full_info else 1

    def _to_last_node(self, state: State, by_link: jax.Array) -> jax.Array:
        """The entry for the link to the last node, from an array with one for each link."""
        return by_link[state.distance - 1] if self.full_info else by_link[0]


def _ranges(params: Params) -> dict[str, jax.Array]:
    """The `[low, high]` of each channel parameter that is randomised."""
    fields = {name: getattr(params, name) for name in VARIABLE}
    return {name: value for name, value in fields.items() if jnp.ndim(value) == 1}


def _terrain(noise: jax.Array, params: Params) -> dict[str, jax.Array]:
    """New values of the randomised channel parameters, each uniform on its range."""
    from_the_end = noise[::-1]  # see `Env._noise` for the order
    if params.change_every is not None:
        from_the_end = from_the_end[1:]
    uniforms = ndtr(from_the_end)
    terrain = {}
    for index, (name, bounds) in enumerate(_ranges(params).items()):
        low = bounds[0]
        high = bounds[1]
        terrain[name] = low + (high - low) * uniforms[index]
    return terrain


def _shadowing_db(draws: jax.Array, params: Params) -> Any:
    """The shadowing that standard normal `draws` give: normal, or one of the listed samples."""
    samples_db = params.shadowing_samples_db
    if samples_db is None:
        return params.shadowing_db * draws
    rank = (ndtr(draws) * len(samples_db)).astype(int)  # each sample is equally likely
    return jnp.sort(samples_db).take(rank, mode="clip")


def _linear(decibels: Any) -> jax.Array:
    """`10 ** (decibels / 10)`, which also turns dBm into mW."""
    return jnp.exp(jnp.asarray(decibels) * (math.log(10) / 10))


def _outage(margin_db: Any, power_mw: Any) -> jax.Array:
    """The probability of losing a packet under Rayleigh fading: `1 - exp(-needed_mw / power_mw)`.

    `needed_mw` is the transmit power at which the mean signal just equals the sensitivity.
    """
    # The barrier changes no value. It keeps the compiler from redrawing a link for every power.
    needed_mw = jax.lax.optimization_barrier(_linear(-margin_db))  # type: ignore[no-untyped-call]
    return -jnp.expm1(-needed_mw / power_mw)


def _measure(key: jax.Array, state: State, params: Params) -> State:
    """Fill in `outages`: the true ones, or with `probe_packets` the share of those that is lost."""
    outages = _outage(state.margin_db[:, None], _linear(params.powers_dbm))
    packets = params.probe_packets
    if packets is not None:
        outages = jax.random.binomial(key, packets, outages) / packets
    return state.replace(outages=outages.astype(jnp.float32))


def _choose(condition: jax.Array, first: Any, second: Any) -> Any:
    """`first if condition else second`, for records of arrays in compiled code."""
    return jax.tree.map(functools.partial(jnp.where, condition), first, second)


def _checked(params: Params) -> Params:
    """The parameters as arrays, if their shapes are right. Under `jit` this costs no time."""
    arrays = {}
    for field in dataclasses.fields(Params):
        value = getattr(params, field.name)
        if value is None and field.name in _OPTIONAL:
            continue
        _check_shape(field.name, value)
        dtype = None if field.name == "max_steps_in_episode" else jnp.float32
        arrays[field.name] = jnp.asarray(value, dtype)
    params = params.replace(**arrays)
    if params.shadowing_samples_db is not None and "shadowing_db" in _ranges(params):
        raise InputError(
            "params has a range for shadowing_db, which shadowing_samples_db replaces. "
            "Drop one of the two."
        )
    return params


def _check_shape(name: str, value: Any) -> None:
    """Refuse a value of the wrong shape for this field of `Params`."""
    shape = None if value is None else jnp.asarray(value).shape
    is_number = shape == ()
    is_range = shape == (2,)
    is_list = shape is not None and len(shape) == 1 and shape[0] > 0
    if name in VARIABLE:
        wanted = "one number, or [low, high]"
        suits = is_number or is_range
    elif name in _LISTS:
        wanted = "a list of numbers"
        suits = is_list
    else:
        wanted = "one number"
        suits = is_number
    if not suits:
        found = "None" if shape is None else f"of shape {shape}"
        raise InputError(
            f"params.{name} must be {wanted}, not {found}. To give each environment its own, "
            "map over that field with jax.vmap's in_axes."
        )


def _check_step(state: State, action: Any, params: Params) -> None:
    """Refuse a batch, and parameters that randomise other fields than those at `reset` did."""
    jax_interop.check_one_action(action, state.distance)
    randomised_in_only_one = state.terrain.keys() ^ _ranges(params).keys()
    if randomised_in_only_one:
        raise InputError(
            f"params.{min(randomised_in_only_one)} cannot change between a number and a range in "
            "mid-episode. Call reset with these params first."
        )


def make_trail(
    task: Task, max_episode_steps: int, full_info: bool, one_done: bool
) -> tuple[Env, Params]:
    """The environment, and its parameters."""
    site = task.scenario
    values = dict(site) | (site.vary or {})  # a randomised field's range replaces its number
    arrays = {}
    for field in dataclasses.fields(Params):
        value = values.get(field.name)
        arrays[field.name] = None if value is None else jnp.float32(value)
    params = Params(**arrays).replace(max_steps_in_episode=max_episode_steps)
    return Env(site.max_hop, full_info, one_done, default_params=params), params
