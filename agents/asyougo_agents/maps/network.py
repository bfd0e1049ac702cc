"""The network of `ppo-map` and `student-map`. It is trained in JAX, and runs in numpy too.

It is a set network, like PointNet. One small MLP looks at each place in each of the two views
(`views.py`). Its outputs are max-pooled over the places that lie ahead of each move, which asks
"how good is the best place that I could still reach?". A second MLP then weighs that against the
link that was measured here.

It makes one of four *choices*, `2 * south + places_relay`. The power is then the cheapest for the
measured link. `xp` is the array library, `numpy` or `jax.numpy`.
"""

from typing import Any, NamedTuple

import numpy as np

from asyougo_agents.maps import views
from asyougo_gym.arrays import Array
from asyougo_gym.maps import links, rules

__all__ = ["actions_of", "allowed", "forward", "new_weights"]

CHOICES = 4
PLACE_WIDTH = 48  # of the hidden layers of the MLP that looks at a place
CHANNELS = 16  # its outputs
HEAD_WIDTH = 96  # of the hidden layers of the MLP that decides
_MASKED = -1e9  # the logit of a masked choice


class Outputs(NamedTuple):
    """For a batch of states.

    Attributes:
        logits: Of the choices, shape (paths, 4). Those that are masked have no probability.
        value: An estimate of the return from here, for a critic, shape (paths,).
    """

    logits: Any
    value: Any


def new_weights(seed: int, levels: int) -> dict[str, Array]:
    """Untrained weights by name, for a radio with so many power levels."""
    pooled = CHOICES * CHANNELS + views.here_features(levels)
    # Each layer's inputs, outputs, and the scale of its weights beside He's.
    layers = {
        "place1": (views.PLACE_FEATURES, PLACE_WIDTH, 1.0),
        "place2": (PLACE_WIDTH, PLACE_WIDTH, 1.0),
        "place3": (PLACE_WIDTH, CHANNELS, 0.3),
        "head1": (pooled, HEAD_WIDTH, 1.0),
        "head2": (HEAD_WIDTH, HEAD_WIDTH, 1.0),
        "logits": (HEAD_WIDTH, CHOICES, 0.01),
        "value": (HEAD_WIDTH, 1, 0.3),
    }
    random = np.random.default_rng(seed)
    weights = {}
    for name, (inputs, outputs, scale) in layers.items():
        drawn = random.normal(0, scale * (2 / inputs) ** 0.5, (outputs, inputs))
        weights[f"{name}.weight"] = drawn.astype(np.float32)
        weights[f"{name}.bias"] = np.zeros(outputs, np.float32)
    return weights


def forward(xp: Any, weights: dict[str, Any], state: rules.State) -> Outputs:
    """The `logits`, shape (paths, 4), and the `value`, shape (paths,), of a batch of states."""

    def layer(name: str, inputs: Any) -> Any:
        """The inputs and outputs have their features on the first axis."""
        return weights[f"{name}.weight"] @ inputs + weights[f"{name}.bias"][:, None]

    def relu(inputs: Any) -> Any:
        return xp.where(inputs > 0, inputs, 0)

    seen = views.look(xp, state)
    _, paths, _, places = seen.places.shape
    each_place = seen.places.reshape(views.PLACE_FEATURES, -1)
    each_place = layer("place3", relu(layer("place2", relu(layer("place1", each_place)))))
    each_place = each_place.reshape(CHANNELS, paths, 2, places)

    # A move and a view make a choice. Each gets the best of every channel, over the places ahead.
    by_move = []
    for move in range(2):
        ahead = seen.ahead[:, move, None]
        best = xp.where(ahead, each_place, _MASKED).max(axis=-1)
        by_move.append(xp.where(ahead.any(axis=-1), best, 0))
    best = xp.concatenate(by_move, axis=-1).transpose(0, 2, 1)  # (channels, choices, paths)

    hidden = xp.concatenate([best.reshape(-1, paths), seen.here.T])
    hidden = relu(layer("head2", relu(layer("head1", hidden))))
    logits = layer("logits", hidden) + best[0]  # a short cut, which speeds up learning
    return Outputs(xp.where(allowed(xp, state), logits.T, _MASKED), layer("value", hidden)[0])


def allowed(xp: Any, state: rules.State) -> Any:
    """Which choices the action mask allows, as booleans of shape (paths, 4)."""
    south = state.outages.shape[-1] + 1
    return rules.action_mask(xp, state)[:, np.array([0, 1, south, south + 1])]


def actions_of(xp: Any, site: Any, state: rules.State) -> Any:
    """The action that each choice stands for, shape (paths, 4). `site` is a `Scenario`."""
    costs = links.powers_mw(xp, site) + site.outage_price * state.outages
    level = 1 + costs.argmin(axis=1)
    nothing, south = xp.zeros_like(level), state.outages.shape[-1] + 1
    return xp.stack([nothing, level, south + nothing, south + level], axis=1)
