"""A trainer that is not SB3: a policy gradient in plain torch, and then its exact score."""

import gymnasium as gym
import torch

from asyougo_experiments.evaluation import evaluate
from asyougo_gym.solver import score, solve


class Network(torch.nn.Module):
    """A score for each action, from the distance and the logarithms of the outages."""

    def __init__(self):
        super().__init__()
        self.layers = torch.nn.Sequential(
            torch.nn.Linear(6, 32), torch.nn.Tanh(), torch.nn.Linear(32, 6)
        )

    def forward(self, observations):
        distance, outages = observations[:, :1], observations[:, 1:]
        return self.layers(torch.cat([distance - 2, (outages + 1e-4).log10() + 2], dim=1))


torch.manual_seed(0)
network, envs = Network(), gym.make_vec("asyougo_gym:AsYouGo-v0", 256)
optimiser = torch.optim.Adam(network.parameters(), lr=0.02)
observations, _ = envs.reset(seed=0)
for _ in range(100):
    log_chances, rewards = [], []
    for _ in range(12):
        choice = torch.distributions.Categorical(logits=network(torch.tensor(observations)))
        actions = choice.sample()
        observations, reward, *_ = envs.step(actions.numpy())
        log_chances.append(choice.log_prob(actions))
        rewards.append(torch.tensor(reward))
    # An action's effect ends with its hop, so the next five rewards judge it.
    returns = torch.stack(rewards).unfold(0, 5, 1).sum(dim=2)
    advantages = (returns - returns.mean()) / returns.std()
    optimiser.zero_grad()
    (-(torch.stack(log_chances)[: len(returns)] * advantages).mean()).backward()
    optimiser.step()

greedy = score(network).cost
sampling = score(lambda batch: network(torch.tensor(batch)).softmax(dim=1)).cost
print(f"Exact cost {greedy:.3f}, {greedy / solve().cost - 1:.1%} above the optimum")
print(f"Exact cost when it samples its actions {sampling:.3f}")
print("Simulated cost", evaluate(network, steps=500).at("cost").text(".3f"))
