"""Where on a route a walker's radio reaches no node of the chain."""

import math

import numpy as np

from asyougo_experiments.field.plan.links import Links
from asyougo_experiments.field.plan.result import Gap
from asyougo_gym.arrays import Array

HAND_HEIGHT_M = 1.5
USABLE = 0.5  # a delivery
_SPACING_M = 50  # a spot in the middle of each such length is tried
_STRIDES = 16, 1  # of `Links.delivery`: its upper bound rules most dead links out quickly


def find_gaps(chain: Links) -> list[Gap]:
    """The stretches with no usable link to any of the places of `chain`, in the track's order."""
    low_m, high_m = chain.route.along_m[[0, -1]]
    marks_m = _SPACING_M * np.arange(math.ceil(low_m / _SPACING_M), high_m / _SPACING_M)
    edges_m = np.union1d(marks_m, [low_m, high_m])
    reached = _reaches_a_node(chain, (edges_m[:-1] + edges_m[1:]) / 2)
    # With reach assumed beyond both ends, it is lost and regained by turns.
    changes_m = edges_m[np.diff(reached, prepend=True, append=True)].tolist()
    lost_m, regained_m = changes_m[::2], changes_m[1::2]
    return [Gap(from_m, to_m) for from_m, to_m in zip(lost_m, regained_m, strict=True)]


def _reaches_a_node(chain: Links, spots_m: Array) -> Array:
    links = chain.among(
        np.concatenate([spots_m, chain.along_m]),
        np.concatenate([np.full(len(spots_m), HAND_HEIGHT_M), chain.masts_m]),
    )
    spots, nodes = np.split(np.arange(len(links.along_m)), [len(spots_m)])
    nearest_first = nodes[np.argsort(links.length_m(spots[None], nodes[:, None]), axis=0)]

    reached = np.zeros(len(spots), bool)
    for node_of_spot in nearest_first:
        hopeful = spots[~reached]
        for stride in _STRIDES:
            hopeful = hopeful[links.delivery(hopeful, node_of_spot[hopeful], stride) >= USABLE]
        reached[hopeful] = True
    return reached
