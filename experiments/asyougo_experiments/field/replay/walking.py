"""Runs agents on a recording's trails, and compares them with two baselines that use hindsight.

Those are the offline optimum (the "planned chain") and the best fixed spacing.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from asyougo_agents import Agent
from asyougo_agents.users.loading import AgentError
from asyougo_experiments.evaluation.evaluating import build_agent, check_belief
from asyougo_experiments.evaluation.trails import PlannedLoop
from asyougo_experiments.evaluation.walking import agent_seed, trail_seed
from asyougo_experiments.field.replay.belief import starting_belief
from asyougo_experiments.field.replay.reading import Recording
from asyougo_experiments.field.replay.trails import Cut, cut
from asyougo_experiments.prices import warn_of_cheap_dead_hops
from asyougo_gym import InputError, Scenario
from asyougo_gym.arrays import Array
from asyougo_gym.errors import whole_number
from asyougo_gym.ground.recorded import Recorded
from asyougo_gym.physics import channel
from asyougo_gym.physics.radio import Radio
from asyougo_gym.policies.generators import seeded
from asyougo_gym.problems import AS_YOU_GO, STEP_BACK
from asyougo_gym.problems.tariff import Tariff
from asyougo_gym.routes import BROKEN, planned_chain
from asyougo_gym.scenario import ScenarioLike
from asyougo_gym.vector import AsYouGoVectorEnv


@dataclass(frozen=True)
class Chain:
    """The nodes placed on one trail, without the sink.

    Attributes:
        positions: Each node's distance from the sink, in steps. The last is the trail's end.
        powers_dbm: Each node's transmit power.
        outages: The probability that a packet is lost on each node's hop.
        cost: Per step, in mW: `sum(power + outage_price * outage + relay_price) / steps`, plus
            `return_price * returns / steps`.
        returns: How often the walker went back one step.
    """

    positions: tuple[int, ...]
    powers_dbm: tuple[float, ...]
    outages: tuple[float, ...]
    cost: float
    returns: int = 0

    @property
    def broken(self) -> bool:
        """Whether a hop loses half its packets or more."""
        return max(self.outages) >= BROKEN


@dataclass(frozen=True, eq=False)
class Replay:
    """The result of `replay`. Each list of chains has one for each trail.

    Attributes:
        scenario: The radio and cost weights, with the recording's `step_m`.
        belief: The agents' assumed model, as a scenario.
        believed: That model in words.
        locations_m: The positions in metres, the sink first: `(trails, steps + 1)`.
        margins_db: Each measured signal, if sent at 0 dBm, less the receiver's sensitivity:
            `(trails, steps, max_hop)`, where the last axis is the link's length. `-inf` is a dead
            link.
        planned: The offline optimum: the cheapest chains, with hindsight of every link.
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
    step_back: bool = False,
) -> Replay:
    """Run agents on measured links. Each trail is one episode, which an agent starts afresh.

    A node is forced at the last location: at the best power, if the agent would walk on.

    Args:
        recording: The measured links, from `read_recording`.
        agents: Names, or a mapping from labels to anything that `evaluate` takes.
        scenario: The radio and cost weights, and the channel model that agents assume at first.
        every: How many measured locations make one step. Each starting offset gives a trail in each
            direction.
        one_way: Whether to walk only towards higher positions.
        guess: Scenario fields to change in the agents' assumed model only.
        seed: The random seed of the agents, and of any probe packets.
        step_back: Whether to use `AsYouGoStepBack-v0`, where agents may go back one step.
    """
    names = [agents] if isinstance(agents, str) else agents
    given = dict(names) if isinstance(names, Mapping) else {name: name for name in names}
    if any(isinstance(agent, str) and agent == "optimal" for agent in given.values()):
        raise InputError(
            "`optimal` has no meaning on a recording, whose true distribution is unknown. The "
            "bound is the offline optimum (the planned chain), and `fixed` is the optimal policy "
            "for the agents' assumed model."
        )
    seed, trails = whole_number("seed", seed, 0), cut(recording, scenario, every, one_way)
    world, env = trails.scenario, STEP_BACK if step_back else AS_YOU_GO
    belief, believed = starting_belief(world, guess or {})
    check_belief(world, belief)
    built = {name: build_agent(agent, world, belief, env, seed) for name, agent in given.items()}
    warn_of_cheap_dead_hops(world.without_budgets())  # a recording is scored at the stated prices
    margins_db = trails.signal_dbm - world.sensitivity_dbm
    needed = channel.needed_mw(margins_db.astype(np.float32))
    outages = Radio(world).outages(needed[..., None])

    def chains(name: str, agent: Agent) -> list[Chain]:
        try:
            with seeded(trail_seed(agent_seed(seed), 1)):
                nodes = _walk(agent, trails, seed, env)
        except AgentError as error:
            raise AgentError(f"{name}: {error}") from error
        return [_chain(world, links, *rows.T) for links, rows in zip(outages, nodes, strict=True)]

    spacings = (f"spacing-{n}" for n in range(1, min(world.max_hop, outages.shape[1]) + 1))
    return Replay(
        world,
        belief,
        believed,
        trails.locations_m,
        margins_db,
        [_planned(world, trail) for trail in outages],
        {name: chains(name, build_agent(name, world, None, env, seed)) for name in spacings},
        {name: chains(name, agent) for name, agent in built.items()},
    )


def _walk(agent: Agent, trails: Cut, seed: int, env: str) -> list[Array]:
    """Each trail's nodes, as rows of action and hop."""
    paths, steps, _ = trails.signal_dbm.shape
    ground = partial(Recorded, signal_dbm=trails.signal_dbm, in_order=True)
    envs = AsYouGoVectorEnv(paths, trails.scenario, None, "SameStep", None, env, ground)
    loop, nodes = PlannedLoop(agent, envs, seed, 0, Tariff.of(trails.scenario), steps), []
    for _ in range(steps):
        loop.step()
        nodes += loop.placed
    return [rows[rows[:, 1] > 0] for rows in np.transpose(nodes, (2, 0, 1))]


def _planned(world: Scenario, outages: Array) -> Chain:
    """The cheapest chain over one trail's outages, by step, length and level."""
    tariff, (steps, max_hop, levels) = Tariff.of(world), outages.shape
    costs = tariff.least_cost(outages.reshape(-1, levels)).reshape(steps, max_hop)
    nodes = np.array(planned_chain(np.where(np.tri(steps, max_hop, dtype=bool), costs, np.inf)))
    hops = np.diff(nodes)
    return _chain(world, outages, tariff.best_action(outages[nodes[1:] - 1, hops - 1]), hops)


def _chain(world: Scenario, outages: Array, actions: Array, hops: Array) -> Chain:
    tariff, positions = Tariff.of(world), hops.cumsum()
    back, levels = np.divmod(actions - 1, len(world.powers_dbm))
    paid = outages[positions - 1, hops - 1, levels].astype(float)
    cost = tariff.hop_cost(tariff.powers_mw[levels], paid).sum() + world.return_price * back.sum()
    powers = tuple(world.powers_dbm[level] for level in levels)
    return Chain(
        tuple(positions.tolist()),
        powers,
        tuple(paid.tolist()),
        float(cost / len(outages)),
        int(back.sum()),
    )
