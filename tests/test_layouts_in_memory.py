"""What is saved or used is what was given, however its array lies in memory."""

from functools import partial

import gymnasium as gym
import numpy as np
import pytest
from safetensors.numpy import load

from asyougo_agents.maps.network import new_weights
from asyougo_agents.maps.trained import to_bytes
from asyougo_experiments.contents import content
from asyougo_gym import Scenario
from asyougo_gym.ground import Hills

LAYOUTS = {
    "fortran": np.asfortranarray,
    "reversed": lambda array: array[::-1].copy()[::-1],
    "strided": lambda array: np.repeat(array, 2, axis=-1)[..., ::2],
    "big-endian": lambda array: array.astype(array.dtype.newbyteorder(">")),
}
every_layout = pytest.mark.parametrize("laid_out", LAYOUTS.values(), ids=LAYOUTS)


@every_layout
def test_map_weights(laid_out):
    weights = new_weights(0, levels=5) | {"repeated": np.broadcast_to(np.float32([1, 2]), (3, 2))}
    given = {name: laid_out(array) for name, array in weights.items()}
    saved = load(to_bytes(given | {"repeated": weights["repeated"]}, Scenario.load("map-grid")))
    assert all(np.array_equal(saved[name], weights[name]) for name in weights)


@every_layout
def test_heights_elevations_and_their_records(laid_out):
    heights = np.random.default_rng(0).uniform(0, 300, (12, 12))

    def seen(grid):
        on_map = gym.make("AsYouGoMap-v0", scenario="map-grid")
        on_map.reset(seed=0, options={"heights": grid})
        ground = partial(Hills, elevation_m=grid, cell_m=200)
        hills = gym.make_vec("AsYouGo-v0", 8, scenario="hills", ground=ground)
        return np.r_[on_map.step(6)[0], hills.reset(seed=0)[0].ravel()]

    assert seen(laid_out(heights)) == pytest.approx(seen(heights), rel=1e-3)
    assert content(laid_out(heights)) == content(heights) != content(heights.T)


def test_an_exported_network_with_transposed_weights():
    pytest.importorskip("torch")
    from asyougo_agents.sb3 import make_model, network

    model = make_model("ppo")
    layer = model.policy.action_net
    layer.weight.data = layer.weight.data.T.contiguous().T
    saved = load(network.export(model))
    last = len(network.acting_layers(model.policy)) - 1
    assert np.array_equal(saved[f"{last}.weight"], layer.weight.data.numpy())
