"""REINFORCE, the plain policy gradient, in torch alone. Then the policy's exact score.

Each update plays a short rollout in many parallel environments, and takes one gradient step on

    loss = -mean(log probability of the action * its advantage)
"""

import gymnasium as gym
import torch

from asyougo_experiments.evaluation import evaluate
from asyougo_gym.solver import score, solve

NUM_ENVS = 256
UPDATES = 100
ROLLOUT_STEPS = 12
HORIZON = 5  # rewards in a return. An action's effect ends with its hop, of at most five steps
LEARNING_RATE = 0.02

INPUTS = 6  # the distance from the last node, and that link's outage at five power levels
HIDDEN = 32
ACTIONS = 6  # walk on, or place a relay at one of the five levels


class Network(torch.nn.Module):
    """The policy: a logit for each action, from the distance and the logarithms of the outages."""

    def __init__(self):
        super().__init__()
        self.layers = torch.nn.Sequential(
            torch.nn.Linear(INPUTS, HIDDEN), torch.nn.Tanh(), torch.nn.Linear(HIDDEN, ACTIONS)
        )

    def forward(self, observations):
        distance = observations[:, :1]
        outages = observations[:, 1:]
        # Small outages matter, so take logarithms. Shift both inputs to lie around 0.
        centred_distance = distance - 2  # from -1 to 3
        log_outages = (outages + 1e-4).log10() + 2  # from -2 to 2
        return self.layers(torch.cat([centred_distance, log_outages], dim=1))


torch.manual_seed(0)
network = Network()
optimiser = torch.optim.Adam(network.parameters(), lr=LEARNING_RATE)
envs = gym.make_vec("asyougo_gym:AsYouGo-v0", NUM_ENVS)
observations, info = envs.reset(seed=0)

for _ in range(UPDATES):
    # Play a rollout. The environments carry on from where the last one stopped.
    log_probs = []
    rewards = []
    for _ in range(ROLLOUT_STEPS):
        policy = torch.distributions.Categorical(logits=network(torch.tensor(observations)))
        actions = policy.sample()
        observations, reward, terminated, truncated, info = envs.step(actions.numpy())
        log_probs.append(policy.log_prob(actions))
        rewards.append(torch.tensor(reward))
    log_probs = torch.stack(log_probs)  # (ROLLOUT_STEPS, NUM_ENVS)
    rewards = torch.stack(rewards)

    # An action's return is the sum of the next HORIZON rewards, so the last few actions have none.
    judged = ROLLOUT_STEPS - HORIZON + 1
    returns = torch.stack([rewards[t : t + HORIZON].sum(dim=0) for t in range(judged)])
    advantages = (returns - returns.mean()) / returns.std()  # the mean is the baseline

    loss = -(log_probs[:judged] * advantages).mean()
    optimiser.zero_grad()
    loss.backward()
    optimiser.step()


def action_probabilities(observations):
    return network(torch.tensor(observations)).softmax(dim=1)


# `score` computes the long-run cost per step with no simulation. Given a network, it takes the
# action with the highest logit. Given probabilities, it scores the policy that samples from them.
greedy_cost = score(network).cost
sampling_cost = score(action_probabilities).cost
optimal_cost = solve().cost
print(f"Exact cost {greedy_cost:.3f}, {greedy_cost / optimal_cost - 1:.1%} above the optimum")
print(f"Exact cost when it samples its actions {sampling_cost:.3f}")

# `evaluate` simulates, and gives a mean with its confidence interval.
simulated_cost = evaluate(network, steps=500).at("cost")
print("Simulated cost", simulated_cost.text(".3f"))
