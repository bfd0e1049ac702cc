"""Trains one agent on the paper's forest from one seed, and evaluates it exactly as it learns."""

from dataclasses import dataclass

import numpy as np

from asyougo_agents import make_agent
from asyougo_experiments.cases import GUESSES
from asyougo_experiments.evaluation import evaluate
from asyougo_gym import Scenario
from asyougo_gym.arrays import Array, Policy
from asyougo_gym.physics import channel
from asyougo_gym.problems import Problem
from asyougo_gym.solver import score, solve
from asyougo_gym.solver.scoring import policy_actions

FOREST = Scenario()
SIGNALS_DBM = np.linspace(-110, -45, 651)  # mean signal at full power


@dataclass(frozen=True, eq=False)
class Run:
    """One agent's learning curve and final policy, from one seed.

    Attributes:
        agent: The agent's name.
        seed: The random seed of its episode or its training.
        steps: The environment steps taken before each evaluation, shape `(evaluations,)`.
        gaps: The optimality gap at each of `steps`: `exact cost / optimal cost - 1`.
        actions: The final policy's action, by distance in steps and by signal from -110 to -45 dBm:
            `(5, 651)`.
        weights: A tuned deep RL agent's weights, as the content of a safetensors file.
    """

    agent: str
    seed: int
    steps: Array
    gaps: Array
    actions: Array
    weights: bytes | None = None


def action_map(policy: Policy) -> Array:
    """A policy's action in the forest, by distance and `SIGNALS_DBM`."""
    problem = Problem(FOREST)
    margin_db = SIGNALS_DBM - FOREST.powers_dbm[-1] - FOREST.sensitivity_dbm
    return np.array(
        [policy_actions(policy, problem, r + 1, margin_db) for r in range(FOREST.max_hop)]
    )


def typical_links() -> Array:
    """Which cells of an action map hold the central 99.9% of each distance's links."""
    median = channel.median_margin_db(FOREST) + FOREST.powers_dbm[-1] + FOREST.sensitivity_dbm
    return np.asarray(abs(SIGNALS_DBM - median[:, None]) < 3.29 * FOREST.shadowing_db)


def walk(name: str, seed: int, steps: int) -> Run:
    """A learner on one trail, from the paper's second and worse guess."""
    agent = make_agent(name, FOREST, belief=FOREST.replace(**GUESSES[2]))
    watch = {"exact": lambda learner: np.array([score(learner.policy()).cost])}
    walked = evaluate(agent, paths=1, steps=steps, seed=seed, watch=watch)
    gaps = walked.totals["exact"][0] / solve(FOREST).cost - 1
    return Run(name, seed, walked.checkpoints, gaps, action_map(agent.policy()))  # type: ignore[attr-defined]


def train(name: str, seed: int, steps: int) -> Run:
    """A deep agent from scratch. `name` is an algorithm, or one followed by ` --stock`."""
    from asyougo_agents.sb3 import as_policy, network
    from asyougo_experiments import training

    algorithm, _, stock = name.partition(" ")
    run = training.train(algorithm, steps=steps, seed=seed, stock=bool(stock))
    if run.interrupted:
        raise KeyboardInterrupt
    taken, costs = np.array([(each["steps"], each["cost"]) for each in run.scores]).T
    command = f"asyougo train {name} --steps {steps} --seed {seed} --out {algorithm}.zip"
    about = {"steps": run.model.num_timesteps, "cost": costs[-1], "command": command}
    weights = None if stock else network.export(run.model, **about)
    assert run.optimum
    gaps = costs / run.optimum.cost - 1
    return Run(name, seed, taken.astype(int), gaps, action_map(as_policy(run.model)), weights)


def median_run(runs: list[Run]) -> Run:
    """The middle seed by final gap; of two middles, the worse."""
    return sorted(runs, key=lambda run: run.gaps[-1])[len(runs) // 2]
