"""PPO, compiled together with the environment. Usage: train_with_jax.py [SEEDS [STEPS]]

This is proximal policy optimisation (PPO) with generalised advantage estimation (GAE). Each round

1. plays a rollout in many parallel environments (`collect_rollout`),
2. estimates each action's advantage (`estimate_advantages`), and
3. takes gradient steps on minibatches of the rollout (`ppo_loss`).

Loops are written with `jax.lax.scan`, so that a whole run compiles to one program, and `jax.vmap`
trains several seeds at once. `scan(f, carry, xs)` calls `carry, y = f(carry, x)` for each row `x`
of `xs`, and returns the last carry and the stacked `y`s.
"""

import sys
import time
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax

from asyougo_agents.features import features
from asyougo_gym import functional
from asyougo_gym.solver import score, solve

PATHS = 128  # parallel environments
ROLLOUT = 16  # steps of each in a round
SAMPLES = PATHS * ROLLOUT  # in a round
EPOCHS = 2  # passes over a round's samples
BATCH = 256  # samples in a minibatch
WIDTH = 32  # units in each of the two hidden layers

RATE = 4e-3  # Adam's learning rate at first. It falls linearly to 0
MAX_GRADIENT_NORM = 20
GAMMA = 0.99  # the discount
LAMBDA = 0.5  # GAE's trade of bias against variance
CLIP = 0.2  # how far from 1 a probability ratio may go, and still be rewarded
# The entropy bonus at first, which also falls to 0. With less, the policy stops trying long hops
# before it has learned them.
ENTROPY = 0.3
COST_MEMORY = 25  # the rounds that the running cost per step is a mean over

env, params = functional.make("forest", full_info=False, one_done=True)
reset_envs = jax.vmap(env.reset, in_axes=(0, None))  # all paths share `params`
step_envs = jax.vmap(env.step, in_axes=(0, 0, 0, None))


class Networks(NamedTuple):
    """Two multilayer perceptrons, each a list of (weight, bias)."""

    actor: list  # gives a logit for each action
    critic: list  # gives the state's value


class Rollout(NamedTuple):
    """A round's experience. Each field's shape starts with (ROLLOUT, PATHS)."""

    inputs: jax.Array  # the features of each observation
    actions: jax.Array  # one-hot
    log_probs: jax.Array  # of those actions, when they were taken
    rewards: jax.Array


class Samples(NamedTuple):
    """What the loss needs. Each field has a row for each step of each path."""

    inputs: jax.Array
    actions: jax.Array
    old_log_probs: jax.Array
    advantages: jax.Array
    value_targets: jax.Array


class Training(NamedTuple):
    """All that one round hands to the next."""

    networks: Networks
    optimiser_state: Any
    observations: jax.Array
    env_states: Any
    cost_per_step: jax.Array  # a running mean, in mW


def describe(observations, library=jnp):
    """The networks' inputs: the one-hot distance, and the outages with their logarithms."""
    distances = library.arange(1, env.max_hop + 1)
    return features(observations, distances, library)


def new_network(key, inputs, outputs, gain):
    """Layers with orthogonal weights, as is usual for PPO. `gain` scales the last layer's."""
    shapes = [(inputs, WIDTH), (WIDTH, WIDTH), (WIDTH, outputs)]
    gains = [2**0.5, 2**0.5, gain]
    layers = []
    for layer_key, shape, layer_gain in zip(jax.random.split(key, 3), shapes, gains, strict=True):
        weight = jax.nn.initializers.orthogonal(layer_gain)(layer_key, shape)
        bias = jnp.zeros(shape[1])
        layers.append((weight, bias))
    return layers


def forward(layers, inputs, library=jnp):
    """A network's outputs."""
    hidden = inputs
    for weight, bias in layers[:-1]:
        hidden = library.tanh(hidden @ weight + bias)
    weight, bias = layers[-1]
    return hidden @ weight + bias


def collect_rollout(actor, observations, env_states, key):
    """Play ROLLOUT steps. Returns them, and the observations and states that they end in."""

    def step(carry, keys):
        observations, env_states = carry
        action_key = keys[0]
        env_keys = keys[1:]
        inputs = describe(observations)
        all_log_probs = jax.nn.log_softmax(forward(actor, inputs))
        actions = jax.random.categorical(action_key, all_log_probs)
        observations, env_states, rewards, _, _ = step_envs(env_keys, env_states, actions, params)
        one_hot = jax.nn.one_hot(actions, env.num_actions)
        log_probs = (all_log_probs * one_hot).sum(axis=1)
        return (observations, env_states), Rollout(inputs, one_hot, log_probs, rewards)

    keys = jax.random.split(key, (ROLLOUT, 1 + PATHS))
    (observations, env_states), rollout = jax.lax.scan(step, (observations, env_states), keys)
    return rollout, observations, env_states


def estimate_advantages(rewards, values):
    """GAE. `rewards` are (ROLLOUT, PATHS), and `values` have one more row, for the last state.

        td_error[t]  = rewards[t] + GAMMA * values[t + 1] - values[t]
        advantage[t] = td_error[t] + GAMMA * LAMBDA * advantage[t + 1]

    There is no mask for episodes' ends. The task never terminates, so a time limit is treated as
    one more step.
    """

    def step_back(next_advantage, td_error):
        advantage = td_error + GAMMA * LAMBDA * next_advantage
        return advantage, advantage  # the carry, and the output

    td_errors = rewards + GAMMA * values[1:] - values[:-1]
    _, advantages = jax.lax.scan(step_back, jnp.zeros(PATHS), td_errors, reverse=True)
    return advantages


def make_samples(critic, rollout, last_observations, cost_per_step):
    """The rollout with its advantages and value targets, as SAMPLES rows."""
    # Reward centring: measure rewards against the cost per step, which all values would share.
    centred_rewards = (rollout.rewards + cost_per_step) / cost_per_step
    all_inputs = jnp.vstack([rollout.inputs, describe(last_observations)[None]])
    values = forward(critic, all_inputs)[..., 0]
    advantages = estimate_advantages(centred_rewards, values)
    value_targets = advantages + values[:-1]
    samples = Samples(rollout.inputs, rollout.actions, rollout.log_probs, advantages, value_targets)
    return jax.tree.map(lambda field: field.reshape(SAMPLES, *field.shape[2:]), samples)


def ppo_loss(networks, batch, entropy_bonus):
    """The critic's squared error, less PPO's clipped objective and an entropy bonus."""
    all_log_probs = jax.nn.log_softmax(forward(networks.actor, batch.inputs))
    log_probs = (all_log_probs * batch.actions).sum(axis=1)

    # The PPO clip: moving an action's probability ratio further than CLIP from 1 earns nothing.
    ratio = jnp.exp(log_probs - batch.old_log_probs)
    clipped_ratio = ratio.clip(1 - CLIP, 1 + CLIP)
    objective = jnp.minimum(ratio * batch.advantages, clipped_ratio * batch.advantages)

    entropy = -(jnp.exp(all_log_probs) * all_log_probs).sum(axis=1)
    values = forward(networks.critic, batch.inputs)[:, 0]
    value_loss = (values - batch.value_targets) ** 2 / 2
    return (value_loss - objective - entropy_bonus * entropy).mean()


def improve(networks, optimiser, optimiser_state, samples, entropy_bonus, key):
    """Take a gradient step on each minibatch. Returns the new networks and optimiser state."""

    def gradient_step(carry, rows):
        networks, optimiser_state = carry
        batch = jax.tree.map(lambda field: field[rows], samples)
        gradients = jax.grad(ppo_loss)(networks, batch, entropy_bonus)
        updates, optimiser_state = optimiser.update(gradients, optimiser_state)
        return (optax.apply_updates(networks, updates), optimiser_state), None

    shuffled = jax.random.permutation(key, SAMPLES)
    minibatches = jnp.tile(shuffled, EPOCHS).reshape(-1, BATCH)  # each epoch in the same order
    carry, _ = jax.lax.scan(gradient_step, (networks, optimiser_state), minibatches)
    return carry


def train(key, steps):
    """Train one seed for about `steps` steps of experience, and return its actor."""
    rounds = max(steps // SAMPLES, 1)
    gradient_steps = rounds * (EPOCHS * SAMPLES // BATCH)
    adam = optax.adam(optax.linear_schedule(RATE, 0, gradient_steps), eps=1e-5)
    # `flatten` is for speed: it updates all the weights as one vector.
    optimiser = optax.flatten(optax.chain(optax.clip_by_global_norm(MAX_GRADIENT_NORM), adam))

    def one_round(training, number_and_keys):
        networks, optimiser_state, observations, env_states, cost_per_step = training
        number, (rollout_key, shuffle_key) = number_and_keys

        rollout, observations, env_states = collect_rollout(
            networks.actor, observations, env_states, rollout_key
        )
        cost_now = -rollout.rewards.mean()
        cost_per_step += (cost_now - cost_per_step) / jnp.minimum(number + 1, COST_MEMORY)
        samples = make_samples(networks.critic, rollout, observations, cost_per_step)

        entropy_bonus = ENTROPY * (1 - number / rounds)
        networks, optimiser_state = improve(
            networks, optimiser, optimiser_state, samples, entropy_bonus, shuffle_key
        )
        return Training(networks, optimiser_state, observations, env_states, cost_per_step), None

    reset_key, actor_key, critic_key, rounds_key = jax.random.split(key, 4)
    observations, env_states = reset_envs(jax.random.split(reset_key, PATHS), params)
    inputs = describe(observations).shape[1]
    networks = Networks(
        actor=new_network(actor_key, inputs, env.num_actions, gain=0.01),  # nearly uniform at first
        critic=new_network(critic_key, inputs, 1, gain=1),
    )
    start = Training(networks, optimiser.init(networks), observations, env_states, 0.0)
    round_keys = jax.random.split(rounds_key, (rounds, 2))
    end, _ = jax.lax.scan(one_round, start, (jnp.arange(rounds), round_keys))
    return end.networks.actor


def gap(actor):
    """How far the greedy policy's exact cost per step is above the optimum, as a fraction."""

    def greedy_policy(observations):
        inputs = describe(observations.astype(float), np)
        return forward(actor, inputs, np).argmax(axis=1)

    return score(greedy_policy).cost / solve().cost - 1


def main(seeds=5, steps=1_500_000, first=0):
    """Train `seeds` seeds, numbered from `first`, and score them. Returns the seconds trained."""
    keys = jax.vmap(jax.random.key)(first + jnp.arange(seeds))
    train_all_seeds = jax.jit(jax.vmap(lambda key: train(key, steps)))

    # Compile before running, to time the two apart.
    start = time.perf_counter()
    compiled = train_all_seeds.lower(keys).compile()
    ready = time.perf_counter()
    actors = jax.device_get(compiled(keys))  # each weight and bias has a first axis of seeds
    seconds = time.perf_counter() - ready
    print(
        f"Compiled in {ready - start:.1f} s. {seeds} seeds of {steps:,} steps took {seconds:.1f} s."
    )

    gaps = []
    for seed in range(seeds):
        actor = [(weight[seed], bias[seed]) for weight, bias in actors]
        gaps.append(gap(actor))
    listed = " ".join(f"{each:.2%}" for each in gaps)
    print(f"{listed} above the optimum; median {np.median(gaps):.2%}")
    return seconds


if __name__ == "__main__":
    main(*[int(argument) for argument in sys.argv[1:]])
