"""Walks agents over many trails, for their figures."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np

from asyougo_agents import Agent, make_agent
from asyougo_agents.users.loading import AgentError
from asyougo_experiments.evaluation.results import Evaluation
from asyougo_experiments.evaluation.walking import Walk, agent_seed, trail_seed
from asyougo_gym import InputError, Scenario
from asyougo_gym.arrays import Array
from asyougo_gym.errors import whole_number
from asyougo_gym.ground import Simulated
from asyougo_gym.policies.generators import seeded
from asyougo_gym.problems import AS_YOU_GO, Problem
from asyougo_gym.problems.tariff import Tariff
from asyougo_gym.scenario import ScenarioLike
from asyougo_gym.solver.prices import optimum_of as optimum_of, require_simulated, tariff_for
from asyougo_gym.stepping.arguments import GroundMaker
from asyougo_gym.vector import AsYouGoVectorEnv
from asyougo_gym.wrappers import VectorRecordRegret

__all__ = ["Evaluation", "believe", "evaluate", "evaluate_all", "log_steps", "trail_seed"]

MAX_PATHS = 1_000_000
_MOST_AT_ONCE, _OUTAGES_AT_ONCE = 2048, 250_000  # paths walk in batches, which bounds memory

Progress = Callable[[int], object]
Watch = Mapping[str, Callable[[Any], Array]]


def log_steps(steps: int) -> list[int]:
    """Round numbers up to `steps`, nine to a decade, and `steps` itself.

    Args:
        steps: The length of the walk.
    """
    round_numbers = (
        tenths * 10**power // 10
        for power in range(len(str(steps)))
        for tenths in (10, 15, 20, 25, 30, 40, 50, 60, 80)
    )
    return sorted({number for number in round_numbers if number < steps} | {steps})


def believe(scenario: Scenario, /, **guesses: Any) -> Scenario:
    """The scenario with guesses on top. Guessing `shadowing_db` drops any shadowing samples.

    Args:
        scenario: The true world.
        **guesses: Fields to believe instead.
    """
    dropped = {"shadowing_samples_db": None} if "shadowing_db" in guesses else {}
    return Scenario(**dict(scenario) | dropped | guesses)


def evaluate(
    agent: Any,
    scenario: ScenarioLike = "forest",
    *,
    belief: ScenarioLike | None = None,
    env: str = AS_YOU_GO,
    paths: int = 200,
    steps: int = 2000,
    seed: int = 0,
    first_path: int = 0,
    checkpoints: Iterable[int] | None = None,
    watch: Watch | None = None,
    progress: Progress | None = None,
    ground: GroundMaker = Simulated,
    planned: bool | None = None,
) -> Evaluation:
    """Walk an agent over many trails, for its cost and regret.

    The global generators of Python, numpy and torch are seeded for the agent, and then put back.

    Args:
        agent: Anything that `make_agent` takes.
        scenario: The true world.
        belief: What the agent is built from, by default the truth.
        env: The environment's id.
        paths: How many trails, up to a million.
        steps: On each trail.
        seed: Names the trails, and the agent's random numbers.
        first_path: The number of the first trail, to walk a run in parts.
        checkpoints: The steps at which to take figures. By default nine to a decade.
        watch: Functions, by name, that read one number for each path off the agent at every
            checkpoint.
        progress: Is told each batch of steps as it is walked.
        ground: A `Ground` class, for links of your own. There is then no regret.
        planned: Put a node at the last step, and add the figures `planned`, `over_planned` and
            `broken`. By default it does where the ground has hills.

    Examples:
        >>> evaluate("optimal", paths=10, steps=100).at("regret")
        Interval(mean=0.0, low=0.0, high=0.0)
    """
    problem = Problem(scenario, env)
    paths = whole_number("paths", paths, 1, MAX_PATHS)
    steps = whole_number("steps", steps, 1, 10**12)
    seed = whole_number("seed", seed, 0)
    first_path = whole_number("first_path", first_path, 0, 2**31)
    wanted = log_steps(steps) if checkpoints is None else [*checkpoints, steps]
    marks = sorted({whole_number("A checkpoint", mark, 1, steps) for mark in wanted})
    check_belief(problem.scenario, belief)
    if planned is None:
        planned = bool(ground(problem.scenario, 1, problem.directions).relief)
    figures = {"cost", "regret", "power_mw", "outage", "hop", "relays"}
    if problem.steps_back:
        figures.add("returns")
    if planned:
        figures |= {"planned", "trails", "broken"}
    if taken := figures & {*(watch or ())}:
        raise InputError(f"{min(taken)} is a figure already. Give what you watch another name.")
    optimum, no_optimum = optimum_of(problem, ground)
    if isinstance(agent, str) and agent == "optimal":
        require_simulated(ground)
    walker = build_agent(agent, problem.scenario, belief, env, seed)
    numbers = range(first_path, first_path + paths)
    tariff = tariff_for(problem, ground)
    totals = walk_paths(
        walker,
        problem,
        seed,
        numbers,
        marks,
        regret=bool(optimum),
        watch=watch,
        progress=progress,
        ground=ground,
        planned=tariff if planned else None,
    )
    totals["cost"] = total_cost(problem, tariff, totals)
    return Evaluation(optimum, np.array(marks), totals, no_optimum)


def evaluate_all(
    names: Iterable[str],
    scenario: ScenarioLike = "forest",
    *,
    belief: ScenarioLike | None = None,
    env: str = AS_YOU_GO,
    **walk: Any,
) -> dict[str, Evaluation]:
    """`evaluate` for several agents on the same trails. All are built before any walks.

    Args:
        names: The agents.
        scenario: The true world.
        belief: What they are built from, by default the truth.
        env: The environment's id.
        **walk: `evaluate`'s other keywords.
    """
    check_belief(Scenario.load(scenario), belief)
    seed = whole_number("seed", walk.get("seed", 0), 0)
    agents = {name: build_agent(name, scenario, belief, env, seed) for name in names}
    walks = {}
    for name, agent in agents.items():
        try:
            walks[name] = evaluate(name if name == "optimal" else agent, scenario, env=env, **walk)
        except AgentError as error:
            raise AgentError(f"{name}: {error}") from error
    return walks


def build_agent(
    agent: Any, scenario: ScenarioLike, belief: ScenarioLike | None, env: str, seed: int
) -> Agent:
    """`make_agent`, with the global generators seeded."""
    with seeded(trail_seed(agent_seed(seed), 0)):
        return make_agent(agent, scenario, belief=belief, env=env)


def check_belief(scenario: Scenario, belief: ScenarioLike | None) -> None:
    """Refuse a belief that would not fit the environment's observations and actions."""
    guess = Scenario.load(scenario if belief is None else belief)
    if (guess.max_hop, len(guess.powers_dbm)) != (scenario.max_hop, len(scenario.powers_dbm)):
        raise InputError(
            "A guess cannot change max_hop or the number of powers_dbm, which shape the "
            "observations. Set them in the scenario instead."
        )


def walk_paths(
    agent: Agent,
    problem: Problem,
    seed: int,
    paths: range,
    checkpoints: list[int],
    regret: bool,
    watch: Watch | None = None,
    progress: Progress | None = None,
    ground: GroundMaker = Simulated,
    planned: Tariff | None = None,
) -> dict[str, Array]:
    """`evaluate`'s totals but `cost`, without its checks or its mean optimum, which can be slow.

    `planned` has the prices of the planned chain, if it is wanted.
    """
    size = int(np.clip(_OUTAGES_AT_ONCE // (problem.max_hop * problem.columns), 1, _MOST_AT_ONCE))
    batches = []
    for some in (paths[start : start + size] for start in range(0, len(paths), size)):
        with seeded(trail_seed(agent_seed(seed), some.start + 1)):
            # Where trails end, the walk goes on along the seed's next trail.
            envs = AsYouGoVectorEnv(
                len(some), problem.scenario, None, "SameStep", None, problem.id, ground
            )
            judged = VectorRecordRegret(envs) if regret else envs
            walk = Walk(agent, judged, seed, some.start, planned)
            batches.append(_take_totals(walk, checkpoints, watch or {}, progress))
    return {key: np.concatenate([batch[key] for batch in batches]) for key in batches[0]}


def _take_totals(
    walk: Walk, checkpoints: list[int], watch: Watch, progress: Progress | None
) -> dict[str, Array]:
    paths = len(walk.observations)
    totals = {key: np.empty((paths, len(checkpoints))) for key in (*walk.totals, *watch)}
    for column, mark in enumerate(checkpoints):
        while walk.steps < mark:
            walk.step(last=walk.steps + 1 == checkpoints[-1])
            if progress:
                progress(paths)
        for key, values in (
            walk.totals | {k: read(walk.agent) for k, read in watch.items()}
        ).items():
            totals[key][:, column] = values
    return totals


def total_cost(problem: Problem, tariff: Tariff, totals: dict[str, Array]) -> Array:
    """What a walk has cost in mW, with its returns."""
    cost = tariff.hop_cost(totals["power_mw"], totals["outage"], totals["relays"])
    return np.asarray(cost + problem.return_price * totals.get("returns", 0))
