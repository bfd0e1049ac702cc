"""`AsYouGoMap-v0` as pure JAX functions, in gymnax's protocol. `functional.make` builds it.

It runs the same `rules.step` as the numpy environments. The random numbers are JAX's own, so
episodes have the same distribution, but a seed gives different ones.
"""

import dataclasses
import functools
import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax.custom_batching import custom_vmap

from asyougo_gym.errors import InputError
from asyougo_gym.ground.relief import spline_weights
from asyougo_gym.maps import land, rules
from asyougo_gym.maps.problem import MapProblem
from asyougo_gym.problems.task import MAP
from asyougo_gym.stepping import jax_interop


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class MapParams(jax_interop.Tree):
    """The `Scenario`'s fields of these names, in its units. Any may be replaced, or batched.

    Attributes:
        land_knots: The land, on the device: the knots of its cubic splines.
        cell_m: Metres between that land's rows, and between its columns.
        heights: None, or heights in metres to use in every episode, shape (rows, columns).
        pair_shadowing_db: None, or the shadowing to use in every episode, shape (places, places).
            It is by the last node's place and the walker's, which are numbered row by row.
    """

    path_loss_exponent: Any
    shadowing_db: Any
    reference_gain_db: Any
    sensitivity_dbm: Any
    powers_dbm: Any
    step_m: Any
    mast_m: Any
    frequency_mhz: Any
    outage_price: Any
    relay_price: Any
    relay_stock: Any
    relief: Any
    max_steps_in_episode: Any
    land_knots: Any
    cell_m: Any
    heights: Any = None
    pair_shadowing_db: Any = None


jax_interop.register_with_flax(MapParams)


class MapState(NamedTuple):
    """The state of one walker.

    Attributes:
        known: All that the observation shows, as a record: `walker`, `last_node`, `relays_left`,
            `outages` and `heights`.
        shadowing_key: The episode's shadowing is drawn from it. It is a Threefry key's raw data.
    """

    known: rules.State
    shadowing_key: Any


@dataclasses.dataclass(eq=False)  # not frozen, since gymnax's wrappers rebind its methods
class MapEnv:
    """The map environment that `make` returns. Methods are for one walker: use `jax.vmap`."""

    problem: MapProblem = dataclasses.field(repr=False)
    one_done: bool
    default_params: MapParams = dataclasses.field(repr=False)
    name = MAP

    def reset(self, key: jax.Array, params: MapParams | None = None) -> tuple[jax.Array, MapState]:
        """The first observation and state of an episode drawn from `key`, under `params`."""
        state = self._start(key, params or self.default_params)
        return self.get_obs(state), state

    reset_env = reset

    def step(
        self, key: jax.Array, state: MapState, action: Any, params: MapParams | None = None
    ) -> Any:
        """Take the `action`. An episode that ends is followed at once by one drawn from `key`.

        Returns:
            `(observation, state, reward, terminated, truncated, info)`, or with `one_done` one flag
            for the two. `info["final_observation"]` is the observation before any reset. An
            invalid action's reward is NaN.
        """
        return self._step(key, state, action, params or self.default_params, True)

    def step_env(
        self, key: jax.Array, state: MapState, action: Any, params: MapParams | None = None
    ) -> Any:
        """`step` without the automatic reset, so `key` is unused. A terminated episode stays so."""
        return self._step(key, state, action, params or self.default_params, False)

    def get_obs(self, state: MapState, params: Any = None, key: Any = None) -> jax.Array:
        """The observation in `state`, as float32. `params` and `key` are not needed."""
        return jnp.asarray(rules.observe(jnp, state.known))

    def get_info(self, state: MapState) -> dict[str, jax.Array]:
        """The part of `info` that describes `state`, for use after `reset`."""
        return {
            "action_mask": rules.action_mask(jnp, state.known).astype(jnp.int8),
            "position": rules.position(state.known.walker),
        }

    @property
    def num_actions(self) -> int:
        """For each of the two moves, one to place nothing and one for each power level."""
        return self.problem.action_count

    def action_space(self, params: MapParams | None = None) -> Any:
        """The actions under `params`: gymnax's `Discrete` if it is installed, or a stand-in."""
        return jax_interop.discrete(_action_count(params or self.default_params))

    def observation_space(self, params: MapParams | None = None) -> Any:
        """The observations under `params`: gymnax's `Box` if it is installed, or a stand-in."""
        params = params or self.default_params
        stock = jnp.max(jnp.asarray(params.relay_stock))
        bounds = self.problem.bounds(jnp, stock, jax_interop.levels(params))
        return jax_interop.box(*bounds)

    @functools.partial(jax.jit, static_argnums=0)
    def _start(self, key: jax.Array, params: MapParams) -> MapState:
        params = self._checked(params)
        land_key, shadowing_key = jax.random.split(key)
        heights = params.heights
        if heights is None:
            heights = params.relief * self._lay_grid(land_key, params)
        raw_key = jax.random.key_data(shadowing_key)
        if raw_key.shape != (2,):  # it is of another generator than Threefry
            raw_key = jax.random.bits(shadowing_key, (2,), jnp.uint32)
        return jax_interop.in_32_bits(MapState(rules.start(jnp, params, heights), raw_key))

    @functools.partial(jax.jit, static_argnums=(0, 5))
    def _step(
        self, key: jax.Array, state: MapState, action: Any, params: MapParams, resets: bool
    ) -> Any:
        params = self._checked(params)
        jax_interop.check_one_action(action, state.known.relays_left)
        if state.known.outages.shape != params.powers_dbm.shape:
            raise InputError(
                "The number of params.powers_dbm cannot change in mid-episode. Call reset with "
                "these params first."
            )

        def shadowing_db(pair_number: jax.Array) -> Any:
            if params.pair_shadowing_db is not None:
                return params.pair_shadowing_db.reshape(-1)[pair_number]
            episode_key = jax.random.wrap_key_data(state.shadowing_key, impl="threefry2x32")
            pair_key = jax.random.fold_in(episode_key, pair_number)
            return params.shadowing_db * jax.random.normal(pair_key, dtype=jnp.float32)

        action = jnp.asarray(action).astype(int)
        stepped = rules.step(jnp, params, state.known, action, shadowing_db)
        known, outcome = jax_interop.in_32_bits(stepped)
        is_valid = (action >= 0) & (action < _action_count(params))
        reward = jnp.where(is_valid, outcome.reward, jnp.nan)  # compiled code cannot raise an error
        terminated = outcome.terminated
        truncated = ~terminated & (rules.position(known.walker) >= params.max_steps_in_episode)
        done = terminated | truncated

        state = state._replace(known=known)
        final_observation = self.get_obs(state)
        if resets:
            state = _restart_if(self._start)(done, key, state, params)
        info = self.get_info(state) | {
            "hop": outcome.hop,
            "hop_m": outcome.hop_m,
            "power_mw": outcome.power_mw,
            "outage": outcome.outage,
            "forced": outcome.forced,
            "terminated": terminated,
            "truncated": truncated,
            "final_observation": final_observation,
        }
        if self.one_done:
            return self.get_obs(state), state, reward, done, info
        return self.get_obs(state), state, reward, terminated, truncated, info

    def _lay_grid(self, key: jax.Array, params: MapParams) -> jax.Array:
        """`Relief.grid_m`: the heights of a grid with a uniform first place and heading."""
        down, across, turn = jax.random.uniform(key, (3,), jnp.float32)
        cos, sin = jnp.cos(math.tau * turn), jnp.sin(math.tau * turn)
        south_m, east_m = params.step_m * jnp.indices((self.problem.rows, self.problem.columns))
        knots = params.land_knots
        last_row, last_column = (size - 4 for size in knots.shape)  # 3 knots more than cells
        row = down * last_row + (east_m * cos + south_m * sin) / params.cell_m[0]
        column = across * last_column + (east_m * sin - south_m * cos) / params.cell_m[1]
        first_row, row_weights = _spline_at(row, last_row)
        first_column, column_weights = _spline_at(column, last_column)

        # Each place takes a patch of 4 by 4 knots, which is far faster than 16 separate reads.
        corners = jnp.stack([first_row.ravel(), first_column.ravel()], axis=1)
        patches = jax.vmap(lambda corner: jax.lax.dynamic_slice(knots, corner, (4, 4)))(corners)
        patches = patches.reshape(*row.shape, 4, 4)
        heights = jnp.zeros(row.shape, jnp.float32)
        for i, row_weight in enumerate(row_weights):
            for j, column_weight in enumerate(column_weights):
                heights += row_weight * column_weight * patches[..., i, j]
        return heights

    def _checked(self, params: MapParams) -> MapParams:
        """The parameters as arrays, if their shapes are right. Under `jit` this costs no time."""
        rows, columns = self.problem.rows, self.problem.columns
        shapes = {
            "powers_dbm": (max(jax_interop.levels(params), 1),),
            "cell_m": (2,),
            "land_knots": jnp.shape(params.land_knots)[-2:],
            "heights": (rows, columns),
            "pair_shadowing_db": (rows * columns, rows * columns),
        }
        arrays = {}
        for name, value in vars(params).items():
            if value is None and name in ("heights", "pair_shadowing_db"):
                continue
            wanted = shapes.get(name, ())
            shape = None if value is None else jnp.asarray(value).shape
            if shape != wanted:
                raise InputError(
                    f"params.{name} must have the shape {wanted}, not {shape}. To give each "
                    "environment its own, map over that field with jax.vmap's in_axes."
                )
            arrays[name] = jnp.asarray(value, int if name == "relay_stock" else jnp.float32)
        return params.replace(**arrays)


def _action_count(params: MapParams) -> int:
    return 2 * (jax_interop.levels(params) + 1)


def make_map(
    problem: MapProblem, max_episode_steps: int, full_info: bool, one_done: bool
) -> tuple[MapEnv, MapParams]:
    """The environment, and its parameters. `info` is small here, with `full_info` or without."""
    relief = land.relief_of(problem.land)
    site = dict(problem.scenario)
    names = [field.name for field in dataclasses.fields(MapParams) if field.name in site]
    arrays: dict[str, Any] = {name: jnp.float32(site[name]) for name in names}
    arrays["relay_stock"] = jnp.int32(problem.relay_stock)
    params = MapParams(
        **arrays,
        max_steps_in_episode=min(max_episode_steps, problem.crossing_steps),
        land_knots=jnp.asarray(relief.knots),
        cell_m=jnp.float32(relief.cell_m),
    )
    return MapEnv(problem, one_done, params), params


def _spline_at(spot: jax.Array, last: int) -> tuple[jax.Array, list[Any]]:
    """Along one axis of the mirrored map: the first of four knots, and their weights."""
    period = 2 * last
    spot = jnp.abs(spot - period * jnp.rint(spot / period))
    first = jnp.floor(spot)
    return first.astype(int), spline_weights(spot - first)


def _restart_if(start: Any) -> Any:
    """A function that gives `start(key, params) if ended else state`.

    Under `vmap`, JAX would lay a new grid for every walker at every step, and throw nearly all of
    them away. That takes longer than the step itself, so a batch first asks if any has ended.
    """

    def choose(ended: Any, key: Any, state: MapState, params: MapParams) -> Any:
        return jax.tree.map(functools.partial(jnp.where, ended), start(key, params), state)

    @custom_vmap
    def for_one(ended: Any, key: Any, state: MapState, params: MapParams) -> Any:
        return jax.lax.cond(ended, lambda: start(key, params), lambda: state)

    @for_one.def_vmap
    def for_batch(size: int, is_batched: Any, *arguments: Any) -> Any:
        axes = jax.tree.map(lambda batched: 0 if batched else None, tuple(is_batched))
        ended, _, state, _ = arguments
        result = jax.lax.cond(
            ended.any(),
            lambda: jax.vmap(choose, axes, axis_size=size)(*arguments),
            lambda: jax.vmap(lambda same: same, (axes[2],), axis_size=size)(state),
        )
        return result, jax.tree.map(lambda _: True, result)

    return for_one
