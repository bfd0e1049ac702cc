"""`asyougo compare`."""

from asyougo_experiments.cli import options
from asyougo_experiments.cli.output import line, show_json, table, working


def compare(
    scenario: options.ScenarioName = "forest",
    settings: options.Settings = None,
    paths: options.Paths = 200,
    steps: options.Steps = 2000,
    seed: options.Seed = 0,
    json: options.Json = False,
) -> None:
    """Compare as-you-go with ways that may turn back."""
    from asyougo_experiments.studies import deployments
    from asyougo_gym.solver import at_optimal_prices

    world = at_optimal_prices(options.world(scenario, settings))
    with working(paths) as advance:
        methods = deployments.compare(world, paths=paths, steps=steps, seed=seed, progress=advance)
    if json:
        run = {"scenario": world.model_dump(), "paths": paths, "steps": steps, "seed": seed}
        figures = {name: {key: f[key].as_dict() for key in f} for name, f in methods.items()}
        show_json(run | {"methods": figures})
        return
    line(
        f"{paths:,} trails of {steps:,} steps on {scenario}, seed {seed}, at outage price "
        f"{world.outage_price:.5g} and relay price {world.relay_price:.5g}."
    )
    if world.vary:
        line("As-you-go knows the terrain underfoot.")
    bound = methods["planned"]["cost"].mean
    rows = [
        (
            name,
            cost.text(".3f"),
            f"{cost.mean / bound - 1:z.1%}",
            *(f"{e.mean:.2f}" for e in effort),
        )
        for name, figures in methods.items()
        for cost, *effort in [figures.values()]
    ]
    table(("method", "cost", "above planned", "links measured", "steps walked"), rows)
    line("All figures are per step of chain. ± is a 95% interval.")
    line(f"Only stepping back pays for its walking, at {world.return_price:g} a return.")
