"""Reading and adding to a vector environment's `info`."""

import numpy as np

from asyougo_gym.arrays import Array, Info


def of_last_action(info: Info, key: str) -> Array:
    """A vector's `info[key]` for the action just taken, wherever same-step autoreset put it."""
    return np.asarray(info[key] + info["final_info"][key] if "final_info" in info else info[key])


def entry(key: str, values: Array, info: Info) -> Info:
    """`values` under `key`, with Gymnasium's mask."""
    return {key: values, f"_{key}": info["_hop"].copy()}
