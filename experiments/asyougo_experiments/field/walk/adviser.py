"""An agent that is kept in step with the chain, whatever is undone or overruled."""

import copy
from dataclasses import replace
from typing import Any

import numpy as np

from asyougo_agents import catalogue, make_agent
from asyougo_agents.users.loading import blame
from asyougo_experiments.field.walk.chain import Stop
from asyougo_gym import Scenario
from asyougo_gym.arrays import Info
from asyougo_gym.policies.generators import seeded
from asyougo_gym.problems import Problem
from asyougo_gym.problems.tariff import Tariff

_COPIES = 20  # of the agent, at the last stops. Undoing further means starting again.


class Adviser:
    """Shows an agent each stop as the environment would."""

    def __init__(self, name: str, scenario: Scenario) -> None:
        # Readings arrive as margins, so there are no probe packets for the agent to count.
        self._problem = Problem(scenario.without_variation().replace(probe_packets=None))
        self._name, self._tariff = name, Tariff.of(scenario)
        self._start_again()

    def advise(self, stops: list[Stop], new: Stop) -> Stop:
        """`new`, with the agent's advice for it after `stops`."""
        self.catch_up(stops)
        action = self._show(new, None, keep_copy=True)
        self._shown[-1] = advised = replace(new, advice=action, action=action)
        return advised

    def catch_up(self, stops: list[Stop]) -> Any:
        """The agent as it is after exactly these stops."""
        same = min(len(stops), len(self._shown))
        while same and stops[same - 1] is not self._shown[same - 1]:
            same -= 1
        if same < len(self._shown):
            if same in self._copies:
                self._agent = self._copies.pop(same)
                del self._shown[same:]
            else:
                self._start_again()
        for stop in stops[len(self._shown) :]:
            self._show(stop, stop.action, keep_copy=stop.position > len(stops) - _COPIES)
        return self._agent

    def _start_again(self) -> None:
        self._shown: list[Stop] = []
        self._copies: dict[int, Any] = {}
        with seeded(0), blame("The agent's reset"):
            self._agent = make_agent(self._name, self._problem.scenario)
            self._agent.reset(num_paths=1, seed=0)

    def _show(self, stop: Stop, done: int | None, keep_copy: bool) -> int:
        problem, count = self._problem, len(self._shown)
        # A user's agent can keep memory where no copy reaches, so it is always started again.
        self._copies.pop(count - _COPIES, None)
        self._copies.pop(count, None)
        if keep_copy and catalogue.is_shipped(self._name):
            self._copies[count] = copy.deepcopy(
                self._agent, {id(problem.scenario): problem.scenario}
            )
        # Where no relay could go at `max_hop`, the agent sees that distance until one does.
        distance = min(stop.link.steps, problem.max_hop)
        observations = np.array([[distance, *stop.link.outages]], dtype=np.float32)
        must_place = problem.must_place(observations)
        outages = np.zeros((1, problem.max_hop, problem.columns), dtype=np.float32)
        measured = np.zeros((1, problem.max_hop), dtype=bool)
        for link in stop.links:
            row = min(link.steps, problem.max_hop) - 1
            measured[0, row], outages[0, row] = True, link.outages
        info = {key: np.array([value]) for key, value in self._last_hop().items()}
        info |= {"action_mask": problem.action_masks(must_place), "measured": measured}
        info |= {"link_outages": outages} | ({} if done is None else {"decided": np.array([done])})
        self._shown.append(stop)  # first, so that an agent which fails part-way is rewound
        with seeded(stop.position), blame("The agent"):
            actions = problem.check_actions(self._agent.act(observations, info), 1)
        return int(problem.carried_out(actions, must_place)[0])

    def _last_hop(self) -> Info:
        last = self._shown[-1] if self._shown else None
        action, outage = (last.action, last.outage) if last else (0, 0.0)
        power_mw = float(self._problem.action_mw[action])
        return {
            "position": len(self._shown) + 1,
            "hop": last.link.steps if last and action else 0,
            "power_mw": power_mw,
            "outage": outage,
            "forced": False,
            "reward": 0.0 - self._tariff.hop_cost(power_mw, outage, action > 0),
            "episode_start": not last,
        }
