"""Monte Carlo evaluation: rolls an agent out on many seeded episodes, for its cost and regret.

A *path* is one rollout, and a *trail* is the seeded instance of the problem that it walks. Path
`i` of a run gets the same trail whichever agent walks it, so agents are compared on common random
numbers. `walking.py` has the loop, and `results.py` the metrics and their confidence intervals.
"""

import warnings
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np

from asyougo_agents import Agent, make_agent
from asyougo_agents.users.loading import AgentError
from asyougo_experiments.evaluation import crossing
from asyougo_experiments.evaluation.crossing import MapEvaluation
from asyougo_experiments.evaluation.results import Evaluation
from asyougo_experiments.evaluation.walking import Walk, agent_seed, trail_seed
from asyougo_experiments.prices import warn_of_cheap_dead_hops
from asyougo_gym import InputError, Scenario
from asyougo_gym.arrays import Array
from asyougo_gym.errors import whole_number
from asyougo_gym.ground import Simulated
from asyougo_gym.policies.generators import seeded
from asyougo_gym.problems import AS_YOU_GO, Problem
from asyougo_gym.problems.tariff import Tariff
from asyougo_gym.problems.task import Task
from asyougo_gym.scenario import ScenarioLike, spelt_out
from asyougo_gym.solver.prices import optimum_of as optimum_of, require_simulated, tariff_for
from asyougo_gym.stepping.arguments import GroundMaker
from asyougo_gym.tasks import scenario_for, task_for
from asyougo_gym.vector import AsYouGoVectorEnv
from asyougo_gym.wrappers import VectorRecordRegret

__all__ = [
    "Evaluation",
    "MapEvaluation",
    "believe",
    "evaluate",
    "evaluate_all",
    "log_steps",
    "trail_seed",
]

MAX_PATHS = 1_000_000
DEFAULT_STEPS = 2000
TEST_SEED = 0  # the default seed, whose episodes are kept for testing
_MOST_STEPS = 10**12
_LAST_FIRST_PATH = 2**31  # so that a path's number fits in the low 32 bits of its seed
# Rollouts run in batches, which bounds memory.
_MOST_AT_ONCE = 2048  # paths in a batch
_OUTAGES_AT_ONCE = 250_000  # that a batch measures at one step, over its links and power levels
_ROUND_TENTHS = 10, 15, 20, 25, 30, 40, 50, 60, 80  # 1, 1.5, 2, ... 8: about even on a log scale

Progress = Callable[[int], object]
Watch = Mapping[str, Callable[[Any], Array]]


def log_steps(steps: int) -> list[int]:
    """Checkpoints for a log axis: round numbers below `steps`, nine to a decade, and `steps`.

    Examples:
        >>> log_steps(22)
        [1, 2, 3, 4, 5, 6, 8, 10, 15, 20, 22]
    """
    checkpoints = {steps}
    for decade in range(len(str(steps))):
        for tenths in _ROUND_TENTHS:
            number = tenths * 10**decade // 10
            if number < steps:
                checkpoints.add(number)
    return sorted(checkpoints)


def believe(scenario: Scenario, /, **guesses: Any) -> Scenario:
    """An agent's assumed model: the true `scenario`, with some fields replaced by `guesses`.

    A guess of `shadowing_db` means normal shadowing, so it drops any shadowing samples.
    """
    fields = spelt_out(scenario)
    if "shadowing_db" in guesses:
        fields["shadowing_samples_db"] = None
    return Scenario(**fields | guesses)


def evaluate(
    agent: Any,
    scenario: ScenarioLike = "forest",
    *,
    belief: ScenarioLike | None = None,
    env: str = AS_YOU_GO,
    paths: int = 200,
    steps: int = DEFAULT_STEPS,
    seed: int = 0,
    first_path: int = 0,
    checkpoints: Iterable[int] | None = None,
    watch: Watch | None = None,
    progress: Progress | None = None,
    ground: GroundMaker = Simulated,
    planned: bool | None = None,
    check_prices: bool = True,
) -> Evaluation:
    """Roll an agent out many times, for its mean cost and regret with confidence intervals.

    The global random generators of Python, numpy and torch are seeded for the agent, and
    restored afterwards. Under `AsYouGoMap-v0` each rollout is one whole episode, so `steps`,
    `checkpoints` and `planned` do not apply, and the result is a `MapEvaluation`.

    Args:
        agent: Anything that `make_agent` takes: a name, a function, a class or a trained model.
        scenario: The true parameters of the environment.
        belief: The agent's assumed model, which it is built from. By default it is the truth.
        env: The environment's id.
        paths: The number of rollouts, up to a million.
        steps: The length of each rollout.
        seed: Chooses the episodes, and the agent's random numbers.
        first_path: The number of the first rollout, to make a long run in parts.
        checkpoints: The steps at which to record the metrics. By default nine to a decade.
        watch: Functions, by name, that read one number for each rollout off the agent at every
            checkpoint, such as a learned value.
        progress: Is called with the number of steps that have just been taken.
        ground: A channel model of your own, as a `Ground` class. There is then no regret.
        planned: Compare with the offline optimum, the cheapest chain with hindsight. The last
            step then places a node, and the metrics gain `planned`, `over_planned` and `broken`.
            By default it does so where there are hills.
        check_prices: Whether to warn if the prices make a dead hop cheaper than a sound one.

    Examples:
        >>> evaluate("optimal", paths=10, steps=100).at("regret")
        Interval(mean=0.0, low=0.0, high=0.0)
    """
    problem = task_for(scenario, env)
    paths = whole_number("paths", paths, 1, MAX_PATHS)
    steps = whole_number("steps", steps, 1, _MOST_STEPS)
    seed = whole_number("seed", seed, 0)
    first_path = whole_number("first_path", first_path, 0, _LAST_FIRST_PATH)
    numbers = range(first_path, first_path + paths)
    check_belief(problem.scenario, belief, env)
    if not isinstance(problem, Problem):
        check_whole_episodes(problem, steps, planned, ground, checkpoints)
        _check_watched_names(watch or {}, set(crossing.METRICS))
        walker = build_agent(agent, problem.scenario, belief, env, seed)
        if check_prices:
            warn_of_cheap_dead_hops(problem.scenario)
        return crossing.cross(walker, problem, seed, numbers, watch, progress)

    checkpoints = _checked_checkpoints(checkpoints, steps)
    if planned is None:
        planned = ground(problem.scenario, 1, problem.directions).relief is not None
    _check_watched_names(watch or {}, _metrics(problem, planned))

    optimum, no_optimum = optimum_of(problem, ground)
    if isinstance(agent, str) and agent == "optimal":
        require_simulated(ground)
    walker = build_agent(agent, problem.scenario, belief, env, seed)
    if check_prices:  # without an optimum, costs are at the stated prices whatever the budgets
        warn_of_cheap_dead_hops(problem.scenario if optimum else problem.scenario.without_budgets())
    tariff = tariff_for(problem, ground)
    totals = walk_paths(
        walker,
        problem,
        seed,
        numbers,
        checkpoints,
        regret=optimum is not None,
        watch=watch,
        progress=progress,
        ground=ground,
        planned=tariff if planned else None,
    )
    totals["cost"] = total_cost(problem, tariff, totals)
    return Evaluation(optimum, np.array(checkpoints), totals, no_optimum)


def _checked_checkpoints(wanted: Iterable[int] | None, steps: int) -> list[int]:
    """The steps at which to record the metrics, in order. The last step is always one."""
    if wanted is None:
        return log_steps(steps)
    return sorted({whole_number("A checkpoint", step, 1, steps) for step in [*wanted, steps]})


def check_whole_episodes(
    task: Task,
    steps: int,
    planned: bool | None,
    ground: GroundMaker,
    checkpoints: Iterable[int] | None = None,
) -> None:
    """Where each rollout is one episode on a map, object to the settings that are for trails."""
    if ground is not Simulated:
        raise InputError(f"{task.id} takes no ground. Give its scenario land=FILE instead.")
    is_given = {
        "steps": steps not in (DEFAULT_STEPS, task.crossing_steps),
        "planned": planned,
        "checkpoints": checkpoints is not None and list(checkpoints),
    }
    ignored = [name for name, given in is_given.items() if given]
    if ignored:
        warnings.warn(
            f"Ignoring {' and '.join(ignored)}: under {task.id} each rollout is one whole episode, "
            f"of {task.crossing_steps} steps.",
            stacklevel=3,
        )


def _metrics(problem: Problem, planned: bool) -> set[str]:
    """The names of the totals on a trail."""
    metrics = {"cost", "regret", "power_mw", "outage", "hop", "relays"}
    if problem.steps_back:
        metrics.add("returns")
    if planned:
        metrics |= {"planned", "trails", "broken"}
    return metrics


def _check_watched_names(watch: Watch, metrics: set[str]) -> None:
    """Refuse a watched value that would overwrite a metric."""
    taken = metrics.intersection(watch)
    if taken:
        raise InputError(f"{min(taken)} is a metric already. Give what you watch another name.")


def evaluate_all(
    names: Iterable[str],
    scenario: ScenarioLike = "forest",
    *,
    belief: ScenarioLike | None = None,
    env: str = AS_YOU_GO,
    **walk: Any,
) -> dict[str, Evaluation]:
    """`evaluate` for several agents on the same episodes.

    All are built before any is run, so that a wrong name is refused at once.

    Args:
        names: The agents.
        scenario: The true parameters of the environment.
        belief: The agents' assumed model. By default it is the truth.
        env: The environment's id.
        **walk: `evaluate`'s other keywords.
    """
    scenario = scenario_for(scenario, env)
    check_belief(scenario, belief, env)
    seed = whole_number("seed", walk.get("seed", 0), 0)
    agents = {name: build_agent(name, scenario, belief, env, seed) for name in names}
    results = {}
    for name, agent in agents.items():
        # `evaluate` must see this name, to refuse it where there is no optimum.
        given = name if name == "optimal" else agent
        try:
            results[name] = evaluate(given, scenario, env=env, **walk)
        except AgentError as error:
            raise AgentError(f"{name}: {error}") from error
        walk["check_prices"] = False  # once is enough
    return results


def build_agent(
    agent: Any, scenario: ScenarioLike, belief: ScenarioLike | None, env: str, seed: int
) -> Agent:
    """`make_agent`, with the global generators seeded."""
    with seeded(trail_seed(agent_seed(seed), 0)):
        return make_agent(agent, scenario, belief=belief, env=env)


def check_belief(scenario: Scenario, belief: ScenarioLike | None, env: str = AS_YOU_GO) -> None:
    """Refuse an assumed model that would not fit the environment's observations and actions."""
    if belief is None:
        return
    task = task_for(scenario, env)
    if not task_for(belief, env).has_spaces_of(task):
        raise InputError(
            f"A guess cannot change {task.shaping_fields}, which shape the observations. Set them "
            "in the scenario instead."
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
    """Run the rollouts numbered `paths`, in batches.

    This is `evaluate` without its checks, and without the mean optimum, which can be slow.
    `planned` has the cost weights of the offline optimum, if that is wanted.

    Returns:
        The running total of each metric but `cost`, shape (paths, checkpoints).
    """
    batch_size = int(np.clip(_OUTAGES_AT_ONCE // problem.numbers_per_path, 1, _MOST_AT_ONCE))
    batches = []
    for start in range(0, len(paths), batch_size):
        batch = paths[start : start + batch_size]
        with seeded(trail_seed(agent_seed(seed), batch.start + 1)):
            # Where an episode ends, the rollout goes on with its seed's next episode.
            envs: Any = AsYouGoVectorEnv(
                len(batch),
                problem.scenario,
                max_episode_steps=None,
                autoreset_mode="SameStep",
                problem=problem.id,
                ground=ground,
            )
            if regret:
                envs = VectorRecordRegret(envs)
            walk = Walk(agent, envs, seed, batch.start, planned)
            batches.append(_take_totals(walk, checkpoints, watch or {}, progress))
    return {key: np.concatenate([totals[key] for totals in batches]) for key in batches[0]}


def _take_totals(
    walk: Walk, checkpoints: list[int], watch: Watch, progress: Progress | None
) -> dict[str, Array]:
    """Walk to the last checkpoint, and record the totals and watched values at each."""
    paths = len(walk.observations)
    recorded = {key: np.empty((paths, len(checkpoints))) for key in (*walk.totals, *watch)}
    for column, checkpoint in enumerate(checkpoints):
        while walk.steps < checkpoint:
            walk.step(last=walk.steps + 1 == checkpoints[-1])
            if progress:
                progress(paths)
        for key, totals in walk.totals.items():
            recorded[key][:, column] = totals
        for key, read in watch.items():
            recorded[key][:, column] = read(walk.agent)
    return recorded


def total_cost(problem: Problem, tariff: Tariff, totals: dict[str, Array]) -> Array:
    """What rollouts have cost in mW: power, weighted outage and relays, and any steps back."""
    hops = tariff.hop_cost(totals["power_mw"], totals["outage"], totals["relays"])
    return np.asarray(hops + problem.return_price * totals.get("returns", 0))
