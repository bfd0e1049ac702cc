"""Teaches a network from the optimum's exact action values on a map. It trains `student-map`.

    python examples/train_map_student.py map-grid --seed 0 --out student-map-grid.safetensors

This is DAgger with costs, also known as AggreVaTe. Each round

1. plays one episode in each of many parallel environments with the student's own policy, while the
   regret wrapper labels every state with each action's regret (`play`), and
2. takes gradient steps on the student's expected regret in those states (`student_loss`).

The network is that of `train_map_with_jax.py`. This one needs no exploration and no credit
assignment, so what is left of its gap to the optimum is perception.
"""

import jax
import jax.numpy as jnp
import numpy as np
import optax
from train_map_with_jax import main, rounds_to_score

from asyougo_agents.maps.network import actions_of, allowed, forward, new_weights
from asyougo_gym.maps.problem import MapProblem
from asyougo_gym.wrappers import VectorRecordRegret

MAP = "AsYouGoMap-v0"
PATHS = 128  # episodes in a round
EPOCHS = 1  # passes over a round's steps
BATCH = 128  # steps in a minibatch

RATE = 3e-3  # Adam's learning rate at first. It falls linearly to 0
MAX_GRADIENT_NORM = 1.0
# Expected regret has almost no gradient where the policy is sure and wrong. So the loss also has
# the cross-entropy to a softmax of the regrets, with this weight and temperature.
CROSS_ENTROPY = 0.3
TEMPERATURE_MW = 0.5
STEPS = {"map-line": 5_000_000, "map-grid": 800_000, "map-large": 400_000}  # by default


@jax.jit
def draw_choices(weights, states, key):
    return jax.random.categorical(key, forward(jnp, weights, states).logits)


def play(envs, observations, info, weights, key):
    """One episode in each environment: every state, and the regret of each choice in it."""
    problem = envs.unwrapped.problem
    seen, regrets = [], []
    for step_key in jax.random.split(key, problem.crossing_steps):
        states = problem.state(observations)
        actions = actions_of(np, problem.scenario, states)  # one for each choice
        seen.append(observations)
        regrets.append(np.take_along_axis(info["action_regrets"], actions, axis=1))
        choices = np.asarray(draw_choices(weights, states, step_key))
        observations, *_, info = envs.step(actions[np.arange(PATHS), choices])
    return problem.state(np.concatenate(seen)), np.concatenate(regrets)


def student_loss(weights, states, regrets):
    """The policy's expected regret in mW, and a cross-entropy."""
    log_probs = jax.nn.log_softmax(forward(jnp, weights, states).logits)
    expected_regret = (jnp.exp(log_probs) * regrets).sum(axis=1)
    teacher = jax.nn.softmax(-regrets / TEMPERATURE_MW, where=allowed(jnp, states))
    cross_entropy = -(teacher * log_probs).sum(axis=1)
    return (expected_regret + CROSS_ENTROPY * cross_entropy).mean()


def train(scenario, steps, seed):
    """Train for about `steps` steps. Yields the steps so far and the weights, now and then."""
    problem = MapProblem(MapProblem.completed(scenario).replace(land="west"))
    envs = VectorRecordRegret(problem.make_vector(PATHS), every_action=True)
    samples = PATHS * problem.crossing_steps  # in a round
    rounds = max(steps // samples, 1)
    schedule = optax.linear_schedule(RATE, 0, rounds * EPOCHS * (samples // BATCH))
    optimiser = optax.chain(optax.clip_by_global_norm(MAX_GRADIENT_NORM), optax.adam(schedule))

    @jax.jit
    def improve(weights, optimiser_state, data, key):
        def gradient_step(carry, rows):
            weights, optimiser_state = carry
            states, regrets = jax.tree.map(lambda field: field[rows], data)
            gradients = jax.grad(student_loss)(weights, states, regrets)
            updates, optimiser_state = optimiser.update(gradients, optimiser_state)
            return (optax.apply_updates(weights, updates), optimiser_state), None

        shuffled = jax.random.permutation(key, samples)[: samples // BATCH * BATCH]
        minibatches = jnp.tile(shuffled, EPOCHS).reshape(-1, BATCH)
        carry, _ = jax.lax.scan(gradient_step, (weights, optimiser_state), minibatches)
        return carry

    weights = new_weights(seed, levels=len(problem.powers_mw))
    optimiser_state = optimiser.init(weights)
    training_seed = 2**63 + (seed << 20)  # far from the seeds that are kept for testing
    for done, key in enumerate(jax.random.split(jax.random.key(seed), rounds), 1):
        play_key, shuffle_key = jax.random.split(key)
        observations, info = envs.reset(seed=training_seed if done == 1 else None)
        data = play(envs, observations, info, weights, play_key)
        weights, optimiser_state = improve(weights, optimiser_state, data, shuffle_key)
        if done in rounds_to_score(rounds):
            yield done * samples, weights


if __name__ == "__main__":
    main(train, STEPS)
