"""Walks agents over the trails of a recording, beside the planned chain and fixed spacings."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from asyougo_agents import Agent
from asyougo_agents.users.loading import AgentError, blame
from asyougo_experiments.evaluation import (
    agent_seed,
    ask,
    build_agent,
    check_belief,
    info_for_agent,
    trail_seed,
)
from asyougo_experiments.field.replay.belief import starting_belief
from asyougo_experiments.field.replay.reading import Recording
from asyougo_experiments.field.replay.trails import Cut, cut
from asyougo_gym import InputError, Scenario
from asyougo_gym.arrays import Array
from asyougo_gym.errors import whole_number
from asyougo_gym.ground.recorded import Recorded
from asyougo_gym.physics import channel
from asyougo_gym.physics.radio import Radio
from asyougo_gym.policies.generators import seeded
from asyougo_gym.problems import AS_YOU_GO
from asyougo_gym.problems.tariff import Tariff
from asyougo_gym.routes import planned_chain
from asyougo_gym.scenario import ScenarioLike
from asyougo_gym.vector import AsYouGoVectorEnv


@dataclass(frozen=True)
class Chain:
    """The nodes laid on one trail, without the sink.

    Attributes:
        positions: Steps from the sink. The last is the trail's end.
        powers_dbm: Each node's power.
        outages: The outage of each node's hop, from 0 to 1.
        cost: Per step, in mW: `sum(power + outage_price * outage + relay_price) / steps`.
    """

    positions: tuple[int, ...]
    powers_dbm: tuple[float, ...]
    outages: tuple[float, ...]
    cost: float


@dataclass(frozen=True, eq=False)
class Replay:
    """What `replay` found. Each list of chains has one for each trail.

    Attributes:
        scenario: The radio and prices, at the recording's step.
        belief: What the agents were built from.
        believed: The same in words.
        locations_m: By trail and position, the sink first.
        margins_db: The measured margins at 0 dBm, by trail, step and length. `-inf` is dead.
        planned: The cheapest chains, with every link known beforehand.
        spacings: The chains of each fixed spacing up to `max_hop`, by agent name.
        agents: Each agent's chains.
    """

    scenario: Scenario
    belief: Scenario
    believed: str
    locations_m: Array
    margins_db: Array
    planned: list[Chain]
    spacings: dict[str, list[Chain]]
    agents: dict[str, list[Chain]]

    @property
    def best_spacing(self) -> str:
        """The name of the spacing that turned out cheapest over all trails."""
        return min(self.spacings, key=lambda name: mean_cost(self.spacings[name]))


def mean_cost(chains: list[Chain]) -> float:
    """The cost per step over all trails, in mW."""
    return float(np.mean([chain.cost for chain in chains]))


def replay(
    recording: Recording,
    agents: Iterable[str] | Mapping[str, Any],
    scenario: ScenarioLike = "forest",
    *,
    every: int = 1,
    one_way: bool = False,
    guess: Mapping[str, Any] | None = None,
    seed: int = 0,
) -> Replay:
    """Walk agents over measured links, each trail from a fresh start.

    The last location takes a node: at the best power, if the agent would walk on.

    Args:
        recording: From `read_recording`.
        agents: Names, or a mapping from labels to anything that `evaluate` takes.
        scenario: The radio and prices, and the channel that agents start from.
        every: Locations to a step. Each offset gives a trail in each direction.
        one_way: Whether to walk only towards higher positions.
        guess: Scenario fields that only the agents believe.
        seed: For the agents' random numbers, and any probe packets.
    """
    names = [agents] if isinstance(agents, str) else agents
    given = dict(names) if isinstance(names, Mapping) else {name: name for name in names}
    if any(isinstance(agent, str) and agent == "optimal" for agent in given.values()):
        raise InputError(
            "`optimal` has no meaning on a recording, whose law nobody knows. The planned chain "
            "is the bound, and `fixed` is the optimal rule for what the agents believe."
        )
    seed, trails = whole_number("seed", seed, 0), cut(recording, scenario, every, one_way)
    world = trails.scenario
    belief, believed = starting_belief(world, guess or {})
    check_belief(world, belief)
    built = {
        name: build_agent(agent, world, belief, AS_YOU_GO, seed) for name, agent in given.items()
    }
    margins_db = trails.signal_dbm - world.sensitivity_dbm
    needed = channel.needed_mw(margins_db.astype(np.float32))
    outages = Radio(world).outages(needed[..., None])

    def chains(name: str, agent: Agent) -> list[Chain]:
        try:
            with seeded(trail_seed(agent_seed(seed), 1)):
                actions = _walk(agent, trails, seed)
        except AgentError as error:
            raise AgentError(f"{name}: {error}") from error
        return [_chain(world, *pair) for pair in zip(outages, actions, strict=True)]

    spacings = (f"spacing-{n}" for n in range(1, min(world.max_hop, outages.shape[1]) + 1))
    return Replay(
        world,
        belief,
        believed,
        trails.locations_m,
        margins_db,
        [_planned(world, trail) for trail in outages],
        {name: chains(name, build_agent(name, world, None, AS_YOU_GO, seed)) for name in spacings},
        {name: chains(name, agent) for name, agent in built.items()},
    )


def _walk(agent: Agent, trails: Cut, seed: int) -> Array:
    """The actions that took effect, by trail and step."""
    paths, steps, _ = trails.signal_dbm.shape
    ground = partial(Recorded, signal_dbm=trails.signal_dbm, in_order=True)
    envs = AsYouGoVectorEnv(paths, trails.scenario, None, "SameStep", ground=ground)
    problem, taken = envs.problem, np.zeros((paths, steps), dtype=np.int64)
    observations, info = envs.reset(seed=trail_seed(seed, 0))
    rewards = np.zeros(paths)
    with blame("The agent's reset"):
        agent.reset(num_paths=paths, seed=agent_seed(seed))
    for step in range(1, steps + 1):
        seen = observations.copy()  # an agent may write on what it is given
        actions = ask(agent, problem, observations, info_for_agent(info, rewards), step)
        if step == steps:
            best = Tariff.of(trails.scenario).best_action(problem.link(seen))
            actions = np.where(actions > 0, actions, best)
        taken[:, step - 1] = problem.carried_out(actions, problem.must_place(seen))
        observations, rewards, _, _, info = envs.step(actions)
    return taken


def _planned(world: Scenario, outages: Array) -> Chain:
    """The cheapest chain over one trail's outages, by step, length and level."""
    tariff, (steps, max_hop, levels) = Tariff.of(world), outages.shape
    costs = tariff.least_cost(outages.reshape(-1, levels)).reshape(steps, max_hop)
    nodes = np.array(planned_chain(np.where(np.tri(steps, max_hop, dtype=bool), costs, np.inf)))
    actions = np.zeros(steps, dtype=np.int64)
    actions[nodes[1:] - 1] = tariff.best_action(outages[nodes[1:] - 1, np.diff(nodes) - 1])
    return _chain(world, outages, actions)


def _chain(world: Scenario, outages: Array, actions: Array) -> Chain:
    tariff, positions = Tariff.of(world), np.flatnonzero(actions) + 1
    levels = actions[positions - 1] - 1
    paid = outages[positions - 1, np.diff(positions, prepend=0) - 1, levels].astype(float)
    cost = float(tariff.hop_cost(tariff.powers_mw[levels], paid).sum() / len(actions))
    powers = tuple(world.powers_dbm[level] for level in levels)
    return Chain(tuple(positions.tolist()), powers, tuple(paid.tolist()), cost)
