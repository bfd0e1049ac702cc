"""Our input features for a Stable-Baselines3 (SB3) policy, and its export to safetensors."""

import json
from typing import Any

import torch
from gymnasium import spaces
from safetensors.torch import save
from stable_baselines3.common.torch_layers import BaseFeaturesExtractor

from asyougo_agents import pretrained
from asyougo_agents.features import features, summary_features
from asyougo_gym import InputError
from asyougo_gym.policies.summaries import WIDTH


class LinkFeatures(BaseFeaturesExtractor):
    """One-hot distance and log outages, as the first layer of an SB3 policy.

    Saved models refer to this class by name, and their weights to what it computes.

    Args:
        observation_space: The environment's own.
    """

    distances: torch.Tensor

    def __init__(self, observation_space: spaces.Box) -> None:
        max_hop = int(observation_space.high[0])
        outages = len(observation_space.high) - 1  # all but the distance
        # A feature for each distance, and two for each outage: itself and its logarithm.
        super().__init__(observation_space, features_dim=max_hop + 2 * outages)
        self.register_buffer("distances", torch.arange(1.0, max_hop + 1), persistent=False)

    def forward(self, observations: torch.Tensor) -> Any:
        """The features of `observations`, which have the shape (batch, width)."""
        return features(observations, self.distances, torch)


class SummaryFeatures(LinkFeatures):
    """`LinkFeatures` for observations that end in `SummariseLinks`'s statistics of past links.

    Args:
        observation_space: The wrapper's.
    """

    def __init__(self, observation_space: spaces.Box) -> None:
        super().__init__(observation_space)
        self._features_dim -= WIDTH  # a summary gives one feature, where an outage gives two

    def forward(self, observations: torch.Tensor) -> Any:
        """The features of `observations` with those statistics, of shape (batch, width)."""
        return summary_features(observations, self.distances, torch)


class AheadFeatures(LinkFeatures):
    """`LinkFeatures` for `AsYouGoExploreForward-v0`, with the link from here always first.

    The links further on follow it, and those that the walker has passed read as dead. So one set of
    weights compares "here" with "later" at every distance.

    Args:
        observation_space: The environment's own.
    """

    def forward(self, observations: torch.Tensor) -> Any:
        """The features of `observations`, which have the shape (batch, width)."""
        distance, outages = observations[:, :1], observations[:, 1:]
        columns = outages.shape[1]
        levels = columns // len(self.distances)
        passed = (distance.long() - 1) * levels  # the columns of the links behind the walker
        then_dead = torch.cat([outages, torch.ones_like(outages)], dim=1)
        shifted = then_dead.gather(1, passed + torch.arange(columns, device=outages.device))
        return super().forward(torch.cat([distance, shifted], dim=1))


def acting_layers(policy: Any) -> list[torch.nn.Linear]:
    """The linear layers from features to action scores."""
    # Linear layers alternate with activations, so every second module is one.
    if hasattr(policy, "q_net"):  # DQN
        return list(policy.q_net.q_net[::2])
    return [*policy.mlp_extractor.policy_net[::2], policy.action_net]


def export(model: Any, **about: Any) -> bytes:
    """A model from `make_model`, as the file that `Pretrained` reads. `about` is its metadata."""
    if hasattr(model.policy, "lstm_actor"):
        raise InputError("A recurrent model cannot be exported. Keep it with model.save().")
    summarised = model.policy.features_extractor_class is SummaryFeatures
    # The file names neither features nor an activation: its format stands for both.
    has_relu = model.policy.activation_fn is torch.nn.ReLU
    if model.policy.features_extractor_class is AheadFeatures or (has_relu and not summarised):
        raise InputError("This model's network cannot be exported. Keep it with model.save().")
    tensors = {
        f"{number}.{name}": tensor.contiguous()  # safetensors takes no other layout
        for number, layer in enumerate(acting_layers(model.policy))
        for name, tensor in layer.state_dict().items()
    }
    max_hop = int(model.observation_space.high[0])
    levels = about.pop("levels", int(model.action_space.n) - 1)
    version = pretrained.SUMMARY_FORMAT if summarised else pretrained.FORMAT
    about |= {"format": version, "max_hop": max_hop, "levels": levels}
    return save(tensors, {"about": json.dumps(about)})
