"""Our features as part of an SB3 policy, and the export of such a policy to safetensors."""

import json
from typing import Any

import torch
from gymnasium import spaces
from safetensors.torch import save
from stable_baselines3.common.torch_layers import BaseFeaturesExtractor

from asyougo_agents import pretrained
from asyougo_agents.features import features


class LinkFeatures(BaseFeaturesExtractor):
    """Saved models refer to this class by name, and their weights to what it computes."""

    def __init__(self, observation_space: spaces.Box) -> None:
        max_hop = int(observation_space.high[0])
        super().__init__(observation_space, max_hop + 2 * (len(observation_space.high) - 1))
        self.register_buffer("distances", torch.arange(1.0, max_hop + 1), persistent=False)

    def forward(self, observations: torch.Tensor) -> Any:
        return features(observations, self.distances, torch)


def acting_layers(policy: Any) -> list[torch.nn.Linear]:
    """The linear layers from features to action scores."""
    if hasattr(policy, "q_net"):
        return list(policy.q_net.q_net[::2])
    return [*policy.mlp_extractor.policy_net[::2], policy.action_net]


def export(model: Any, **about: Any) -> bytes:
    """A model from `make_model`, in the form that `Pretrained` reads."""
    tensors = {
        f"{number}.{name}": tensor
        for number, layer in enumerate(acting_layers(model.policy))
        for name, tensor in layer.state_dict().items()
    }
    max_hop, levels = int(model.observation_space.high[0]), int(model.action_space.n) - 1
    about |= {"format": pretrained.FORMAT, "max_hop": max_hop, "levels": levels}
    return save(tensors, {"about": json.dumps(about)})
