"""What the two JAX forms share, to work with gymnax and flax. They depend on neither."""

import dataclasses
import importlib.util
from typing import Any, NamedTuple, Self, TypeVar

import jax
import jax.numpy as jnp

from asyougo_gym.errors import InputError

_Arrays = TypeVar("_Arrays")


class Tree:
    """Gives a frozen dataclass the `replace` method that flax's and gymnax's records have."""

    def replace(self, **changes: Any) -> Self:
        """A copy with `changes` to some fields."""
        return dataclasses.replace(self, **changes)  # type: ignore[type-var]


class Space(NamedTuple):
    """Without gymnax, stands in for its `Discrete` space (if `n` is given) or its `Box`."""

    low: Any
    high: Any
    shape: tuple[int, ...]
    dtype: Any
    n: int | None = None

    def sample(self, key: jax.Array) -> jax.Array:
        """A uniform draw from the space."""
        if self.n:
            return jax.random.randint(key, self.shape, self.low, self.n, self.dtype)
        return jax.random.uniform(key, self.shape, self.dtype, self.low, self.high)

    def contains(self, value: Any) -> jax.Array:
        """Whether every entry of `value` is within the bounds."""
        return jnp.all((value >= self.low) & (value <= self.high))


def discrete(count: int) -> Any:
    """The space of the integers from 0 to `count - 1`."""
    if importlib.util.find_spec("gymnax"):
        return importlib.import_module("gymnax.environments.spaces").Discrete(count)
    return Space(low=0, high=count - 1, shape=(), dtype=jnp.int32, n=count)


def box(low: jax.Array, high: jax.Array) -> Any:
    """The space of float32 arrays between these two."""
    if importlib.util.find_spec("gymnax"):
        return importlib.import_module("gymnax.environments.spaces").Box(low, high, high.shape)
    return Space(low, high, shape=high.shape, dtype=jnp.float32)


def levels(params: Any) -> int:
    """How many power levels there are, in parameters that may be batched."""
    return jnp.atleast_1d(jnp.asarray(params.powers_dbm)).shape[-1]


def check_one_action(action: Any, of_state: Any) -> None:
    """Refuse a batch, and an action that is no integer. `of_state` is any number in the state."""
    if jnp.shape(action) != () or jnp.shape(of_state) != ():
        raise InputError("step takes one state and one action. For many, use jax.vmap(env.step).")
    if jnp.issubdtype(jnp.result_type(action), jnp.floating):
        raise InputError("An action must be an integer, and not a float. Use astype(int).")


def in_32_bits(arrays: _Arrays) -> _Arrays:
    """A record of arrays, with the same types in JAX's 64-bit mode as without it."""
    narrower = {"float64": jnp.float32, "int64": jnp.int32}
    narrowed: _Arrays = jax.tree.map(
        lambda each: each.astype(narrower.get(each.dtype.name, each.dtype)), arrays
    )
    return narrowed


def register_with_flax(record: type) -> None:
    """Let `flax.serialization` save and restore a dataclass, if flax is installed."""
    try:
        serialization = importlib.import_module("flax.serialization")
    except (ImportError, AttributeError):  # absent, or made for another version of JAX
        return
    names = [field.name for field in dataclasses.fields(record)]

    def to_dict(value: Any) -> dict[str, Any]:
        return {name: serialization.to_state_dict(getattr(value, name)) for name in names}

    def from_dict(like: Any, saved: dict[str, Any]) -> Any:
        fields = {
            name: serialization.from_state_dict(getattr(like, name), saved[name], name)
            for name in names
        }
        return record(**fields)

    serialization.register_serialization_state(record, to_dict, from_dict)
