"""What `asyougo solve` and `asyougo evaluate` print for the map problem."""

from typing import TYPE_CHECKING, Any

from asyougo_experiments.cli import options
from asyougo_experiments.cli.output import line, show_json, table
from asyougo_gym.problems.task import Task

if TYPE_CHECKING:
    from asyougo_experiments.evaluation import Evaluation

# Each metric's heading and format.
_COLUMNS = {
    "over_optimum": ("over optimum", ".3f"),
    "broken": ("broken", ".1%"),
    "cost": ("cost", ",.1f"),
    "regret": ("regret", ",.2f"),
    "relays": ("relays", ".2f"),
}


def show_optimum(task: Task, json: bool) -> None:
    """Solve some episodes, and print their mean optimum."""
    best = task.exact_optimum()
    if json:
        show_json(vars(best) | {"env": task.id, "scenario": task.scenario.model_dump()})
        return
    line(_describe(task))
    line(
        f"The optimal policy's expected cost is {best.cost:.2f} mW an episode, with a standard "
        f"error of {best.standard_error:.2f}. That is the mean over {best.episodes:,} episodes, "
        "each solved exactly."
    )
    rows = [(str(stock), f"{cost:.2f}") for stock, cost in enumerate(best.by_stock)]
    table(("relays in stock", "optimal cost (mW)"), rows, left=())


def show_evaluations(
    task: Task, results: dict[str, "Evaluation"], guessed: dict[str, Any], seed: int, json: bool
) -> None:
    """Print each agent's metrics."""
    from asyougo_agents.catalogue import CAVEATS
    from asyougo_experiments.evaluation.crossing import METRICS

    first = next(iter(results.values()))
    paths, optimum = len(first.samples("cost")), first.at("optimum")
    if json:
        run = {
            "env": task.id,
            "guess": guessed,
            "paths": paths,
            "steps": int(first.checkpoints[-1]),
        }
        agents = {
            name: {metric: result.at(metric).as_dict() for metric in METRICS}
            for name, result in results.items()
        }
        show_json(
            {"scenario": task.scenario.model_dump(), **run, "seed": seed}
            | {"starts_from": "guess" if guessed else "truth", "optimal_cost": optimum.mean}
            | {"agents": agents}
        )
        return
    line(f"{_describe(task)} {paths:,} episodes, seed {seed}.")
    line(f"The optimal policy's expected cost on them is {optimum.text('.2f')} mW an episode.")
    for name in results.keys() & CAVEATS.keys():
        line(CAVEATS[name])
    rows = [
        [name, *(result.at(metric).text(style) for metric, (_, style) in _COLUMNS.items())]
        for name, result in results.items()
    ]
    table(["agent", *(title for title, _ in _COLUMNS.values())], rows)
    line("Cost and regret (mW) and relays are for a whole episode. ± is a 95% confidence interval.")
    line(f"Over optimum is 1 + regret / the optimal cost. {options.BROKEN}")


def _describe(task: Task) -> str:
    site = task.scenario
    return (
        f"{task.id} on {site.map_rows} by {site.map_columns} places, {site.step_m:g} m apart, with "
        f"{site.relay_stock} relays. The land is {site.land}, at a relief of {site.relief:g}."
    )
