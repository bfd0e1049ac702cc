"""What `model-based-map` learns: how good a link will be, given the land, and what a hop costs.

A link's *quality* is the odds that it delivers a packet at the highest level, in dB:

    quality = 10 log10((1 - outage) / outage)

It takes the place of the solver's margin, which cannot be observed. The model has three parts:

    quality  = median(the land's profile) + spread * z     networks, with z a standard normal
    outages  = curve(quality), at each level               interpolated between measured links
    hop cost = fee[level] + price * outage                 least squares on the rewards

There is no formula here for path loss, diffraction or fading.
"""

import math
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from asyougo_gym.arrays import Array
from asyougo_gym.maps.links import Land, Place, profile_m
from asyougo_gym.problems.tariff import Tariff
from asyougo_gym.solver.maps.expectations import NormalExpectations
from asyougo_gym.solver.maps.induction import Model

_EYES_M = 1, 4  # guesses at an antenna's height, on either side of what is usual
_FEATURES = 3 * len(_EYES_M) + 1
_OBSTACLE_UNIT_M = 10  # the features are linear in obstacles below this, and logarithmic above
_CENSORED_DB = 0  # half the packets are lost. Outages nearer to 1 say little about the land
_WORST_DB, _BEST_DB = -40, 120  # qualities are clipped, since an outage may be exactly 1 or 0
_KNOT_SPACING_DB = 0.25  # of the curve

_MEMBERS = 4  # of the ensemble
_WIDTHS = _FEATURES, 16, 16, 1
_UNIT_DB = 10  # of the networks' outputs, and of the spread while it is fitted
_BATCH = 256  # links in a gradient step, for each member
_LEARNING_RATE = 0.01  # at a fit's start. It falls linearly to 0
_MEAN_DECAY, _SQUARE_DECAY, _EPSILON = 0.9, 0.99, 1e-8  # Adam's

# For each layer `i`, `weights{i}` of shape (members, outputs, inputs) and `biases{i}` of shape
# (members, outputs, 1). Then `log_spread`, which the members share.
Networks = dict[str, Array]


class Measurements(NamedTuple):
    """Every link that was measured, and every hop that was paid for.

    Attributes:
        features: Of the links, shape (links, features).
        outages: Theirs, shape (links, levels).
        hop_levels: The level that each hop was placed at, from 0. Shape (hops,).
        hop_outages: Its outage at that level.
        hop_costs: Minus its reward.
    """

    features: Array
    outages: Array
    hop_levels: Array
    hop_outages: Array
    hop_costs: Array


def features(land: Land, start: Place, end: Place) -> Array:
    """Seven numbers for each link, on a new first axis: the log of its length, and six obstacles.

    Let `h(t)` be the land's height above the line of sight, a share `t` of the way along. An
    obstacle is the largest of `h / t`, `h / (1 - t)` or `h / (t (1 - t))`, for one height of eye.
    """
    heights_m = profile_m(np, land, start, end)
    along = np.linspace(0, 1, len(heights_m), dtype=np.float32)[1:-1]
    along = along.reshape(-1, *[1] * start.row.ndim)
    above_line_m = heights_m[1:-1] - heights_m[0]
    above_line_m -= along * (heights_m[-1] - heights_m[0])
    obstacles = []
    for eye_m in _EYES_M:
        above_sight_m = above_line_m - eye_m
        for nearness in along, 1 - along, along * (1 - along):
            obstacles.append((above_sight_m * (1 / nearness)).max(axis=0))
    steps = np.hypot(end.row - start.row, end.column - start.column).clip(1)
    log_length = np.broadcast_to(np.log(steps), heights_m.shape[1:])
    scaled = np.array(obstacles) / _OBSTACLE_UNIT_M
    signed_logs = np.sign(scaled) * np.log(1 + np.abs(scaled))  # numpy's log1p is far slower
    return np.concatenate([log_length[None], signed_logs], dtype=np.float32)


@dataclass(frozen=True, eq=False)
class LinkModel:
    """The three parts, as they were fitted.

    Attributes:
        networks: An ensemble, whose mean output is a link's median quality.
        curve: The outages of some measured links, from the worst to the best. (links, levels).
        fees: For a hop at each level, in the rewards' unit. Shape (levels,).
        price: Of an outage of 1.
    """

    networks: Networks
    curve: Array
    fees: Array
    price: float

    @classmethod
    def fit(
        cls, seen: Measurements, start: Networks, updates: int, generator: np.random.Generator
    ) -> "LinkModel":
        """Fit all three parts. The networks take so many gradient steps on from `start`."""
        qualities_db = _quality_db(seen.outages)
        networks = _train(start, seen.features, qualities_db, updates, generator)
        _, knots = np.unique(np.round(qualities_db / _KNOT_SPACING_DB), return_index=True)
        # A level that was never tried gets a fee of 0, and this optimism gets it tried.
        at_level = np.eye(seen.outages.shape[1])[seen.hop_levels]
        terms = np.column_stack([at_level, seen.hop_outages])
        *fees, price = np.linalg.lstsq(terms, seen.hop_costs, rcond=None)[0]
        return cls(networks, seen.outages[knots], np.array(fees), max(float(price), 0))

    @property
    def spread_db(self) -> float:
        """The standard deviation of a link's quality: shadowing, and the networks' own error."""
        return _UNIT_DB * math.exp(self.networks["log_spread"].item())

    def median_db(self, land: Land, start: Place, end: Place) -> Array:
        """The median quality of the links between these places."""
        inputs = features(land, start, end)
        outputs = _forward(self.networks, inputs.reshape(_FEATURES, -1))[-1]
        return np.asarray(_UNIT_DB * outputs.mean(axis=0).reshape(inputs.shape[1:]))

    def for_planning(self) -> Model:
        """The same model, in the form that the solver takes."""
        tariff = Tariff(self.fees, self.price, relay_price=0)  # a fee is a power and a relay in one
        return Model(self.median_db, _Expectations(self.curve, tariff, self.spread_db), tariff)


class _Expectations(NormalExpectations):
    """The solver's expectations, with the learned curve in place of its formula for fading."""

    def __init__(self, curve: Array, tariff: Tariff, spread_db: float) -> None:
        self._curve = curve
        super().__init__(tariff, spread_db, _WORST_DB, _BEST_DB)

    def _outages(self, margin_db: Array) -> Array:
        knots_db = _quality_db(self._curve)
        return np.column_stack([np.interp(margin_db, knots_db, level) for level in self._curve.T])


def _quality_db(outages: Array) -> Array:
    """Of links with these outages, which have the shape (links, levels)."""
    lost = outages[:, -1].astype(float)
    with np.errstate(divide="ignore"):
        return np.asarray(10 * np.log10((1 - lost) / lost)).clip(_WORST_DB, _BEST_DB)


def new_networks(generator: np.random.Generator) -> Networks:
    """Untrained ones, with LeCun's initialisation."""
    networks = {"log_spread": np.zeros(1)}
    for layer, (inputs, outputs) in enumerate(pairwise(_WIDTHS)):
        shape = _MEMBERS, outputs, inputs
        networks[f"weights{layer}"] = generator.normal(0, 1 / math.sqrt(inputs), shape)
        networks[f"biases{layer}"] = np.zeros((_MEMBERS, outputs, 1))
    return {name: array.astype(np.float32) for name, array in networks.items()}


def _forward(networks: Networks, inputs: Array) -> list[Array]:
    """The inputs and each layer's outputs, shape (members, width, links). Hidden ones are ReLU."""
    layers = [inputs]
    for layer in range(len(_WIDTHS) - 1):
        outputs = networks[f"weights{layer}"] @ layers[-1]
        outputs += networks[f"biases{layer}"]
        is_hidden = layer < len(_WIDTHS) - 2
        layers.append(np.maximum(outputs, 0, out=outputs) if is_hidden else outputs)
    return layers


def _gradients(networks: Networks, inputs: Array, qualities_db: Array) -> Networks:
    """Of the mean loss of censored regression (the Tobit model), by backpropagation.

    With `z = (quality - median) / spread`, a link's loss is its negative log-likelihood:

        z^2 / 2 + log(spread)     if its quality is above `_CENSORED_DB`
        -log Phi(z)               if not, with `_CENSORED_DB` as its quality: "at least that bad"

    Args:
        networks: Where the gradient is taken.
        inputs: Shape (members, features, links).
        qualities_db: Shape (members, 1, links).
    """
    from scipy.special import erfcx  # importing the agents needs no scipy

    *layers, medians = _forward(networks, inputs)
    spread = np.exp(networks["log_spread"])
    is_exact = qualities_db > _CENSORED_DB
    z = (np.maximum(qualities_db, _CENSORED_DB) / _UNIT_DB - medians) / spread
    inverse_mills_ratio = math.sqrt(2 / math.pi) / erfcx(-z / math.sqrt(2))  # phi(z) / Phi(z)
    by_z = np.where(is_exact, z, -inverse_mills_ratio)

    gradients = {"log_spread": np.mean(is_exact - by_z * z).reshape(1)}
    by_outputs = (-by_z / spread / z.shape[-1]).astype(np.float32)
    for layer, below in reversed(list(enumerate(layers))):
        gradients[f"weights{layer}"] = by_outputs @ below.swapaxes(1, 2)
        gradients[f"biases{layer}"] = by_outputs.sum(axis=2, keepdims=True)
        if layer > 0:
            by_outputs = networks[f"weights{layer}"].swapaxes(1, 2) @ by_outputs * (below > 0)
    return gradients


def _train(
    start: Networks,
    inputs: Array,
    qualities_db: Array,
    updates: int,
    generator: np.random.Generator,
) -> Networks:
    """Adam, with each member on a bootstrap sample of the links (bagging)."""
    networks = {name: array.copy() for name, array in start.items()}
    means = {name: np.zeros_like(array) for name, array in start.items()}
    squares = {name: np.zeros_like(array) for name, array in start.items()}
    samples = generator.integers(len(inputs), size=(_MEMBERS, len(inputs)))
    for update in range(1, updates + 1):
        batch = samples[:, generator.integers(len(inputs), size=_BATCH)]
        gradients = _gradients(networks, inputs[batch].swapaxes(1, 2), qualities_db[batch][:, None])
        bias_correction = math.sqrt(1 - _SQUARE_DECAY**update) / (1 - _MEAN_DECAY**update)
        rate = _LEARNING_RATE * (1 - update / updates) * bias_correction
        for name, gradient in gradients.items():
            means[name] += (1 - _MEAN_DECAY) * (gradient - means[name])
            squares[name] += (1 - _SQUARE_DECAY) * (gradient**2 - squares[name])
            networks[name] -= rate * means[name] / (np.sqrt(squares[name]) + _EPSILON)
    return networks
