"""The one loop that walks an agent, on a batch of paths."""

import hashlib
from typing import Any

import numpy as np

from asyougo_agents import Agent
from asyougo_agents.oracle import Oracle
from asyougo_agents.users.loading import AgentError, blame
from asyougo_gym import InputError
from asyougo_gym.arrays import Array
from asyougo_gym.problems import Problem
from asyougo_gym.problems.tariff import Tariff
from asyougo_gym.routes import Yardstick
from asyougo_gym.wrappers.infos import of_last_action

# Regret is charged on the truth, so agents do not get to see it.
_SECRET = "regret", "action_regrets", "final_info", "final_obs"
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
        keys = (
            "regret",
            "power_mw",
            "outage",
            "hop",
            "relays",
            *["returns"] * self.problem.steps_back,
        )
        self._yardstick = Yardstick(envs.unwrapped, planned) if planned else None
        self.totals = {key: np.zeros(envs.num_envs) for key in keys}
        self.totals |= self._yardstick.totals if self._yardstick else {}

    def step(self, last: bool = False) -> list[tuple[Array, Array]]:
        """Take one step. Gives the actions carried out and their hops, and any last node's."""
        problem, envs, tariff = self.problem, self._envs, self._tariff if last else None
        self.steps += 1
        # First, since an agent may write on what it is given.
        best = tariff.best_action(problem.link(self.observations)) if tariff else 0
        actions, own_regret = self._ask(), None
        if self._yardstick:
            self._yardstick.look()
        if tariff:
            own_regret = envs.referee.before()(actions) if "regret" in self.info else None
            actions = np.where(actions > 0, actions, best)
        self.observations, self.rewards, _, _, info = envs.step(actions)
        self.info, self.actions, taken = info, actions, envs.unwrapped._taken
        regret = of_last_action(info, "regret") if "regret" in info else np.nan
        self.totals["regret"] += regret if own_regret is None else own_regret
        nodes = [self._add(taken, of_last_action(info, "hop"), of_last_action(info, "outage"))]
        if tariff and (back := taken > problem.full_power).any():
            actions = back * tariff.best_action(problem.link_before(self.observations))
            truth = problem.link_before(envs.unwrapped.true_observation())
            nodes.append(self._add(actions, back.astype(int), problem.paid_outage(truth, actions)))
        return nodes

    def _add(self, actions: Array, hop: Array, outage: Array) -> tuple[Array, Array]:
        spent = {"power_mw": self.problem.action_mw[actions], "outage": outage, "hop": hop}
        spent |= {"relays": hop > 0, "returns": actions > self.problem.full_power}
        for key in spent.keys() & self.totals.keys():
            self.totals[key] += spent[key]
        if self._yardstick:
            self._yardstick.note(actions, hop)
        return actions, hop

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
