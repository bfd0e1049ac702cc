"""What our networks make of an observation, in torch or in numpy."""

from typing import Any

_FLOOR = 1e-5  # counted outages are often exactly 0


def features(observations: Any, distances: Any, library: Any) -> Any:
    """One-hot distance, centred log outages, and the outages. `distances` is 1 to `max_hop`."""
    outages = observations[:, 1:]
    one_hot = library.clip(1 - abs(observations[:, :1] - distances), 0, 1)
    return library.concatenate([one_hot, library.log(outages + _FLOOR) / 2.5 + 2, outages], axis=1)
