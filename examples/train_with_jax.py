"""PPO, compiled together with the environment. Usage: train_with_jax.py [SEEDS [STEPS]]"""

import sys
import time

import jax
import jax.numpy as jnp
import numpy as np
import optax

from asyougo_agents.features import features
from asyougo_gym import functional
from asyougo_gym.solver import score, solve

PATHS, ROLLOUT, EPOCHS, BATCH, WIDTH = 128, 16, 2, 256, 32
RATE, GAMMA, LAMBDA, CLIP = 4e-3, 0.99, 0.5, 0.2
ENTROPY = 0.3  # at first. With less, it stops trying long hops before it has learned them
env, params = functional.make("forest", full_info=False, one_done=True)


def describe(observations, library=jnp):
    """One-hot distance, and outages with their logarithms."""
    return features(observations, library.arange(1, env.max_hop + 1), library)


def new_network(key, inputs, outputs, gain):
    shapes = (inputs, WIDTH), (WIDTH, WIDTH), (WIDTH, outputs)
    parts = zip(jax.random.split(key, 3), shapes, (2**0.5, 2**0.5, gain), strict=True)
    return [(jax.nn.initializers.orthogonal(g)(k, s), jnp.zeros(s[1])) for k, s, g in parts]


def forward(layers, hidden, library=jnp):
    for weight, bias in layers[:-1]:
        hidden = library.tanh(hidden @ weight + bias)
    return hidden @ layers[-1][0] + layers[-1][1]


def loss(networks, batch, bonus):
    seen, chosen, old_logs, advantages, targets = batch
    logs = jax.nn.log_softmax(forward(networks[0], seen))
    ratio = jnp.exp((logs * chosen).sum(axis=1) - old_logs)
    gain = jnp.minimum(ratio * advantages, ratio.clip(1 - CLIP, 1 + CLIP) * advantages)
    entropy = -(jnp.exp(logs) * logs).sum(axis=1)
    error = forward(networks[1], seen)[:, 0] - targets
    return (error**2 / 2 - gain - bonus * entropy).mean()


def walk(networks, observations, states, key):
    """A rollout, as what was seen, the actions, their log chances and the rewards."""

    def step(carry, keys):
        seen = describe(carry[0])
        logs = jax.nn.log_softmax(forward(networks[0], seen))
        actions = jax.random.categorical(keys[0], logs)
        stepped = jax.vmap(env.step, (0, 0, 0, None))(keys[1:], carry[1], actions, params)
        chosen = jax.nn.one_hot(actions, env.num_actions)
        return stepped[:2], (seen, chosen, (logs * chosen).sum(axis=1), stepped[2])

    return jax.lax.scan(step, (observations, states), jax.random.split(key, (ROLLOUT, PATHS + 1)))


def train(key, steps):
    """One seed's policy."""
    rounds, updates = max(steps // (PATHS * ROLLOUT), 1), EPOCHS * PATHS * ROLLOUT // BATCH
    rate = optax.linear_schedule(RATE, 0, rounds * updates)
    optimiser = optax.flatten(
        optax.chain(optax.clip_by_global_norm(20), optax.adam(rate, eps=1e-5))
    )

    def one_round(carry, turn):
        (networks, moments, walkers, cost), (number, keys) = carry, turn
        walkers, (seen, chosen, logs, rewards) = walk(networks, *walkers, keys[0])
        # Rewards are measured against the running cost per step, which all values would share.
        cost += (-rewards.mean() - cost) / jnp.minimum(number + 1, 25)
        values = forward(networks[1], jnp.vstack([seen, describe(walkers[0])[None]]))[..., 0]
        # The trail never ends, so an episode's cut is walked over as one more step.
        errors = (rewards + cost) / cost + GAMMA * values[1:] - values[:-1]
        advantages = jax.lax.scan(
            lambda later, error: (error + GAMMA * LAMBDA * later,) * 2,
            0 * errors[0],
            errors,
            reverse=True,
        )[1]
        rollout = seen, chosen, logs, advantages, advantages + values[:-1]

        def update(carry, rows):
            batch = [each.reshape(-1, *each.shape[2:])[rows] for each in rollout]
            slopes = jax.grad(loss)(carry[0], batch, ENTROPY * (1 - number / rounds))
            change, moments = optimiser.update(slopes, carry[1])
            return (optax.apply_updates(carry[0], change), moments), None

        order = jnp.tile(jax.random.permutation(keys[1], PATHS * ROLLOUT), EPOCHS)
        learned, _ = jax.lax.scan(update, (networks, moments), order.reshape(-1, BATCH))
        return (*learned, walkers, cost), None

    keys = jax.random.split(key, 4)
    walkers = jax.vmap(env.reset, (0, None))(jax.random.split(keys[0], PATHS), params)
    inputs = describe(walkers[0]).shape[1]
    networks = (
        new_network(keys[1], inputs, env.num_actions, 0.01),
        new_network(keys[2], inputs, 1, 1),
    )
    turns = jnp.arange(rounds), jax.random.split(keys[3], (rounds, 2))
    start = networks, optimiser.init(networks), walkers, 0.0
    return jax.lax.scan(one_round, start, turns)[0][0][0]


def gap(layers):
    """The exact cost of the greedy policy over the optimum's, less 1."""
    found = score(lambda seen: forward(layers, describe(seen.astype(float), np), np).argmax(axis=1))
    return found.cost / solve().cost - 1


def main(seeds=5, steps=1_500_000, first=0):
    keys, start = jax.vmap(jax.random.key)(first + jnp.arange(seeds)), time.perf_counter()
    compiled = jax.jit(jax.vmap(lambda key: train(key, steps))).lower(keys).compile()
    ready = time.perf_counter()
    policies = jax.device_get(compiled(keys))
    seconds = time.perf_counter() - ready
    print(
        f"Compiled in {ready - start:.1f} s. {seeds} seeds of {steps:,} steps took {seconds:.1f} s."
    )
    gaps = [gap([(w[seed], b[seed]) for w, b in policies]) for seed in range(seeds)]
    print(*(f"{each:.2%}" for each in gaps), f"above the optimum; median {np.median(gaps):.2%}")
    return seconds


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
