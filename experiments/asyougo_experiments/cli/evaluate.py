"""`asyougo evaluate`: run agents on the same episodes, and print their costs and regrets."""

from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from asyougo_experiments.cli import maps, options
from asyougo_experiments.cli.output import line, say, show_json, table, working
from asyougo_experiments.cli.solve import CHANGING, prices
from asyougo_gym.tasks import task_for

if TYPE_CHECKING:
    from asyougo_experiments.evaluation import Evaluation
    from asyougo_experiments.intervals import Interval
    from asyougo_gym import Scenario

_COLUMNS = {
    "cost": ("cost", ".3f"),
    "over_planned": ("over planned", ".3f"),
    "broken": ("broken", ".1%"),
    "regret": ("regret", ",.1f"),
    "power_mw": ("power (mW)", ".3f"),
    "outage": ("outage", ".2%"),
    "hop": ("hop", ".2f"),
    "returns": ("extra walking", ".0%"),
}


def evaluate(
    agents: Annotated[list[str], Argument(metavar="AGENT...", help=options.AGENT)],
    scenario: options.ScenarioName = "forest",
    settings: options.Settings = None,
    guesses: options.Guesses = None,
    env: options.Env = options.DEFAULT_ENV,
    paths: options.Paths = 200,
    steps: options.Steps = 2000,
    seed: options.Seed = 0,
    json: options.Json = False,
    planned: Annotated[
        bool | None,
        Option(
            "--planned/--no-planned",
            help="Force a node at the last step, and compare each agent's cost with the offline "
            "optimum: the cheapest chain with hindsight of every link. On by default for hills.",
            show_default=False,
        ),
    ] = None,
) -> None:
    """Run agents on the same episodes, and report cost and regret.

    Cost is in mW per step. Regret is the total expected cost in excess of the optimal policy's, in
    mW. Each result comes with a 95% confidence interval. For AsYouGoMap-v0 each rollout is one
    whole episode, and both are totals.
    """
    from asyougo_agents.student import agent as student
    from asyougo_experiments.evaluation import believe, evaluate_all
    from asyougo_gym.problems import Problem

    problem = task_for(options.world(scenario, settings, env), env)
    world, guessed = problem.scenario, options.guesses(guesses)
    size: dict[str, Any] = {"paths": paths, "steps": steps, "seed": seed}
    belief = believe(world, **guessed)
    with working(len(set(agents)) * paths * problem.rollout_steps(steps)) as advance:
        how = {"checkpoints": (), "progress": advance, "planned": planned}
        walks = evaluate_all(agents, world, belief=belief, env=env, **how, **size)
    if not isinstance(problem, Problem):
        maps.show_evaluations(problem, walks, guessed, seed, json)
        return
    best, no_optimum = walks[agents[0]].optimum, walks[agents[0]].no_optimum
    priced = best or world
    if no_optimum and not world.hills:
        say(no_optimum)
    if json:
        run = {"env": problem.id, "guess": guessed, **size}
        optimum = {"outage_price": priced.outage_price, "relay_price": priced.relay_price}
        show_json(
            {"scenario": world.model_dump(), **run, "starts_from": "guess" if guessed else "truth"}
            | {"optimal_cost": best and best.cost, **optimum}
            | {"agents": {name: _figures(walk, world) for name, walk in walks.items()}}
        )
        return
    line(f"{problem.id} on {scenario}: {paths:,} trails of {steps:,} steps, seed {seed}.")
    if best:
        mean = "Mean optimal" if world.vary else "Optimal"
        line(f"{mean} cost per step {best.cost:.4f}, at {prices(problem, best)}.")
    if world.change_every and best:
        line(CHANGING)
    if guessed:
        knows = "; `optimal` knows the true model" if best else ""
        line(f"Agents assume {', '.join(guesses or ())}{knows}.")
    elif world.vary:
        line(
            "Channel parameters are randomised. Agents start from the scenario's nominal values; "
            "`optimal` knows the current true ones."
        )
    elif world.hills:
        line("Agents assume log-distance path loss with shadowing, and know nothing of the hills.")
    else:
        line("Agents start from the true model. Use --guess to start them from a wrong one.")
    if "student" in walks:
        line(student.CAVEAT)
    _show(walks, world)


def _columns(walk: "Evaluation") -> dict[str, tuple[str, str]]:
    known = set(walk.totals)
    if "planned" in known:
        known.add("over_planned")
    return {key: column for key, column in _COLUMNS.items() if key in known}


def _figures(walk: "Evaluation", world: "Scenario") -> dict[str, object]:
    over = {f"{key}_overshoot": value for key, value in walk.overshoot(world).items()}
    figures = {key: walk.at(key) for key in _columns(walk)} | over
    if "planned" in walk.totals:
        figures["planned"] = walk.at("planned")
    return {key: interval.as_dict() for key, interval in figures.items()}


def _shown(walk: "Evaluation", key: str) -> "Interval[float]":
    figure = walk.at(key)
    return type(figure)(*(2 * each for each in figure)) if key == "returns" else figure


def _show(walks: dict[str, "Evaluation"], world: "Scenario") -> None:
    first = next(iter(walks.values()))
    columns = _columns(first)
    if "broken" in columns and not first.optimum:
        del columns["regret"]
    rows = [
        [name, *(_shown(walk, key).text(style) for key, (_, style) in columns.items())]
        for name, walk in walks.items()
    ]
    table(["agent", *(title for title, _ in columns.values())], rows)
    total = "; regret is a total" if "regret" in columns else ""
    line(f"Cost (mW), power and outage are per step{total}. Hop is the mean hop length in steps.")
    line("± is a 95% confidence interval.")
    if "returns" in columns:
        line(options.WALKING)
    if "broken" in columns:
        cost = first.at("planned").text(".3f")
        line(f"The offline optimum (planned chain) costs {cost}.")
        line(options.OVER_PLANNED)
        line(options.BROKEN)
    over = {name: walk.overshoot(world) for name, walk in walks.items()}
    if budgets := next(iter(over.values())):
        rows = [[name, *(each.text("+.1%") for each in over[name].values())] for name in over]
        table(["agent", *(f"{key} over budget" for key in budgets)], rows)
