"""PPO on the map problem, compiled together with the environment. It trains `ppo-map`.

    python examples/train_map_with_jax.py map-grid --seed 0 --out ppo-map-grid.safetensors

This is proximal policy optimisation (PPO) with generalised advantage estimation (GAE). Each round

1. plays one whole episode in each of many parallel environments (`play`),
2. estimates each choice's advantage (`estimate_advantages`), and
3. takes gradient steps on minibatches of those steps (`ppo_loss`).

The network, in `asyougo_agents/maps/network.py`, chooses a move and whether to place a relay. To
try your own, replace `new_weights` and `forward`. Training is on the west half of the land.
"""

import argparse
import sys
import time
from pathlib import Path
from typing import NamedTuple

import jax
import jax.numpy as jnp
import optax

from asyougo_agents.maps.network import actions_of, forward, new_weights
from asyougo_agents.maps.trained import MapNetwork, to_bytes
from asyougo_experiments import files
from asyougo_experiments.evaluation import evaluate
from asyougo_gym import InputError, Scenario, functional
from asyougo_gym.maps.rules import State

MAP = "AsYouGoMap-v0"
PATHS = 128  # episodes in a round
EPOCHS = 1  # passes over a round's steps
BATCH = 128  # steps in a minibatch

RATE = 2e-3  # Adam's learning rate at first. It falls linearly to 0
MAX_GRADIENT_NORM = 1.0
LAMBDA = 0.8  # GAE's trade of bias against variance. There is no discount
CLIP = 0.2  # how far from 1 a probability ratio may go, and still be rewarded
ENTROPY = 0.02  # the entropy bonus at first, which also falls to 0
VALUE_WEIGHT = 0.1  # of the critic's error in the loss
REWARD_SCALE_MW = 30  # rewards are divided by this
# A curriculum. Placing no relay is a trap, since one dead hop costs less than several. So the radio
# starts this much more sensitive, and is back to its own after this share of the run.
HEAD_START_DB = 30
CURRICULUM = 0.3
STEPS = {"map-line": 4_000_000, "map-grid": 1_600_000, "map-large": 1_000_000}  # by default

SCORES = 8  # times that the policy is scored as it learns
SCORED_EPISODES = 300
# Those scores are on the west too, so that nothing is tuned on the test's land. Their episodes are
# not those of the test's seed, 0, nor of training, which draws on keys or far larger seeds.
SCORING_SEED = 1000


class Steps(NamedTuple):
    """Experience. Each field's shape starts with (episode's steps, PATHS), or with (samples,)."""

    states: State
    choices: jax.Array
    log_probs: jax.Array  # of those choices, when they were made
    values: jax.Array  # the critic's, at that time
    rewards: jax.Array


def play(env, params, weights, key):
    """One episode in each environment. All have one length, so none needs an automatic reset."""
    reset_key, choice_key = jax.random.split(key)
    _, env_states = jax.vmap(env.reset, (0, None))(jax.random.split(reset_key, PATHS), params)
    step_envs = jax.vmap(env.step_env, (None, 0, 0, None))

    def step(env_states, key):
        states = env_states.known  # the observations, as a record
        logits, values = forward(jnp, weights, states)
        choices = jax.random.categorical(key, logits)
        actions = pick(actions_of(jnp, params, states), choices)
        _, env_states, rewards, *_ = step_envs(key, env_states, actions, params)
        log_probs = pick(jax.nn.log_softmax(logits), choices)
        return env_states, Steps(states, choices, log_probs, values, rewards / REWARD_SCALE_MW)

    keys = jax.random.split(choice_key, params.max_steps_in_episode)
    _, steps = jax.lax.scan(step, env_states, keys)
    return steps


def pick(by_choice, choices):
    """From each row, the entry of its choice."""
    return jnp.take_along_axis(by_choice, choices[:, None], axis=1)[:, 0]


def estimate_advantages(rewards, values):
    """GAE over whole episodes, after whose last step the value is 0.

    td_error[t]  = rewards[t] + values[t + 1] - values[t]
    advantage[t] = td_error[t] + LAMBDA * advantage[t + 1]
    """

    def step_back(next_advantage, td_error):
        advantage = td_error + LAMBDA * next_advantage
        return advantage, advantage  # the carry, and the output

    next_values = jnp.vstack([values[1:], jnp.zeros(PATHS)])
    td_errors = rewards + next_values - values
    _, advantages = jax.lax.scan(step_back, jnp.zeros(PATHS), td_errors, reverse=True)
    return advantages


def ppo_loss(weights, batch, advantages, entropy_bonus):
    """The critic's squared error, less PPO's clipped objective and an entropy bonus."""
    logits, values = forward(jnp, weights, batch.states)
    all_log_probs = jax.nn.log_softmax(logits)

    # The PPO clip: moving a choice's probability ratio further than CLIP from 1 earns nothing.
    ratio = jnp.exp(pick(all_log_probs, batch.choices) - batch.log_probs)
    objective = jnp.minimum(ratio * advantages, ratio.clip(1 - CLIP, 1 + CLIP) * advantages)

    entropy = -(jnp.exp(all_log_probs) * all_log_probs).sum(axis=1)
    value_loss = (values - (batch.values + advantages)) ** 2 / 2
    return (VALUE_WEIGHT * value_loss - objective - entropy_bonus * entropy).mean()


def train(scenario, steps, seed):
    """Train for about `steps` steps. Yields the steps so far and the weights, now and then."""
    env, params = functional.make(scenario, env=MAP, land="west")
    samples = PATHS * params.max_steps_in_episode  # in a round
    rounds = max(steps // samples, 1)
    schedule = optax.linear_schedule(RATE, 0, rounds * EPOCHS * (samples // BATCH))
    optimiser = optax.chain(optax.clip_by_global_norm(MAX_GRADIENT_NORM), optax.adam(schedule))

    @jax.jit
    def one_round(weights, optimiser_state, key, progress):
        entropy_bonus = ENTROPY * (1 - progress)
        head_start_db = HEAD_START_DB * jnp.maximum(1 - progress / CURRICULUM, 0)
        eased = params.replace(sensitivity_dbm=params.sensitivity_dbm - head_start_db)
        play_key, shuffle_key = jax.random.split(key)
        played = play(env, eased, weights, play_key)
        advantages = estimate_advantages(played.rewards, played.values)
        data = jax.tree.map(
            lambda field: field.reshape(samples, *field.shape[2:]), (played, advantages)
        )

        def gradient_step(carry, rows):
            weights, optimiser_state = carry
            batch, advantages = jax.tree.map(lambda field: field[rows], data)
            gradients = jax.grad(ppo_loss)(weights, batch, advantages, entropy_bonus)
            updates, optimiser_state = optimiser.update(gradients, optimiser_state)
            return (optax.apply_updates(weights, updates), optimiser_state), None

        shuffled = jax.random.permutation(shuffle_key, samples)[: samples // BATCH * BATCH]
        minibatches = jnp.tile(shuffled, EPOCHS).reshape(-1, BATCH)
        carry, _ = jax.lax.scan(gradient_step, (weights, optimiser_state), minibatches)
        return carry

    weights = new_weights(seed, levels=len(params.powers_dbm))
    optimiser_state = optimiser.init(weights)
    for done, key in enumerate(jax.random.split(jax.random.key(seed), rounds), 1):
        weights, optimiser_state = one_round(weights, optimiser_state, key, done / rounds)
        if done in rounds_to_score(rounds):
            yield done * samples, weights


def rounds_to_score(rounds):
    """The rounds after which the policy is scored. They are closer together at the start."""
    return {max(round(rounds * (k / SCORES) ** 2), 1) for k in range(1, SCORES + 1)}


def main(train, default_steps):
    """Read the command line, `train`, score on the west half as it goes, and save the weights."""
    parser = argparse.ArgumentParser()
    parser.add_argument("scenario", choices=default_steps)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--steps", type=int, help="of experience in all")
    parser.add_argument("--out", type=Path, help="a .safetensors file, which `evaluate` takes")
    parser.add_argument("--force", action="store_true", help="replace that file")
    given = parser.parse_args()
    steps = given.steps or default_steps[given.scenario]
    if given.out:
        try:
            files.claim(given.out, given.force)  # before the long work
        except InputError as error:
            parser.error(str(error))

    west = Scenario.load(given.scenario).replace(land="west")
    start = time.process_time()
    curve = []
    for steps_done, weights in train(given.scenario, steps, given.seed):
        agent = MapNetwork(west, weights)
        result = evaluate(agent, west, env=MAP, paths=SCORED_EPISODES, seed=SCORING_SEED)
        ratio = result.at("over_optimum")
        curve.append((steps_done, ratio.mean))
        print(
            f"{steps_done:>10,} steps: {ratio.text('.3f')} times the optimum, on the west",
            flush=True,
        )

    if given.out:
        script = f"examples/{Path(sys.argv[0]).name}"
        command = f"python {script} {given.scenario} --steps {steps} --seed {given.seed}"
        seconds = round(time.process_time() - start)
        about = {"steps": steps_done, "curve": curve, "command": command, "seconds": seconds}
        files.write(given.out, to_bytes(weights, west, **about))


if __name__ == "__main__":
    main(train, STEPS)
