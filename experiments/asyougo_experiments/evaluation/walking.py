"""The one agent-environment loop, on a batch of parallel environments ("paths")."""

import hashlib
from typing import Any

import numpy as np

from asyougo_agents import Agent
from asyougo_agents.oracle import Oracle
from asyougo_agents.users.loading import AgentError, blame
from asyougo_gym import InputError
from asyougo_gym.arrays import Array, Info
from asyougo_gym.problems.task import Task
from asyougo_gym.wrappers.infos import of_last_action

# Regret is computed from the true model, so agents do not get to see it.
_SECRET = "regret", "action_regrets", "optimal_action", "optimum", "final_info", "final_obs"
_HIDDEN = [*_SECRET, *(f"_{key}" for key in _SECRET)]  # with Gymnasium's mask of each
# The entries of `info` that describe the last action, and not the place that it led to.
_OUTCOME = {"hop", "hop_m", "power_mw", "outage", "forced", "returned"}


def trail_seed(seed: int, path: int) -> int:
    """The environment's seed for rollout number `path`, from 0, of the run with this `seed`.

    It is `seed * 2**32 + path`, so runs with different seeds share no episode.
    """
    return (seed << 32) + path


def agent_seed(seed: int) -> int:
    """The agent's seed: a hash, so that the agent cannot regenerate the episodes from it."""
    hash_bytes = hashlib.sha256(hex(seed).encode()).digest()
    return int.from_bytes(hash_bytes[:4]) >> 2  # 30 bits, which every library accepts


class AgentLoop:
    """An agent acting in a vector environment, whose ended episodes restart at once or not at all.

    Args:
        agent: Takes batches.
        envs: The vector environment, perhaps under `VectorRecordRegret`.
        seed: The run's.
        first_path: The number in the run of the batch's first rollout.

    Attributes:
        steps: How many have been taken.
        totals: Each metric's running total, shape (paths,).
        outcome: What the last step added to the totals.
        rewards: Of the last step.
    """

    def __init__(self, agent: Agent, envs: Any, seed: int, first_path: int) -> None:
        self.agent = agent
        self.envs = envs
        self._task: Task = envs.unwrapped.problem
        if type(agent) is Oracle:  # the optimum is shown the hidden channel parameters
            agent.follow(envs)
        self.observations, self.info = envs.reset(seed=trail_seed(seed, first_path))
        with blame("The agent's reset"):
            agent.reset(num_paths=envs.num_envs, seed=agent_seed(seed) + first_path)

        self.steps = 0
        self.actions = np.zeros(envs.num_envs, np.int64)
        self.rewards = np.zeros(envs.num_envs)
        self.terminated = np.zeros(envs.num_envs, bool)
        self.outcome: Info = {}
        metrics = ["regret", "power_mw", "outage", "hop", "relays"]
        if "returned" in self.info:
            metrics.append("returns")
        self.totals = {metric: np.zeros(envs.num_envs) for metric in metrics}

    def step(self) -> None:
        """Ask the agent, step the environment, and add the outcome to the totals."""
        self.steps += 1
        self._act()
        for metric in self.outcome.keys() & self.totals.keys():
            self.totals[metric] += self.outcome[metric]

    def _act(self) -> None:
        self._take(self._ask())

    def _ask(self) -> Array:
        """The agent's actions, checked."""
        try:
            with blame("act"):
                actions = self.agent.act(self.observations, self._agents_info())
                return self._task.check_actions(actions, len(self.rewards))
        except InputError as error:
            raise AgentError(f"The agent failed at step {self.steps}: {error}") from error

    def _agents_info(self) -> Info:
        """What the agent is told: `info` without the regret, and with the last reward."""
        told = {key: values for key, values in self.info.items() if key not in _HIDDEN}
        # An episode's last outcome would be lost in the autoreset, and learners need it.
        if "final_info" in self.info:
            for key in told.keys() & _OUTCOME:
                told[key] = of_last_action(self.info, key)
        told["reward"] = self.rewards
        told["episode_start"] = self.info["position"] == self._task.first_position
        return told

    def _take(self, actions: Array) -> None:
        """Step the environment, and note the outcome."""
        self.actions = actions
        self.observations, self.rewards, self.terminated, _, info = self.envs.step(actions)
        self.info = info
        self.outcome = {key: of_last_action(info, key) for key in ("power_mw", "outage", "hop")}
        self.outcome["regret"] = of_last_action(info, "regret") if "regret" in info else np.nan
        self.outcome["relays"] = self.outcome["hop"] > 0
        if "returned" in info:
            self.outcome["returns"] = of_last_action(info, "returned")
