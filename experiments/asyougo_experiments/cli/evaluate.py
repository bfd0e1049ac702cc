"""`asyougo evaluate`."""

from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument

from asyougo_experiments.cli import options
from asyougo_experiments.cli.output import line, say, show_json, table, working
from asyougo_experiments.cli.solve import CHANGING, prices

if TYPE_CHECKING:
    from asyougo_experiments.evaluation import Evaluation
    from asyougo_gym import Scenario

_COLUMNS = {
    "cost": ("cost", ".3f"),
    "regret": ("regret", ",.1f"),
    "power_mw": ("power (mW)", ".3f"),
    "outage": ("outage", ".2%"),
    "hop": ("hop", ".2f"),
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
) -> None:
    """Walk agents over the same trails, for cost and regret."""
    from asyougo_experiments.evaluation import believe, evaluate_all
    from asyougo_gym.problems import Problem

    problem = Problem(options.world(scenario, settings), env)
    world, guessed = problem.scenario, options.guesses(guesses)
    size: dict[str, Any] = {"paths": paths, "steps": steps, "seed": seed}
    belief = believe(world, **guessed)
    with working(len(set(agents)) * paths * steps) as advance:
        walks = evaluate_all(
            agents, world, belief=belief, env=env, checkpoints=(), progress=advance, **size
        )
    best, no_optimum = walks[agents[0]].optimum, walks[agents[0]].no_optimum
    priced = best or world
    if no_optimum:
        say(no_optimum)
    if json:
        run = {"env": problem.id, "guess": guessed, **size}
        optimum = {"outage_price": priced.outage_price, "relay_price": priced.relay_price}
        show_json(
            {"scenario": dict(world), **run, "starts_from": "guess" if guessed else "truth"}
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
        line(f"Agents believe {', '.join(guesses or ())}; `optimal` knows the truth.")
    elif world.vary:
        line("Agents start from the plain values; `optimal` knows the terrain underfoot.")
    else:
        line("Agents start from the truth. Use --guess to start them from a wrong belief.")
    _show(walks, world)


def _figures(walk: "Evaluation", world: "Scenario") -> dict[str, object]:
    over = {f"{key}_overshoot": value for key, value in walk.overshoot(world).items()}
    figures = {key: walk.at(key) for key in _COLUMNS} | over
    return {key: interval.as_dict() for key, interval in figures.items()}


def _show(walks: dict[str, "Evaluation"], world: "Scenario") -> None:
    rows = [
        [name, *(walk.at(key).text(style) for key, (_, style) in _COLUMNS.items())]
        for name, walk in walks.items()
    ]
    table(["agent", *(title for title, _ in _COLUMNS.values())], rows)
    line("Cost, power and outage are per step; regret is a total. ± is a 95% interval.")
    over = {name: walk.overshoot(world) for name, walk in walks.items()}
    if budgets := next(iter(over.values())):
        rows = [[name, *(each.text("+.1%") for each in over[name].values())] for name in over]
        table(["agent", *(f"{key} over budget" for key in budgets)], rows)
