"""`reset`'s `terrain` option, which pins varied fields for each path."""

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
    """Each varied field by path, once the `chosen` paths have what is `asked`. NaN is free."""
    ranges = scenario.vary or {}
    asked = dict.fromkeys(ranges) if asked is None else asked
    if not isinstance(asked, Mapping):
        raise InputError(f"terrain must be a dict of fields, or None, not {brief(asked)}.")
    pins = {name: old.get(name, np.full(len(chosen), np.nan)) for name in ranges}
    for name, value in asked.items():
        if name not in ranges:
            raise InputError(
                f"terrain can pin only what the scenario varies, which is "
                f"{', '.join(ranges) or 'nothing'}, and not {brief(name)}. Give it a range in vary."
            )
        pins[name] = np.where(chosen, _by_path(name, value, len(chosen)), pins[name])
    for name, (low, high) in ranges.items():
        slack = _FLOAT32_ROUNDING * max(abs(low), abs(high))
        if (outside := (pins[name] < low - slack) | (pins[name] > high + slack)).any():
            raise InputError(
                f"terrain pins {name} at {pins[name][outside][0]:.8g}, and vary gives it from "
                f"{low:.8g} to {high:.8g}. Widen that range."
            )
        pins[name] = pins[name].clip(low, high)
    return pins


def _by_path(name: str, value: Any, paths: int) -> Array:
    try:
        given = np.broadcast_to(np.array(value, dtype=object), paths)
        if not any(isinstance(each, str | bytes | bool) or each != each for each in given):
            return given.astype(float)
    except (TypeError, ValueError, OverflowError):
        pass
    several = f", or a list of {paths} of them" * (paths > 1)
    raise InputError(f"In terrain, {name} must be a number or None{several}, not {brief(value)}.")
