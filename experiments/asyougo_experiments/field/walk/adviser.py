"""Gets an agent's advice for a real walk, and rewinds the agent after an undo or an override."""

import copy
from dataclasses import replace
from typing import Any

import numpy as np

from asyougo_agents import catalogue, make_agent
from asyougo_agents.users.loading import blame
from asyougo_experiments.field.walk import safeguards
from asyougo_experiments.field.walk.chain import LaidChain, Stop
from asyougo_gym import Scenario
from asyougo_gym.arrays import Info
from asyougo_gym.policies.generators import seeded
from asyougo_gym.problems import AS_YOU_GO, STEP_BACK, Problem
from asyougo_gym.problems.tariff import Tariff

_COPIES = 20  # of the agent, at the last stops. Undoing further means starting again.


class Adviser:
    """Shows an agent each stop as the environment would."""

    def __init__(self, name: str, scenario: Scenario, step_back: bool = False) -> None:
        # Readings arrive as margins, so there are no probe packets for the agent to count.
        belief = scenario.without_variation().replace(probe_packets=None)
        self._problem = Problem(belief, STEP_BACK if step_back else AS_YOU_GO)
        self._name, self._tariff = name, Tariff.of(scenario)
        self._start_again()

    def advise(self, chain: LaidChain, new: Stop) -> Stop:
        """`new`, with the agent's advice for it after the chain's stops, made safe."""
        self.catch_up(chain.stops)
        action = self._show(new, None, keep_copy=True)
        advice = safeguards.safe_action(chain, new, action)
        # Where the advice is not the agent's own, the next `catch_up` tells it so.
        self._shown[-1] = advised = replace(new, advice=action, action=action)
        return advised if advice == action else replace(new, advice=advice, action=advice)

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
            self._show(stop, stop.action, keep_copy=stop.number >= len(stops) - _COPIES)
        return self._agent

    def _start_again(self) -> None:
        self._shown: list[Stop] = []
        self._copies: dict[int, Any] = {}
        with seeded(0), blame("The agent's reset"):
            self._agent = make_agent(self._name, self._problem.scenario, env=self._problem.id)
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
        if stop.again:  # the environment has no choice here, and shows this link at the next step
            self._shown.append(stop)
            return 0
        # Where no relay could go at `max_hop`, the agent sees that distance until one does.
        distance = min(stop.link.steps, problem.max_hop)
        observations = np.ones((1, problem.width), dtype=np.float32)
        seen = [distance, *stop.link.outages, *(stop.before.outages if stop.before else ())]
        observations[0, : len(seen)] = seen
        where = np.array([2 if stop.before else 1]), problem.must_place(observations)
        outages = np.zeros((1, problem.max_hop, problem.columns), dtype=np.float32)
        measured = np.zeros((1, problem.max_hop), dtype=bool)
        for link in stop.links:
            row = min(link.steps, problem.max_hop) - 1
            measured[0, row], outages[0, row] = True, link.outages
        info = {key: np.array([value]) for key, value in self._last_hop(stop).items()}
        info |= {"action_mask": problem.allowed(*where), "measured": measured}
        info |= {"link_outages": outages} | ({} if done is None else {"decided": np.array([done])})
        self._shown.append(stop)  # first, so that an agent which fails part-way is rewound
        with seeded(stop.position), blame("The agent"):
            actions = problem.check_actions(self._agent.act(observations, info), 1)
        return int(problem.taken(actions, *where)[0])

    def _last_hop(self, stop: Stop) -> Info:
        last = self._shown[-1] if self._shown else None
        if last and last.again and not last.action:
            last = self._shown[-2]
        action, outage, back = (last.action, last.outage, last.back) if last else (0, 0.0, False)
        power_mw, problem = float(self._problem.action_mw[action]), self._problem
        cost = self._tariff.hop_cost(power_mw, outage, action > 0) + back * problem.return_price
        return {
            "position": stop.position,
            "hop": last.hop.steps if last and action else 0,
            "power_mw": power_mw,
            "outage": outage,
            "forced": False,
            "reward": 0.0 - cost,
            "episode_start": not last,
        } | ({"returned": back} if problem.steps_back else {})
