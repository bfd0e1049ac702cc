"""`evaluate`: checks its arguments, builds the agent, and hands it to the task's `Rollouts`.

`rollouts.py` has what all tasks share. `trails.py` has what is different on a trail, and
`crossing.py` on a map. `walking.py` has the agent-environment loop, and `results.py` the metrics.
"""

from collections.abc import Iterable
from typing import Any

from asyougo_agents import Agent, make_agent
from asyougo_agents.users.loading import AgentError
from asyougo_experiments.evaluation.crossing import MapRollouts
from asyougo_experiments.evaluation.results import Evaluation
from asyougo_experiments.evaluation.rollouts import DEFAULT_STEPS, Progress, Rollouts, Watch
from asyougo_experiments.evaluation.trails import TrailRollouts
from asyougo_experiments.evaluation.walking import agent_seed, trail_seed
from asyougo_experiments.prices import warn_of_cheap_dead_hops
from asyougo_gym import InputError, Scenario
from asyougo_gym.errors import whole_number
from asyougo_gym.ground import Simulated
from asyougo_gym.maps.problem import MapProblem
from asyougo_gym.policies.generators import seeded
from asyougo_gym.problems import AS_YOU_GO, Problem
from asyougo_gym.problems.task import Task
from asyougo_gym.scenario import ScenarioLike, spelt_out
from asyougo_gym.solver.prices import require_simulated
from asyougo_gym.stepping.arguments import GroundMaker
from asyougo_gym.tasks import scenario_for, task_for

MAX_PATHS = 1_000_000
TEST_SEED = 0  # the default seed, whose episodes are kept for testing
_MOST_STEPS = 10**12
_LAST_FIRST_PATH = 2**31  # so that a path's number fits in the low 32 bits of its seed
ROLLOUTS: dict[type[Task], type[Rollouts[Any]]] = {Problem: TrailRollouts, MapProblem: MapRollouts}


def rollouts_for(task: Task, **settings: Any) -> Rollouts[Any]:
    """The `Rollouts` of this kind of task, with those `settings`."""
    kind = next(kind for kind in ROLLOUTS if isinstance(task, kind))
    return ROLLOUTS[kind](task, **settings)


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
    rollouts = rollouts_for(
        problem, seed=seed, steps=steps, ground=ground, planned=planned, checkpoints=checkpoints
    )
    _, no_optimum = rollouts.optimum
    walker = build_agent(agent, problem.scenario, belief, env, seed, ground)
    if check_prices:  # without an optimum, costs are at the stated prices whatever the budgets
        site = problem.scenario
        warn_of_cheap_dead_hops(site.without_budgets() if no_optimum else site)
    return rollouts.result(rollouts.totals(walker, numbers, not no_optimum, watch, progress))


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
    ground = walk.get("ground", Simulated)
    agents = {name: build_agent(name, scenario, belief, env, seed, ground) for name in names}
    results = {}
    for name, agent in agents.items():
        try:
            results[name] = evaluate(agent, scenario, env=env, **walk)
        except AgentError as error:
            raise AgentError(f"{name}: {error}") from error
        walk["check_prices"] = False  # once is enough
    return results


def build_agent(
    agent: Any,
    scenario: ScenarioLike,
    belief: ScenarioLike | None,
    env: str,
    seed: int,
    ground: GroundMaker = Simulated,
) -> Agent:
    """`make_agent`, with the global generators seeded. `optimal` refuses a user's ground."""
    if isinstance(agent, str) and agent == "optimal":
        require_simulated(ground)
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
