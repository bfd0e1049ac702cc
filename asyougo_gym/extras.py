"""Optional dependencies."""

import importlib.util

from asyougo_gym.errors import InputError

_MODULES = {
    "sb3": ("stable_baselines3", "sb3_contrib"),
    "cluster": ("distributed",),
    "data": ("minari", "h5py"),
    "jax": ("jax",),
    "maps": ("rasterio",),
}


class MissingExtra(InputError, ImportError):
    """An optional dependency is not installed."""


def require(extra: str) -> None:
    if not all(importlib.util.find_spec(module) for module in _MODULES[extra]):
        raise MissingExtra(
            f'This needs the {extra} extra. In your clone, run: pip install ".[{extra}]"'
        )
