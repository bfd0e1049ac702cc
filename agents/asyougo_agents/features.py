"""The input features of our networks. The same code runs in numpy, torch and JAX.

Trained networks depend on every number here, so changing one means training them again.
"""

from typing import Any

from asyougo_gym.policies.summaries import WIDTH

__all__ = ["features"]

_FLOOR = 1e-5  # added before the logarithm, since an outage counted from packets is often exactly 0
# The logarithm runs from -11.5 to 0. These two bring it to between -2.6 and 2.
_LOG_SCALE = 2.5
_LOG_SHIFT = 2
_SUMMARY_SCALE = 2  # summaries lie between -1 and 1, and this gives them a like range


def features(observations: Any, distances: Any, library: Any) -> Any:
    """The one-hot distance, the scaled logarithms of the outages, and the outages themselves.

    Args:
        observations: Shape (paths, 1 + levels), with a row for each parallel environment: the
            distance from the last node, and then that link's outage at each power level.
        distances: The array of 1 to `max_hop`.
        library: `numpy`, `torch` or `jax.numpy`, whichever holds the arrays.

    Returns:
        Shape (paths, max_hop + 2 * levels).
    """
    distance = observations[:, :1]
    outages = observations[:, 1:]
    # This is `distance == distances`, as floats, in a form that all three libraries take.
    one_hot = library.clip(1 - abs(distance - distances), 0, 1)
    log_outages = library.log(outages + _FLOOR) / _LOG_SCALE + _LOG_SHIFT
    return library.concatenate([one_hot, log_outages, outages], axis=1)


def summary_features(observations: Any, distances: Any, library: Any) -> Any:
    """`features`, for observations that end in `WIDTH` running statistics of past links.

    Those summaries, which `SummariseLinks` adds, are scaled and put after the other features.
    """
    plain = observations[:, :-WIDTH]
    summaries = observations[:, -WIDTH:]
    plain_features = features(plain, distances, library)
    return library.concatenate([plain_features, _SUMMARY_SCALE * summaries], axis=1)
