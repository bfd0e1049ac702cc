"""`reset`'s `terrain` option, which fixes (pins) channel parameters that are otherwise random.

A scenario's `vary` gives the ranges that those parameters are drawn from for each episode. Each
*path* (each of the parallel environments) has its own pins, and NaN means not pinned.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from asyougo_gym.arrays import Array
from asyougo_gym.errors import InputError, brief
from asyougo_gym.scenario import Scenario

# A range's end, worked out in float32 as networks do, may miss it by this share.
_FLOAT32_ROUNDING = 4 * float(np.finfo(np.float32).eps)


def pinned(
    old: Mapping[str, Array], asked: Any, scenario: Scenario, chosen: Array
) -> dict[str, Array]:
    """The pins after a `reset`: for each field of `vary`, an array of shape (paths,).

    Args:
        old: The pins before. Those that `asked` does not name are kept.
        asked: The `terrain` option: a dict from field to value, or None to free every field.
        scenario: Has the ranges, which pins must lie in.
        chosen: Booleans, shape (paths,). Only these paths take what is asked.
    """
    ranges = scenario.vary or {}
    paths = len(chosen)
    if asked is None:
        asked = dict.fromkeys(ranges, None)
    if not isinstance(asked, Mapping):
        raise InputError(f"terrain must be a dict of fields, or None, not {brief(asked)}.")

    pins = {name: old.get(name, np.full(paths, np.nan)) for name in ranges}
    for name, value in asked.items():
        if name not in ranges:
            raise InputError(
                f"terrain can pin only what the scenario varies, which is "
                f"{', '.join(ranges) or 'nothing'}, and not {brief(name)}. Give it a range in vary."
            )
        pins[name] = np.where(chosen, _by_path(name, value, paths), pins[name])
    return {name: _within(name, pins[name], low, high) for name, (low, high) in ranges.items()}


def _within(name: str, values: Array, low: float, high: float) -> Array:
    """One field's pins, clipped to its range. Any that misses by more than rounding is refused."""
    slack = _FLOAT32_ROUNDING * max(abs(low), abs(high))
    out_of_range = (values < low - slack) | (values > high + slack)
    if out_of_range.any():
        raise InputError(
            f"terrain pins {name} at {values[out_of_range][0]:.8g}, and vary gives it from "
            f"{low:.8g} to {high:.8g}. Widen that range."
        )
    return values.clip(low, high)


def _by_path(name: str, value: Any, paths: int) -> Array:
    """One value, or a list with one for each path, as floats of shape (paths,). None is NaN."""
    try:
        given = np.broadcast_to(np.array(value, dtype=object), paths)
        if not any(_only_looks_like_a_number(each) for each in given):
            return given.astype(float)
    except (TypeError, ValueError, OverflowError):
        pass  # refused below
    or_a_list = f", or a list of {paths} of them" if paths > 1 else ""
    raise InputError(f"In terrain, {name} must be a number or None{or_a_list}, not {brief(value)}.")


def _only_looks_like_a_number(value: Any) -> bool:
    """Whether this is text, a boolean or NaN, all of which numpy would turn into a float."""
    if isinstance(value, str | bytes | bool):
        return True
    return bool(value != value)  # only NaN differs from itself
