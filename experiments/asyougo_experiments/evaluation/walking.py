"""The one agent-environment loop, on a batch of parallel environments ("paths")."""

import hashlib
from typing import Any

import numpy as np

from asyougo_agents import Agent
from asyougo_agents.oracle import Oracle
from asyougo_agents.users.loading import AgentError, blame
from asyougo_gym import InputError
from asyougo_gym.arrays import Array, Info
from asyougo_gym.problems import Problem
from asyougo_gym.problems.tariff import Tariff
from asyougo_gym.routes import Ending, Nodes, Yardstick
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


class Walk:
    """An agent acting in a vector environment with same-step autoreset.

    Args:
        agent: Takes batches.
        envs: The vector environment, perhaps under `VectorRecordRegret`.
        seed: The run's.
        first_path: The number in the run of the batch's first rollout.
        planned: The cost weights of the offline optimum, if the walk is compared with it. That
            chain ends with a node, so the walk's last step then places one too.

    Attributes:
        steps: How many have been taken.
        totals: Each metric's running total, shape (paths,).
        outcome: What the last step added to the totals.
        rewards: Of the last step, with any node that ended the walk.
    """

    def __init__(
        self, agent: Agent, envs: Any, seed: int, first_path: int, planned: Tariff | None = None
    ) -> None:
        self.agent = agent
        self.problem: Problem = envs.unwrapped.problem
        self._envs = envs
        self._tariff = planned
        if type(agent) is Oracle:  # the optimum is shown the hidden channel parameters
            agent.follow(envs)
        self.observations, self.info = envs.reset(seed=trail_seed(seed, first_path))
        with blame("The agent's reset"):
            agent.reset(num_paths=envs.num_envs, seed=agent_seed(seed) + first_path)

        self.steps = 0
        self.actions = np.zeros(envs.num_envs, np.int64)
        self.rewards = np.zeros(envs.num_envs)
        self.outcome: Info = {}
        metrics = ["regret", "power_mw", "outage", "hop", "relays"]
        if self.problem.steps_back:
            metrics.append("returns")
        self.totals = {metric: np.zeros(envs.num_envs) for metric in metrics}
        # The yardstick keeps the offline optimum up to date, in totals of its own.
        self._yardstick = None
        if planned:
            self._yardstick = Yardstick(envs.unwrapped, planned)
            self.totals |= self._yardstick.totals

    def step(self, last: bool = False) -> list[tuple[Array, Array]]:
        """Ask the agent, step the environment, and add the outcome to the totals.

        Returns:
            The actions that were carried out and the lengths of their hops, each by path. The
            `last` step may add a second pair, for the node that ends the walk.
        """
        self.steps += 1
        if self._yardstick:
            self._yardstick.look()
        if last and self._tariff:
            placed = self._end_trail(self._tariff)
        else:
            placed = [self._take(self._ask())]
        for metric in self.outcome.keys() & self.totals.keys():
            self.totals[metric] += self.outcome[metric]
        if self._yardstick:
            for nodes in placed:
                self._yardstick.note(nodes.actions, nodes.hop)
        return [(nodes.actions, nodes.hop) for nodes in placed]

    def _ask(self) -> Array:
        """The agent's actions, checked."""
        try:
            with blame("act"):
                actions = self.agent.act(self.observations, self._agents_info())
                return self.problem.check_actions(actions, len(self.rewards))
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
        told["episode_start"] = self.info["position"] == self.problem.first_position
        return told

    def _take(self, actions: Array) -> Nodes:
        """Step the environment, and note the outcome."""
        self.actions = actions
        self.observations, self.rewards, _, _, self.info = self._envs.step(actions)
        taken = self._envs.unwrapped._taken  # a masked action is replaced by its stand-in
        hop = of_last_action(self.info, "hop")
        power_mw = of_last_action(self.info, "power_mw")
        outage = of_last_action(self.info, "outage")
        self.outcome = {
            "regret": of_last_action(self.info, "regret") if "regret" in self.info else np.nan,
            "power_mw": power_mw,
            "outage": outage,
            "hop": hop,
            "relays": hop > 0,
            "returns": np.zeros(len(hop), bool),
        }
        if self.problem.steps_back:
            self.outcome["returns"] = taken > self.problem.full_power  # those actions come last
        return Nodes(taken, hop, power_mw, outage)

    def _end_trail(self, tariff: Tariff) -> list[Nodes]:
        """The last step, which leaves a node at the last location whatever the agent asks for.

        The regret is still that of the action that it asked for.
        """
        ending = Ending(self.problem, tariff)
        # Before the agent is asked, since it may write on the observations that it is given.
        placing = ending.instead_of_walking(self.observations)
        asked = self._ask()
        regret = np.nan
        if "regret" in self.info:
            regret_of = self._envs.referee.before()
            regret = regret_of(asked)
        walks_on = asked == 0
        placed = [self._take(np.where(walks_on, placing, asked))]
        self.outcome["regret"] = regret

        # A relay that was placed one step back still leaves the last location without a node.
        returned = self.outcome["returns"]
        if returned.any():
            truth = self._envs.unwrapped.true_observation()
            further = ending.after_going_back(returned, self.observations, truth)
            placed.append(further)
            for metric in "hop", "power_mw", "outage":
                self.outcome[metric] = self.outcome[metric] + getattr(further, metric)
            self.outcome["relays"] = np.where(returned, 2, self.outcome["relays"])
            further_cost = tariff.hop_cost(further.power_mw, further.outage, relays=returned)
            self.rewards = self.rewards - further_cost
        return placed
