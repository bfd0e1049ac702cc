"""`AsYouGo-v0` as pure JAX functions, in gymnax 1's protocol. Needs the `jax` extra.

It draws JAX's own random numbers, so it has the numpy environment's law, and other trails.
"""

import dataclasses
import functools
import math
from typing import Any, Self

from asyougo_gym.errors import InputError, whole_number
from asyougo_gym.extras import require
from asyougo_gym.problems import AS_YOU_GO, EPISODE_STEPS
from asyougo_gym.scenario import VARIABLE, ScenarioLike
from asyougo_gym.stepping.arguments import scenario_from

require("jax")

import jax  # noqa: E402
import jax.numpy as jnp  # noqa: E402
from jax.scipy.special import ndtr  # noqa: E402

from asyougo_gym.stepping import jax_interop  # noqa: E402

__all__ = ["Env", "Params", "State", "make"]

_LISTS = "powers_dbm", "shadowing_samples_db"
_OPTIONAL = "change_every", "shadowing_samples_db", "probe_packets"


class _Tree:
    def replace(self, **changes: Any) -> Self:
        """A copy with `changes` to some fields."""
        return dataclasses.replace(self, **changes)  # type: ignore[type-var]


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Params(_Tree):
    """The `Scenario`'s fields of these names, in its units. Any may be replaced, or batched.

    The first four are each one number, or the `[low, high]` that an episode draws it from.
    `powers_dbm` and `shadowing_samples_db` are lists, and the rest are numbers. To give each
    environment its own value, add a leading axis and map over it with `jax.vmap`.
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
class State(_Tree):
    """One walker. Links run by length, or without `full_info` are the last node's alone.

    Attributes:
        time: Steps taken in this episode.
        distance: Steps from the last node.
        terrain: The drawn fields' values underfoot, by name.
        measured: Whether a node stands at each link's end.
        draws: The standard normal behind each link's shadowing.
        margin_db: Each link's mean signal at 0 dBm, above the sensitivity.
        outages: As measured, by link and power level.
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
    """From `make`. Methods are for one walker: use `jax.vmap` for many."""

    max_hop: int
    full_info: bool
    one_done: bool
    default_params: Params = dataclasses.field(repr=False)
    name = AS_YOU_GO

    def reset(self, key: jax.Array, params: Params | None = None) -> tuple[jax.Array, State]:
        """The first observation and state of a trail drawn from `key`, under `params`."""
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
        return jnp.append(state.distance, self._last(state, state.outages)).astype(jnp.float32)

    def get_info(self, state: State) -> dict[str, jax.Array]:
        """The part of `info` that describes `state`, for use after `reset`."""
        allowed = jnp.ones(1 + state.outages.shape[1], jnp.int8)
        mask = allowed.at[0].set((state.distance < self.max_hop).astype(jnp.int8))
        links = {
            "measured": state.measured,
            "link_outages": state.outages * state.measured[:, None],
        }
        return {"action_mask": mask, "position": state.time + 1} | (links if self.full_info else {})

    @property
    def num_actions(self) -> int:
        """One to walk on, and one for each power level of the default parameters."""
        return 1 + _levels(self.default_params)

    def action_space(self, params: Params | None = None) -> Any:
        """The actions under `params`: gymnax's `Discrete` if it is installed, or else its like."""
        return jax_interop.discrete(1 + _levels(params or self.default_params))

    def observation_space(self, params: Params | None = None) -> Any:
        """The observations under `params`: gymnax's `Box` if it is installed, or else its like."""
        width = 1 + _levels(params or self.default_params)
        high = jnp.ones(width, jnp.float32).at[0].set(self.max_hop)
        return jax_interop.box(jnp.zeros_like(high), high)

    @functools.partial(jax.jit, static_argnums=0)
    def _reset(self, key: jax.Array, params: Params) -> tuple[jax.Array, State]:
        params = _checked(params)
        key, noise = self._noise(key, params)
        state = _measure(key, self._start(noise, params), params)
        return self.get_obs(state), state

    @functools.partial(jax.jit, static_argnums=0)
    def _step(self, key: jax.Array, state: State, action: Any, params: Params) -> Any:
        params = _checked(params)
        _check_step(state, action, params)
        levels = len(params.powers_dbm)
        forced = (action == 0) & (state.distance == self.max_hop)
        placed = (action > 0) | forced
        powers_mw = _linear(params.powers_dbm)
        level_mw = jnp.where(forced, powers_mw.max(), powers_mw[action - 1])
        power_mw = placed * level_mw
        outage = placed * _outage(self._last(state, state.margin_db), level_mw)
        cost = power_mw + params.outage_price * outage + params.relay_price * placed
        reward = jnp.where((action >= 0) & (action <= levels), 0.0 - cost, jnp.nan)
        hop = {
            "hop": placed * state.distance,
            "power_mw": power_mw,
            "outage": outage,
            "forced": forced,
        }

        key, noise = self._noise(key, params)
        measured = jnp.append(placed, state.measured[:-1]) if self.full_info else state.measured
        moved = state.replace(
            time=state.time + 1, distance=jnp.where(placed, 1, state.distance + 1)
        )
        if params.change_every is not None:
            changes = ndtr(noise[-1]) < 1 / params.change_every
            moved = moved.replace(terrain=_choose(changes, _terrain(noise, params), state.terrain))
        moved = self._arrive(noise, moved.replace(measured=measured), params)

        # Nobody acts on an episode's last location, so the next episode may have its draws.
        cut = moved.time >= params.max_steps_in_episode
        state = _measure(key, _choose(cut, self._start(noise, params), moved), params)
        info = self.get_info(state) | hop | {"terminated": cut & False, "truncated": cut}
        info["final_observation"] = self.get_obs(_measure(key, moved, params))
        flags = (cut,) if self.one_done else (info["terminated"], cut)
        return self.get_obs(state), state, reward, *flags, info

    def _start(self, noise: jax.Array, params: Params) -> State:
        first = jnp.arange(self.max_hop if self.full_info else 1) == 0
        state = State(jnp.int32(0), jnp.int32(1), _terrain(noise, params), first, first * noise[0])
        return self._arrive(noise, state, params)

    def _arrive(self, noise: jax.Array, state: State, params: Params) -> State:
        """Draw the links back from a new location."""
        here = params.replace(**state.terrain)
        length = jnp.arange(1, self.max_hop + 1) if self.full_info else state.distance[None]
        rho = jnp.where(
            length > 1, jnp.exp(-here.step_m / jnp.maximum(here.decorrelation_m, 1e-30)), 0
        )
        draws = rho * jnp.roll(state.draws, 1) + jnp.sqrt(1 - rho**2) * noise[: len(length)]
        shadowing_db = here.shadowing_db * draws
        if (samples := here.shadowing_samples_db) is not None:
            shadowing_db = jnp.sort(samples).take(
                (ndtr(draws) * len(samples)).astype(int), mode="clip"
            )
        loss_db = 10 * here.path_loss_exponent * jnp.log10(length * here.step_m)
        margin_db = here.reference_gain_db - here.sensitivity_dbm - loss_db + shadowing_db
        return state.replace(
            draws=draws.astype("f4"), margin_db=margin_db.astype("f4"), outages=None
        )

    def _noise(self, key: jax.Array, params: Params) -> tuple[jax.Array, jax.Array]:
        """A key for packets, and a location's normals: links first, and terrain last."""
        drawn = sum(jnp.ndim(getattr(params, name)) for name in VARIABLE)
        count = (self.max_hop if self.full_info else 1) + drawn + (params.change_every is not None)
        other, key = (key, key) if params.probe_packets is None else jax.random.split(key)
        return other, jax.random.normal(key, (count,), jnp.float32)

    def _last(self, state: State, links: jax.Array) -> jax.Array:
        return links[state.distance - 1 if self.full_info else 0]


def _checked(params: Params) -> Params:
    """The parameters as arrays, if their shapes are right. Under `jit` this costs no time."""
    arrays = {}
    for field in dataclasses.fields(Params):
        name, value = field.name, getattr(params, field.name)
        if value is None and name in _OPTIONAL:
            continue
        shape = None if value is None else jnp.asarray(value).shape
        if name in VARIABLE:
            wanted, suits = "one number, or [low, high]", shape in ((), (2,))
        elif name in _LISTS:
            wanted, suits = (
                "a list of numbers",
                shape is not None and len(shape) == 1 and shape[0] > 0,
            )
        else:
            wanted, suits = "one number", shape == ()
        if not suits:
            found = "None" if shape is None else f"of shape {shape}"
            raise InputError(
                f"params.{name} must be {wanted}, not {found}. To give each environment its own, "
                "map over that field with jax.vmap's in_axes."
            )
        dtype = None if name == "max_steps_in_episode" else jnp.float32
        arrays[name] = jnp.asarray(value, dtype)
    params = params.replace(**arrays)
    if params.shadowing_samples_db is not None and "shadowing_db" in _ranges(params):
        raise InputError(
            "params has a range for shadowing_db, which shadowing_samples_db replaces. "
            "Drop one of the two."
        )
    return params


def _check_step(state: State, action: Any, params: Params) -> None:
    if jnp.shape(action) != () or jnp.shape(state.distance) != ():
        raise InputError("step takes one state and one action. For many, use jax.vmap(env.step).")
    if differing := sorted(state.terrain.keys() ^ _ranges(params).keys()):
        raise InputError(
            f"params.{differing[0]} cannot change between a number and a range in mid-episode. "
            "Call reset with these params first."
        )


def _ranges(params: Params) -> dict[str, jax.Array]:
    """The `[low, high]` of each field that episodes draw."""
    fields = {name: getattr(params, name) for name in VARIABLE}
    return {name: value for name, value in fields.items() if jnp.ndim(value) == 1}


def _terrain(noise: jax.Array, params: Params) -> dict[str, jax.Array]:
    ranges = _ranges(params)
    shares = ndtr(noise[::-1][params.change_every is not None :])
    return {name: s[0] + (s[1] - s[0]) * shares[k] for k, (name, s) in enumerate(ranges.items())}


def _linear(decibels: Any) -> jax.Array:
    return jnp.exp(jnp.asarray(decibels) * (math.log(10) / 10))


def _outage(margin_db: Any, power_mw: Any) -> jax.Array:
    # The barrier keeps the compiler from drawing each link again for every power level.
    needed_mw = jax.lax.optimization_barrier(_linear(-margin_db))  # type: ignore[no-untyped-call]
    return -jnp.expm1(-needed_mw / power_mw)


def _measure(key: jax.Array, state: State, params: Params) -> State:
    outages = _outage(state.margin_db[:, None], _linear(params.powers_dbm))
    if (packets := params.probe_packets) is not None:
        outages = jax.random.binomial(key, packets, outages) / packets
    return state.replace(outages=outages.astype("f4"))


def _choose(condition: jax.Array, first: Any, second: Any) -> Any:
    return jax.tree.map(functools.partial(jnp.where, condition), first, second)


def _levels(params: Params) -> int:
    """How many power levels there are, in parameters that may be batched."""
    return jnp.atleast_1d(jnp.asarray(params.powers_dbm)).shape[-1]


def make(
    scenario: ScenarioLike = "forest",
    *,
    max_episode_steps: int = EPISODE_STEPS,
    full_info: bool = True,
    one_done: bool = False,
    **fields: Any,
) -> tuple[Env, Params]:
    """The environment, and its parameters.

    Args:
        scenario: A `Scenario`, a built-in name, a TOML file or a dict of fields.
        max_episode_steps: The steps after which an episode is truncated.
        full_info: False leaves the links to older nodes out, which is faster.
        one_done: Whether `step` gives five values, as Rejax and PureJaxRL expect.
        **fields: Scenario fields to override.
    """
    uncovered = [
        i for name in ("env", "problem") if (i := fields.pop(name, AS_YOU_GO)) != AS_YOU_GO
    ]
    uncovered += [name for name in ("ground", "render_mode") if fields.pop(name, None)]
    site = scenario_from(scenario, fields)
    uncovered += ["hills"] * site.hills
    uncovered += ["probe_packets over a million"] * ((site.probe_packets or 0) > 1e6)
    if uncovered:
        raise InputError(
            f"The JAX form is {AS_YOU_GO} on flat, simulated ground, and does not cover "
            f"{uncovered[0]}. Use gym.make_vec."
        )
    values = dict(site) | (site.vary or {})
    given = {field.name: values.get(field.name) for field in dataclasses.fields(Params)}
    arrays = {name: None if each is None else jnp.float32(each) for name, each in given.items()}
    steps = whole_number("max_episode_steps", max_episode_steps, 1, 2**31 - 1)
    params = Params(**arrays).replace(max_steps_in_episode=steps)
    return Env(site.max_hop, bool(full_info), bool(one_done), params), params
