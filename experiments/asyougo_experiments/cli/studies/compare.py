"""`asyougo compare`: what an agent loses by never turning back."""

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
    """Compare deployment methods, with and without turning back.

    The methods are as-you-go (never turn back), skipping (the same relays, but packets may skip
    some), step back (go back one step to place), explore-forward (measure the next max_hop
    locations, then choose one) and planned (the offline optimum, with hindsight of every link).
    """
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
        line("As-you-go knows the current true channel parameters.")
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
    line("All results are per step of chain, and cost is in mW. ± is a 95% confidence interval.")
    line("The method 'planned' is the offline optimum, with hindsight of every link.")
    line(f"Only stepping back pays for its walking, at {world.return_price:g} mW a step back.")
