"""The one loop that walks an agent, on a batch of paths."""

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

# Regret is charged on the truth, so agents do not get to see it.
_SECRET = "regret", "action_regrets", "optimal_action", "final_info", "final_obs"
_HIDDEN = [mask + key for key in _SECRET for mask in ("", "_")]
_OUTCOME = {"hop", "power_mw", "outage", "forced", "returned"}


def trail_seed(seed: int, path: int) -> int:
    """The environment seed of a run's path. Runs with different seeds share no trail.

    Args:
        seed: The run's.
        path: The path's number, from 0.
    """
    return (seed << 32) + path


def agent_seed(seed: int) -> int:
    """A 30-bit seed, which every library accepts and which does not name the trails."""
    return int.from_bytes(hashlib.sha256(hex(seed).encode()).digest()[:4]) >> 2


class Walk:
    """An agent on a vector environment with same-step autoreset, and its totals by path.

    With `planned`, which has the planned chain's prices, the last step takes a node.

    Attributes:
        rewards: Of the last step, with any node that ended the trail.
        outcome: What the last step added to the totals, by path.
    """

    def __init__(
        self, agent: Agent, envs: Any, seed: int, first_path: int, planned: Tariff | None = None
    ) -> None:
        self.agent, self._envs, self._tariff, self.steps = agent, envs, planned, 0
        self.problem: Problem = envs.unwrapped.problem
        if type(agent) is Oracle:
            agent.follow(envs)
        self.observations, self.info = envs.reset(seed=trail_seed(seed, first_path))
        self.rewards, self.actions = np.zeros(envs.num_envs), np.zeros(envs.num_envs, np.int64)
        with blame("The agent's reset"):
            agent.reset(num_paths=envs.num_envs, seed=agent_seed(seed) + first_path)
        keys = ["regret", "power_mw", "outage", "hop", "relays"]
        if self.problem.steps_back:
            keys.append("returns")
        self.outcome: Info = {}
        self._yardstick = Yardstick(envs.unwrapped, planned) if planned else None
        self.totals = {key: np.zeros(envs.num_envs) for key in keys}
        self.totals |= self._yardstick.totals if self._yardstick else {}

    def step(self, last: bool = False) -> list[tuple[Array, Array]]:
        """Take one step. Gives the actions carried out and their hops, and any last node's."""
        self.steps += 1
        if self._yardstick:
            self._yardstick.look()
        if last and self._tariff:
            placed = self._end_trail(self._tariff)
        else:
            placed = [self._take(self._ask())]
        for key in self.outcome.keys() & self.totals.keys():
            self.totals[key] += self.outcome[key]
        if self._yardstick:
            for nodes in placed:
                self._yardstick.note(nodes.actions, nodes.hop)
        return [(nodes.actions, nodes.hop) for nodes in placed]

    def _take(self, actions: Array) -> Nodes:
        """Step the environment, and note the outcome."""
        self.observations, self.rewards, _, _, info = self._envs.step(actions)
        self.info, self.actions, taken = info, actions, self._envs.unwrapped._taken
        hop, power_mw, outage = (of_last_action(info, key) for key in ("hop", "power_mw", "outage"))
        self.outcome = {
            "regret": of_last_action(info, "regret") if "regret" in info else np.nan,
            "power_mw": power_mw,
            "outage": outage,
            "hop": hop,
            "relays": hop > 0,
            "returns": taken > self.problem.full_power,
        }
        return Nodes(taken, hop, power_mw, outage)

    def _end_trail(self, tariff: Tariff) -> list[Nodes]:
        """The last step of a planned trail. Its regret is that of what the agent asked for."""
        ending = Ending(self.problem, tariff)
        # First, since an agent may write on what it is given.
        placing = ending.instead_of_walking(self.observations)
        asked = self._ask()
        regret = self._envs.referee.before()(asked) if "regret" in self.info else np.nan
        placed = [self._take(np.where(asked > 0, asked, placing))]
        self.outcome["regret"] = regret
        if (returned := self.outcome["returns"]).any():
            truth = self._envs.unwrapped.true_observation()
            placed.append(further := ending.after_going_back(returned, self.observations, truth))
            for key in "hop", "power_mw", "outage":
                self.outcome[key] = self.outcome[key] + getattr(further, key)
            self.outcome["relays"] = np.where(returned, 2, self.outcome["relays"])
            self.rewards = self.rewards - tariff.hop_cost(
                further.power_mw, further.outage, relays=returned
            )
        return placed

    def _ask(self) -> Array:
        """The agent's checked actions. It is told its last outcome, even if that ended a trail."""
        info = self.info
        told = {key: values for key, values in info.items() if key not in _HIDDEN}
        if "final_info" in info:
            told |= {key: of_last_action(info, key) for key in told.keys() & _OUTCOME}
        told |= {"reward": self.rewards, "episode_start": info["position"] == 1}
        try:
            with blame("act"):
                actions = self.agent.act(self.observations, told)
                return self.problem.check_actions(actions, len(self.rewards))
        except InputError as error:
            raise AgentError(f"The agent failed at step {self.steps}: {error}") from error
