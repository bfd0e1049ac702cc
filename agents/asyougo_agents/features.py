"""What our networks make of an observation, in torch or in numpy."""

from typing import Any

from asyougo_gym.policies.summaries import WIDTH

_FLOOR = 1e-5  # counted outages are often exactly 0


def features(observations: Any, distances: Any, library: Any) -> Any:
    """One-hot distance, centred log outages, and the outages.

    Args:
        observations: `(paths, width)`.
        distances: 1 to `max_hop`.
        library: `numpy` or `torch`, whichever holds the arrays.
    """
    outages = observations[:, 1:]
    one_hot = library.clip(1 - abs(observations[:, :1] - distances), 0, 1)
    return library.concatenate([one_hot, library.log(outages + _FLOOR) / 2.5 + 2, outages], axis=1)


def summary_features(observations: Any, distances: Any, library: Any) -> Any:
    """`features` of the plain observation, and the summaries, stretched to a like spread."""
    plain, summaries = observations[:, :-WIDTH], observations[:, -WIDTH:]
    return library.concatenate([features(plain, distances, library), 2 * summaries], axis=1)
